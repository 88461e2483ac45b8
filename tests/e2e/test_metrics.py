"""The admin routes, and what each metric counts."""

import pytest

from harness import is_error, run
from harness.sizes import QUICK


def nonzero(counts):
    return {label: count for label, count in counts.items() if count}


def test_health_routes_answer_and_unknown_routes_do_not(proxy):
    assert [proxy.get(path)[0] for path in ("/healthz", "/readyz", "/nosuch")] == [200, 200, 404]


def test_requests_are_counted_by_command_across_workers(proxy):
    for _ in range(4):
        proxy.client().pipeline(["SET k v", "get k", "GET k", "MGET a b c d", "PING"])
    counts = proxy.metrics().by("ringside_requests_total", "command")
    assert nonzero(counts) == {"set": 4, "get": 8, "mget": 4, "ping": 4}


def test_unknown_commands_share_one_label(proxy, client):
    client.pipeline(f"NOSUCH{i}" for i in range(50))
    metrics = proxy.metrics()
    assert [n for n in metrics.by("ringside_requests_total", "command").values() if n] == [50]
    assert "nosuch" not in metrics.text.lower()


def test_duration_histogram_has_every_request(proxy, client):
    client.pipeline(f"GET key:{i}" for i in range(100))
    metrics = proxy.metrics()
    buckets = metrics.by("ringside_request_duration_seconds_bucket", "le")
    counts = [buckets[bound] for bound in sorted(buckets, key=float)]
    assert counts == sorted(counts)
    assert buckets["+Inf"] == metrics.value("ringside_request_duration_seconds_count") == 100
    assert metrics.value("ringside_request_duration_seconds_sum") > 0


def test_errors_count_those_of_the_proxy_and_not_those_of_a_node(proxy, client):
    client.call("SET k text")
    assert is_error(client.call("LPUSH k x"), "WRONGTYPE")
    assert proxy.metrics().total("ringside_errors_total") == 0

    client.pipeline(["NOSUCH", "NOSUCH", "GET"])
    assert sum(proxy.metrics().by("ringside_errors_total", "reason").values()) == 3


def test_hits_and_misses_are_counted_for_each_key_on_its_node(proxy, nodes, client):
    a, b, c = proxy.key_on_each(nodes)
    client.pipeline([f"SET {a} 1", f"SET {c} ''", f"GET {a}", f"GET {b}", f"MGET {a} {b} {c} {b}"])
    metrics = proxy.metrics()
    assert metrics.by("ringside_keyspace_hits_total", "node") == {"a": 2, "b": 0, "c": 1}
    assert metrics.by("ringside_keyspace_misses_total", "node") == {"a": 0, "b": 3, "c": 0}


def test_client_connections_follow_the_clients(proxy):
    clients = [proxy.client() for _ in range(5)]
    proxy.wait_for("ringside_client_connections", 5)
    clients[0].close()
    proxy.wait_for("ringside_client_connections", 4)


def test_request_is_in_flight_until_its_node_answers(proxy, nodes, client):
    with nodes[0].writes_paused():
        client.send("SET", proxy.key_on(nodes[0]), "v")
        proxy.wait_for("ringside_requests_in_flight", 1)
    assert client.read() == "OK"
    proxy.wait_for("ringside_requests_in_flight", 0)


def test_node_requests_are_counted_where_they_go(proxy, nodes, client):
    a, b, _ = proxy.key_on_each(nodes)
    client.pipeline([f"GET {a}"] * 5 + [f"MGET {a} {b}", "PING"])
    assert proxy.metrics().by("ringside_node_requests_total", "node") == {"a": 6, "b": 1, "c": 0}


def test_cross_node_counts_only_commands_that_were_split(proxy, nodes, client):
    a, b, _ = proxy.key_on_each(nodes)
    client.pipeline([f"MGET {a} {b}", f"MGET {b} {a}", f"DEL {a} {b}", "MGET {t}1 {t}2"])
    counts = proxy.metrics().by("ringside_cross_node_total", "command")
    assert nonzero(counts) == {"mget": 2, "del": 1}


def test_node_up_follows_a_node_with_no_client_traffic(lab, nodes):
    proxy = lab.proxy(nodes, coordination="none", health=QUICK)
    for node in nodes:
        proxy.wait_for("ringside_node_up", 1, node=node.name)
    nodes[1].stop()
    proxy.wait_for("ringside_node_up", 0, node="b")
    assert proxy.metrics().by("ringside_node_up", "node") == {"a": 1, "b": 0, "c": 1}
    nodes[1].start()
    proxy.wait_for("ringside_node_up", 1, node="b")


def test_shares_and_ring_size_follow_the_config(proxy, nodes):
    assert proxy.metrics().value("ringside_ring_nodes") == 3
    proxy.reload(nodes=[nodes[0].entry(weight=3), nodes[1]])
    shares = proxy.metrics().by("ringside_node_share", "node")
    assert shares == pytest.approx({"a": 0.75, "b": 0.25}, abs=0.02)
    assert sum(shares.values()) == pytest.approx(1, abs=1e-4)


def test_counters_survive_a_reload(proxy, nodes, client):
    client.pipeline([f"GET {proxy.key_on(nodes[1])}"] * 7)
    proxy.reload(nodes=[nodes[1], nodes[0]])
    metrics = proxy.metrics()
    assert metrics.value("ringside_requests_total", command="get") == 7
    assert metrics.value("ringside_node_requests_total", node="b") == 7
    assert metrics.value("ringside_keyspace_misses_total", node="b") == 7


def test_hostile_node_names_stay_text(lab):
    names = ['a"}1', "back\\slash\\n", "<script>alert(1)</script>", "{}%s%n", "узел"]
    proxy = lab.proxy([lab.node(name) for name in names])
    assert set(proxy.client().pipeline(f"SET key:{i} v" for i in range(50))) == {"OK"}
    metrics = proxy.metrics()
    assert set(metrics.by("ringside_node_up", "node")) == set(names)
    run("promtool", "check", "metrics", stdin=metrics.text.encode())


def test_promtool_finds_no_fault(proxy, client):
    client.pipeline(["MSET a 1 b 2 c 3 d 4", "GET a", "GET none", "NOSUCH"])
    assert run("promtool", "check", "metrics", stdin=proxy.metrics().text.encode()) == ""


@pytest.mark.parametrize("command, reason", [("GET __ringside__:stamp", "refused"),
                                             ("RENAME {} {}", "cross_node")])
def test_refused_transaction_is_counted_once_by_its_cause(proxy, nodes, client, command, reason):
    client.pipeline(["MULTI", command.format(*map(proxy.key_on, nodes)), "EXEC"])
    assert nonzero(proxy.metrics().by("ringside_errors_total", "reason")) == {reason: 1}
