"""Counts and order are those of one Redis, across workers and proxies."""

import pytest

from harness import Push, Twins, encode, once_served, wait_until


def subscriber_of(proxy, command, protocol=2):
    subscriber = proxy.client(protocol)
    assert subscriber.call(command)[2] == 1
    return subscriber


def payloads(subscriber, count):
    return [subscriber.read()[-1] for _ in range(count)]


@pytest.mark.parametrize("protocol", [2, 3])
def test_subscriptions_are_confirmed_and_counted_as_by_redis(proxy, reference, protocol):
    twins = Twins(proxy, reference, protocol)
    for command, replies in [
        ("UNSUBSCRIBE", 1), ("PUNSUBSCRIBE none", 1), ("SUBSCRIBE", 1), ("SUBSCRIBE a b a", 3),
        ("PSUBSCRIBE p*", 1), ("SSUBSCRIBE s", 1), ("PING", 1), ("PING hello", 1), ("GET k", 1),
        ("NOSUCH", 1), ("UNSUBSCRIBE b none", 2), ("UNSUBSCRIBE", 1), ("PUNSUBSCRIBE", 1),
        ("GET k", 1), ("SUNSUBSCRIBE", 1),
    ]:
        twins.send(command)
        for _ in range(replies):
            twins.read(command)
    assert twins.pipeline(["PING", "SET k v"]) == ["PONG", "OK"]


@pytest.mark.parametrize("protocol", [2, 3])
def test_channel_and_pattern_messages_arrive_as_from_redis(proxy, reference, twins, protocol):
    subscriber = Twins(proxy, reference, protocol)
    subscriber.pipeline(["SUBSCRIBE news", "PSUBSCRIBE n*"])
    payload = b"\0\r\n" * 50_000
    assert twins.pipeline([["PUBLISH", "news", payload], "PUBLISH other x"]) == [2, 0]
    assert subscriber.read() == [b"message", b"news", payload]
    assert subscriber.read() == [b"pmessage", b"n*", b"news", payload]
    assert twins.pipeline(["PUBSUB CHANNELS", "PUBSUB NUMPAT", "PUBSUB NUMSUB news none"]) == [
        [b"news"], 1, [b"news", 1, b"none", 0]]


def test_commands_pipelined_around_a_subscription_keep_their_order(twins):
    replies = twins.pipeline(["SET k v", "SUBSCRIBE a", "GET k", "UNSUBSCRIBE a", "GET k"] * 20)
    assert replies[-1] == b"v"


def test_two_subscribers_on_two_proxies_count_as_two(lab, nodes):
    proxies = [lab.proxy(nodes), lab.proxy(nodes[::-1])]
    subscribers = [subscriber_of(proxy, "SUBSCRIBE news") for proxy in proxies]
    for i, proxy in enumerate(proxies):
        assert proxy.client().pipeline([f"PUBLISH news {i}", "PUBSUB NUMSUB news"]) == [
            2, [b"news", 2]]
    assert [payloads(subscriber, 2) for subscriber in subscribers] == [[b"0", b"1"]] * 2


def test_counts_are_of_clients_and_fall_when_one_leaves(proxy, client):
    subscribers = [subscriber_of(proxy, "SUBSCRIBE news") for _ in range(5)]
    assert client.call("PUBLISH news x") == 5
    subscribers[0].close()
    wait_until(lambda: client.call("PUBSUB NUMSUB news") == [b"news", 4], "four are left")


def test_all_subscribers_see_one_order_across_channels_and_proxies(lab, nodes):
    proxies = [lab.proxy(nodes), lab.proxy(nodes)]
    subscribers = [subscriber_of(proxy, "PSUBSCRIBE ch:*") for proxy in proxies * 2]
    sent = [[b"%d/%d" % (who, i) for i in range(500)] for who in range(2)]
    for proxy, messages in zip(proxies, sent):
        proxy.client().write(encode(*(["PUBLISH", b"ch:" + text, text] for text in messages)))

    first, *others = [payloads(subscriber, 1000) for subscriber in subscribers]
    assert others == [first] * 3
    assert [[text for text in first if text.startswith(b"%d/" % who)] for who in range(2)] == sent


def test_resp3_subscriber_runs_commands_between_pushes(proxy, client):
    subscriber = subscriber_of(proxy, "SUBSCRIBE news", protocol=3)
    subscriber.write(encode("INCR n", "MGET a b c") * 200)
    client.pipeline(f"PUBLISH news {i}" for i in range(200))
    received = [subscriber.read() for _ in range(600)]
    assert [int(item[2]) for item in received if isinstance(item, Push)] == list(range(200))
    assert [item for item in received if not isinstance(item, Push)] == [
        reply for i in range(200) for reply in (i + 1, [None] * 3)]


def test_sharded_channels_of_every_node_work_as_on_redis(proxy, nodes, reference, twins):
    channels = proxy.key_on_each(nodes)
    subscriber = Twins(proxy, reference)
    subscriber.send(["SSUBSCRIBE", *channels])
    assert [subscriber.read()[2] for _ in channels] == [1, 2, 3]

    for node, channel in zip(nodes, channels):
        assert twins.call("SPUBLISH", channel, "x") == 1
        assert subscriber.read() == [b"smessage", channel.encode(), b"x"]
        assert b"cmdstat_spublish:calls=1," in node.call("INFO commandstats")
    twins.call("PUBSUB", "SHARDNUMSUB", *channels, "none")
    assert sorted(twins.proxied.call("PUBSUB SHARDCHANNELS")) == sorted(map(str.encode, channels))
    assert [reply[2] for reply in subscriber.pipeline(f"SUNSUBSCRIBE {c}" for c in channels)] == [
        2, 1, 0]


@pytest.mark.parametrize("command", ["SUBSCRIBE __keyevent@0__:set", "PSUBSCRIBE __keyevent@*:set"])
def test_keyspace_events_of_every_node_arrive_once(proxy, nodes, client, command):
    for node in nodes:
        node.call("CONFIG SET notify-keyspace-events EA")
    subscribers = [subscriber_of(proxy, command) for _ in range(3)]
    for key in proxy.key_on_each(nodes) * 2:
        client.call("SET", key, "v")
        assert [subscriber.read()[-1] for subscriber in subscribers] == [key.encode()] * 3


def test_what_a_script_publishes_on_any_node_arrives_once(proxy, nodes, client):
    subscriber = subscriber_of(proxy, "SUBSCRIBE news")
    for key in proxy.key_on_each(nodes) * 2:
        client.call("EVAL", "redis.call('PUBLISH', 'news', KEYS[1])", 1, key)
        assert subscriber.read() == [b"message", b"news", key.encode()]


@pytest.mark.parametrize("change", ["node added", "home node added", "home node removed"])
def test_planned_node_change_loses_no_message(lab, nodes, change):
    before, after = {
        "node added": (nodes[:2], nodes),
        "home node added": (nodes[1:], nodes),
        "home node removed": (nodes, nodes[1:]),
    }[change]
    proxy = lab.proxy(before)
    subscribers = [subscriber_of(proxy, f"{verb} news") for verb in ("SUBSCRIBE", "PSUBSCRIBE")]
    publisher, sent = proxy.client(), []

    def publish():
        batch = [b"%d" % (len(sent) + i) for i in range(20)]
        publisher.write(encode(*(["PUBLISH", "news", text] for text in batch)))
        sent.extend(batch)

    def changed():
        publish()
        return proxy.metrics().value("ringside_ring_nodes") == len(after)

    publish()
    proxy.write(nodes=after)
    proxy.hang_up()
    wait_until(changed, "the ring has changed")
    publish()

    for subscriber in subscribers:
        assert payloads(subscriber, len(sent)) == sent
    assert publisher.read_bytes(4 * len(sent)) == b":2\r\n" * len(sent)


def test_subscribers_are_closed_after_a_gap_and_can_subscribe_again(proxy, nodes, client):
    subscriber = subscriber_of(proxy, "SUBSCRIBE news")
    nodes[0].call("CLIENT KILL TYPE pubsub")
    assert subscriber.read_until_closed() == b""

    subscriber = subscriber_of(proxy, "SUBSCRIBE news")
    assert once_served(client, "PUBLISH news again") == 1
    assert subscriber.read()[2] == b"again"


def test_subscriber_that_never_reads_is_closed_and_the_publisher_goes_on(lab, nodes):
    proxy = lab.proxy(nodes, limits={"client_buffer": "1MiB"})
    subscriber_of(proxy, "SUBSCRIBE news")
    publisher = proxy.client()
    flood = [["PUBLISH", "news", b"x" * 100_000]] * 20
    wait_until(lambda: publisher.pipeline(flood)[-1] == 0, "the subscriber is dropped")
    proxy.wait_for("ringside_client_connections", 1)


def test_pubsub_of_redis_py_works(proxy):
    client = proxy.redis_py()
    with client.pubsub() as pubsub:
        pubsub.subscribe("news")
        messages = pubsub.listen()
        assert next(messages)["type"] == "subscribe"
        assert client.publish("news", "hello") == 1
        assert next(messages)["data"] == b"hello"
