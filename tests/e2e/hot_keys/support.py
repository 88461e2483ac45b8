"""Making keys hot, and seeing who answers their reads."""

import json
import time

from harness import wait_until
from harness.sizes import FULL, report, size

# So long that a fresh value can only be the work of an invalidation.
CACHE = {"cache": True, "ttl": "600s"}

FRESHNESS = 0.05  # seconds
_BURST = 500


def api(proxy):
    status, body = proxy.get("/api/hot-keys")
    assert status == 200
    return json.loads(body)


def hot(proxy):
    """The rate of each hot key, by database and name."""
    return {(entry["db"], entry["key"]): entry["per_second"] for entry in api(proxy)["hot"]}


def hits(proxy):
    return proxy.metrics().total("ringside_hot_cache_hits_total")


def merged(proxy):
    return proxy.metrics().total("ringside_merged_reads_total")


def owner(proxy, nodes, key):
    name = proxy.locate([key])[key]
    return next(node for node in nodes if node.name == name)


def repeat_until(condition, what, client, *commands):
    def met():
        client.pipeline(commands * max(1, _BURST // len(commands)))
        return condition()

    return wait_until(met, what)


def heat(proxy, client, key, db=0):
    repeat_until(lambda: (db, key) in hot(proxy), f"{key} is hot", client, ("EXISTS", key))


def is_cached(proxy, client, command):
    before = hits(proxy)
    client.call(command)
    return hits(proxy) > before


def warm(proxy, client, command):
    """Repeats a read until the cache answers it."""
    repeat_until(lambda: is_cached(proxy, client, command), f"{command} is cached", client, command)


def check_freshness(readers, writer, route, prepare):
    """Writes `k` again and again, and waits each time until every reader has the new value.

    `prepare(reader)` gets the old value to wherever it might linger.
    """
    delays = []
    for version in range(size(5, 100)):
        for reader in readers:
            prepare(reader)
        value = f"{route} {version}".encode()
        assert writer.call("SET", "k", value) == "OK"
        written, polls = time.monotonic(), []

        def fresh():
            polls.append(time.monotonic() - written)
            return all(reader.call("GET k") == value for reader in readers for _ in range(10))

        wait_until(fresh, f"a write {route} is seen")
        delays.append(polls[-1] if len(polls) > 1 else 0)
    report(f"of {len(delays)} writes {route}, {delays.count(0)} were seen at once, and the "
           f"slowest in {max(delays) * 1000:.1f} ms")
    assert not FULL or max(delays) < FRESHNESS
