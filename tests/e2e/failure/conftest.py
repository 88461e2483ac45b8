"""Here the usual proxy is quick to eject a node."""

import pytest

from harness.cable import Cable
from harness.sizes import QUICK


@pytest.fixture
def proxy(lab, nodes):
    return lab.proxy(nodes, health=QUICK)


@pytest.fixture
def cables(lab, nodes):
    return [lab.own(Cable(node)) for node in nodes]
