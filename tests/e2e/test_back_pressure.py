"""Load that the proxy cannot pass on costs bounded memory and delays nobody else."""

import contextlib
import resource
import threading

import pytest

from harness import encode, wait_until
from harness.outages import lasting


def test_client_that_never_reads_stalls_nobody_and_takes_bounded_memory(lab):
    # One worker and one node, so that both clients share a link.
    node = lab.node()
    proxy = lab.proxy([node], workers=1)
    hog, other = proxy.client(), proxy.client()
    assert other.call("SET", "big", b"v" * 100_000) == "OK"
    hog.write(encode("GET big") * 20_000)

    def hog_is_held_back():
        forwarded = node.calls("get")
        for i in range(50):
            assert other.call("SET", "small", i) == "OK"
        return 0 < forwarded == node.calls("get")

    wait_until(hog_is_held_back, "no more of its requests are forwarded")
    assert node.calls("get") < 20_000
    assert proxy.process.mebibytes("VmHWM") < 256


def test_client_that_was_held_back_gets_every_reply_once_it_reads(client):
    value = b"v" * 100_000
    assert client.call("SET", "big", value) == "OK"
    client.write(b"".join(encode("GET big", f"ECHO {i}") for i in range(2000)))
    assert all([client.read(), client.read()] == [value, b"%d" % i] for i in range(2000))


def test_million_commands_written_before_any_read_are_all_answered(client):
    counters, rounds = 10, 100_000
    client.socket.settimeout(100)  # it covers the whole of a write
    client.write(encode(*(f"INCR counter:{i}" for i in range(counters))) * rounds)
    for count in range(1, rounds + 1):
        expected = b":%d\r\n" % count * counters
        assert client.read_bytes(len(expected)) == expected


def test_client_past_its_buffer_cap_is_closed_and_others_go_on(lab):
    proxy = lab.proxy([lab.node()], workers=1, limits={"client_buffer": "1MiB"})
    hog, other = proxy.client(), proxy.client()
    size = 32 * 2**20
    assert other.call("SETRANGE", "big", size - 1, "x") == size
    assert hog.call("PING") == "PONG"
    hog.write(encode("GET big") * 4)
    proxy.wait_for("ringside_client_connections", 1)
    assert other.call("STRLEN big") == size


def test_bulk_load_faster_than_the_nodes_takes_bounded_memory(lab):
    node = lab.node()
    proxy = lab.proxy([node], workers=1)
    loader = proxy.client()
    assert loader.call("SET k v") == "OK"
    before = proxy.process.mebibytes("VmHWM")
    rounds, batch = 256, encode(*(("SET", f"k{i}", b"v" * 10_000) for i in range(100)))
    sent = []

    def load():
        for _ in range(rounds):
            loader.write(batch)
            sent.append(batch)

    def loader_is_held_back():
        so_far = len(sent)
        writer.join(0.3)
        return 0 < so_far == len(sent)

    writer = threading.Thread(target=load)
    with node.writes_paused():
        writer.start()
        wait_until(loader_is_held_back, "the proxy reads no more")
        assert len(sent) < rounds
    assert loader.read_bytes(5 * 100 * rounds) == b"+OK\r\n" * 100 * rounds
    writer.join()
    assert proxy.process.mebibytes("VmHWM") - before < 48


def test_ten_thousand_idle_clients_take_under_two_kibibytes_each_after_a_large_reply(lab):
    count, value = 10_000, b"v" * 100_000
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if most < count + 200:
        pytest.skip(f"only {most} files may be open")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    proxy = lab.proxy([lab.node()], workers=1, limits={"clients": count + 1})
    first = proxy.client()
    assert first.pipeline([("SET", "big", value), "GET big"]) == ["OK", value]
    before = proxy.process.mebibytes("VmRSS")
    for _ in range(count):
        assert proxy.client().call("GET big") == value
    each = (proxy.process.mebibytes("VmRSS") - before) * 2**20 / count
    print(f"measured: {each:.0f} bytes for each client")
    assert each < 2048


def test_running_out_of_descriptors_causes_no_spin_and_ends_when_some_are_free(lab, nodes):
    proxy = lab.proxy(nodes, start=False, workers=1)
    proxy.start(wrapper=["prlimit", "--nofile=64"])
    early = proxy.client()
    keys = proxy.key_on_each(nodes)
    assert early.call("MSET", *(word for key in keys for word in (key, "v"))) == "OK"
    with contextlib.ExitStack() as crowd:
        for _ in range(80):
            crowd.enter_context(proxy.client())
        late = proxy.client()
        late.send("PING")
        proxy.wait_for_log("raise the limit on open files")
        # These need a new link.
        assert "Too many open files" in early.call("WATCH k").text
        assert early.call("UNWATCH") == "OK"
        busy = proxy.process.cpu_seconds()
        with lasting(1.5):
            assert early.call("MGET", *keys) == [b"v"] * 3
        assert proxy.process.cpu_seconds() - busy < 0.3
        assert early.call("MGET", *keys) == [b"v"] * 3
    assert late.read() == "PONG"
    wait_until(lambda: late.call("WATCH k") == "OK", "new links open again")
    assert proxy.metrics().total("ringside_node_ejections_total") == 0
