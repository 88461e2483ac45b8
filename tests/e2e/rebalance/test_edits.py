"""Every kind of edit keeps every kind of key, with its TTL, in every database."""

import pytest

from harness import Workload, wait_until

from .support import FAST, HELD, begin_move, edit, filled, finish_move, moved

DATABASES = (0, 1, 15)
TTL = 1000

# How a key of each type is made, and how all of it is read.
TYPES = {
    "string": (["SET {} text"], "GET {}"),
    "empty": (["SET {} ''"], "GET {}"),
    "bitmap": (["SETBIT {} 9000 1"], "GET {}"),
    "list": (["RPUSH {} a b a"], "LRANGE {} 0 -1"),
    "set": (["SADD {} 3 1 2"], "SMEMBERS {}"),
    "hash": (["HSET {} f 1 g 2"], "HGETALL {}"),
    "zset": (["ZADD {} 1.5 a -inf b"], "ZRANGE {} 0 -1 WITHSCORES"),
    "geo": (["GEOADD {} 13.36 38.11 here"], "GEOPOS {} here"),
    "hll": (["PFADD {} a b c"], "PFCOUNT {}"),
    "stream": (["XADD {} 1-1 f v", "XADD {} 2-1 g w"], "XRANGE {} - +"),
    "group": (["XADD {} 1-1 f v", "XGROUP CREATE {} g 0", "XREADGROUP GROUP g c STREAMS {} >"],
              "XPENDING {} g"),
}
KEYS = {name: kind for kind in TYPES for i in range(12)
        for name in (f"{kind}:{i}", f"pin:{kind}:{i}", f"{{{kind}{i}}}:tagged")}


def expires(key):
    return len(key) % 2 == 0


def pin(node, **what):
    return {"pins": [{**what, "node": node.name}]}


# The settings before and after, from the nodes a, b, c and a spare, d.
EDITS = {
    "add": lambda a, b, c, d: ({}, {"nodes": [a, b, c, d]}),
    "remove": lambda a, b, c, d: ({}, {"nodes": [b, c]}),
    "replace": lambda a, b, c, d: ({}, {"nodes": [a, d, c]}),
    "replace all": lambda a, b, c, d: ({}, {"nodes": [d]}),
    "new address": lambda a, b, c, d: ({}, {"nodes": [a, d.entry(name="b"), c]}),
    "weight": lambda a, b, c, d: ({}, {"nodes": [a.entry(weight=3), b, c]}),
    "vnodes": lambda a, b, c, d: ({}, {"ring": {"vnodes": 64}}),
    "add prefix pin": lambda a, b, c, d: ({}, pin(a, prefix="pin:")),
    "move prefix pin": lambda a, b, c, d: (pin(a, prefix="pin:"), pin(b, prefix="pin:")),
    "drop prefix pin": lambda a, b, c, d: (pin(a, prefix="pin:"), {"pins": None}),
    "add db pin": lambda a, b, c, d: ({}, pin(a, db=1)),
    "move db pin": lambda a, b, c, d: (pin(a, db=1), pin(c, db=1)),
}


def contents(client, db):
    assert client.call("SELECT", db) == "OK"
    return client.pipeline(TYPES[kind][1].format(key) for key, kind in KEYS.items())


def owners(proxy, db):
    for each in proxy.settings.get("pins") or []:
        if each.get("db") == db:
            return dict.fromkeys(KEYS, each["node"])
    return proxy.locate(KEYS)


@pytest.mark.parametrize("name", EDITS)
def test_edit_leaves_each_key_whole_on_its_owner_alone(lab, nodes, name):
    everyone = [*nodes, lab.node()]
    before, after = EDITS[name](*everyone)
    proxy = lab.proxy(nodes, **before)
    client = proxy.client()
    for db in DATABASES:
        client.call("SELECT", db)
        client.pipeline(line.format(key) for key, kind in KEYS.items() for line in TYPES[kind][0])
        client.pipeline(("SET", key, db) for key, kind in KEYS.items() if kind == "string")
        assert set(client.pipeline(("EXPIRE", key, TTL) for key in KEYS if expires(key))) == {1}
    expected = {db: contents(client, db) for db in DATABASES}

    proxy.reload(**after)

    assert moved(proxy) > 0
    listed = [node if isinstance(node, dict) else node.entry() for node in proxy.settings["nodes"]]
    names = {entry["address"]: entry["name"] for entry in listed}
    for db in DATABASES:
        placed = owners(proxy, db)
        for node in everyone:
            own = {key.encode() for key in KEYS if placed[key] == names.get(str(node.endpoint))}
            assert set(node.direct().pipeline([("SELECT", db), "KEYS *"])[1]) == own, node.name
        assert contents(client, db) == expected[db]
        for key, ttl in zip(KEYS, client.pipeline(("TTL", key) for key in KEYS)):
            assert TTL - 120 < ttl <= TTL if expires(key) else ttl == -1, key


@pytest.mark.parametrize("name", ["replace", "new address", "weight", "vnodes", "move prefix pin"])
def test_edit_and_its_undoing_under_load_cause_no_fault(lab, nodes, name):
    before, after = EDITS[name](*nodes, lab.node())
    proxy, other = (lab.proxy(nodes, **before) for _ in range(2))
    load = Workload(2000, prefix="pin:")
    load.fill(proxy)
    undoing = {setting: proxy.settings.get(setting) for setting in after}
    with load.running(proxy, other):
        for changes in (after, undoing):
            total = moved(proxy)
            proxy.write(**changes)
            wait_until(lambda: moved(proxy) > total, "keys move")
            proxy.wait_until_settled()
    assert load.read_all(other) == {}
    assert load.audit(proxy, nodes) == {}


def test_move_turned_round_again_and_again_under_load_causes_no_fault(lab, growth, proxy):
    other = lab.proxy(growth.old, rebalance=HELD)
    with growth.load.running(proxy, other):
        for ring in (growth.nodes, growth.old) * 2 + (growth.nodes,):
            edit(proxy, nodes=ring, rebalance=HELD)
            proxy.wait_for("ringside_ring_nodes", len(ring))
            growth.load.wait_for_traffic()
        edit(other, rebalance=FAST)
        proxy.reload(rebalance=FAST)
    assert growth.load.faults() == {}
    assert growth.audit() == {}


def test_node_added_and_removed_before_the_sweep_ends_leaves_each_key_once(growth, proxy):
    with growth.load.running(proxy):
        growth.begin()
        growth.load.wait_for_traffic()
        proxy.reload(nodes=growth.old, rebalance=None)
    assert growth.load.faults() == {}
    assert growth.audit() == {}
    assert growth.new.keys() == set()


def test_latest_of_the_edits_made_during_a_move_follows_it(lab, growth, proxy):
    passed_over, last = lab.nodes(2)
    growth.begin()
    for spare in (passed_over, last):
        applied = proxy.reloads("applied")
        edit(proxy, nodes=[*growth.nodes, spare])
        wait_until(lambda: proxy.reloads("applied") > applied, "the file is read")
    proxy.wait_for("ringside_ring_edit_pending", 1)
    assert proxy.metrics().value("ringside_ring_nodes") == 4
    finish_move(proxy)
    assert growth.load.audit(proxy, [*growth.nodes, passed_over, last]) == {}
    assert passed_over.calls("restore") == 0


def test_move_reports_its_progress_and_the_time_left(lab, nodes):
    proxy = lab.proxy(nodes)
    filled(proxy)
    begin_move(proxy, nodes=nodes[:2])

    def reported():
        metrics = proxy.metrics()
        return (0 < metrics.value("ringside_rebalance_progress_ratio") < 1
                and metrics.value("ringside_rebalance_remaining_seconds") > 0)

    wait_until(reported, "progress and time left are reported")
    finish_move(proxy)
    assert proxy.metrics().value("ringside_rebalance_remaining_seconds") == 0
