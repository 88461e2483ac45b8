"""Framing: whatever bytes a client sends, it gets what one Redis would send back."""

import pytest

from harness import Error, encode, is_error

END = encode("ECHO the-end")
END_REPLY = b"$7\r\nthe-end\r\n"

# Leaves no keys behind, so it gets the same replies every time.
PIPELINE = (
    encode("SET a 1", ["SET", "b", b"two\r\nlines"], "PING", "MGET a b c", ["SET", "", ""])
    + b'set c "in line"\r\n\r\n*0\r\nGET c\n'
    + encode("NOSUCH x", "INCR a", "EVAL 'return {1,{KEYS[1]}}' 1 b", ["DEL", "a", "b", "c", ""]))


def replies_to(client, *pieces):
    """The bytes of every reply to these bytes."""
    for piece in (*pieces, END):
        client.write(piece)
    return b"".join(iter(client.read_raw, END_REPLY))


def test_pipeline_sent_a_byte_at_a_time_gets_the_same_replies(proxy, reference):
    client, bystander = proxy.client(), proxy.client()
    for byte in PIPELINE:
        client.write(bytes([byte]))
        bystander.call("PING")  # lets the proxy read this byte before the next arrives
    assert replies_to(client) == replies_to(reference.client(), PIPELINE)


def test_pipeline_split_at_any_position_gets_the_same_replies(client, reference):
    expected = replies_to(reference.client(), PIPELINE)
    for position in range(1, len(PIPELINE)):
        # The reply to PING shows that the proxy has read the first part alone.
        client.write(encode("PING") + PIPELINE[:position])
        assert client.read() == "PONG"
        assert replies_to(client, PIPELINE[position:]) == expected, f"split at {position}"


def test_inline_commands_are_answered_as_redis_answers_them(client, reference):
    direct = reference.client()
    for lines in [
        b"PING\r\n",
        b'set a "b c"\nget a\n',
        b"\r\n\nPING\r\n\r\n   \r\nPING\n",
        b"  set \t a   b  \r\nget a\r\n",
        b'set a "\\x00\\xff\\r\\n\\t\\"\\\\\\q"\r\nget a\r\n',
        b"set a 'it\\'s \\n'\r\nget a\r\n",
        b'set "" ""\r\nget ""\r\n',
        b"mset a 1 b 2 c 3 d 4\r\nmget d c b a\r\n",
        b"get\r\nnosuch 1 2\r\n",
        b"set a " + b"x" * 60_000 + b"\r\nget a\r\n",
    ]:
        assert replies_to(client, lines) == replies_to(direct, lines), lines[:80]


def test_bad_commands_get_redis_errors_on_a_connection_that_stays_open(twins):
    hello, *errors, pong = twins.pipeline(["PING hello", "GET", "MSET a 1 b", "NOSUCH", "PING"])
    assert (hello, pong) == (b"hello", "PONG")
    assert [error.code for error in errors] == ["ERR"] * 3


def test_malformed_arguments_get_redis_own_errors(twins):
    replies = twins.pipeline([
        "NOSUCH a b c", ["NOSUCH", b"line\r\nbreak"], ["x" * 300, "y" * 300], [""], "PING a b",
        "ECHO", "GET a b", "SET a", "MGET", "DEL", "MSET a", "SET a b NOSUCH", "OBJECT",
        "OBJECT NOSUCH a", "OBJECT ENCODING", "EVAL 'return 1' 2 a", "EVAL 'return 1' -1",
        "EVAL 'return 1' x a", "ZUNION 0 a", "ZUNION 3 a", "LMPOP 99999999999999999999 a LEFT",
        "XREAD COUNT 1 STREAMS a", "XREAD COUNT 1 a b"])
    assert all(is_error(reply) for reply in replies)


def test_command_names_take_any_letter_case(twins):
    replies = twins.pipeline(["sEt k v", "get k", "MgEt k j", "pInG", "object EnCoDiNg k"])
    assert replies == ["OK", b"v", [b"v", None], "PONG", b"embstr"]


def test_binary_and_empty_keys_and_values_survive(twins):
    keys = [b"", b"\0", b"\r\n", b"*1\r\n$4\r\nPING\r\n", b"{", b"{}", b"}{", bytes(range(256))]
    twins.pipeline(["SET", key, key] for key in keys)
    assert twins.pipeline(["GET", key] for key in keys) == keys
    assert twins.call("MGET", *keys) == keys


def test_nested_reply_arrives_intact(twins):
    assert twins.call("EVAL 'return {1,{2,{3,{}}},false}' 1 k") == [1, [2, [3, []]], None]


def test_deeply_nested_reply_arrives_intact(twins):
    script = "local t = {} for i = 1, 100 do t = {i, t} end return t"
    assert twins.call("EVAL", script, 1, "k")[0] == 100


def test_local_split_and_forwarded_commands_are_answered_in_order(twins):
    commands = []
    for i in range(500):
        commands += [f"SET a{i} {i}", f"ECHO {i}", f"MSET b{i} x{i} c{i} y{i}", f"INCR a{i}",
                     "NOSUCH", f"MGET c{i} a{i} b{i}", "PING", f"DEL a{i} b{i}", f"GET c{i}"]
    assert twins.pipeline(commands)[-1] == b"y499"


def test_repeated_keys_count_as_on_one_redis(proxy, nodes, twins):
    a, b, _ = proxy.key_on_each(nodes)
    replies = twins.pipeline([
        f"MSET {a} 0 {b} 2 {a} 1", f"MGET {a} {a} {b}", f"EXISTS {a} {a}", f"EXISTS {a} {b} {a}",
        f"TOUCH {a} {b} {a} none", f"DEL {a} {a}", f"UNLINK {b} {a} {b}"])
    assert replies == ["OK", [b"1", b"1", b"2"], 2, 3, 3, 1, 1]


def test_error_that_looks_like_a_number_does_not_shift_later_replies(twins):
    twins.call("SET k v")
    error, value = twins.pipeline([["EVAL", "return {err='7'}", 1, "k"], "GET k"])
    assert isinstance(error, Error)
    assert value == b"v"


def test_keys_and_values_of_every_length_around_buffer_sizes_are_answered(client):
    # The window is wider than the framing, so each part of a request meets each boundary.
    lengths = [2**power + offset for power in range(6, 18) for offset in range(-48, 9)]
    for length in [*lengths, 2**20 - 1, 2**20, 2**20 + 1, 5 * 2**20]:
        text = (b"%d." % length * length)[:length]
        replies = client.pipeline([
            ["SET", "k", text], "GET k", "MGET none k", ["SET", text, "v"], ["GETDEL", text]])
        intact = replies == ["OK", text, [None, text], "OK", b"v"]
        assert intact, f"length {length}"


def test_half_closed_client_gets_every_reply_and_then_a_close(client):
    value = b"v" * 10_000
    client.write(encode(["SET", "k", value], *["GET k", "MGET a b c", "PING"] * 1000))
    client.finish_writing()
    assert client.read() == "OK"
    for _ in range(1000):
        assert [client.read() for _ in range(3)] == [value, [None] * 3, "PONG"]
    assert client.read_until_closed() == b""


def test_quit_answers_earlier_commands_and_runs_no_later_one(proxy, client):
    client.write(encode("SET a 1", "GET a", "QUIT", "SET a 2"))
    assert client.read_until_closed() == b"+OK\r\n$1\r\n1\r\n+OK\r\n"
    assert proxy.client().call("GET a") == b"1"


@pytest.mark.parametrize("when", ["sending", "waiting", "reading"])
def test_client_that_leaves_during_a_large_mget_harms_nobody(proxy, client, when):
    keys = [f"key:{i}" for i in range(2000)]
    value = b"v" * 5000
    client.pipeline(["SET", key, value] for key in keys)
    request = encode(["MGET", *keys])

    for _ in range(5):
        with proxy.client() as leaver:
            leaver.write(request[:len(request) // 2] if when == "sending" else request)
            if when == "reading":
                leaver.read_bytes(1000)
        assert client.call("MGET", *keys[:20], "none") == [value] * 20 + [None]

    proxy.wait_for("ringside_client_connections", 1)
    proxy.wait_for("ringside_requests_in_flight", 0)


@pytest.mark.parametrize("garbage", [
    pytest.param(b"*2\r\n$3\r\nGET\r\n$-5\r\n", id="negative bulk length"),
    pytest.param(b"*2\r\n$3\r\nGET\r\n$99999999999\r\n", id="absurd bulk length"),
    pytest.param(b"*1\r\n$18446744073709551620\r\nPING\r\n", id="bulk length that wraps round"),
    pytest.param(b"*1\r\n$four\r\n", id="bulk length in words"),
    pytest.param(b"*99999999999\r\n", id="absurd count"),
    pytest.param(b"*1\r\n:1\r\n", id="integer for an argument"),
    pytest.param(b'set a "b\r\n', id="unbalanced quotes"),
    pytest.param(b"x" * 70_000, id="endless line"),
])
def test_broken_framing_gets_a_protocol_error_and_a_close(proxy, reference, garbage):
    for server in (reference, proxy):
        client = server.client()
        client.write(encode("SET k v") + garbage)
        assert client.read() == "OK"
        assert client.read().text.startswith("ERR Protocol error")
        assert client.read_until_closed() == b""


def test_null_and_empty_arrays_are_ignored(proxy, reference):
    for server in (reference, proxy):
        assert replies_to(server.client(), b"*-1\r\n*0\r\n", encode("PING")) == b"+PONG\r\n"


@pytest.mark.parametrize("header", [b"*2000000000\r\n", b"*2\r\n$3\r\nGET\r\n$500000000\r\n"])
def test_announcing_a_huge_request_reserves_no_memory(proxy, header):
    before = proxy.process.mebibytes("VmData")
    for _ in range(8):
        client = proxy.client()
        client.write(encode("PING") + header)
        assert client.read() == "PONG"
    assert proxy.client().call("GET k") is None
    assert proxy.process.mebibytes("VmData") - before < 256


def test_request_over_the_size_limit_is_refused_and_closed(lab, nodes):
    proxy = lab.proxy(nodes, limits={"request_size": "1MiB"})
    client = proxy.client()
    assert client.call("SET", "k", b"v" * 500_000) == "OK"
    client.write(b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$2000000\r\n")
    assert is_error(client.read())
    assert client.read_until_closed() == b""


@pytest.mark.parametrize("head", [
    b"POST / HTTP/1.1\r\n", b"GET / HTTP/1.1\r\nHost: localhost\r\n"], ids=["POST", "Host"])
def test_http_request_is_closed_before_its_body_can_run(proxy, reference, head):
    for server in (reference, proxy):
        browser = server.client()
        browser.write(head + b"\r\nSET smuggled 1\r\n")
        assert b"+OK" not in browser.read_until_closed()
        assert server.client().call("GET smuggled") is None


def test_client_past_the_limit_is_turned_away_until_another_leaves(lab, nodes):
    proxy = lab.proxy(nodes, limits={"clients": 2})
    first, second = proxy.client(), proxy.client()
    assert first.call("PING") == second.call("PING") == "PONG"
    assert proxy.client().read_until_closed().startswith(b"-ERR max number of clients")
    first.close()
    proxy.wait_for("ringside_client_connections", 1)
    assert proxy.client().call("PING") == "PONG"
