"""SLOWLOG lists the requests that were slow, with their keys and never their values."""

import time

import pytest

from harness import is_error, wait_until

EVERYTHING = {"slower_than": 0}


def logged(client, count=-1):
    return [entry[3] for entry in client.call("SLOWLOG", "GET", count)]


def logged_of(client, name):
    return [words for words in logged(client) if words[0] == name]


def test_request_held_up_by_its_node_is_logged_as_redis_would(lab, nodes):
    proxy = lab.proxy(nodes, slowlog={"slower_than": "300ms"})
    client = proxy.client()
    client.call("CLIENT", "SETNAME", "shop")
    key = proxy.key_on(nodes[1])
    client.call("SLOWLOG", "RESET")
    before = time.time()
    nodes[1].call("CLIENT", "PAUSE", 1500, "WRITE")
    client.call("SET", key, "a secret")

    [[_, when, microseconds, words, address, name]] = client.call("SLOWLOG", "GET")
    assert words == [b"SET", key.encode(), b"... (1 more arguments)"]
    assert before - 2 <= when <= time.time()
    assert microseconds >= 300_000
    assert b"addr=" + address + b" " in client.call("CLIENT", "INFO")
    assert name == b"shop"


def test_log_is_newest_first_across_workers_and_bounded(lab, nodes):
    proxy = lab.proxy(nodes, workers=2, slowlog={**EVERYTHING, "entries": 5})
    clients = [proxy.client(), proxy.client()]
    for number in range(20):
        clients[number % 2].call("GET", number)
    assert logged(clients[0]) == [[b"GET", b"%d" % number] for number in range(19, 14, -1)]
    assert len(logged(clients[0], 2)) == 2
    assert clients[1].call("SLOWLOG", "LEN") == 5

    proxy.reload(slowlog={**EVERYTHING, "entries": 0})
    wait_until(lambda: clients[0].call("SLOWLOG", "LEN") == 0, "the log is empty")


def test_reset_empties_every_workers_log(lab, nodes):
    proxy = lab.proxy(nodes, workers=2, slowlog=EVERYTHING)
    one, other = proxy.client(), proxy.client()
    one.call("GET", "k")
    other.call("GET", "k")
    assert len(logged_of(one, b"GET")) == 2
    one.call("SLOWLOG", "RESET")
    assert logged_of(other, b"GET") == []


def test_long_keys_are_cut_and_waiting_commands_left_out(lab, nodes):
    client = lab.proxy(nodes, slowlog=EVERYTHING).client()
    client.call("GET", "k" * 100)
    client.call("BLPOP", "queue", 0.01)
    client.call("KEYS", "secret*")
    assert logged(client)[:2] == [
        [b"KEYS", b"... (1 more arguments)"],
        [b"GET", b"k" * 55 + b"... (45 more bytes)"],
    ]


def test_user_with_key_prefixes_cannot_read_other_keys_from_it(lab, nodes):
    users = [{"name": "default", "password": "p", "key_prefixes": ["mine:"]}]
    client = lab.proxy(nodes, auth={"users": users}).client()
    client.call("AUTH", "p")
    assert is_error(client.call("SLOWLOG", "GET"), "NOPERM")
    assert is_error(client.call("SLOWLOG", "RESET"), "NOPERM")


@pytest.mark.parametrize("command", ["GET -2", "GET x", "GET 1 2", "GET 0", "LEN 1", "NOPE"])
def test_odd_arguments_get_the_answers_of_redis(client, reference, command):
    assert client.call(f"SLOWLOG {command}") == reference.direct().call(f"SLOWLOG {command}")
