"""A returning node drops what was written in its absence, or everything if that is not known."""

import pytest

from harness import is_error, once_served, wait_until
from harness.outages import (
    ejected, purges, set_all, values_of, wait_until_ejected, wait_until_whole)
from harness.sizes import QUICK

HINTS = "__ringside__:hints"
MOST_HINTS = 250_000


@pytest.fixture
def keys(proxy, nodes, client):
    """Keys of node b, which hold "old"."""
    keys = proxy.keys_on(nodes[1], 40)
    set_all(client, keys, "old")
    return keys


def test_key_written_or_deleted_in_a_nodes_absence_never_has_its_old_value(
        proxy, nodes, client, keys):
    written, deleted, *untouched = keys
    with ejected(proxy, nodes[1]):
        assert client.pipeline([f"SET {written} new", f"DEL {deleted}"]) == ["OK", 0]
    assert client.call("MGET", written, deleted) == [b"new", None]
    assert values_of(client, untouched) == {b"old"}


def test_hints_tell_databases_apart(proxy, nodes, client, keys):
    other = proxy.client()
    assert other.pipeline(["SELECT 3", f"SET {keys[0]} old"]) == ["OK", "OK"]
    with ejected(proxy, nodes[1]):
        assert other.call("DEL", keys[0]) == 0
    assert (client.call("GET", keys[0]), other.call("GET", keys[0])) == (b"old", None)


def test_second_absence_reads_nothing_left_from_the_first(proxy, nodes, client, keys):
    with ejected(proxy, nodes[1]):
        set_all(client, keys, "first absence")
    set_all(client, keys, "between")
    with ejected(proxy, nodes[1]):
        assert values_of(client, keys) == {None}
    assert values_of(client, keys) == {b"between"}


def overflow(client, stand_ins, keys):
    # One hash tag sends them all to one stand-in.
    for first in range(0, MOST_HINTS + 1, 10_000):
        assert client.call("DEL", *(f"{{{keys[0]}}}{first + i}" for i in range(10_000))) == 0


def evict(client, stand_ins, keys):
    node = stand_ins[0]
    node.call("CONFIG SET maxmemory-policy allkeys-lru maxmemory 1")
    wait_until(lambda: not node.call("EXISTS", HINTS), "the hints are evicted")
    node.call("CONFIG SET maxmemory 0")


def flush(client, stand_ins, keys):
    assert client.call("FLUSHALL") == "OK"


def flush_behind_the_proxy(client, stand_ins, keys):
    assert stand_ins[0].call("FLUSHALL") == "OK"


def restart_stand_in(client, stand_ins, keys):
    stand_ins[1].restart()


def restart_stand_in_from_an_early_snapshot(client, stand_ins, keys):
    stand_ins[1].call("SAVE")
    assert client.call("DEL", *keys[20:30]) == 0
    stand_ins[1].restart()


def run_script_with_undeclared_key(client, stand_ins, keys):
    script = "return redis.call('DEL', ARGV[1])"
    assert client.call("EVAL", script, 1, f"{{{keys[-1]}}}declared", keys[-1]) == 0


@pytest.mark.parametrize("spoil", [
    overflow, evict, flush, flush_behind_the_proxy, restart_stand_in,
    restart_stand_in_from_an_early_snapshot, run_script_with_undeclared_key])
def test_node_is_purged_when_the_hints_are_not_whole(proxy, nodes, client, keys, spoil):
    with ejected(proxy, nodes[1]):
        assert client.call("DEL", *keys[:20]) == 0
        spoil(client, [nodes[0], nodes[2]], keys)
    assert once_served(client, "MGET", *keys) == [None] * len(keys)
    assert purges(proxy) == 1


def test_node_is_purged_when_a_stand_in_was_ejected_too(lab):
    nodes = lab.nodes(4)
    proxy = lab.proxy(nodes, health=QUICK)
    client, keys = proxy.client(), proxy.keys_on(nodes[1], 40)
    set_all(client, keys, "old")
    with nodes[1].frozen():
        wait_until_ejected([proxy], nodes[1])
        set_all(client, keys[:30], "first stand-in")
        nodes[2].freeze()
        wait_until_ejected([proxy], nodes[1], nodes[2])
        assert client.call("DEL", *keys[:15]) > 0
    wait_until_ejected([proxy], nodes[2])
    assert values_of(client, keys[:15] + keys[30:]) == {None}
    set_all(client, keys[15:30], "last")

    nodes[2].thaw()
    wait_until_whole([proxy])
    assert client.call("MGET", *keys) == [None] * 15 + [b"last"] * 15 + [None] * 10


def test_pinned_keys_neither_fail_over_nor_are_purged(lab, nodes):
    pins = [{"prefix": "job:", "node": "b"}, {"db": 1, "node": "b"}]
    proxy = lab.proxy(nodes, health=QUICK, pins=pins)
    client, in_pinned_db = proxy.client(), proxy.client()
    unpinned = proxy.key_on(nodes[1])
    set_all(client, ["job:1", unpinned], "v")
    assert in_pinned_db.pipeline(["SELECT 1", "SET k v"]) == ["OK", "OK"]

    with ejected(proxy, nodes[1]):
        assert all(map(is_error, client.pipeline(["GET job:1", "SET job:1 w", "SET job:2 w"])))
        assert is_error(in_pinned_db.call("SET k w"))
        assert nodes[0].call("KEYS job:*") == nodes[2].call("KEYS job:*") == []
        flush_behind_the_proxy(client, [nodes[0]], [])

    assert purges(proxy) == 1
    assert client.call("MGET job:1 job:2") == [b"v", None]
    assert in_pinned_db.call("GET k") == b"v"
    assert client.call("GET", unpinned) is None
