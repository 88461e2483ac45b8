"""What ringside keeps on the nodes never shows to clients, and they cannot change it."""

import pytest

from harness import Error, Twins, is_error, wait_until

from .support import make_full, stamp

LIBRARY = "#!lua name=lib\nredis.register_function('one', function() return 1 end)"
RESERVED = (b"__ringside__:stamp", b"__ringside__:claims", b"__ringside__:hints")


@pytest.fixture
def proxy(lab, nodes):
    return lab.proxy(nodes)


@pytest.fixture
def stamps_unchanged(proxy, nodes):
    """Counts loads too, since a proxy puts back a stamp that it finds missing."""
    def state():
        return [(stamp(node), node.calls("function|flush")) for node in nodes]

    before = state()
    assert all(text for text, _ in before)
    return lambda: state() == before


@pytest.fixture
def with_own_keys(lab, nodes, proxy):
    """A full node keeps its stamp in a key, from the next epoch on."""
    proxy.client().call("MSET a 1 b 2")
    for node in nodes:
        make_full(node)
    proxy.reload(nodes=[*nodes, lab.node()])
    assert all(RESERVED[0] in node.keys() for node in nodes)


def scan(client, *options):
    found, cursor = set(), None
    while cursor != b"0":
        cursor, keys = client.call("SCAN", cursor or 0, *options)
        found.update(keys)
    return found


def test_own_keys_are_not_listed_counted_or_drawn(with_own_keys, client):
    assert sorted(client.call("KEYS *")) == [b"a", b"b"]
    assert client.call("KEYS __ringside__*") == []
    assert scan(client) == {b"a", b"b"}
    assert scan(client, "MATCH", "__*") == set()
    assert client.call("DBSIZE") == 2
    assert set(client.pipeline(["RANDOMKEY"] * 50)) <= {b"a", b"b"}
    client.call("DEL a b")
    assert client.pipeline(["RANDOMKEY", "DBSIZE"]) == [None, 0]


@pytest.mark.parametrize("flush", ["FLUSHALL", "FLUSHDB"])
def test_record_on_full_nodes_outlives_a_flush(with_own_keys, lab, nodes, proxy, client, flush):
    assert client.call(flush) == "OK"
    wait_until(lambda: all(node.keys() == {RESERVED[0]} for node in nodes), "they have stamps")
    proxy.kill()
    assert lab.proxy(nodes).metrics().value("ringside_ring_nodes") == 4


def test_commands_that_name_a_reserved_key_are_refused(client, nodes):
    client.call("SET k v")
    for key in RESERVED:
        for command in ("GET {}", "SET {} v", "DEL k {}", "MSET k v {} v", "RENAME k {}",
                        "COPY k {}", "SORT none STORE {}", "EVAL 'return 1' 1 {}",
                        "BLPOP {} 1", "DUMP {}", "OBJECT ENCODING {}"):
            reply = client.call(command.format(key.decode()))
            assert is_error(reply) and "reserved" in reply.text, command
        assert is_error(client.transaction(("SET", key, "v")))
    assert set().union(*(node.keys() for node in nodes)) == {b"k"}


def test_function_list_dump_and_stats_are_those_of_a_plain_redis(twins):
    reports = ["FUNCTION LIST", "FUNCTION LIST WITHCODE", "FUNCTION LIST LIBRARYNAME __*",
               "FUNCTION DUMP", "FUNCTION STATS"]
    assert twins.pipeline(reports)[0] == []
    twins.call("FUNCTION", "LOAD", LIBRARY)
    assert len(twins.pipeline(reports)[0]) == 1


def test_function_reports_hide_the_stamp_in_resp3(proxy, reference):
    assert Twins(proxy, reference, 3).pipeline(["FUNCTION LIST", "FUNCTION STATS"])[0] == []


def test_function_flush_and_restore_touch_only_the_clients_libraries(twins, stamps_unchanged):
    twins.call("FUNCTION", "LOAD", LIBRARY)
    payload = twins.call("FUNCTION DUMP")
    assert twins.pipeline(["FLUSHALL", "FUNCTION FLUSH", "FUNCTION LIST"]) == ["OK", "OK", []]
    for policy in ("APPEND", "REPLACE", "FLUSH"):
        assert twins.call("FUNCTION", "RESTORE", payload, policy) == "OK"
        assert twins.call("FCALL one 0") == 1
    assert stamps_unchanged()


def test_restore_of_a_dump_taken_from_a_node_leaves_each_stamp(client, nodes, stamps_unchanged):
    client.call("FUNCTION", "LOAD", LIBRARY)
    payload = nodes[0].call("FUNCTION DUMP")
    for policy in ("REPLACE", "FLUSH"):
        assert client.call("FUNCTION", "RESTORE", payload, policy) == "OK"
    assert client.call("FCALL one 0") == 1
    assert stamps_unchanged()


def test_stamp_cannot_be_called_deleted_or_replaced(client, stamps_unchanged):
    for command in (
            "FUNCTION DELETE __ringside__", "FCALL_RO __ringside__stamp 0 -1",
            "FCALL __RINGSIDE__STAMP 1 k -1",
            ("FUNCTION", "LOAD", "REPLACE", LIBRARY.replace("=lib", "=__ringside__")),
            ("FUNCTION", "LOAD", "REPLACE", LIBRARY.replace("name=lib", 'NAME="__ringside__"')),
            ("FUNCTION", "LOAD", "REPLACE", LIBRARY.replace("'one'", "'__ringside__stamp'"))):
        assert is_error(client.pipeline([command])[0]), command
    assert stamps_unchanged()


def test_transaction_neither_shows_nor_removes_the_stamp(client, stamps_unchanged):
    for command in ("FUNCTION LIST", "FUNCTION DUMP", "FCALL_RO __ringside__stamp 0 -1",
                    "FUNCTION DELETE __ringside__", "FUNCTION FLUSH"):
        reply = client.transaction(command)
        assert isinstance(reply, Error) or is_error(reply[0]) or "ringside" not in repr(reply)
    assert stamps_unchanged()


def test_announcements_reach_no_subscriber_and_are_not_listed(lab, nodes, proxy, client):
    wait_until(lambda: any(node.call("PUBSUB CHANNELS") for node in nodes), "the proxy listens")
    assert client.call("PUBSUB CHANNELS") == []
    subscriber = proxy.client()
    subscriber.call("PSUBSCRIBE *")
    proxy.reload(nodes=[*nodes, lab.node()])
    assert any(node.calls("publish") for node in nodes)
    client.call("PUBLISH last word")
    assert subscriber.read() == [b"pmessage", b"*", b"last", b"word"]


def test_announcement_channel_shows_no_subscriber(nodes, client):
    wait_until(lambda: any(node.call("PUBSUB CHANNELS") for node in nodes), "the proxy listens")
    assert client.call("PUBSUB NUMSUB __ringside__:news") == [b"__ringside__:news", 0]


def test_watch_of_a_reserved_key_is_refused(client):
    assert is_error(client.call("WATCH", RESERVED[1]))


def test_client_cannot_publish_an_announcement(nodes, client):
    listeners = [node.direct() for node in nodes]
    for listener in listeners:
        listener.call("SUBSCRIBE __ringside__:news")
    client.call("PUBLISH __ringside__:news forged")
    for node, listener in zip(nodes, listeners):
        node.call("PUBLISH __ringside__:news last")
        while (text := listener.read()[2]) != b"last":
            assert text != b"forged"
