"""SIGTERM finishes what is in flight, and nothing can hold the exit up for ever."""

import signal

from harness import encode, wait_until


def test_sigterm_stops_accepting_and_finishes_requests_in_flight(proxy, nodes, client):
    a, b, _ = proxy.key_on_each(nodes)
    with nodes[0].writes_paused():
        client.write(encode(f"SET {a} 1", f"SET {b} 2", f"MGET {a} {b}", "PING"))
        wait_until(lambda: nodes[0].stat("blocked_clients"), "the node holds the write")
        proxy.terminate()
        wait_until(lambda: not proxy.endpoint.accepts(), "the listener is closed")
        assert proxy.process.alive()

    assert [client.read() for _ in range(4)] == ["OK", "OK", [b"1", b"2"], "PONG"]
    assert client.read_until_closed() == b""
    assert proxy.process.wait() == 0


def test_sigterm_lets_a_large_reply_be_read_to_its_end(proxy, client):
    size = 32 * 2**20
    assert client.call("SETRANGE", "k", size - 1, "x") == size
    client.send("GET k")
    assert client.read_bytes(1) == b"$"
    proxy.terminate()
    assert len(client.read_until_closed()) == len(f"{size}\r\n\r\n") + size
    assert proxy.process.wait() == 0


def test_idle_clients_do_not_hold_up_the_exit(lab, nodes):
    proxy = lab.proxy(nodes, timeouts={"drain": "600s"})
    client = proxy.client()
    assert client.call("SET k v") == "OK"
    proxy.terminate()
    assert proxy.process.wait() == 0
    assert client.read_until_closed() == b""


def test_request_that_never_finishes_is_given_up_after_the_drain_timeout(lab):
    node = lab.node()
    proxy = lab.proxy([node], timeouts={"request": "600s", "drain": "200ms"})
    client = proxy.client()
    with node.writes_paused():
        client.send("SET k v")
        wait_until(lambda: node.stat("blocked_clients"), "the node holds the write")
        proxy.terminate()
        assert proxy.process.wait() == 0
    assert b"+OK" not in client.read_until_closed()


def test_sigint_exits_cleanly_too(proxy):
    proxy.expected_to_run = False
    proxy.process.signal(signal.SIGINT)
    assert proxy.process.wait() == 0
