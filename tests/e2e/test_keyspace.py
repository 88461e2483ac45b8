"""Databases, and the commands that cover every key."""

import itertools

import pytest

from harness import Twins, encode, is_error, run

KEYS = {b"key:%d" % i for i in range(500)}


@pytest.fixture
def filled(client):
    assert set(client.pipeline(["SET", key, "v"] for key in KEYS)) == {"OK"}
    return client


def scan(clients, *options):
    """A whole scan, each step through the next client."""
    keys, cursor = [], b"0"
    for client in itertools.cycle(clients):
        cursor, page = client.call("SCAN", cursor, *options)
        assert 0 <= int(cursor) < 2**63
        keys += page
        if cursor == b"0":
            return keys


@pytest.mark.parametrize("count", [1, 10, 100_000])
def test_scan_finds_every_key(filled, count):
    assert set(scan([filled], "COUNT", count)) == KEYS


def test_scan_cursor_is_valid_on_any_proxy(lab, nodes, filled):
    assert set(scan([filled, lab.proxy(nodes[::-1]).client(3)])) == KEYS


def test_scan_filters_by_pattern_and_type(filled):
    lists = {b"list:%d" % i for i in range(20)}
    filled.pipeline(["RPUSH", key, "x"] for key in lists)
    assert set(scan([filled], "MATCH", "key:4?")) == {b"key:4%d" % i for i in range(10)}
    assert set(scan([filled], "TYPE", "list")) == lists


def test_bad_scans_get_redis_errors(twins):
    replies = twins.pipeline(["SCAN x", "SCAN 0 COUNT 0", "SCAN 0 MATCH", "SCAN 0 BOGUS 1", "SCAN"])
    assert all(is_error(reply) for reply in replies)


def test_made_up_cursors_are_answered(filled):
    for cursor in (1, 1023, 2**40 + 77, 2**63 - 1, 2**64 - 1):
        reply = filled.call("SCAN", cursor)
        assert is_error(reply) or set(reply[1]) <= KEYS


def test_keys_and_dbsize_cover_every_node(filled):
    assert sorted(filled.call("KEYS *")) == sorted(KEYS)
    assert len(filled.call("KEYS key:?")) == 10
    assert filled.call("DBSIZE") == len(KEYS)


def test_randomkey_is_null_only_when_every_node_is_empty(proxy, nodes, client):
    assert client.call("RANDOMKEY") is None
    for key in proxy.key_on_each(nodes):
        client.call("SET", key, "v")
        assert client.pipeline(["RANDOMKEY"] * 20) == [key.encode()] * 20
        client.call("DEL", key)


def test_randomkey_draws_from_every_node(nodes, filled):
    drawn = set(filled.pipeline(["RANDOMKEY"] * 200))
    assert all(drawn & node.keys() for node in nodes)


def test_flushdb_empties_one_database_and_flushall_every_one(twins):
    fill = [f"SET key:{i} v" for i in range(30)]
    twins.pipeline([*fill, "SELECT 1", *fill, "FLUSHDB BOGUS", "DBSIZE"])
    assert twins.pipeline(["FLUSHDB", "DBSIZE", *fill, "SELECT 0", "DBSIZE"])[1::32] == [0, 30]
    assert twins.pipeline(["FLUSHALL ASYNC", "DBSIZE", "SELECT 1", "DBSIZE"])[1::2] == [0, 0]


def test_whole_keyspace_commands_fail_rather_than_leave_out_a_dead_node(lab, nodes):
    client = lab.proxy(nodes, coordination="none").client()
    nodes[1].stop()
    assert all(is_error(reply) for reply in client.pipeline(["KEYS *", "DBSIZE", "FLUSHALL"]))


def test_select_on_one_connection_has_no_effect_on_another(lab, nodes):
    proxy = lab.proxy(nodes, workers=1)
    first, second = proxy.client(), proxy.client()
    assert first.pipeline(["SELECT 1", "SET k one"]) == ["OK", "OK"]
    assert second.pipeline(["GET k", "SET k zero"]) == [None, "OK"]
    assert first.call("GET k") == b"one"


def test_bad_select_gets_redis_error_and_stays_in_the_database(twins):
    replies = twins.pipeline([
        "SELECT 15", "SET k v", "SELECT 16", "SELECT -1", "SELECT one", "SELECT 99999999999",
        "GET k"])
    assert replies[-1] == b"v"


def test_swapdb_swaps_on_every_node(twins):
    twins.pipeline(f"SET key:{i} v" for i in range(30))
    replies = twins.pipeline(["SWAPDB 0 1", "DBSIZE", "SELECT 1", "DBSIZE", "SWAPDB 0 99"])
    assert replies[:4] == ["OK", 0, "OK", 30]


@pytest.mark.parametrize("pins", [[], [{"db": 1, "node": "b"}]], ids=["plain", "pinned database"])
def test_move_and_copy_carry_keys_between_databases(lab, nodes, reference, pins):
    proxy = lab.proxy(nodes, pins=pins)
    twins = Twins(proxy, reference)
    for key in proxy.key_on_each(nodes):
        replies = twins.pipeline([
            f"SET {key} v EX 1000", f"MOVE {key} 0", f"MOVE {key} 1", f"EXISTS {key}",
            f"SET {key} again", f"MOVE {key} 1", f"COPY {key} copy:{key} DB 1", "SELECT 1",
            f"MGET {key} copy:{key}", f"PERSIST {key}", "SELECT 0"])
        assert replies[-3:-1] == [[b"v", b"again"], 1]


def test_pinned_database_lives_on_its_node_and_cannot_be_swapped(lab, nodes):
    client = lab.proxy(nodes, pins=[{"db": 1, "node": "b"}]).client()
    client.pipeline(["SELECT 1", *(["SET", key, "v"] for key in KEYS)])
    assert is_error(client.call("SWAPDB 0 1"))
    assert set(scan([client])) == KEYS
    assert nodes[1].direct().pipeline(["SELECT 1", "DBSIZE"]) == ["OK", len(KEYS)]


def test_redis_cli_pipe_has_a_million_commands_answered(proxy, client):
    commands = encode(*(f"INCR key:{i}" for i in range(1000))) * 1000
    output = run("redis-cli", "-h", proxy.endpoint.host, "-p", proxy.endpoint.port, "--pipe",
                 stdin=commands)
    assert "errors: 0, replies: 1000000" in output
    assert client.call("MGET key:0 key:999") == [b"1000", b"1000"]
