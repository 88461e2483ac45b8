"""A client that sends faster than it reads costs bounded memory and delays nobody else."""

from harness import encode, wait_until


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
