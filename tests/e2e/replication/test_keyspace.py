"""A key counts once, however many copies it has."""

import pytest

from harness.copies import Pool

KEYS = sorted(b"key:%d" % i for i in range(500))


def scan(client, *options):
    cursor, found = None, []
    while cursor != b"0":
        cursor, keys = client.call("SCAN", cursor or 0, "COUNT", 50, *options)
        found += keys
    return sorted(found)


def assert_each_key_counts_once(client):
    assert client.call("DBSIZE") == len(KEYS)
    assert sorted(client.call("KEYS *")) == KEYS
    assert scan(client) == KEYS
    assert scan(client, "MATCH", "key:1?", "TYPE", "string") == [
        b"key:%d" % i for i in range(10, 20)]
    assert client.call("RANDOMKEY") in KEYS


@pytest.mark.parametrize("copies, db", [(2, 0), (3, 5)])
def test_dbsize_keys_and_scan_count_a_key_once(lab, copies, db):
    client = Pool(lab, 4, replication={"copies": copies}).proxy.client()
    client.pipeline([("SELECT", db), *(("SET", key, 1) for key in KEYS)])
    assert_each_key_counts_once(client)


def test_keys_count_once_while_a_node_is_ejected(lab):
    pool = Pool(lab, 4)
    client = pool.proxy.client()
    client.pipeline(("SET", key, 1) for key in KEYS)
    pool.nodes[1].stop()
    pool.wait_until_repaired(without=[pool.nodes[1]])
    assert_each_key_counts_once(client)


def test_commands_that_count_their_keys_do_not_count_copies(client):
    client.pipeline(("SET", key, 1) for key in KEYS)
    counts = [client.call(name, *KEYS) for name in ("EXISTS", "TOUCH", "DEL")]
    assert counts == [len(KEYS)] * 3
