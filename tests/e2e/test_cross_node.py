"""Commands whose keys are on several nodes: served as by one Redis, or refused whole."""

import pytest

from harness import Twins, encode, is_error, wait_until

SETS = ["SADD {a} 1 2 3", "SADD {b} 2 3 4"]
ZSETS = ["ZADD {a} 1 x 2 y", "ZADD {b} 5 y 7 z"]
STRINGS = ["SET {a} ohmytext", "SET {b} mynewtext"]
HLLS = ["PFADD {a} 1 2 3", "PFADD {b} 3 4"]

# The data, a command over {a}, {b} and {c}, and a read of what it left.
CASES = [
    (SETS, "SINTERCARD 2 {a} {b}", "SCARD {b}"),
    (SETS, "SDIFF {b} {a} {c}", "SCARD {a}"),
    (SETS, "SUNIONSTORE {c} {a} {b}", "SORT {c}"),
    (SETS, "SINTERSTORE {b} {a} {b}", "SORT {b}"),
    (SETS, "SINTERSTORE {b} {a} {c}", "EXISTS {b}"),
    (SETS, "SMOVE {a} {b} 1", "SORT {b}"),
    (SETS, "SORT {a} DESC STORE {c}", "LRANGE {c} 0 -1"),
    (ZSETS, "ZUNION 2 {a} {b} WEIGHTS 2 3 WITHSCORES", "ZCARD {a}"),
    (ZSETS, "ZINTERSTORE {c} 2 {a} {b} AGGREGATE MAX", "ZRANGE {c} 0 -1 WITHSCORES"),
    (ZSETS, "ZRANGESTORE {c} {a} 0 0", "ZRANGE {c} 0 -1"),
    (STRINGS, "LCS {a} {b} IDX", "GET {b}"),
    (STRINGS, "BITOP XOR {c} {a} {b}", "GET {c}"),
    (STRINGS, "RENAME {a} {b}", "MGET {a} {b}"),
    (STRINGS, "RENAMENX {a} {b}", "MGET {a} {b}"),
    (STRINGS, "COPY {a} {b} REPLACE", "MGET {a} {b}"),
    (STRINGS, "MSETNX {c} 1 {b} 2", "MGET {b} {c}"),
    ([], "MSETNX {a} 1 {b} 2 {c} 3", "MGET {a} {b} {c}"),
    (HLLS, "PFMERGE {c} {a} {b}", "PFCOUNT {c}"),
    (["RPUSH {a} 1 2"], "LMOVE {a} {b} LEFT RIGHT", "LRANGE {b} 0 -1"),
]


@pytest.fixture
def spread(proxy, nodes):
    """Fills {a}, {b} and {c} in commands with keys on those nodes."""
    keys = dict(zip("abc", proxy.key_on_each(nodes)))
    return lambda *commands: [command.format(**keys) for command in commands]


def stored(nodes):
    return {key: node.call("DUMP", key) for node in nodes for key in node.keys()}


@pytest.mark.parametrize("protocol", [2, 3])
def test_result_is_that_of_one_redis_and_no_copy_is_left(proxy, nodes, reference, spread, protocol):
    twins = Twins(proxy, reference, protocol)
    for data, command, read in CASES:
        assert not is_error(twins.pipeline(spread("FLUSHALL", *data, command, read))[-2])
        assert twins.call("DBSIZE") == len(twins.proxied.call("KEYS *")), command
        wait_until(lambda: set(stored(nodes)) == reference.keys(), f"{command} has cleaned up")


def test_pfcount_over_two_nodes_is_the_size_of_the_union(twins, spread):
    assert twins.pipeline(spread(*HLLS, "PFCOUNT {a} {b}"))[-1] == 4


def test_rename_and_copy_keep_the_lifetime(client, spread):
    replies = client.pipeline(spread(
        "SET {a} v EX 1000", "RENAME {a} {b}", "COPY {b} {c}", "TTL {b}", "TTL {c}",
        "SET {a} forever", "RENAME {a} {b}", "TTL {b}"))
    assert all(900 < ttl <= 1000 for ttl in replies[3:5])
    assert replies[-1] == -1


def test_stored_result_does_not_inherit_the_lifetime_of_a_hidden_copy(twins, spread):
    assert twins.pipeline(spread(*SETS, "SUNIONSTORE {c} {a}", "TTL {c}"))[-1] == -1


def test_destination_of_the_wrong_type_leaves_the_source_whole(twins, spread):
    replies = twins.pipeline(spread(
        "SET {c} text", "RPUSH {a} 1 2", "SADD {b} 1", "LMOVE {a} {c} LEFT LEFT",
        "RPOPLPUSH {a} {c}", "BLMOVE {a} {c} LEFT LEFT 0", "SMOVE {b} {c} 1",
        "LRANGE {a} 0 -1", "SMEMBERS {b}"))
    assert replies[-2:] == [[b"1", b"2"], [b"1"]]


@pytest.mark.parametrize("data, command", [
    ("SET {a} v", "RENAME {a} {b}"),
    ("RPUSH {a} 1 2", "LMOVE {a} {b} LEFT LEFT"),
    ("SADD {a} 1 2", "SMOVE {a} {b} 1"),
    ("PING", "MSETNX {a} 1 {b} 2 {c} 3"),
])
def test_write_that_a_full_node_refuses_is_undone(nodes, client, spread, data, command):
    client.pipeline(spread(data))
    before = stored(nodes)
    nodes[1].call("CONFIG SET maxmemory 1")
    (reply,) = client.pipeline(spread(command))
    assert "OOM" in reply.text
    assert stored(nodes) == before


def test_hidden_copies_are_never_seen_by_another_client(proxy, client, spread):
    client.pipeline(spread(*SETS))
    client.write(encode(*spread("SINTERCARD 2 {a} {b}") * 300))
    observer = proxy.client()
    for _ in range(100):
        keys, (_, page) = observer.pipeline(["KEYS *", "SCAN 0 COUNT 100"])
        assert len(keys) == 2
        assert set(page) <= set(keys)
    assert [client.read() for _ in range(300)] == [2] * 300


@pytest.mark.parametrize("commands", [
    ["EVAL \"redis.call('SET', KEYS[1], 1)\" 2 {a} {b}"],
    ["WATCH {a}", "MULTI", "SET {a} 1", "SET {b} 1", "EXEC"],
    ["WATCH {a} {b}", "MULTI", "SET {a} 1", "EXEC"],
    ["MULTI", "SET {a} 1", "RENAME {a} {b}", "EXEC"],
], ids=["script", "watched transaction", "watch of two nodes", "steps inside a transaction"])
def test_what_cannot_be_atomic_is_refused_naming_two_keys(nodes, client, spread, commands):
    replies = client.pipeline(spread(*commands))
    refusals = [reply.text for reply in replies if is_error(reply, "CROSSSLOT")]
    assert refusals, replies
    assert all(key in refusals[0] for key in spread("{a}", "{b}"))
    assert stored(nodes) == {}
    assert client.call("PING") == "PONG"


@pytest.mark.parametrize("prefix", ["{tag}", "pinned:"])
def test_hash_tag_or_pin_cures_a_refusal(lab, nodes, prefix):
    proxy = lab.proxy(nodes, cross_node="refuse", pins=[{"prefix": "pinned:", "node": "b"}])
    client, keys = proxy.client(), [f"{prefix}{i}" for i in range(10)]
    assert client.call("EVAL", "return #KEYS", len(keys), *keys) == 10
    assert client.call("WATCH", *keys) == "OK"
    assert client.transaction(f"SET {keys[0]} v", f"RENAME {keys[0]} {keys[1]}") == ["OK", "OK"]


def test_refuse_still_splits_mget_and_the_like(proxy, twins, spread):
    proxy.reload(cross_node="refuse")
    replies = twins.pipeline(spread(
        "MSET {a} 1 {b} 2", "MGET {b} {a}", "EXISTS {a} {b}", "TOUCH {a} {b}", "DEL {a} {c}",
        "UNLINK {a} {b}"))
    assert replies == ["OK", [b"2", b"1"], 2, 2, 1, 1]


def test_refuse_turns_down_everything_else_and_changes_nothing(proxy, nodes, client, spread):
    proxy.reload(cross_node="refuse")
    for data, command, _ in CASES:
        client.pipeline(spread("FLUSHALL", *data))
        before = stored(nodes)
        assert is_error(client.call(*spread(command)), "CROSSSLOT"), command
        assert stored(nodes) == before


def test_refuse_turns_down_a_transaction_over_several_nodes(proxy, nodes, client, spread):
    proxy.reload(cross_node="refuse")
    replies = client.pipeline(spread("MULTI", "SET {a} 1", "SET {b} 2", "EXEC"))
    assert any(is_error(reply, "CROSSSLOT") for reply in replies)
    assert stored(nodes) == {}
