"""Identical reads that wait together go to the node once, and never give a stale answer."""

from harness import Workload, encode, is_error

from .support import heat, merged, owner


def test_identical_reads_reach_the_node_as_one(proxy, nodes, client):
    node = owner(proxy, nodes, "k")
    client.call("SET k v")
    heat(proxy, client, "k")
    before = merged(proxy), node.stat("keyspace_hits")
    assert client.pipeline(["GET k"] * 1000) == [b"v"] * 1000
    saved, served = merged(proxy) - before[0], node.stat("keyspace_hits") - before[1]
    assert saved > 500
    assert 1000 - saved <= served < 1050 - saved


def test_reads_do_not_merge_across_a_write(proxy, twins):
    heat(proxy, twins.proxied, "k")
    writes = [
        ["SET k 1"], ["INCR k"], ["MSET other 0 k 5"], ["DEL other k"], ["MULTI", "INCR k", "EXEC"],
        [("EVAL", "return redis.call('INCR', KEYS[1])", 1, "k")], ["RENAME k {k}2"],
        ["RENAME {k}2 k"], ["FLUSHDB"], ["SET k 7"], ["SWAPDB 0 1"], ["FLUSHALL"]]
    before = merged(proxy)
    twins.pipeline([step for write in writes * 5 for step in [*write, *["GET k"] * 3]])
    assert merged(proxy) > before


def test_reads_that_differ_in_command_arguments_or_database_do_not_merge(proxy, twins):
    twins.pipeline(["HSET k a 1 b 2", "SELECT 1", "HSET k a 3", "SELECT 0"])
    heat(proxy, twins.proxied, "k")
    replies = twins.pipeline([
        "HGET k a", "HGET k b", "HSTRLEN k b", "SELECT 1", "HGET k a", "SELECT 0", "GET k"] * 50)
    assert replies[:5] == [b"1", b"2", 1, "OK", b"3"] and is_error(replies[6], "WRONGTYPE")


def test_clients_of_both_protocols_each_get_their_own_form(lab, nodes):
    proxy = lab.proxy(nodes, workers=1)
    old, new = proxy.client(2), proxy.client(3)
    old.call("HSET k a 1")
    heat(proxy, old, "k")
    for _ in range(20):
        for client in (old, new):
            client.write(encode(*["HGETALL k"] * 20))
        assert [old.read() for _ in range(20)] == [[b"a", b"1"]] * 20
        assert [new.read() for _ in range(20)] == [{b"a": b"1"}] * 20


def test_random_reads_are_each_drawn_afresh(proxy, client):
    client.call("SADD", "k", *range(10_000))
    heat(proxy, client, "k")
    assert len(set(client.pipeline(["SRANDMEMBER k"] * 100))) > 80


def test_clients_that_leave_do_not_take_a_merged_reply_from_one_that_stays(lab, nodes):
    proxy = lab.proxy(nodes, workers=1)
    stayer = proxy.client()
    stayer.call("SET k v")
    heat(proxy, stayer, "k")
    for _ in range(50):
        with proxy.client() as leaver:
            leaver.write(encode(*["GET k"] * 20))
            stayer.write(encode(*["GET k"] * 20))
        assert [stayer.read() for _ in range(20)] == [b"v"] * 20


def test_readers_and_writers_of_a_few_keys_see_no_stale_value(lab, nodes):
    proxy = lab.proxy(nodes, workers=1)
    load = Workload(30)
    load.fill(proxy)
    with load.running(proxy, proxy, proxy):
        load.wait_for_traffic(commands=20_000)
    assert load.read_all(proxy) == {}
