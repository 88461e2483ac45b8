"""Whose file wins, when proxies start, stop and disagree."""

import re

from harness import wait_until
from harness.outages import epoch
from harness.sizes import QUICK

from .support import FAST, begin_move, edit, filled, is_moving, refused_start, stamp


def restart(proxy, **changes):
    proxy.terminate()
    assert proxy.process.wait() == 0
    proxy.write(**changes)
    proxy.start()


def test_edit_of_one_running_proxys_file_changes_the_ring_for_all(lab, growth, proxy):
    other = lab.proxy(growth.old)
    with growth.load.running(proxy, other):
        proxy.reload(nodes=growth.nodes)
        other.wait_for("ringside_ring_epoch", epoch(proxy))
        growth.load.wait_for_traffic()
    assert other.metrics().value("ringside_ring_nodes") == 4
    assert growth.load.faults() == {}
    assert growth.audit() == {}


def test_edit_of_other_settings_in_an_outdated_file_leaves_the_ring_alone(lab, growth, proxy):
    other = lab.proxy(growth.old)
    proxy.reload(nodes=growth.nodes)
    settled = epoch(proxy)
    other.wait_for("ringside_ring_epoch", settled)
    edit(other, rebalance=FAST)
    wait_until(lambda: other.reloads("applied"), "the file is applied")
    assert growth.load.read_all(other) == {}
    assert epoch(proxy) == epoch(other) == settled


def test_proxy_that_starts_with_another_file_follows_the_record_and_says_so(lab, growth):
    other = lab.proxy(growth.old[:2])
    other.wait_for_log("differs from the ring record")
    assert other.metrics().value("ringside_ring_nodes") == 3
    assert growth.load.read_all(other) == {}


def test_rolling_deploy_and_its_rollback_both_apply_with_no_miss(lab, growth, proxy):
    fleet = [proxy, lab.proxy(growth.old)]
    for ring in (growth.nodes, growth.old):
        with growth.load.running(*fleet):
            before = epoch(proxy)
            restart(fleet[0], nodes=ring)
            growth.load.wait_for_traffic()
            assert epoch(proxy) == before
            restart(fleet[1], nodes=ring)
            for each in fleet:
                each.wait_until_settled()
        assert growth.load.faults("miss", "stale", "returned") == {}
        assert growth.audit() == {}


def test_file_edited_while_every_proxy_is_down_applies_at_the_next_start(growth, proxy):
    restart(proxy, nodes=[*growth.old[1:], growth.new])
    with growth.load.running(proxy):
        wait_until(lambda: growth.new.call("DBSIZE"), "keys reach the new node")
        proxy.wait_until_settled()
    assert growth.load.faults() == {}
    assert growth.audit() == {}


def test_move_finishes_with_no_miss_after_every_proxy_is_killed_and_one_restarts(lab, growth):
    other = lab.proxy(growth.old)
    growth.begin()
    growth.proxy.kill()
    other.kill()
    growth.proxy.write(rebalance=None)
    growth.proxy.start()
    with growth.load.running(growth.proxy):
        growth.proxy.wait_until_settled()
    assert growth.load.faults() == {}
    assert growth.audit() == {}


def test_proxy_that_starts_during_a_drain_reads_from_a_node_its_file_lacks(lab, growth, proxy):
    begin_move(proxy, nodes=growth.old[1:])
    other = lab.proxy(growth.old[1:], rebalance=proxy.settings["rebalance"])
    assert is_moving(other)
    assert growth.load.read_all(other) == {}


def test_two_proxies_that_propose_different_rings_at_once_end_on_one_ring(lab, growth, proxy):
    other, spare = lab.proxy(growth.old), lab.node()
    fleet = [proxy, other]

    def at_rest():
        states = {tuple(each.metrics().value(f"ringside_{name}") for name in (
            "ring_nodes", "ring_edit_pending", "rebalance_active", "ring_epoch")) for each in fleet}
        return len(states) == 1 and states.pop()[:3] == (4, 0, 0)

    with growth.load.running(*fleet):
        edit(proxy, nodes=growth.nodes)
        edit(other, nodes=[*growth.old, spare])
        wait_until(lambda: all(each.reloads("applied") for each in fleet), "both files are read")
        wait_until(at_rest, "the proxies agree")
    assert growth.load.faults() == {}
    winner = other if spare.keys() else proxy
    assert growth.load.audit(winner, [*growth.nodes, spare]) == {}


def test_twenty_proxies_that_start_at_once_on_empty_nodes_make_one_record(lab, nodes):
    fleet = [lab.proxy(nodes, start=False, workers=1) for _ in range(20)]
    with nodes[0].frozen():
        for proxy in fleet:
            proxy.start(ready=False)
    for proxy in fleet:
        wait_until(lambda: proxy.get("/readyz")[0] == 200, "the proxy is ready")
    wait_until(lambda: all(map(stamp, nodes)), "every node is stamped")
    assert len({re.search(r"^pool .*", stamp(node), re.MULTILINE)[0] for node in nodes}) == 1
    wait_until(lambda: len(set(map(epoch, fleet))) == 1, "the proxies agree on the epoch")
    assert [proxy.client().call("INCR n") for proxy in fleet] == list(range(1, 21))


def test_serve_with_nodes_that_differ_from_the_record_is_refused(lab, nodes):
    addresses = [str(node.endpoint) for node in nodes]
    load = filled(proxy := lab.proxy(addresses), 200)
    other = lab.proxy([], start=False)
    said = refused_start(other, "--listen", other.endpoint, "--admin", other.admin,
                         "--node", addresses[0], "--node", addresses[1])
    assert "differs from --node" in said and addresses[2] in said
    assert load.read_all(proxy) == {}


def test_edit_that_removes_dead_nodes_stands_without_a_majority(lab, nodes):
    proxy = lab.proxy(nodes, health=QUICK)
    client = proxy.client()
    kept, *lost = proxy.key_on_each(nodes)
    client.pipeline(("SET", key, "v") for key in (kept, *lost))
    for node in nodes[1:]:
        node.stop()
    proxy.reload(nodes=nodes[:1])
    assert client.call("MGET", kept, *lost) == [b"v", None, None]
    assert client.call("SET", lost[0], "w") == "OK"
