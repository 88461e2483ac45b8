"""What /api/hot-keys reports."""

import itertools
import random
import time

import pytest

from harness import encode, wait_until
from harness.sizes import FULL, report, size

from .support import api, heat, hot, repeat_until

OTHERS = size(50_000, 1_000_000)
BATCH = 1000
NIL = b"$-1\r\n"


def batches(shares):
    """Pipelines that read each of OTHERS once, with `shares` of the requests on given keys."""
    chosen = [key for key, share in shares.items() for _ in range(round(share * BATCH))]
    step, shuffle = BATCH - len(chosen), random.Random(0).shuffle
    for first in range(0, OTHERS, step):
        keys = [*chosen, *(f"other:{i}" for i in range(first, first + step))]
        shuffle(keys)
        yield encode(*(("GET", key) for key in keys))


class Traffic:
    def __init__(self, proxy, shares):
        self._clients = [proxy.client() for _ in range(4)]
        self._batches = itertools.cycle(list(batches(shares)))
        self.sent = 0

    def play(self, requests=20 * BATCH):
        for _ in range(0, requests, BATCH * len(self._clients)):
            for client in self._clients:
                client.write(next(self._batches))
            for client in self._clients:
                assert client.read_bytes(BATCH * len(NIL)) == BATCH * NIL
                self.sent += BATCH

    def play_until(self, condition, what):
        return wait_until(lambda: self.play() or condition(), what)


def test_key_with_a_tenth_of_the_traffic_is_reported_and_no_other(proxy):
    even, skewed = Traffic(proxy, {}), Traffic(proxy, {"star": 0.1})
    even.play(OTHERS)
    assert hot(proxy) == {}
    started = time.monotonic()
    found = skewed.play_until(lambda: api(proxy)["hot"], "a key is reported")
    took = time.monotonic() - started
    report(f"reported in {took:.2f} s and {skewed.sent} requests, among {OTHERS} other keys")
    assert [(entry["key"], entry["db"], entry["node"]) for entry in found] == [
        ("star", 0, proxy.locate(["star"])["star"])]
    assert not FULL or took < 3


def test_rates_are_those_of_the_traffic_and_the_hottest_key_comes_first(proxy):
    traffic = Traffic(proxy, {"second": 0.1, "first": 0.4})
    started = time.monotonic()

    def accurate():
        rate = traffic.sent / (time.monotonic() - started)
        expected = {(0, "first"): 0.4 * rate, (0, "second"): 0.1 * rate}
        return (found := hot(proxy)) == pytest.approx(expected, rel=0.3) and found

    assert list(traffic.play_until(accurate, "the rates are right")) == [
        (0, "first"), (0, "second")]


def test_key_that_is_only_written_is_reported_with_its_database(proxy, client):
    client.call("SELECT 3")
    found = repeat_until(lambda: hot(proxy), "a key is reported", client, "INCR counter")
    assert list(found) == [(3, "counter")]


def test_key_leaves_the_report_when_it_cools(proxy, client):
    heat(proxy, client, "k")
    wait_until(lambda: hot(proxy) == {}, "the key has cooled")


def test_largest_values_are_reported_largest_first(proxy, client):
    sizes = {"large": 200_000, "medium": 50_000}
    client.call("SELECT 2")
    client.pipeline(("SET", key, "x" * length) for key, length in sizes.items())
    client.call("SET small x")

    def both_seen():
        client.pipeline(("GET", key) for key in [*sizes, "small"] * 20)
        found = api(proxy)["largest"]
        return sizes.keys() <= {entry["key"] for entry in found} and found

    assert wait_until(both_seen, "the values are reported")[:2] == [
        {"key": key, "db": 2, "bytes": pytest.approx(length, abs=100)}
        for key, length in sizes.items()]


@pytest.mark.parametrize("names", [
    [b'quote"', b"back\\slash", b'"}], "hot": [{"key": "', b"</script>", "ключ🔥".encode()],
    [b"", b"\0\x01\x1f\x7f", b"line\r\nbreak\t", b"\xff\xfe", b"cut \xe2\x82", b"\xed\xa0\x80"],
    [b"long" * 5000, "é".encode() * 5000, b"x" + "é".encode() * 5000],
], ids=["markup", "binary", "long"])
def test_any_key_name_gives_valid_json(proxy, client, names):
    client.pipeline(("SET", name, "x" * 2000) for name in names)
    found = repeat_until(lambda: len(found := hot(proxy)) == len(names) and found,
                         "every key is reported", client, *(("GET", name) for name in names))
    assert all(key.encode().decode() == key for _, key in found)
    assert set(api(proxy)) >= {"hot", "largest"}


def test_printable_name_is_reported_as_it_is(proxy, client):
    name = 'say "héllo" </script>'
    found = repeat_until(lambda: hot(proxy), "a key is reported", client, ("GET", name))
    assert list(found) == [(0, name)]


def test_key_names_stay_out_of_the_metrics(proxy, client):
    client.call("SET", "private-name", "x" * 100_000)
    heat(proxy, client, "private-name")
    assert "private-name" not in proxy.metrics().text
