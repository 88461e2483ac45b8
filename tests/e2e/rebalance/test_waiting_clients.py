"""Clients that wait on a node which loses their key: blocked, subscribed or tracking."""

import pytest

from harness import wait_until

from .support import begin_move, finish_move

WAITS = [
    ("BLPOP {} 0", "RPUSH {} x", lambda key: [key, b"x"]),
    ("BZPOPMIN {} 0", "ZADD {} 1 x", lambda key: [key, b"x", b"1"]),
    ("XREAD BLOCK 0 STREAMS {} $", "XADD {} 1-1 f v",
     lambda key: [[key, [[b"1-1", [b"f", b"v"]]]]]),
]


def wait_for_blocked(nodes, count):
    wait_until(lambda: sum(node.stat("blocked_clients") for node in nodes) == count,
               f"{count} clients are blocked")


@pytest.mark.parametrize("when", ["during", "after"])
def test_client_blocked_on_a_key_that_moves_gets_the_next_element(growth, proxy, client, when):
    waiting = [(proxy.client(), key, *wait) for key, wait in zip(growth.moving(3), WAITS)]
    for waiter, key, wait, _, _ in waiting:
        waiter.send(wait.format(key))
    wait_for_blocked(growth.old, 3)
    growth.begin()
    if when == "after":
        growth.finish()
    wait_for_blocked([growth.new], 3)
    for waiter, key, _, wake, reply in waiting:
        client.call(wake.format(key))
        assert waiter.read() == reply(key.encode())


def test_client_blocked_on_a_key_that_stays_is_not_woken_by_the_move(growth, proxy, client):
    key, = growth.staying(1)
    waiter = proxy.client()
    waiter.send("BLPOP", key, 0)
    wait_for_blocked(growth.old, 1)
    proxy.reload(nodes=growth.nodes)
    client.call("RPUSH", key, "x")
    assert waiter.read() == [key.encode(), b"x"]


def test_queue_gives_each_element_once_and_in_order_while_its_node_leaves(growth, proxy, client):
    key = proxy.key_on(growth.old[0])
    consumer = proxy.client()
    popped = []

    def pass_one():
        consumer.send("BLPOP", key, 0)
        client.call("RPUSH", key, len(popped))
        popped.append(int(consumer.read()[1]))

    proxy.write(nodes=growth.old[1:])
    while growth.old[0].call("DBSIZE"):
        pass_one()
    proxy.wait_until_settled()
    pass_one()
    assert popped == list(range(len(popped)))
    assert client.call("EXISTS", key) == 0


@pytest.mark.parametrize("change", ["add", "remove"])
@pytest.mark.parametrize("subscribe, publish, kind", [
    ("SUBSCRIBE", "PUBLISH", b"message"), ("SSUBSCRIBE", "SPUBLISH", b"smessage"),
    ("PSUBSCRIBE", "PUBLISH", b"pmessage")])
def test_subscriber_gets_each_message_once_during_and_after_a_move(
        growth, proxy, client, change, subscribe, publish, kind):
    channels = [f"channel:{i}".encode() for i in range(30)]
    subscriber = proxy.client()
    for channel in channels:
        subscriber.call(subscribe, channel)

    def check(text):
        for channel in channels:
            assert client.call(publish, channel, text) == 1
            message = subscriber.read()
            assert [message[0], *message[-2:]] == [kind, channel, text]

    begin_move(proxy, nodes=growth.nodes if change == "add" else growth.old[1:])
    check(b"during")
    finish_move(proxy)
    check(b"after")
    assert subscriber.call("PING") == [b"pong", b""]


def wait_for_invalidation(tracker, key):
    """A move may invalidate more than it must, and None stands for every key."""
    while True:
        kind, keys = tracker.read()
        assert kind == b"invalidate"
        if keys is None or key.encode() in keys:
            return


def test_key_tracked_before_it_moved_is_invalidated_by_a_write(growth, proxy, client):
    key, = growth.moving(1)
    client.call("SET", key, "old")
    tracker = proxy.client(3)
    assert tracker.pipeline(["CLIENT TRACKING ON", ("GET", key)]) == ["OK", b"old"]
    growth.begin()
    client.call("SET", key, "new")
    wait_for_invalidation(tracker, key)


def test_key_first_tracked_during_a_move_is_invalidated_by_a_later_write(growth, proxy, client):
    key, = growth.moving(1)
    client.call("SET", key, "old")
    growth.begin()
    tracker = proxy.client(3)
    tracker.call("CLIENT TRACKING ON")
    tracker.send("GET", key)
    while tracker.read() != b"old":
        pass
    growth.finish()
    client.call("SET", key, "new")
    wait_for_invalidation(tracker, key)


def test_broadcast_tracking_covers_a_node_that_joins_later(growth, proxy, client):
    key, = growth.moving(1)
    tracker = proxy.client(3)
    assert tracker.call("CLIENT TRACKING ON BCAST PREFIX key:") == "OK"
    proxy.reload(nodes=growth.nodes)
    client.call("SET", key, "v")
    while (message := tracker.read()) == [b"invalidate", None]:
        pass
    assert message == [b"invalidate", [key.encode()]]
