"""Nodes die under load, and no key is lost."""

import time

import pytest

from harness import Workload, wait_until
from harness.copies import Pool
from harness.sizes import report, size
from harness.workload import ERROR, MISS, RETURNED, STALE

WRONG = (MISS, STALE, RETURNED)

pytestmark = pytest.mark.timeout(size(120, 600))


def lose(pool, load, victims, already_lost=()):
    """Kills nodes under load, and checks every key once the copies are restored."""
    lost = [*already_lost, *victims]
    with load.running(pool.proxy):
        started = time.monotonic()
        for node in victims:
            node.stop()
        pool.wait_until_repaired(without=lost)
        took = time.monotonic() - started
        load.wait_for_traffic()
    errors = sum(fault.kind == ERROR for fault in load.found)
    report(f"{load.count} keys had their copies {took:.1f} s after the loss of "
           f"{', '.join(node.name for node in victims)}; {errors} commands failed, "
           f"{load.served[pool.proxy]} served so far, wrong replies: {load.faults(*WRONG)}")
    assert load.faults(*WRONG) == {}
    load.found.clear()
    assert load.read_all(pool.proxy) == {}


@pytest.mark.parametrize("order", ["ab", "dc"], ids=["keeper first", "others"])
def test_two_nodes_die_one_after_the_other_and_no_write_is_lost(lab, order):
    pool = Pool(lab, 4)
    first, second = (pool.nodes["abcd".index(name)] for name in order)
    load = Workload(size(3000, 200_000))
    load.fill(pool.proxy)
    lose(pool, load, [first])
    assert "misplaced" not in pool.audit(without=[first])
    lose(pool, load, [second], already_lost=[first])


def test_losing_a_whole_zone_loses_no_key(lab):
    pool = Pool(lab, 6, zones=["east", "east", "west", "west", "north", "north"])
    load = Workload(size(3000, 200_000))
    load.fill(pool.proxy)
    lose(pool, load, pool.nodes[:2])


def test_copies_of_a_key_are_in_different_zones(lab):
    zones = dict(a="east", b="east", c="east", d="west")
    pool = Pool(lab, 4, zones=zones.values())
    keys = [f"key:{i}" for i in range(200)]
    assert set(pool.proxy.client().pipeline(("SET", key, 1) for key in keys)) == {"OK"}
    for owners in pool.proxy.locate(keys).values():
        assert sorted(zones[name] for name in owners.split(",")) == ["east", "west"]
    assert pool.audit() == {}


def test_repair_puts_each_key_on_its_two_remaining_owners(lab):
    pool = Pool(lab, 4)
    load = Workload(1000)
    load.fill(pool.proxy)
    dead = pool.nodes[2:3]
    dead[0].stop()
    pool.wait_until_repaired(without=dead)
    assert pool.audit(without=dead) == {}
    assert pool.proxy.client().call("DBSIZE") == load.count


def test_under_replicated_share_is_the_part_of_the_ring_that_a_dead_node_held(lab):
    pool = Pool(lab, 4, health={"on_failure": "wait"})

    def share():
        return pool.proxy.metrics().value("ringside_under_replicated_share")

    assert share() == 0
    pool.nodes[3].stop()
    assert wait_until(share, "the loss is seen") == pytest.approx(2 / 4, abs=0.05)
