"""Which owner serves a read."""

import random

import pytest

from harness import Error, wait_until
from harness.copies import Pool

COUNT = 200
WAIT = {"on_failure": "wait"}


def reads_served(pool, proxy):
    """How many reads each node gets, of cold keys that are owned by a and then b."""
    keys = pool.keys_on(*pool.nodes[:2], count=COUNT)
    pool.proxy.client().pipeline(("SET", key, key) for key in keys)
    client, before = proxy.client(), [node.calls("get") for node in pool.nodes]
    assert [client.call("GET", key).decode() for key in keys] == keys
    return [node.calls("get") - count for node, count in zip(pool.nodes, before)]


def about(*counts):
    """The proxy sends a few reads of its own."""
    return pytest.approx(list(counts), abs=COUNT / 5)


def test_by_default_the_first_owner_serves_reads(pool):
    assert reads_served(pool, pool.proxy) == about(COUNT, 0, 0)


def test_spread_shares_reads_between_the_owners(lab):
    pool = Pool(lab, replication={"read_from": "spread"})
    assert reads_served(pool, pool.proxy) == about(COUNT / 2, COUNT / 2, 0)


def test_nearest_reads_from_the_owner_in_the_zone_of_each_proxy(lab):
    pool = Pool(lab, zones=["east", "west", "north"], replication={"read_from": "nearest"},
                zone="west")
    assert reads_served(pool, pool.proxy) == about(0, COUNT, 0)
    assert reads_served(pool, pool.another_proxy(zone="east")) == about(COUNT, 0, 0)
    far = reads_served(pool, pool.another_proxy(zone="north"))
    assert [far[0] + far[1], far[2]] == about(COUNT, 0)


@pytest.mark.parametrize("acks", [1, "all"])
@pytest.mark.parametrize("read_from", ["owner", "spread", "nearest"])
def test_client_reads_its_own_writes(lab, read_from, acks):
    pool = Pool(lab, zones=["east", "west", "north"], zone="west",
                replication={"read_from": read_from, "acks": acks})
    client, key = pool.proxy.client(), pool.key_on(*pool.nodes[:2])
    commands, expected = [], []
    for i in range(100):
        commands += [("SET", key, i), ("GET", key), ("INCR", key), ("MGET", key, "absent"),
                     ("DEL", key), ("GET", key)]
        expected += ["OK", b"%d" % i, i + 1, [b"%d" % (i + 1), None], 1, None]
    assert client.pipeline(commands) == expected
    assert [client.call(command) for command in commands] == expected


def test_read_in_a_pipeline_does_not_see_a_write_that_follows_it(lab):
    pool = Pool(lab, replication={"read_from": "spread"})
    client = pool.proxy.client()
    client.call("SET k 0")
    for first in range(0, 500, 50):
        replies = client.pipeline(["GET k", "INCR k"] * 50)
        assert list(map(int, replies[::2])) == list(range(first, first + 50))


def test_spread_reads_find_a_value_too_large_to_have_copies(lab):
    proxy = Pool(lab, replication={"read_from": "spread"}).proxy
    large = random.Random(0).randbytes(300 << 10)
    assert proxy.client().call("SET", "k", large) == "OK"
    reader = proxy.client()
    assert {reader.call("STRLEN k") for _ in range(50)} == {len(large)}


@pytest.mark.parametrize("read_from", ["owner", "spread"])
def test_reads_go_to_the_next_owner_while_one_is_dead(lab, read_from):
    pool = Pool(lab, replication={"read_from": read_from}, health=WAIT)
    client, keys = pool.proxy.client(), [b"key:%d" % i for i in range(100)]
    client.pipeline(("SET", key, key) for key in keys)
    pool.nodes[1].stop()
    assert client.pipeline(("GET", key) for key in keys) == keys
    # ringside_node_up falls before the workers have been told, and this rises after.
    wait_until(lambda: pool.proxy.metrics().value("ringside_under_replicated_share"), "b is down")
    assert client.pipeline(("GET", key) for key in keys) == keys
    assert client.call("MGET", *keys) == keys


def test_read_in_flight_when_its_node_dies_is_answered_by_the_next_owner(lab):
    pool = Pool(lab, health=WAIT)
    client, first = pool.proxy.client(), pool.owners("k")[0]
    client.call("SET k 1")
    first.freeze()
    client.send("GET k")
    wait_until(lambda: pool.proxy.metrics().value("ringside_requests_in_flight"), "it is sent")
    first.stop()
    assert client.read() == b"1"


def test_read_fails_rather_than_go_to_an_owner_that_may_lack_a_write(lab):
    pool = Pool(lab, replication={"acks": 1}, health=WAIT)
    client, (first, second) = pool.proxy.client(), pool.owners("k")
    client.call("SET k new")
    pool.wait_until_equal()
    second.call("SET k old")
    first.stop()
    assert isinstance(client.call("GET k"), Error)
