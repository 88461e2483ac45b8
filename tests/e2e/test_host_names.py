"""Nodes given by host name. The proxy sees a private hosts file and no name server."""

import pytest

from harness import Endpoint, is_error, once_served, wait_until
from harness.hosts import PrivateHosts


@pytest.fixture
def hosts(lab):
    hosts = PrivateHosts(lab.subdirectory("etc"))
    if not hosts.available():
        pytest.skip("this user may not make a mount namespace")
    return hosts


def named(node):
    return node.entry(address=f"cache.test:{node.endpoint.port}")


def test_node_is_reached_by_its_host_name(lab, hosts):
    node = lab.node()
    hosts.set({"cache.test": "127.0.0.1"})
    proxy = lab.proxy([named(node)], start=False)
    proxy.start(wrapper=hosts.wrapper)
    assert proxy.client().call("SET k v") == "OK"
    assert node.call("GET k") == b"v"


def test_name_that_does_not_resolve_leaves_the_rest_serving_and_joins_later(lab, hosts, nodes):
    proxy = lab.proxy([*nodes[:2], named(nodes[2])], start=False, coordination="none")
    proxy.start(ready=False, wrapper=hosts.wrapper)
    client = proxy.client()
    a, b, c = proxy.key_on_each(nodes)

    assert client.call("MSET", a, 1, b, 2) == "OK"
    assert is_error(client.call("SET", c, 3))
    wait_until(lambda: "cache.test" in proxy.log(), "the log names the host")

    hosts.set({"cache.test": "127.0.0.1"})
    assert once_served(client, "SET", c, 3) == "OK"
    assert nodes[2].call("GET", c) == b"3"
    proxy.wait_for("ringside_node_up", 1, node="c")


@pytest.mark.parametrize("old_server", ["dies", "drops its links"])
def test_new_links_use_the_address_that_a_name_now_has(lab, hosts, old_server):
    old = lab.node()
    new = lab.node(endpoint=Endpoint("127.0.0.2", old.endpoint.port))
    old.call("SET k old")
    new.call("SET k new")
    hosts.set({"cache.test": old.endpoint.host})
    proxy = lab.proxy([named(old)], start=False, coordination="none")
    proxy.start(wrapper=hosts.wrapper)
    client = proxy.client()
    assert client.call("GET k") == b"old"

    hosts.set({"cache.test": new.endpoint.host})
    if old_server == "dies":
        old.stop()

    def moved():
        if old_server == "drops its links":
            old.call("CLIENT KILL TYPE normal")
        return client.call("GET k") == b"new"

    wait_until(moved, "the new address is used")
