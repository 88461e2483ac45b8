"""Keys are stored where `ringside locate` says."""

import json
import os
from pathlib import Path

import pytest


def holders(nodes):
    """Each stored key with the names of the nodes that have it."""
    found = {}
    for node in nodes:
        for key in node.keys():
            found.setdefault(key.decode(), []).append(node.name)
    return found


def store(proxy, keys):
    assert set(proxy.client().pipeline(["SET", key, 1] for key in keys)) == {"OK"}


def test_keys_land_on_the_nodes_that_locate_names(proxy, nodes):
    keys = [f"user:{i}" for i in range(500)] + ["{a}b", "{}a", "a{", "{{a}}", "a b", "ключ"]
    store(proxy, keys)
    assert holders(nodes) == {key: [owner] for key, owner in proxy.locate(keys).items()}
    assert all(node.keys() for node in nodes)


def test_mset_puts_each_key_on_its_own_node(proxy, nodes, client):
    keys = [f"user:{i}" for i in range(500)]
    assert client.call("MSET", *(word for key in keys for word in (key, 1))) == "OK"
    assert holders(nodes) == {key: [owner] for key, owner in proxy.locate(keys).items()}


def test_keys_with_one_hash_tag_share_a_node_and_work_together(proxy, nodes, twins):
    twins.pipeline(f"SADD {{user:1}}:{i} common {i}" for i in range(20))
    assert twins.call("SINTER", *(f"{{user:1}}:{i}" for i in range(20))) == [b"common"]
    owner = proxy.locate(["user:1"])["user:1"]
    assert list(holders(nodes).values()) == [[owner]] * 20


def test_longest_pinned_prefix_overrides_the_ring(lab, nodes):
    proxy = lab.proxy(nodes, pins=[
        {"prefix": "jobs:", "node": "a"}, {"prefix": "jobs:mail:", "node": "b"}])
    expected = {f"jobs:{i}": ["a"] for i in range(20)}
    expected |= {f"jobs:mail:{{{i}}}": ["b"] for i in range(20)}
    store(proxy, expected)
    assert holders(nodes) == expected


def test_heavier_node_holds_more_keys(lab, nodes):
    proxy = lab.proxy([nodes[0].entry(weight=2), *nodes[1:]])
    store(proxy, (f"user:{i}" for i in range(4000)))
    assert [len(node.keys()) for node in nodes] == pytest.approx([2000, 1000, 1000], rel=0.1)


def single_copy_vectors():
    path = os.environ.get("RINGSIDE_PLACEMENT_VECTORS")
    if not path:
        reason = "RINGSIDE_PLACEMENT_VECTORS does not name a file"
        return [pytest.param(None, marks=pytest.mark.skip(reason=reason))]
    return [vector for vector in json.loads(Path(path).read_text()) if vector["copies"] == 1]


@pytest.mark.parametrize("vector", single_copy_vectors())
def test_keys_land_where_the_placement_vectors_say(lab, vector):
    nodes = [lab.node(member["name"]) for member in vector["nodes"]]
    proxy = lab.proxy(
        [node.entry(**member) for node, member in zip(nodes, vector["nodes"])],
        ring={"vnodes": vector["vnodes"]}, pins=vector.get("pins"))
    store(proxy, vector["owners"])
    assert holders(nodes) == vector["owners"]
    assert {key: [owner] for key, owner in proxy.locate(vector["owners"]).items()} == holders(nodes)
