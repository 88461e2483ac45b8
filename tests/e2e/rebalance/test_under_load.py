"""Three nodes become four and three again, under load. RINGSIDE_KEYS sets the number of keys."""

import signal

import pytest

from harness import wait_until
from harness.waiting import PATIENCE

from .support import KEYS, begin_move, edit, filled, is_moving, moved

SWEEP_PATIENCE = PATIENCE + KEYS // 2000

pytestmark = pytest.mark.timeout(120 + 4 * SWEEP_PATIENCE)


def test_resize_through_one_proxy_has_no_miss_stale_read_or_error(lab, nodes):
    everyone = [*nodes, lab.node()]
    proxy = lab.proxy(nodes)
    load = filled(proxy, KEYS)
    for ring in (everyone, nodes):
        before = moved(proxy)
        with load.running(proxy, proxy):
            edit(proxy, nodes=ring)
            proxy.wait_until_settled(timeout=SWEEP_PATIENCE)
            load.wait_for_traffic()
        assert load.faults() == {}
        assert load.audit(proxy, everyone) == {}
        assert 0.2 * KEYS < moved(proxy) - before < 0.3 * KEYS
    assert everyone[-1].keys() == set()


def test_resize_through_a_fleet_troubles_only_clients_of_the_paused_and_killed_proxies(lab, nodes):
    everyone = [*nodes, lab.node()]
    fleet = killed, healthy, paused = [lab.proxy(nodes) for _ in range(3)]
    load = filled(healthy, KEYS)
    for ring in (everyone, nodes):
        with load.running(*fleet):
            paused.process.signal(signal.SIGSTOP)
            try:
                begin_move(killed, nodes=ring)
                load.wait_for_traffic(killed, healthy)
                assert is_moving(killed)
                killed.kill()
                load.wait_for_traffic(healthy)
            finally:
                paused.process.signal(signal.SIGCONT)
            load.wait_for_traffic(healthy, paused)
            for proxy in (healthy, paused):
                edit(proxy, nodes=ring)
                load.wait_for_traffic(healthy, paused)
            killed.write(rebalance=None)
            killed.start()
            for proxy in fleet:
                proxy.wait_until_settled(timeout=SWEEP_PATIENCE)
            load.wait_for_traffic()
        assert load.faults("miss", "stale", "returned") == {}
        assert load.faults(proxy=healthy) == {}
        assert load.audit(healthy, everyone) == {}
    wait_until(lambda: len({each.metrics().value("ringside_ring_epoch") for each in fleet}) == 1,
               "the proxies agree on the epoch")
