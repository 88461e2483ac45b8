"""`acks` says how many owners, in ring order, have a write before it is answered."""

import select

import pytest

from harness import Error, once_served, wait_until
from harness.copies import Pool

WRITES = pytest.mark.parametrize("write", ["SET k 1", "INCR k"])


def three_copies(lab, acks):
    pool = Pool(lab, replication={"copies": 3, "acks": acks})
    return pool, pool.proxy.client(), pool.owners("k")


@WRITES
@pytest.mark.parametrize("acks, slow", [(1, 1), ("majority", 2)])
def test_write_does_not_wait_for_an_owner_beyond_its_acks(lab, acks, slow, write):
    pool, client, owners = three_copies(lab, acks)
    with owners[slow].writes_paused():
        assert client.call(write) in ("OK", 1)
        assert [node.call("GET k") for node in owners[:slow + 1]] == [b"1"] * slow + [None]
    pool.wait_until_equal()


@WRITES
@pytest.mark.parametrize("acks, slow", [("majority", 1), ("all", 1), ("all", 2)])
def test_write_waits_for_each_owner_within_its_acks(lab, acks, slow, write):
    pool, client, owners = three_copies(lab, acks)
    with owners[slow].writes_paused():
        client.send(write)
        wait_until(lambda: owners[0].call("GET k") and owners[slow].stat("blocked_clients"),
                   "the copy is held up")
        assert pool.proxy.client().call("PING") == "PONG"
        assert not select.select([client.socket], [], [], 0)[0]
    assert client.read() in ("OK", 1)
    assert owners[slow].call("GET k") == b"1"


@WRITES
def test_write_whose_copy_fails_gets_an_error(lab, write):
    pool = Pool(lab, health={"on_failure": "wait"})
    second = pool.owners("k")[1]
    second.stop()
    reply = pool.proxy.client().call(write)
    assert isinstance(reply, Error) and f'"{second.name}"' in reply.text


def test_write_that_a_full_node_will_not_copy_gets_an_error(pool, client):
    pool.owners("k")[1].call("CONFIG SET maxmemory 1")
    assert isinstance(client.call("SET k 1"), Error)


def test_with_one_ack_a_write_succeeds_while_its_second_owner_is_dead(lab):
    pool = Pool(lab, replication={"acks": 1}, health={"on_failure": "wait"})
    pool.owners("k")[1].stop()
    assert pool.proxy.client().pipeline(["INCR k", "GET k"]) == [1, b"1"]


def test_writes_succeed_again_once_the_dead_owner_is_ejected(pool, client):
    dead = pool.owners("k")[1]
    dead.stop()
    assert once_served(client, "SET", "k", 1) == "OK"
    pool.wait_until_repaired(without=[dead])
    assert [node.call("GET k") for node in pool.nodes if node is not dead] == [b"1", b"1"]
