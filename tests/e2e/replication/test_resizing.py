"""The ring and the number of copies change under load."""

import time

import pytest

from harness import Workload, wait_until
from harness.copies import Pool, holdings
from harness.sizes import report, size

pytestmark = pytest.mark.timeout(size(120, 600))


def change(pool, load, proxies, **settings):
    """Edits every proxy's file under load, and checks every key afterwards."""
    with load.running(*proxies):
        started, epoch = time.monotonic(), pool.proxy.metrics().value("ringside_ring_epoch")
        for proxy in proxies:
            proxy.write(**settings)
        for proxy in proxies:
            wait_for_move(proxy, epoch)
        pool.wait_until_repaired()
        took = time.monotonic() - started
        load.wait_for_traffic()
    report(f"{load.count} keys settled in {took:.1f} s on {len(pool.proxy.settings['nodes'])} "
           f"nodes, {pool.proxy.settings['replication']}; faults: {load.faults()}")
    assert load.read_all(pool.proxy) == {}
    assert pool.audit() == {}


def wait_for_move(proxy, epoch):
    wait_until(lambda: proxy.metrics().value("ringside_ring_epoch") != epoch, "the edit is adopted")
    proxy.wait_until_settled(timeout=size(20, 200))


@pytest.mark.parametrize("leaver", [3, 0], ids=["newcomer leaves", "keeper leaves"])
def test_three_nodes_become_four_and_three_again_with_each_key_on_its_two_owners(pool, lab, leaver):
    proxies = [pool.proxy, pool.another_proxy()]
    load = Workload(size(3000, 200_000))
    load.fill(pool.proxy)
    pool.nodes.append(lab.node())
    change(pool, load, proxies, nodes=list(pool.nodes))
    assert len(holdings(pool.nodes[3])) > load.count / 3
    pool.nodes.pop(leaver)
    change(pool, load, proxies, nodes=list(pool.nodes))


@pytest.mark.parametrize("steps", [(1, 2, 1), (2, 3, 2)], ids=str)
def test_copies_go_up_and_down_with_no_miss(lab, steps):
    pool = Pool(lab, 4, replication={"copies": steps[0]})
    load = Workload(size(2000, 200_000))
    load.fill(pool.proxy)
    for copies in steps[1:]:
        change(pool, load, [pool.proxy], replication={"copies": copies})
        held = sum(len(holdings(node)) for node in pool.nodes)
        assert held == copies * pool.proxy.client().call("DBSIZE")
