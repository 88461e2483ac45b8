"""A hot key's reads are shared by several nodes."""

import time

import pytest

from harness import Error, wait_until
from harness.copies import HIDDEN, Pool, holdings
from harness.sizes import FULL, report, size

from .support import check_freshness, owner, repeat_until

VALUE = b"the hot value"


@pytest.fixture
def nodes(lab):
    return lab.nodes(4)


@pytest.fixture
def proxy(lab, nodes):
    return lab.proxy(nodes, hot_keys={"spread": 2, "ttl": "5s"})


def extra_copies(nodes, value=VALUE):
    """Each node that has the value under a hidden name, with that name."""
    return {node: key for node in nodes for key in node.call("KEYS", HIDDEN + b"*")
            if value in (node.call("DUMP", key) or b"")}


def shares(client, nodes, reads):
    """Each node's part of the reads. They go one at a time, so that none is merged."""
    before = [node.calls("get") for node in nodes]
    assert len({client.call("GET k") for _ in range(reads)}) == 1
    return {node: (node.calls("get") - count) / reads for node, count in zip(nodes, before)}


def spread(client, nodes, over=3):
    """Reads `k` until so many nodes serve it."""
    repeat_until(lambda: sum(share > 0.15 for share in shares(client, nodes, 60).values()) >= over,
                 "the reads are spread", client, "GET k")


def test_owner_serves_under_45_percent_and_the_copies_go_when_the_key_cools(lab, nodes):
    proxy = lab.proxy(nodes, hot_keys={"spread": 2})
    client, first = proxy.client(), owner(proxy, nodes, "k")
    client.call("SET", "k", VALUE)
    if not FULL:
        spread(client, nodes)
    served = shares(client, nodes, size(3000, 100_000))
    assert served[first] < 0.45
    assert sum(share > 0.2 for share in served.values()) == 3

    cooled = time.monotonic()
    wait_until(lambda: not extra_copies(nodes), "the extra copies are gone")
    took = time.monotonic() - cooled
    report(f"the owner served {served[first]:.1%} of the reads, and the extra copies were gone "
           f"{took:.1f} s after the last")
    assert not FULL or took < 10
    assert client.call("GET k") == VALUE


def test_extra_copies_are_on_the_next_nodes_and_expire_and_are_hidden(lab, proxy, nodes, client):
    client.call("SET", "k", VALUE)
    spread(client, nodes)
    copies = repeat_until(lambda: len(found := extra_copies(nodes)) == 2 and found,
                          "there are two copies", client, "GET k")
    ring = lab.proxy(nodes, start=False, replication={"copies": 3}).locate(["k"])["k"].split(",")
    assert {node.name for node in copies} == set(ring[1:])
    assert all(node.call("PTTL", name) != -1 for node, name in copies.items())
    assert [key for node in nodes for key in holdings(node)] == ["k"]
    assert client.pipeline(["DBSIZE", "KEYS *", "RANDOMKEY"]) == [1, [b"k"], b"k"]


@pytest.mark.parametrize("write, value", [("SET k new", b"new"), ("DEL k", None),
                                          ("FLUSHDB", None)])
def test_write_through_the_same_proxy_is_seen_at_once_by_all(proxy, nodes, client, write, value):
    readers = [proxy.client() for _ in range(4)]
    for _ in range(3):
        client.call("SET k old")
        for reader in readers:
            spread(reader, nodes)
        assert client.pipeline([write, *["GET k"] * 10])[1:] == [value] * 10
        assert {reader.call("GET k") for reader in readers for _ in range(10)} == {value}


@pytest.mark.parametrize("route", ["through another proxy", "straight to the node"])
def test_write_from_elsewhere_is_seen_soon(lab, nodes, route):
    # The copies outlast the wait, so that only an invalidation can end it.
    proxy = lab.proxy(nodes, hot_keys={"spread": 2, "ttl": "600s"})
    server = lab.proxy(nodes) if "proxy" in route else owner(proxy, nodes, "k")
    readers = [proxy.client() for _ in range(2)]
    readers[0].call("SET k old")
    check_freshness(readers, server.client(), route, lambda reader: spread(reader, nodes))


def test_extra_copy_that_was_evicted_is_not_a_miss(nodes, client):
    client.call("SET", "k", VALUE)
    spread(client, nodes)
    for node, name in wait_until(lambda: extra_copies(nodes), "there are copies").items():
        node.call("DEL", name)
    assert {client.call("GET k") for _ in range(30)} == {VALUE}


def test_death_of_a_node_with_an_extra_copy_fails_no_read(nodes, client):
    client.call("SET", "k", VALUE)
    spread(client, nodes)
    next(iter(wait_until(lambda: extra_copies(nodes), "there are copies"))).stop()
    assert {client.call("GET k") for _ in range(30)} == {VALUE}


def test_spread_key_keeps_its_own_lifetime(nodes, client):
    client.call("SET", "k", VALUE, "EX", 5000)
    spread(client, nodes)
    assert all(4900 < client.call("TTL k") <= 5000 for _ in range(30))
    client.call("PEXPIRE k 500")
    expired_by = time.monotonic() + 0.502
    while time.monotonic() < expired_by:
        assert not isinstance(client.call("GET k"), Error)
    assert {client.call("GET k") for _ in range(30)} == {None}


def test_with_copies_a_hot_keys_reads_spread_over_its_owners(lab):
    pool = Pool(lab)
    client, owners = pool.proxy.client(), pool.owners("k")
    client.call("SET", "k", VALUE)
    spread(client, pool.nodes, over=2)
    served = shares(client, pool.nodes, 1000)
    assert [served[node] for node in owners] == pytest.approx([0.5, 0.5], abs=0.15)
    assert extra_copies(pool.nodes) == {}
