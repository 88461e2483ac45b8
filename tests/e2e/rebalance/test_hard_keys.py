"""Keys that are about to expire, are very large, or are caught by a slow mover."""

import contextlib
import threading

import pytest

from harness import is_error, wait_until
from harness.sizes import UNHURRIED
from harness.waiting import PATIENCE

from .support import BALLAST, FAST, Growth, edit


@pytest.fixture
def growth(lab, nodes):
    """Probes share the sweep's link, so they wait behind a stalled or a very large RESTORE."""
    return Growth(lab, nodes, health=UNHURRIED)


def test_key_with_100_seconds_to_live_keeps_them_whether_read_or_swept(growth, client):
    read, swept = growth.moving(2)
    client.pipeline(("SET", key, "v", "EX", 100) for key in (read, swept))
    deadline = client.call("EXPIRETIME", read)
    growth.begin()
    assert client.call("GET", read) == b"v"
    growth.finish()
    for key in (read, swept):
        assert deadline - 1 <= growth.new.call("EXPIRETIME", key) <= deadline + 5


def test_key_in_its_last_millisecond_never_becomes_permanent(growth, client):
    owners = growth.old_owners(growth.moving(400))
    growth.begin()
    for number, (key, owner) in enumerate(owners.items()):
        # Only a write behind the proxy's back can leave so short-lived a key on its old owner.
        owner.call("SET", key, "v", "PX", 1 + number % 2)
        assert client.call("PTTL", key) != -1
    growth.finish()
    wait_until(lambda: client.call("EXISTS", *owners) == 0, "they have all expired")


def test_hash_of_a_million_fields_moves_whole_while_other_traffic_goes_on(growth, proxy, client):
    key, = growth.moving(1)
    fill = "for i = ARGV[1], ARGV[1] + 49999 do redis.call('HSET', KEYS[1], i, i * 2) end"
    for first in range(0, 1_000_000, 50_000):
        client.call("EVAL", fill, 1, key, first)
    with growth.load.running(proxy):
        proxy.reload(nodes=growth.nodes)
        growth.load.wait_for_traffic()
    assert growth.load.faults() == {}
    assert growth.new.call("HLEN", key) == 1_000_000
    assert client.call("HMGET", key, 0, 999_999) == [b"0", b"1999998"]
    assert growth.old_owner(key).call("EXISTS", key) == 0


@contextlib.contextmanager
def mover_stalled_on(key, lab, growth):
    """Begins the move, and holds the sweep between that key's DUMP and its RESTORE."""
    stalled, released = threading.Event(), threading.Event()

    def stall_the_restore(request):
        if b"the stalled value" in request and not stalled.is_set():
            stalled.set()
            released.wait(PATIENCE)

    relay = lab.relay(growth.new, on_request=stall_the_restore)
    growth.proxy.client().call("SET", key, "the stalled value")
    edit(growth.proxy, nodes=[*growth.old, growth.new.entry(address=str(relay.endpoint))],
         rebalance=FAST)
    assert stalled.wait(PATIENCE)
    try:
        yield
    finally:
        released.set()
    growth.proxy.wait_until_settled()


def test_key_evicted_and_deleted_while_its_mover_stalls_never_returns(lab, growth, client):
    key, = growth.moving(1)
    with mover_stalled_on(key, lab, growth):
        assert growth.old_owner(key).call("DEL", key) == 1  # as an eviction does
        assert client.call("DEL", key) == 0
    assert client.call("GET", key) is None
    assert growth.audit() == {}


@pytest.mark.parametrize("commands, left", [
    (["DEL {}"], None), (["GET {}", "DEL {}"], None), (["SET {} new"], b"new"),
    (["MULTI", "DEL {}", "EXEC"], None), (["EVAL \"redis.call('DEL', KEYS[1])\" 1 {}"], None),
    (["RENAME {} other"], None), (["MOVE {} 1"], None), (["PEXPIRE {} 0"], None),
    (["FLUSHALL"], None)], ids=str)
def test_stalled_mover_undoes_no_write(lab, growth, client, commands, left):
    key, = growth.moving(1)
    with mover_stalled_on(key, lab, growth):
        assert not any(map(is_error, client.pipeline(line.format(key) for line in commands)))
    assert client.call("GET", key) == left


def test_stalled_movers_claims_are_neither_listed_nor_counted(lab, growth, client):
    key, = growth.moving(1)
    with mover_stalled_on(key, lab, growth):
        assert growth.new.call("EXISTS __ringside__:claims") == 1
        assert client.call("KEYS __*") == []
        assert client.call("DEL", key, *map(growth.load.key, range(BALLAST))) == 1 + BALLAST
        assert client.pipeline(["DBSIZE", "RANDOMKEY", "KEYS *"]) == [0, None, []]
    assert [node.keys() for node in growth.nodes] == [set()] * 4
