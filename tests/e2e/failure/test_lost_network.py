"""A proxy that cannot reach the nodes, while they are well."""

import pytest

from harness import once_served
from harness.cable import cut
from harness.etcd import Etcd
from harness.outages import ejections, epoch, lasting, set_all
from harness.sizes import DETECTION, QUICK


@pytest.fixture(params=["nodes", "etcd"])
def coordination(request, lab):
    """Every proxy can reach etcd throughout."""
    return Etcd(lab).start().settings() if request.param == "etcd" else "nodes"


@pytest.mark.parametrize("lost", [3, 2], ids=["every_node", "most_nodes"])
def test_proxy_that_has_lost_its_network_ejects_nothing(lab, nodes, cables, coordination, lost):
    healthy = lab.proxy(nodes, coordination=coordination)
    lonely = lab.proxy([cable.entry() for cable in cables], health=QUICK, coordination=coordination)
    keys = healthy.key_on_each(nodes)
    set_all(healthy.client(), keys, "v")
    before = epoch(healthy)

    with cut(*cables[:lost]), lasting(3 * DETECTION):
        for node in nodes[:lost]:
            lonely.wait_for("ringside_node_up", 0, node=node.name)
    for node in nodes:
        lonely.wait_for("ringside_node_up", 1, node=node.name)

    assert once_served(lonely.client(), "MGET", *keys) == [b"v"] * 3
    assert (ejections(healthy), ejections(lonely)) == (0, 0)
    assert epoch(healthy) == epoch(lonely) == before
