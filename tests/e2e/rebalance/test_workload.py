"""The checking load must see each kind of fault, or its silence elsewhere means nothing."""

import pytest

from harness import Workload


@pytest.fixture
def proxy(lab, nodes):
    return lab.proxy(nodes)


@pytest.fixture
def load(proxy):
    load = Workload(200)
    load.fill(proxy)
    return load


def test_load_on_a_stable_ring_finds_nothing(load, proxy, nodes):
    with load.running(proxy, proxy):
        load.wait_for_traffic()
    assert load.read_all(proxy) == {}
    assert load.audit(proxy, nodes) == {}


def test_load_sees_keys_lost_behind_its_back(load, proxy, client):
    client.call("DEL", *map(load.key, range(load.count)))
    with load.running(proxy):
        pass
    assert "miss" in load.faults()


def test_load_sees_old_values_and_deleted_keys_come_back(load, proxy, client):
    with load.running(proxy):
        pass
    client.pipeline(("SET", load.key(i), f"{i}:0") for i in range(load.count) if i % 10)
    assert set(load.read_all(proxy)) == {"stale", "returned"}


def test_audit_sees_a_second_copy_a_lost_ttl_and_a_wrong_counter(load, proxy, nodes, client):
    for node in nodes:
        node.call("SET", load.key(3), "3:0")
    client.pipeline([("PERSIST", load.key(4)), ("INCR", load.key(10))])
    counts = {kind: count for kind, (count, _) in load.audit(proxy, nodes).items()}
    assert counts == {"misplaced": 2, "ttl": 1, "stale": 1}
