"""RESP3 replies arrive as the nodes wrote them, beside RESP2 clients on the same proxy."""

import pytest

from harness import Twins, encode, run


@pytest.fixture
def twins(proxy, reference):
    return Twins(proxy, reference, protocol=3)


def test_every_type_of_reply_arrives_as_from_redis(twins):
    twins.pipeline(["HSET h f v", "SADD s m", "ZADD z 1.5 m"])
    replies = twins.pipeline([
        "HGETALL h", "SMEMBERS s", "ZSCORE z m", "GET none", "ZRANGE z 0 -1 WITHSCORES",
        "EVAL 'redis.setresp(3) return true' 1 k",
        ["EVAL", "return {big_number = '123456789012345678901234567890'}", 1, "k"],
        ["EVAL", "return {verbatim_string = {format = 'txt', string = 'text'}}", 1, "k"]])
    assert replies == [{b"f": b"v"}, [b"m"], 1.5, None, [[b"m", 1.5]], True,
                       123456789012345678901234567890, b"text"]


def test_replies_that_the_proxy_puts_together_use_resp3_nulls(proxy, nodes, twins):
    a, b, c = proxy.key_on_each(nodes)
    replies = twins.pipeline([
        "RANDOMKEY", "CLIENT GETNAME", f"SET {a} 1", f"MGET {a} {b} {c}", f"LMPOP 2 {b} {c} LEFT",
        f"BLPOP {b} {c} 0.01", f"XREAD STREAMS {b} {c} 0 0", f"LMOVE {b} {c} LEFT LEFT"])
    assert replies == [None, None, "OK", [b"1", None, None], None, None, None, None]


def test_clients_of_both_protocols_share_a_worker(lab, nodes):
    proxy = lab.proxy(nodes, workers=1)
    old, new = proxy.client(2), proxy.client(3)
    old.call("HSET h f v")
    for client in (old, new):
        client.write(encode("HGETALL h") * 100)
    assert [old.read() for _ in range(100)] == [[b"f", b"v"]] * 100
    assert [new.read() for _ in range(100)] == [{b"f": b"v"}] * 100


def test_changing_protocol_within_a_pipeline_keeps_commands_in_order(client):
    rounds = 50
    replies = client.pipeline(["HELLO 3", "HINCRBY h n 1", "HGETALL h",
                               "HELLO 2", "HINCRBY h n 1", "HGETALL h"] * rounds)
    assert replies[2::6] == [{b"n": b"%d" % (2 * i + 1)} for i in range(rounds)]
    assert replies[5::6] == [[b"n", b"%d" % (2 * i + 2)] for i in range(rounds)]


def test_redis_cli_speaks_resp3(proxy, client):
    client.call("HSET h f v")
    assert run("redis-cli", "-3", "--no-raw", "-h", proxy.endpoint.host, "-p", proxy.endpoint.port,
               "HGETALL", "h") == '1# "f" => "v"\n'
