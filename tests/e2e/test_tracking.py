"""CLIENT TRACKING: a client's own cache hears of every change, on whichever node."""

import pytest

from harness import Push, Twins, is_error, once_served

INVALIDATIONS = b"__redis__:invalidate"


@pytest.fixture
def tracker(proxy):
    return proxy.client(3)


def assert_invalidated(tracker, key):
    message = tracker.read()
    assert isinstance(message, Push)
    assert message == [b"invalidate", key and [key.encode()]]


def test_key_that_was_read_is_invalidated_on_every_node(proxy, nodes, client, tracker):
    assert tracker.call("CLIENT TRACKING ON") == "OK"
    for key in proxy.key_on_each(nodes):
        tracker.call("GET", key)
        client.call("SET", key, "v")
        assert_invalidated(tracker, key)


def test_every_key_of_a_split_read_is_tracked(proxy, nodes, client, tracker):
    keys = proxy.key_on_each(nodes)
    tracker.pipeline(["CLIENT TRACKING ON", ["MGET", *keys]])
    for key in keys:
        client.call("SET", key, "v")
        assert_invalidated(tracker, key)


def test_key_read_in_a_transaction_is_tracked(client, tracker):
    tracker.call("CLIENT TRACKING ON")
    assert tracker.transaction("GET k") == [None]
    client.call("SET k v")
    assert_invalidated(tracker, "k")


def test_key_that_only_another_client_read_is_not_invalidated(client, tracker):
    tracker.pipeline(["CLIENT TRACKING ON", "GET {t}mine"])
    client.pipeline(["GET {t}theirs", "SET {t}theirs v", "SET {t}mine v"])
    assert_invalidated(tracker, "{t}mine")


def test_noloop_leaves_out_the_clients_own_writes(client, tracker):
    replies = tracker.pipeline(["CLIENT TRACKING ON NOLOOP", "GET {t}a", "GET {t}b", "SET {t}a v"])
    assert replies == ["OK", None, None, "OK"]
    client.call("SET {t}b v")
    assert_invalidated(tracker, "{t}b")


def test_broadcast_covers_a_prefix_on_every_node_with_no_read(proxy, nodes, client, tracker):
    assert tracker.call("CLIENT TRACKING ON BCAST PREFIX user:") == "OK"
    for key in proxy.key_on_each(nodes, "user:"):
        client.pipeline([f"SET other:{{{key}}} v", f"SET {key} v"])
        assert_invalidated(tracker, key)


@pytest.mark.parametrize("mode, answer", [("OPTIN", "YES"), ("OPTOUT", "NO")])
def test_client_caching_applies_to_the_next_command_only(
        proxy, nodes, client, tracker, mode, answer):
    assert tracker.call("CLIENT", "TRACKING", "ON", mode) == "OK"
    pairs = [proxy.keys_on(node, 2) for node in nodes]
    for marked, _ in pairs:
        assert tracker.pipeline([f"CLIENT CACHING {answer}", f"GET {marked}"]) == ["OK", None]
    tracker.pipeline(f"GET {plain}" for _, plain in pairs)

    for marked, plain in pairs:
        tracked, untracked = (marked, plain) if mode == "OPTIN" else (plain, marked)
        client.pipeline([f"SET {untracked} v", f"SET {tracked} v"])
        assert_invalidated(tracker, tracked)


def test_redirect_sends_invalidations_to_a_resp2_subscriber_on_any_worker(proxy, nodes, client):
    listener = proxy.client()
    number = listener.call("CLIENT ID")
    listener.call("SUBSCRIBE", INVALIDATIONS)
    for key in proxy.key_on_each(nodes):
        reader = proxy.client()
        assert reader.pipeline([
            f"CLIENT TRACKING ON REDIRECT {number}", "CLIENT GETREDIR", f"GET {key}",
        ]) == ["OK", number, None]
        client.call("SET", key, "v")
        assert listener.read() == [b"message", INVALIDATIONS, [key.encode()]]


def test_tracking_options_are_checked_and_reported_as_by_redis(proxy, reference):
    twins = Twins(proxy, reference, protocol=3)
    assert is_error(twins.call("CLIENT TRACKING ON REDIRECT 999999"))
    twins.pipeline([
        "CLIENT GETREDIR", "CLIENT TRACKINGINFO", "CLIENT CACHING YES", "CLIENT TRACKING MAYBE",
        "CLIENT TRACKING ON PREFIX a", "CLIENT TRACKING ON OPTIN OPTOUT",
        "CLIENT TRACKING ON BCAST OPTIN", "CLIENT TRACKING ON BCAST PREFIX a NOLOOP",
        "CLIENT GETREDIR", "CLIENT TRACKINGINFO", "CLIENT TRACKING ON", "CLIENT TRACKING OFF",
        "CLIENT TRACKINGINFO"])


def test_tracking_off_ends_invalidations(client, tracker):
    tracker.pipeline(["CLIENT TRACKING ON", "GET k", "CLIENT TRACKING OFF"])
    client.call("SET k v")
    assert tracker.pipeline(["GET k", "GET k"]) == [b"v", b"v"]


def test_flush_invalidates_everything(client, tracker):
    tracker.pipeline(["CLIENT TRACKING ON", "GET k"])
    client.call("FLUSHALL")
    assert_invalidated(tracker, None)


def test_ring_change_invalidates_everything_and_tracking_goes_on(lab, proxy, nodes, tracker):
    tracker.pipeline(["CLIENT TRACKING ON", "GET k"])
    spare = lab.node()
    proxy.reload(nodes=[*nodes, spare])
    assert_invalidated(tracker, None)
    assert_still_tracking(tracker, proxy, proxy.key_on(spare))


def test_lost_link_invalidates_everything_and_tracking_goes_on(proxy, nodes, tracker):
    key = proxy.key_on(nodes[1])
    tracker.pipeline(["CLIENT TRACKING ON", f"GET {key}"])
    nodes[1].call("CLIENT KILL TYPE normal")
    assert_invalidated(tracker, None)
    assert_still_tracking(tracker, proxy, key)


def assert_still_tracking(tracker, proxy, key):
    """Further null invalidations are harmless, and are passed over."""
    writer = proxy.client()
    once_served(writer, "SET", key, "old")
    tracker.send("GET", key)
    while (reply := tracker.read()) == [b"invalidate", None]:
        pass
    assert reply == b"old"
    writer.call("SET", key, "new")
    assert_invalidated(tracker, key)
