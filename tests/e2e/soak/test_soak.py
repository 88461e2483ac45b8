"""RINGSIDE_SOAK_SECONDS sets the length, and `pytest -rP` shows the figures."""

import collections
import contextlib
import itertools
import os
import time
from typing import NamedTuple

import pytest

from harness import Workload, wait_until
from harness.outages import lasting
from harness.sizes import QUICK, report
from harness.workload import ERROR, MISS, RETURNED, STALE

from .actor import Actor
from .episodes import EPISODES, LIBRARY
from .pool import Pool

SECONDS = float(os.environ.get("RINGSIDE_SOAK_SECONDS", 0))  # and at least one cycle
HOLD = min(SECONDS / 300, 3)
ACTORS = 8
SETTINGS = {
    "timeouts": {"connect": "1s", "request": "2s"},
    "hot_keys": {"cache": True, "prefixes": ["soak:"]},
    **({} if SECONDS else {"health": QUICK})}

ZERO_AT_REST = (
    "client_connections", "requests_in_flight", "blocked_clients", "node_ejected",
    "ring_edit_pending", "rebalance_active", "rebalance_paused", "rebalance_remaining_seconds",
    "rebalance_progress_ratio", "under_replicated_share", "config_rejected")


class Vitals(NamedTuple):
    mebibytes: float
    descriptors: int
    buffer_kibibytes: int

    @classmethod
    def of(cls, proxy):
        return cls(round(proxy.process.mebibytes("VmRSS"), 1),
                   proxy.process.descriptors(),
                   int(proxy.metrics().value("ringside_buffer_bytes")) // 1024)


def take_step(step, pool, actors, totals):
    """Under the actors' load, and one that looks for stale values across the proxies."""
    load = Workload(1500)
    load.fill(pool.proxies[0])
    with load.running(*pool.proxies, pause=0.1 if SECONDS else 0.01), lasting(HOLD):
        at_risk = step()
    load.read_all(pool.proxies[1])

    for proxy in pool.proxies:
        proxy.process.assert_alive()
    assert load.faults(STALE, RETURNED) == {}, step.__name__
    assert load.faults(keys=load.faulty_keys(MISS, ERROR) - at_risk) == {}, step.__name__
    faults = [fault for actor in actors for fault in actor.faults]
    assert not faults, f"after {step.__name__}:\n" + "\n".join(faults[:5])
    totals["replies"] += sum(load.served.values())
    totals.update(f"{fault.kind}_in_outages" for fault in load.found)


def vitals_between_episodes(pool, actors):
    with contextlib.ExitStack() as pauses:
        for actor in actors:
            pauses.enter_context(actor.paused())
        return [Vitals.of(proxy) for proxy in pool.proxies]


def check_at_rest(pool):
    def raised():
        return [(name, labels, value) for proxy in pool.proxies
                for name, labels, value in proxy.metrics().samples
                if value and name.removeprefix("ringside_") in ZERO_AT_REST]

    def left_on_nodes():
        return [(node.name, what) for node in pool.nodes for what in (
            *node.call("PUBSUB CHANNELS news:*"), *node.call("PUBSUB CHANNELS soak:*"),
            *node.call("PUBSUB SHARDCHANNELS"), *node.call("KEYS __ringside__:hints"),
            *["a blocked client"] * node.stat("blocked_clients"),
            *["a pattern"] * node.call("PUBSUB NUMPAT"))]

    for leftovers in (raised, left_on_nodes):
        with contextlib.suppress(AssertionError):
            wait_until(lambda: not leftovers(), "all is at rest")
        assert leftovers() == []


def check_flat(history):
    """The first third is for pools and links to reach their size."""
    cut = max(len(history) // 3, 1)
    early, late = history[:cut], history[-cut:]
    slack = 2 if SECONDS >= 300 else 10  # MiB; buffer pools fill for a minute or two
    assert min(v.mebibytes for v in late) <= max(v.mebibytes for v in early) * 1.1 + slack, history
    assert min(v.descriptors for v in late) <= max(v.descriptors for v in early) + 8, history


@pytest.mark.timeout(SECONDS + 300)
def test_every_reply_is_right_and_nothing_leaks_through_resizes_kills_and_freezes(lab, reference):
    pool = Pool(lab, HOLD, **SETTINGS)
    for server in (pool.proxies[0], reference):
        with server.client() as client:
            assert client.call("FUNCTION", "LOAD", LIBRARY) == b"soak"
    actors = [Actor(number, pool, reference) for number in range(ACTORS)]
    pool.keys += [key for actor in actors for shelf in actor.shelves for key in shelf.keys]
    pool.keys += map(Workload(0).key, range(1500))
    totals, history, began = collections.Counter(), [], time.monotonic()

    def played():
        return sum((actor.played for actor in actors), collections.Counter())

    with contextlib.ExitStack() as running:
        for actor in actors:
            actor.start()
            running.callback(actor.close)
        for number in itertools.count():
            for step in pool.cycle(number):
                take_step(step, pool, actors, totals)
                if number == 0:  # so that a run of one cycle has something to compare
                    history.append(vitals_between_episodes(pool, actors))
            history.append(vitals_between_episodes(pool, actors))
            print(f"{time.monotonic() - began:5.0f} s:", *history[-1], flush=True)
            if time.monotonic() - began >= SECONDS:
                break
    assert [fault for actor in actors for fault in actor.faults] == []
    assert set(played()) == {episode.__name__ for episode in EPISODES}
    check_at_rest(pool)

    totals["replies"] += sum(actor.replies for actor in actors)
    report(seconds=round(time.monotonic() - began), **totals, episodes=played().total(),
           cut_short=sum(actor.excused for actor in actors), steps=dict(pool.done),
           at_rest=[Vitals.of(proxy) for proxy in pool.proxies])
    for vitals in zip(*history):
        check_flat(vitals)
