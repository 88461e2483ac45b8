"""Nodes that restart, or lose what they hold."""

from harness import once_served
from harness.outages import (
    ejections, epoch, purges, set_all, values_of, wait_until_ejected, wait_until_whole)
from harness.sizes import UNHURRIED


def test_node_that_saves_and_starts_again_keeps_all_but_the_keys_written_meanwhile(
        proxy, nodes, client):
    node = nodes[1]
    written, deleted, *untouched = keys = proxy.keys_on(node, 100)
    set_all(client, keys, "old")
    node.direct().send("SHUTDOWN SAVE")
    assert node.process.wait() == 0
    wait_until_ejected([proxy], node)
    assert client.pipeline([f"SET {written} new", f"DEL {deleted}"]) == ["OK", 0]

    node.start()
    wait_until_whole([proxy])
    assert client.call("MGET", written, deleted) == [b"new", None]
    assert values_of(client, untouched) == {b"old"}


def test_node_that_restarts_at_once_is_taken_as_it_is(lab, nodes):
    proxy = lab.proxy(nodes, health=UNHURRIED)
    client, keys = proxy.client(), proxy.keys_on(nodes[1], 20)
    set_all(client, keys, "v")
    nodes[1].call("SAVE")
    nodes[1].restart()

    assert once_served(client, "MGET", *keys) == [b"v"] * 20
    proxy.wait_for_log('node "b" has restarted')
    assert (ejections(proxy), purges(proxy)) == (0, 0)


def test_snapshot_from_before_a_resize_is_never_read(lab, nodes):
    proxy = lab.proxy(nodes, health=UNHURRIED)
    client, keys = proxy.client(), proxy.keys_on(nodes[1], 100)
    set_all(client, keys, "old")
    nodes[1].call("SAVE")
    proxy.reload(nodes=[*nodes, lab.node()])
    set_all(client, keys, "new")
    nodes[1].restart()

    assert set(once_served(client, "MGET", *keys)) == {None, b"new"}
    proxy.reload(nodes=nodes)
    assert values_of(client, keys) == {None, b"new"}
    assert ejections(proxy) == 0


def test_with_on_restart_purge_a_snapshot_is_never_read_but_for_its_pinned_keys(lab, nodes):
    proxy = lab.proxy(nodes, health={**UNHURRIED, "on_restart": "purge"},
                      pins=[{"prefix": "job:", "node": "b"}])
    client, keys = proxy.client(), proxy.keys_on(nodes[1], 20)
    set_all(client, [*keys, "job:1"], "old")
    nodes[1].call("SAVE")
    set_all(client, keys, "new")
    nodes[1].restart()

    assert once_served(client, "MGET", *keys) == [None] * 20
    assert client.call("GET job:1") == b"old"
    assert ejections(proxy) == 0


def test_ring_record_survives_eviction_and_a_clients_flushes(lab, nodes):
    first = lab.proxy(nodes[:2], health=UNHURRIED)
    first.reload(nodes=nodes)
    before, client = epoch(first), first.client()
    for node in nodes:
        limit = node.stat("used_memory") + 2**20
        assert node.call(f"CONFIG SET maxmemory-policy allkeys-lru maxmemory {limit}") == "OK"
    for batch in range(120):
        set_all(client, (f"{batch}:{i}" for i in range(50)), "v" * 2000)
    assert all(node.stat("evicted_keys") > 0 for node in nodes)
    assert client.pipeline(["FLUSHALL", "FUNCTION FLUSH"]) == ["OK", "OK"]
    first.kill()

    second = lab.proxy(nodes)
    assert epoch(second) == before > 1
