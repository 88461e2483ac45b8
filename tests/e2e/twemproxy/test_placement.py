"""What nutcracker wrote is found, and stays found when its placement is dropped."""

import pytest

from harness import Endpoint, Workload
from rebalance.support import FAST

from .support import Nutcracker, missing, server, varied_keys, write

HASHES = ["one_at_a_time", "md5", "crc16", "crc32", "crc32a", "fnv1_64", "fnv1a_64", "fnv1_32",
          "fnv1a_32", "hsieh", "murmur", "jenkins"]


@pytest.mark.parametrize("distribution", ["ketama", "modula"])
@pytest.mark.parametrize("hash_name", HASHES)
def test_switch_and_then_the_move_to_the_default_ring_miss_nothing(lab, hash_name, distribution):
    # By length "z" sorts before "long-name", and by bytes after it.
    nodes = [lab.node("long-name"), lab.node("z"), lab.node(),
             lab.node(endpoint=Endpoint.unix(lab.directory / "node.sock"))]
    servers = [server(nodes[0], 3), server(nodes[1], 1),
               server(nodes[2], 2, named=False), server(nodes[3], 1, named=False)]
    old = Nutcracker(lab, servers, hash=hash_name, distribution=distribution, hash_tag="{}")
    keys, load = varied_keys(), Workload(500)
    write(old.client(), keys)
    load.fill(old)

    proxy = old.successor(rebalance=FAST)
    client = proxy.client()
    assert missing(client, keys) == []
    assert load.audit(proxy, nodes) == {}

    old.close()
    with load.running(proxy):
        proxy.reload(ring=None)
        load.wait_for_traffic(commands=200)
    assert load.faults() == {}
    assert load.audit(proxy, nodes) == {}
    assert missing(client, keys) == []
    assert client.call("DBSIZE") == len(client.call("KEYS", "load:*")) + len(keys)


@pytest.mark.parametrize("settings", [{}, {"hash_tag": "::"}, {"hash_tag": "[*"}], ids=str)
def test_only_the_pools_own_hash_tag_counts(lab, nodes, settings):
    old = Nutcracker(lab, [server(node) for node in nodes], **settings)
    keys = sorted({*varied_keys(), *varied_keys(settings.get("hash_tag", "()"))})
    write(old.client(), keys)
    proxy = old.successor(rebalance=FAST)
    assert missing(proxy.client(), keys) == []
    proxy.reload(ring=None)
    assert missing(proxy.client(), keys) == []


def test_twenty_five_equal_servers_get_the_points_that_single_precision_gives(lab):
    old = Nutcracker(lab, [server(node, named=False) for node in lab.nodes(25)], hash="murmur")
    keys = [b"key:%d" % i for i in range(2000)]  # a 40th group would take about 50 of them
    write(old.client(), keys)
    assert missing(old.successor().client(), keys) == []


@pytest.mark.parametrize("distribution", ["ketama", "modula"])
def test_weights_may_be_large_and_far_apart(lab, nodes, distribution):
    servers = [server(node, weight) for node, weight in zip(nodes, [100_000, 70_001, 1])]
    old = Nutcracker(lab, servers, distribution=distribution)
    keys = varied_keys()
    write(old.client(), keys)
    proxy = old.successor()
    assert missing(proxy.client(), keys) == []
    for node in nodes:
        share = proxy.metrics().value("ringside_node_share", node=node.name)
        assert share == pytest.approx(len(node.keys()) / len(keys), abs=0.1)
