"""A pool changes the engine that decides its record, and keeps its keys."""

import pytest

from harness import Workload
from harness.etcd import Etcd
from harness.outages import ejected, epoch
from harness.sizes import QUICK

from .support import change_ring, stored_epoch


def test_pool_switches_to_etcd_and_back_under_load_with_every_key(lab, nodes, etcd):
    first, second = proxies = [lab.proxy(nodes) for _ in range(2)]
    more = [*nodes, lab.node()]
    load = Workload(3000)
    load.fill(first)

    def edit(**changes):
        for proxy in proxies:
            proxy.reload(**changes)

    with load.running(*proxies):
        edit(coordination=etcd.settings())
        edit(nodes=more)
        assert stored_epoch(etcd) == epoch(second)
        edit(coordination="nodes")
        etcd.close()
        edit(nodes=nodes)
        load.wait_for_traffic()

    assert load.faults() == {}
    assert load.audit(first, more) == {}


@pytest.mark.parametrize("outage", [Etcd.stopped, Etcd.frozen], ids=["stopped", "frozen"])
def test_switch_to_an_etcd_that_is_away_waits_and_the_nodes_go_on_deciding(
        lab, nodes, etcd, outage):
    proxy = lab.proxy(nodes, health=QUICK)
    client, key = proxy.client(), proxy.key_on(nodes[1])
    with outage(etcd):
        proxy.write(coordination=etcd.settings())
        proxy.wait_for_log("has to wait: etcd cannot be used")
        with ejected(proxy, nodes[1]):
            assert client.call("SET", key, "v") == "OK"
        assert proxy.metrics().value("ringside_ring_edit_pending") == 1

    proxy.wait_until_settled()
    change_ring(proxy, etcd)
    assert client.call("GET", key) == b"v"


def test_switch_to_an_etcd_that_is_away_can_be_taken_back(lab, nodes):
    proxy = lab.proxy(nodes)
    before = epoch(proxy)
    proxy.write(coordination=Etcd(lab).settings())
    proxy.wait_for_log("has to wait: etcd cannot be used")
    proxy.reload(coordination="nodes")
    assert epoch(proxy) == before


def test_pool_moves_to_another_etcd_that_has_another_login(lab, nodes, etcd):
    other = Etcd(lab).start()
    for cluster, name in ((etcd, "old"), (other, "new")):
        cluster.add_user(name, f"{name} secret", "/ringside/main")
        cluster.require_logins()
    proxy = lab.proxy(nodes, coordination=etcd.settings(username="old", password="old secret"))
    assert proxy.client().call("SET k v") == "OK"
    change_ring(proxy, etcd)

    proxy.reload(coordination=other.settings(username="new", password="new secret"))
    etcd.close()
    change_ring(proxy, other)
    assert proxy.client().call("GET k") == b"v"


def test_two_pools_share_an_etcd_and_a_prefix(lab, etcd):
    proxies = [lab.proxy(lab.nodes(1), coordination=etcd.settings(prefix="/caches"))
               for _ in range(2)]
    for proxy in proxies:
        proxy.reload(ring={"vnodes": 100})
    keys = etcd.records()
    assert [key.startswith("/caches/") for key in keys] == [True, True]
