"""Moves to or from a node that is full or dying."""

import pytest

from harness import Error, is_error, wait_until
from harness.sizes import QUICK, SCALED

from .support import FAST, Growth, edit, make_full


def test_move_to_a_full_node_pauses_says_why_and_loses_no_key(lab, nodes):
    growth = Growth(lab, nodes, timeouts={"request": "2s"})
    proxy = growth.proxy
    keys = growth.moving(20)
    proxy.client().pipeline(("SET", key, "v") for key in keys)
    growth.begin()
    make_full(growth.new)
    edit(proxy, rebalance=FAST)
    proxy.wait_for("ringside_rebalance_paused", 1)
    proxy.wait_for_log("OOM")
    assert "the rebalance is paused" in proxy.log()
    assert proxy.metrics().total("ringside_rebalance_errors_total") > 0
    for reply in proxy.client().pipeline(("GET", key) for key in keys):
        assert reply == b"v" or isinstance(reply, Error) and "OOM" in reply.text

    growth.new.call("CONFIG SET maxmemory 0")
    proxy.wait_until_settled()
    assert growth.audit() == {}
    assert growth.new.call("MGET", *keys) == [b"v"] * 20
    proxy.wait_for("ringside_rebalance_paused", 0)


def test_node_added_to_a_pool_of_full_nodes_takes_keys_off_them(growth, proxy, client):
    before = [node.call("DBSIZE") for node in growth.old]
    for node in growth.old:
        make_full(node)
    assert is_error(client.call("SET k v"), "OOM")
    proxy.reload(nodes=growth.nodes)
    assert all(node.call("DBSIZE") < 0.85 * size for node, size in zip(growth.old, before))
    assert growth.audit() == {}
    assert growth.load.read_all(proxy) == {}
    assert client.call("SET", growth.moving(1)[0], "v") == "OK"


@pytest.mark.parametrize("victim", ["old owner", "new owner"])
def test_move_ends_with_nothing_stale_when_a_node_dies_in_the_middle(lab, nodes, victim):
    growth = Growth(lab, nodes, health=QUICK)
    proxy, load = growth.proxy, growth.load
    dying = growth.new if victim == "new owner" else nodes[0]
    keys = list(map(load.key, range(load.count)))
    owners = [proxy.locate(keys)]
    with load.running(proxy):
        growth.begin()
        load.wait_for_traffic()
        dying.stop()
        proxy.wait_for("ringside_node_ejected", 1, node=dying.name)
        proxy.reload(rebalance=FAST)
        load.wait_for_traffic()
    owners.append(proxy.locate(keys))
    load.read_all(proxy)
    assert load.faults("stale", "returned") == {}
    spared = {key for key in keys if all(each[key] != dying.name for each in owners)}
    assert load.faults("miss", keys=spared) == {}


@pytest.mark.parametrize("victim", ["old owner", "new owner"])
def test_node_that_freezes_in_the_middle_of_a_move_brings_back_nothing_stale(lab, nodes, victim):
    growth = Growth(lab, nodes, **SCALED)
    proxy, load = growth.proxy, growth.load
    frozen = growth.new if victim == "new owner" else nodes[0]
    with load.running(proxy):
        growth.begin()
        with frozen.frozen():
            proxy.wait_for("ringside_node_ejected", 1, node=frozen.name)
            load.wait_for_traffic()
            proxy.reload(rebalance=FAST)
        proxy.wait_for("ringside_node_ejected", 0, node=frozen.name)
        proxy.wait_until_settled()
        load.wait_for_traffic()
    load.read_all(proxy)
    assert load.faults("stale", "returned") == {}
    assert "misplaced" not in growth.audit()


def test_edit_waits_for_a_new_node_that_is_not_running_yet(lab, growth, proxy):
    late = lab.node(start=False)
    edit(proxy, nodes=[*growth.old, late])
    proxy.wait_for_log("has to wait")
    assert growth.load.read_all(proxy) == {}
    late.start()
    wait_until(lambda: late.call("DBSIZE"), "keys reach the new node")
    proxy.wait_until_settled()
    assert growth.load.audit(proxy, [*growth.old, late]) == {}
