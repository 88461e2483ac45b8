"""Here the usual proxy coordinates through an etcd of one member."""

import pytest

from harness.etcd import Etcd
from harness.sizes import QUICK


@pytest.fixture
def etcd(lab):
    return Etcd(lab).start()


@pytest.fixture
def proxy(lab, nodes, etcd):
    return lab.proxy(nodes, health=QUICK, coordination=etcd.settings())
