"""Slow, dead and complaining nodes cost their own requests and no others.

Rings of several nodes are plain here, so that a failed node keeps its keys and is never ejected.
"""

import re

import pytest

from harness import is_error, once_served, wait_until
from harness.sizes import UNHURRIED


@pytest.fixture
def proxy(lab, nodes):
    return lab.proxy(nodes, workers=1, coordination="none")


def link_that_last_ran(node, command):
    """Its client ID on the node."""
    return re.search(rf"(?m)^id=(\d+) .* cmd={command} ", node.call("CLIENT LIST").decode())[1]


def test_reply_that_comes_after_the_timeout_reaches_no_other_request(lab, nodes):
    proxy = lab.proxy(nodes, workers=1, coordination="none", timeouts={"request": "500ms"})
    late, *others = proxy.keys_on(nodes[0], 10)
    first, second = proxy.client(), proxy.client()
    for key in (late, *others):
        once_served(first, "SET", key, key)

    with nodes[0].frozen():
        assert is_error(first.call("GET", late))

    for key in others:
        assert once_served(second, "GET", key) == key.encode()
        assert once_served(first, "GET", key) == key.encode()


def test_one_slow_node_fails_an_mget_once_and_the_next_reply_is_right(lab, nodes):
    proxy = lab.proxy(nodes, workers=1, coordination="none", timeouts={"request": "2s"},
                      health=UNHURRIED)
    client = proxy.client()
    a, b, c = proxy.key_on_each(nodes)
    once_served(client, "MSET", a, 1, b, 2, c, 3)

    with nodes[1].frozen():
        error, *rest = client.pipeline([f"MGET {a} {b} {c}", f"MGET {c} {a}", "PING"])

    assert is_error(error)
    assert rest == [[b"3", b"1"], "PONG"]
    assert once_served(client, "MGET", a, b, c) == [b"1", b"2", b"3"]


def test_mset_gets_one_error_each_time_until_the_nodes_start(lab):
    nodes = lab.nodes(3, start=False)
    proxy = lab.proxy(nodes, start=False, coordination="none")
    proxy.start(ready=False)
    client = proxy.client()

    for i in range(100):
        error, echo = client.pipeline(["MSET a 1 b 2 c 3 d 4", f"ECHO {i}"])
        assert is_error(error)
        assert echo == b"%d" % i

    for node in nodes:
        node.start()
    assert once_served(client, "MSET a 1 b 2 c 3 d 4") == "OK"
    assert client.call("MGET a b c d") == [b"1", b"2", b"3", b"4"]
    wait_until(lambda: proxy.get("/readyz")[0] == 200, "the proxy is ready")


def test_dead_node_fails_only_its_own_keys_and_serves_again_when_it_returns(proxy, nodes, client):
    a, b, _ = proxy.key_on_each(nodes)
    once_served(client, "MSET", a, 1, b, 2)
    nodes[1].stop()
    assert is_error(client.call("GET", b))
    assert client.call("GET", a) == b"1"

    nodes[1].start()
    assert once_served(client, "SET", b, 3) == "OK"
    assert nodes[1].call("GET", b) == b"3"


def test_links_that_a_node_closes_are_opened_again(proxy, nodes, client):
    key = proxy.key_on(nodes[0])
    once_served(client, "SET", key, "v")
    assert nodes[0].call("CLIENT KILL TYPE normal") >= 1
    assert once_served(client, "GET", key) == b"v"


def test_write_in_flight_on_a_broken_link_is_not_sent_again(lab, nodes):
    proxy = lab.proxy(nodes, coordination="none")
    client, key = proxy.client(), proxy.key_on(nodes[0])
    with nodes[0].writes_paused():
        client.send("INCR", key)
        wait_until(lambda: nodes[0].stat("blocked_clients"), "the node holds the write")
        nodes[0].call("CLIENT KILL TYPE normal")
    assert is_error(client.read())
    assert once_served(client, "GET", key) is None


def test_full_node_has_its_own_error_passed_on(proxy, nodes, client):
    a, b, _ = proxy.key_on_each(nodes)
    once_served(client, "SET", a, 1)
    nodes[0].call("CONFIG SET maxmemory 1")
    single, split, value = client.pipeline([f"SET {a} 2", f"MSET {b} 2 {a} 2", f"GET {a}"])
    assert single == split == nodes[0].call("SET", a, 2)
    assert is_error(single, "OOM")
    assert value == b"1"


def test_write_that_timed_out_on_a_frozen_node_never_overwrites_a_later_one(lab):
    node = lab.node()
    client = lab.proxy([node], timeouts={"request": "500ms"}).client()
    once_served(client, "SET k first")
    old_link = link_that_last_ran(node, "set")
    with node.frozen():
        assert is_error(client.call("SET", "k", b"x" * 2**20))

    assert once_served(client, "SET k later") == "OK"
    wait_until(lambda: not node.call(f"CLIENT LIST ID {old_link}"), "the old link is gone")
    assert node.call("GET k") == b"later"


def test_write_delayed_in_the_network_never_overwrites_a_later_one(lab):
    node = lab.node()
    relay = lab.relay(node)
    proxy = lab.proxy([node.entry(address=str(relay.endpoint))], timeouts={"request": "500ms"})
    client = proxy.client()
    once_served(client, "SET k first")
    old_link = link_that_last_ran(node, "set")

    with relay.delaying():
        assert is_error(client.call("SET k delayed"))
        assert once_served(client, "SET k later") == "OK"

    wait_until(lambda: not node.call(f"CLIENT LIST ID {old_link}"), "the old link is gone")
    assert node.call("GET k") == b"later"
