"""Three proxies under load on an etcd of three members, while things fail."""

import pytest

from harness import Workload
from harness.etcd import Etcd
from harness.outages import (
    durable_nodes, epoch, killed, lasting, tally, wait_until_ejected, wait_until_whole)
from harness.sizes import FULL, SCALED, report
from harness.workload import RETURNED, STALE
from rebalance.support import HELD

from .support import stored_epoch

KEYS = 50_000 if FULL else 3000


@pytest.fixture
def etcd(lab):
    return Etcd(lab, size=3).start()


@pytest.fixture
def nodes(lab):
    return durable_nodes(lab, 3)


@pytest.fixture
def proxies(lab, nodes, etcd):
    return [lab.proxy(nodes, coordination=etcd.settings(), **SCALED) for _ in range(3)]


@pytest.fixture
def load(proxies):
    load = Workload(KEYS)
    load.fill(proxies[0])
    return load


def test_each_node_in_turn_is_killed_and_returns_with_nothing_stale(nodes, etcd, proxies, load):
    with load.running(*proxies):
        for node in nodes:
            with killed(node):
                wait_until_ejected(proxies, node)
                load.wait_for_traffic()
            wait_until_whole(proxies)
        load.wait_for_traffic()
    load.read_all(proxies[0])

    report(**tally(load))
    assert load.faults(STALE, RETURNED) == {}
    assert {epoch(proxy) for proxy in proxies} == {stored_epoch(etcd)}


def test_resize_loses_nothing_when_the_etcd_leader_is_killed_in_it(lab, nodes, etcd, proxies, load):
    more = [*nodes, lab.node()]
    # The load moves its own keys as it uses them, so only these keep the move open.
    Workload(3000, prefix="ballast:").fill(proxies[0])
    with load.running(*proxies):
        for proxy in proxies:
            proxy.write(nodes=more, rebalance=HELD)
        proxies[0].wait_for("ringside_rebalance_active", 1)
        etcd.leader().stop()
        assert proxies[0].metrics().value("ringside_rebalance_active") == 1
        for proxy in proxies:
            proxy.write(rebalance={"keys_per_second": KEYS // 10})
        for proxy in proxies:
            proxy.wait_until_settled(timeout=60)
        load.wait_for_traffic()

    report(**tally(load))
    assert load.faults() == {}
    assert load.audit(proxies[0], more) == {}
    assert {epoch(proxy) for proxy in proxies} == {stored_epoch(etcd)}


@pytest.mark.parametrize("outage", [Etcd.stopped, Etcd.frozen], ids=["stopped", "frozen"])
def test_traffic_sees_no_error_while_all_of_etcd_is_away(lab, nodes, etcd, proxies, load, outage):
    more, before = [*nodes, lab.node()], epoch(proxies[0])
    with load.running(*proxies):
        with outage(etcd):
            with lasting(30 if FULL else 2):
                for proxy in proxies:
                    proxy.write(nodes=more)
                proxies[0].wait_for_log("has to wait: etcd is away")
            load.wait_for_traffic()
            assert {epoch(proxy) for proxy in proxies} == {before}
        for proxy in proxies:
            proxy.wait_until_settled(timeout=60)
        load.wait_for_traffic()

    report(**tally(load))
    assert load.faults() == {}
    assert load.audit(proxies[0], more) == {}
