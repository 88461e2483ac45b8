"""The background comparison mends copies that were changed behind the proxy's back."""

import pytest

from harness import Workload, wait_until
from harness.copies import Pool, holdings


@pytest.fixture
def pool(lab):
    return Pool(lab, replication={"compare_every": "200ms"})


def mended(pool):
    return pool.proxy.metrics().total("ringside_copies_mended_total")


@pytest.mark.parametrize("db, write, damage", [
    (0, "SET k right", "SET k wrong"),
    (0, "SET k right", "DEL k"),
    (0, "SET k right EX 1000", "PERSIST k"),
    (0, "HSET k a 1 b 2", "HSET k b 3"),
    (4, "RPUSH k a b", "LPOP k"),
])
def test_damaged_copy_is_made_equal_to_the_first_owners(pool, client, db, write, damage):
    first, second = pool.owners("k")
    client.pipeline([("SELECT", db), write])
    right = holdings(first, db)
    second.direct().pipeline([("SELECT", db), damage])
    wait_until(lambda: mended(pool), "a copy is mended")
    pool.wait_until_equal(db=db)
    assert holdings(first, db) == right


def test_copy_does_not_go_on_differing_from_a_first_owner_that_lost_the_key(pool, client):
    client.call("SET k 1")
    pool.owners("k")[0].call("DEL k")
    wait_until(lambda: mended(pool), "a copy is mended")
    pool.wait_until_equal()


def test_equal_copies_are_left_alone(pool, client):
    # Each node keeps a large set or hash in an order of its own.
    members = [f"member:{i}" for i in range(1200)]
    client.pipeline([("SADD", "set", *members), ("HSET", "hash", *members), "SET t 1 EX 1000"])
    markers = [f"marker:{i}" for i in range(3)]
    client.pipeline(("SET", marker, "right") for marker in markers)
    # Mending one marker after another shows that whole passes have gone by.
    before = mended(pool)
    for marker in markers:
        second = pool.owners(marker)[1]
        second.call("SET", marker, "wrong")
        wait_until(lambda: second.call("GET", marker) == b"right", "the marker is mended")
    wait_until(lambda: mended(pool) >= before + len(markers), "the markers are counted")
    assert mended(pool) == before + len(markers)


def test_comparison_under_load_brings_back_no_old_value(pool):
    load = Workload(1000)
    load.fill(pool.proxy)
    second = pool.owners("marker")[1]
    pool.proxy.client().call("SET marker right")
    with load.running(pool.proxy, pool.another_proxy()):
        for _ in range(3):
            second.call("SET marker wrong")
            wait_until(lambda: second.call("GET marker") == b"right", "the marker is mended")
    assert load.read_all(pool.proxy) == {}
    assert pool.audit() == {}
