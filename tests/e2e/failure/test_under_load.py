"""A node is lost under load, and comes back."""

import time

import pytest

from harness import Workload, once_served
from harness.node import Node
from harness.outages import (
    durable_nodes, keys_of, killed, lasting, purges, set_all, tally, wait_until_ejected,
    wait_until_whole)
from harness.sizes import FULL, SCALED, report
from harness.workload import ERROR, MISS, RETURNED, STALE


@pytest.mark.parametrize("position", [0, 2], ids=["first_by_name", "another"])
@pytest.mark.parametrize("outage", [killed, Node.frozen], ids=["killed", "frozen"])
def test_lost_node_costs_only_its_own_keys_and_returns_with_nothing_stale(lab, outage, position):
    nodes = durable_nodes(lab, 4)
    proxies = [lab.proxy(nodes, **SCALED) for _ in range(2)]
    lost = nodes[position]
    load = Workload(50_000 if FULL else 3000)
    load.fill(proxies[0])
    own = keys_of(proxies[0], load, lost)
    client, probe = proxies[0].client(), proxies[0].key_on(lost)

    with load.running(*proxies):
        began = time.monotonic()
        with outage(lost):
            once_served(client, "SET", probe, "v")
            gap = time.monotonic() - began
            wait_until_ejected(proxies, lost)
            load.wait_for_traffic(commands=20_000 if FULL else 2000)
            taken = [len(own & {key.decode() for key in node.keys()})
                     for node in nodes if node is not lost]
        wait_until_whole(proxies)
        load.wait_for_traffic()
    load.read_all(proxies[1])

    others = load.faulty_keys(ERROR, MISS) - own
    report(seconds_until_served=round(gap, 2), stood_in_for=taken, other_keys_hit=len(others),
           **tally(load))
    assert load.faults(STALE, RETURNED) == {}
    assert load.faults(keys=others) == {}
    assert min(taken) > sum(taken) / 6
    assert gap < 4 or not FULL


def test_node_frozen_while_a_hundredth_of_its_keys_change_comes_back_warm(lab, nodes):
    proxy = lab.proxy(nodes, **SCALED)
    client, node = proxy.client(), nodes[1]
    owners = proxy.locate(f"key:{i}" for i in range(150_000 if FULL else 6000))
    keys = [key for key, owner in owners.items() if owner == node.name]
    rewritten, deleted = keys[::200], keys[100::200]
    set_all(client, owners, "old")

    with node.frozen(), lasting(10 if FULL else 0):
        wait_until_ejected([proxy], node)
        set_all(client, rewritten, "new")
        assert client.call("DEL", *deleted) == 0
    wait_until_whole([proxy])

    expected = {**dict.fromkeys(keys, b"old"), **dict.fromkeys(rewritten, b"new"),
                **dict.fromkeys(deleted)}
    found = dict(zip(keys, client.pipeline(("GET", key) for key in keys)))
    stale = [key for key in keys if found[key] not in (None, expected[key])]
    warm = sum(value is not None for value in found.values()) / len(keys)
    report(keys=len(keys), share_warm=round(warm, 4), stale=len(stale))
    assert stale == []
    assert warm >= 0.98
    assert found == expected
    assert purges(proxy) == 0
