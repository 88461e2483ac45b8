"""Client libraries. Each has a program that plays the same scenes with that library's own API."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import wait_until

from .support import needs_install, play

pytestmark = needs_install

KEYS = [f"key:{i}" for i in range(100)]
VALUES = [f"value of {key}" for key in KEYS]

each_library = pytest.mark.parametrize(
    "program", ["ioredis.mjs", "node_redis.mjs", "redis_rb.rb", "phpredis.php"])


@pytest.fixture
def filled(nodes, client):
    client.pipeline(["SET", key, value] for key, value in zip(KEYS, VALUES))
    assert all(node.keys() for node in nodes)


@each_library
def test_keys_on_every_node_are_written_read_scanned_and_deleted(program, proxy, nodes):
    seen = play(program, proxy, "keys")
    assert seen["values"] == VALUES
    assert set(seen["scanned"]) == set(KEYS)
    assert seen["deleted"] == len(KEYS)
    assert all(node.calls("mset") and not node.keys() for node in nodes)


@each_library
def test_transaction_over_unrelated_keys_is_answered_in_order(program, proxy, filled):
    assert play(program, proxy, "transaction") == VALUES


@each_library
def test_script_loaded_once_runs_on_every_node_in_a_pipeline(program, proxy, filled):
    assert play(program, proxy, "script") == VALUES


@each_library
def test_blocking_pop_over_keys_on_every_node_gets_a_later_push(program, proxy, client):
    with ThreadPoolExecutor(1) as pool:
        popped = pool.submit(play, program, proxy, "pop")
        wait_until(lambda: popped.done() or client.info()["blocked_clients"] == "1", "it blocks")
        client.call("RPUSH key:7 element")
        assert popped.result() == ["key:7", "element"]


@each_library
def test_subscriber_gets_messages_in_order(program, proxy, client):
    with ThreadPoolExecutor(1) as pool:
        heard = pool.submit(play, program, proxy, "subscribe")
        wait_until(lambda: heard.done() or client.call("PUBSUB NUMSUB news")[1], "it subscribes")
        receivers = client.pipeline(["PUBLISH", "news", value] for value in VALUES)
        assert heard.result() == VALUES
        assert receivers == [1] * len(VALUES)


def test_cache_of_node_redis_answers_until_another_client_writes(proxy, nodes, filled):
    assert play("node_redis.mjs", proxy, "cache") == {
        "first": VALUES, "again": VALUES, "after": ["changed"] * len(KEYS)}
    assert sum(node.calls("get") for node in nodes) == 2 * len(KEYS)


def test_persistent_connection_of_phpredis_is_reused(proxy):
    first, second = play("phpredis.php", proxy, "pconnect")
    assert first == second > 0


def test_session_handler_of_phpredis_keeps_a_session(proxy, client):
    assert play("phpredis.php", proxy, "session") == {"user": "ada"}
    assert client.call("KEYS *") == [b"PHPREDIS_SESSION:visitor"]


def test_django_redis_sets_lists_and_deletes_many_keys(proxy, nodes):
    assert play("django_cache.py", proxy, "many") == {
        "values": dict(zip(KEYS, VALUES)), "listed": sorted(KEYS), "deleted": 11, "left": 89}
    assert all(node.keys() for node in nodes)


def test_django_redis_counts_under_a_lock_on_every_node(proxy, nodes):
    assert play("django_cache.py", proxy, "count") == list(range(1, 101))
    assert all(node.keys() for node in nodes)


def test_django_redis_clears_every_node(proxy, nodes, filled):
    play("django_cache.py", proxy, "clear")
    assert not any(node.keys() for node in nodes)
