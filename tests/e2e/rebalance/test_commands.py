"""Commands on keys that have not moved yet act as they would on one Redis."""

import pytest

from harness import Twins, is_error, wait_until

# What is there before the move, and what is sent during it. {0} and {1} move, and {2} stays.
CASES = {
    "single keys": [
        (["SET {0} v"], ["DEL {0}", "GET {0}"]),
        (["SET {0} v"], ["UNLINK {0}", "EXISTS {0}"]),
        (["SET {0} v"], ["GETDEL {0}", "SET {0} w XX"]),
        (["SET {0} old"], ["SET {0} new NX"]),
        (["SET {0} old"], ["SET {0} new GET"]),
        (["SET {0} old EX 500"], ["SET {0} new", "TTL {0}"]),
        (["SET {0} old EX 500"], ["SET {0} new KEEPTTL", "PERSIST {0}"]),
        (["SET {0} 41"], ["INCR {0}"]),
        (["HSET {0} f 1"], ["HSET {0} f 2 g 3"]),
        (["SET {0} head"], ["APPEND {0} tail"]),
        (["RPUSH {0} x"], ["LPOP {0}", "LPOP {0}"]),
        (["RPUSH {0} x"], ["GET {0}", "TYPE {0}"]),
        (["SET {0} v"], ["PEXPIREAT {0} 1"]),
        ([], ["GET {0}", "SET {0} v", "GET {0}"]),
    ],
    "several keys": [
        (["MSET {0} a {1} b {2} c"], ["MGET {0} {2} {1} {0}"]),
        (["MSET {0} a {1} b {2} c"], ["DEL {0} {1} {2} {0}"]),
        (["MSET {0} a {2} c"], ["EXISTS {0} {1} {2} {0}"]),
        (["MSET {0} a {1} b"], ["MSET {0} x {2} z"]),
        (["SET {1} b"], ["MSETNX {0} x {1} y"]),
        (["MSET {0} a {1} b"], ["RENAME {0} {1}"]),
        (["MSET {0} a {1} b"], ["RENAMENX {0} {1}", "COPY {0} {1}"]),
        (["SET {0} a"], ["RENAME {0} {2}"]),
        (["SADD {0} 1 2", "SADD {2} 2 3", "SET {1} old"], ["SUNIONSTORE {1} {0} {2}"]),
        (["SADD {0} 1 2", "SADD {2} 2 3"], ["SINTER {0} {2}"]),
        (["PFADD {0} a b", "PFADD {2} b c"], ["PFCOUNT {0} {2}"]),
        (["RPUSH {0} a b", "RPUSH {1} c"], ["LMOVE {0} {1} LEFT RIGHT"]),
        (["RPUSH {0} 2 1", "SET {1} old"], ["SORT {0} STORE {1}"]),
        (["RPUSH {1} x y"], ["BLPOP {0} {1} 0"]),
    ],
    "transactions": [
        (["MSET {0} 1 {1} 2"], ["MULTI", "INCR {0}", "DEL {1}", "GET {0}", "EXEC"]),
        (["MSET {0} 1 {2} 2"], ["MULTI", "INCR {0}", "INCR {2}", "EXEC"]),
        (["SET {0} 1"], ["MULTI", "DEL {0}", "DISCARD"]),
        (["SET {0} 1"], ["WATCH {0}", "GET {0}", "MULTI", "INCR {0}", "EXEC"]),
    ],
    "scripts": [
        (["SET {0} 1"], ["EVAL \"return redis.call('INCR', KEYS[1])\" 1 {0}"]),
        (["MSET {0} a {1} b"], ["EVAL \"return redis.call('DEL', KEYS[1], KEYS[2])\" 2 {0} {1}"]),
    ],
    "databases": [
        (["SET {0} v"], ["MOVE {0} 1", "SELECT 1", "GET {0}", "SELECT 0"]),
        (["SELECT 1", "SET {0} one", "SELECT 0", "SET {0} zero"], ["MOVE {0} 1"]),
        (["SELECT 1", "SET {0} one", "SELECT 0", "SET {0} zero"], ["COPY {0} {0} DB 1"]),
        (["SELECT 2", "SET {0} 1", "SELECT 0"], ["SELECT 2", "INCR {0}", "SELECT 0", "GET {0}"]),
    ],
}


@pytest.mark.parametrize("topic", CASES)
def test_commands_on_unmoved_keys_answer_as_one_redis_and_their_effects_last(
        growth, reference, topic):
    twins = Twins(growth.proxy, reference)
    cases = CASES[topic]
    moving, staying = growth.moving(2 * len(cases)), growth.staying(len(cases))
    names = list(zip(moving[::2], moving[1::2], staying))
    for (before, _), keys in zip(cases, names):
        twins.pipeline(line.format(*keys) for line in before)
    growth.begin()
    for (_, during), keys in zip(cases, names):
        twins.pipeline(line.format(*keys) for line in during)
    growth.finish()
    for db in range(3):
        twins.call("SELECT", db)
        twins.pipeline(("DUMP", key) for key in moving + staying)
    assert not {key.encode() for key in moving} & set().union(*(n.keys() for n in growth.old))


def test_watch_from_before_the_move_never_misses_a_write(growth, proxy, client):
    key, = growth.moving(1)
    client.pipeline([("SET", key, 1), ("WATCH", key)])
    growth.begin()
    assert proxy.client().call("INCR", key) == 2
    assert client.transaction(("SET", key, "lost update")) is None
    assert client.call("GET", key) == b"2"


def test_watch_of_an_unmoved_key_is_tripped_by_its_deletion(growth, proxy, client):
    key, = growth.moving(1)
    client.call("SET", key, 1)
    growth.begin()
    assert client.call("WATCH", key) == "OK"
    assert proxy.client().call("DEL", key) == 1
    assert client.transaction(("SET", key, "lost update")) is None


def test_transaction_queued_before_the_move_runs_on_the_moved_key(growth, client):
    key, = growth.moving(1)
    client.pipeline([("SET", key, 1), "MULTI", ("INCR", key)])
    growth.begin()
    assert client.call("EXEC") == [2]
    growth.finish()
    assert growth.new.call("GET", key) == b"2"


def test_script_finds_undeclared_keys_that_share_its_tag_throughout_a_move(growth, proxy, client):
    tags = growth.moving(40, "tag")
    client.pipeline(("SET", f"{{{tag}}}:hidden", 0) for tag in tags)
    script = "return redis.call('INCR', KEYS[1] .. ':hidden')"
    rounds = []

    def play_round():
        rounds.append(set(client.pipeline(("EVAL", script, 1, f"{{{tag}}}") for tag in tags)))
        return proxy.metrics().total("ringside_rebalance_keys_moved_total") > len(tags)

    proxy.write(nodes=growth.nodes, rebalance={"keys_per_second": 20})
    wait_until(play_round, "the move is under way")
    play_round()
    growth.finish()
    play_round()
    assert rounds == [{number + 1} for number in range(len(rounds))]


def test_scripts_and_functions_loaded_before_a_node_joined_run_on_it(growth, client):
    key, other = growth.moving(2)
    client.call("MSET", key, "v", other, "w")
    sha = client.call("SCRIPT", "LOAD", "return redis.call('GET', KEYS[1])")
    client.call("FUNCTION", "LOAD", "#!lua name=lib\nredis.register_function('get', "
                "function(keys) return redis.call('GET', keys[1]) end)")
    growth.begin()
    assert client.pipeline([("EVALSHA", sha, 1, key), ("FCALL", "get", 1, other)]) == [b"v", b"w"]


@pytest.mark.parametrize("flush", ["FLUSHALL", "FLUSHDB", "FLUSHALL ASYNC"])
def test_nothing_returns_after_a_flush_in_the_middle_of_a_sweep(growth, proxy, client, flush):
    growth.begin()
    proxy.write(rebalance={"keys_per_second": 2000})
    wait_until(lambda: growth.new.call("DBSIZE") > 100, "the sweep is at speed")
    assert client.call(flush) == "OK"
    proxy.wait_until_settled()
    assert [node.keys() for node in growth.nodes] == [set()] * 4


def test_swapdb_is_refused_during_a_move_and_allowed_after_it(growth, client):
    growth.begin()
    assert is_error(client.call("SWAPDB 0 1"))
    growth.finish()
    assert client.pipeline(["SWAPDB 0 1", "DBSIZE"]) == ["OK", 0]


@pytest.mark.parametrize("begins, ends", [(3, None), (0, None), (0, 3), (3, 9), (0, 45), (3, 60)])
def test_scan_across_a_rebalance_gives_every_key(growth, client, begins, ends):
    seen, cursor, step = set(), None, 0
    while cursor != b"0":
        if step == begins:
            growth.begin()
        if step == ends:
            growth.finish()
        cursor, keys = client.call("SCAN", cursor or 0, "COUNT", 100)
        seen.update(key.decode() for key in keys)
        # Reading a key moves it, perhaps from ahead of the cursor to behind it.
        client.call("MGET", *map(growth.load.key, range(step * 20, step * 20 + 20)))
        step += 1
    assert step > (ends or begins)
    assert seen == set(map(growth.load.key, range(growth.load.count)))


def test_keys_lists_each_key_once_during_a_move(growth, client):
    growth.begin()
    expected = sorted(growth.load.key(i).encode() for i in range(growth.load.count))
    assert sorted(client.call("KEYS *")) == expected
