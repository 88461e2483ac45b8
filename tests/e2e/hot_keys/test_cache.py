"""What the local cache holds."""

import pytest

from harness import Twins, is_error
from harness.sizes import report, size

from .support import CACHE, heat, hits, hot, is_cached, owner, repeat_until, warm


@pytest.fixture
def proxy(lab, nodes):
    return lab.proxy(nodes, hot_keys=CACHE)


def test_under_one_in_a_hundred_reads_of_one_key_reach_its_node(lab, nodes):
    proxy = lab.proxy(nodes, hot_keys={"cache": True})
    client, node = proxy.client(), owner(proxy, nodes, "k")
    client.call("SET k v")
    # One at a time, so that none is merged. A short run leaves out the start, while it is cold.
    reads = size(10_000, 100_000)
    if reads < 100_000:
        warm(proxy, client, "GET k")
    before = node.stat("keyspace_hits"), hits(proxy)
    assert {client.call("GET k") for _ in range(reads)} == {b"v"}
    reached = node.stat("keyspace_hits") - before[0]
    report(f"{reached} of {reads} reads reached the node")
    assert reached < reads / 100
    assert reads - reached <= hits(proxy) - before[1] <= reads


def test_cache_is_off_by_default(lab, nodes):
    proxy = lab.proxy(nodes)
    client = proxy.client()
    client.call("SET k v")
    heat(proxy, client, "k")
    assert {client.call("GET k") for _ in range(100)} == {b"v"}
    assert hits(proxy) == 0


def test_cold_keys_are_not_cached(proxy, client):
    keys = [b"key:%d" % i for i in range(3000)]
    client.pipeline(("SET", key, key) for key in keys)
    for _ in range(3):
        assert client.pipeline(("GET", key) for key in keys) == keys
    assert hits(proxy) == 0


@pytest.mark.parametrize("protocol", [2, 3], ids=["resp2", "resp3"])
def test_cached_replies_are_those_of_redis_whoever_asked_first(lab, nodes, reference, protocol):
    proxy = lab.proxy(nodes, hot_keys=CACHE, workers=1)
    twins, other = Twins(proxy, reference, protocol), proxy.client(5 - protocol)
    twins.pipeline(["SET s text", "HSET h a 1 b 2", "RPUSH l a b", "SADD set 1 2", "ZADD z 1.5 a"])
    for read in ["GET s", "GETRANGE s 1 2", "GET absent", "HGETALL h", "HGET h a", "HGET h b",
                 "HGET h c", "LRANGE l 0 -1", "SMEMBERS set", "ZSCORE z a"]:
        warm(proxy, other, read)
        twins.call(read)
        warm(proxy, twins.proxied, read)
        twins.call(read)
    assert is_error(twins.call("GET h"), "WRONGTYPE")


def test_each_database_has_its_own_entry(proxy, client):
    for db in (0, 1):
        client.pipeline([("SELECT", db), ("SET", "k", db)])
        warm(proxy, client, "GET k")
    assert client.pipeline(["GET k", "SELECT 0", "GET k"]) == [b"1", "OK", b"0"]


@pytest.mark.parametrize("protocol", [2, 3], ids=["resp2", "resp3"])
def test_mget_takes_its_hot_part_from_the_cache_and_the_rest_from_nodes(proxy, nodes, protocol):
    client = proxy.client(protocol)
    cold = [f"cold:{i}" for i in range(100)]
    client.pipeline([("SET", "k", "hot"), *(("SET", key, key) for key in cold)])
    warm(proxy, client, "GET k")
    before = hits(proxy)
    for key in cold:
        assert client.call("MGET", key, "k", f"no:{key}") == [key.encode(), b"hot", None]
    assert hits(proxy) - before == len(cold)


def test_key_that_is_only_read_by_mget_is_cached(proxy, client):
    client.call("MSET k 1 {k}2 2 other 3")
    warm(proxy, client, "MGET k {k}2 other")
    assert client.pipeline(["SET k 4", "MGET k {k}2 other"]) == ["OK", [b"4", b"2", b"3"]]


def test_mget_of_a_cached_hash_gives_nil_and_get_an_error(proxy, client):
    client.call("HSET k a 1")
    warm(proxy, client, "HGETALL k")
    for _ in range(3):
        assert client.call("MGET k absent") == [None, None]
        assert is_error(client.call("GET k"), "WRONGTYPE")


def test_replies_that_change_by_themselves_are_not_cached(proxy, client):
    client.pipeline([("SADD", "k", *range(1000)), "EXPIRE k 1000"])
    warm(proxy, client, "SCARD k")
    for read in ("PTTL k", "SRANDMEMBER k"):
        assert not any(is_cached(proxy, client, read) for _ in range(5)), read


def test_only_keys_with_a_listed_prefix_are_cached(lab, nodes):
    proxy = lab.proxy(nodes, hot_keys={**CACHE, "prefixes": ["page:", "flag:"]})
    client = proxy.client()
    client.call("MSET page:1 a flag:1 b session:page:1 c")
    warm(proxy, client, "GET page:1")
    warm(proxy, client, "GET flag:1")
    before = hits(proxy)
    heat(proxy, client, "session:page:1")
    assert {client.call("GET session:page:1") for _ in range(100)} == {b"c"}
    assert hits(proxy) == before


@pytest.mark.parametrize("cap, least, most", [("64MiB", 0.9, 1), ("16KiB", 0, 0.5)])
def test_cache_holds_no_more_than_max_memory(lab, nodes, cap, least, most):
    proxy = lab.proxy(nodes, hot_keys={**CACHE, "max_memory": cap}, workers=1)
    client = proxy.client()
    values = {f"key:{i}": bytes([65 + i]) * 4096 for i in range(8)}
    reads = [("GET", key) for key in values]
    client.pipeline(("SET", *item) for item in values.items())
    repeat_until(lambda: len(hot(proxy)) == len(values), "every key is hot", client, *reads)
    client.pipeline(reads * 100)
    before = hits(proxy)
    for _ in range(100):
        assert client.pipeline(reads) == list(values.values())
    assert least <= (hits(proxy) - before) / (100 * len(reads)) <= most


def test_user_cannot_read_a_cached_key_beyond_its_prefixes(lab, nodes):
    users = [{"name": "default", "password": "all"},
             {"name": "guest", "password": "some", "key_prefixes": ["public:"]}]
    proxy = lab.proxy(nodes, hot_keys=CACHE, workers=1, auth={"users": users})
    client, guest = proxy.client(), proxy.client()
    client.pipeline(["AUTH all", "SET k secret"])
    warm(proxy, client, "GET k")
    assert is_error(guest.call("GET k"), "NOAUTH")
    assert guest.call("AUTH guest some") == "OK"
    assert is_error(guest.call("GET k"), "NOPERM")
    assert is_error(guest.call("MGET public:1 k"), "NOPERM")


def test_client_that_tracks_a_cached_key_is_told_of_its_change(lab, nodes):
    proxy = lab.proxy(nodes, hot_keys=CACHE, workers=1)
    client, tracker = proxy.client(3), proxy.client(3)
    client.call("SET k old")
    warm(proxy, client, "GET k")
    assert tracker.pipeline(["CLIENT TRACKING ON", "GET k"]) == ["OK", b"old"]
    client.call("SET k new")
    assert tracker.read() == [b"invalidate", [b"k"]]
