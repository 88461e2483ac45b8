"""Blocked clients hold up nobody, wait as long as they asked, and lose no element."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import Twins, encode, is_error, wait_until

# A command that waits on {0} and {1}, and a write to {1} that wakes it.
WAITS = [
    ("BLPOP {0} {1} 0", "RPUSH {1} x y"),
    ("BRPOP {0} {1} 0", "RPUSH {1} x y"),
    ("BLMPOP 0 2 {0} {1} RIGHT COUNT 2", "RPUSH {1} x y z"),
    ("BLMOVE {1} {0} LEFT RIGHT 0", "RPUSH {1} x y"),
    ("BRPOPLPUSH {1} {0} 0", "RPUSH {1} x y"),
    ("BZPOPMIN {0} {1} 0", "ZADD {1} 1 x 2 y"),
    ("BZPOPMAX {0} {1} 0", "ZADD {1} 1 x 2 y"),
    ("BZMPOP 0 2 {0} {1} MIN", "ZADD {1} 1 x 2 y"),
    ("XREAD BLOCK 0 STREAMS {0} {1} $ $", "XADD {1} 1-1 f v"),
]


def wait_for_blocked(node, count=1):
    wait_until(lambda: node.stat("blocked_clients") == count, f"{count} blocked on {node.name}")


@pytest.mark.parametrize("spread", ["one node", "two nodes"])
@pytest.mark.parametrize("wait, wake", WAITS, ids=[wait.split()[0] for wait, _ in WAITS])
def test_blocked_client_is_woken_as_on_redis(proxy, nodes, reference, spread, wait, wake):
    keys = proxy.keys_on(nodes[1], 2) if spread == "one node" else proxy.key_on_each(nodes[:2])
    waiter, writer = Twins(proxy, reference), Twins(proxy, reference)
    waiter.send(wait.format(*keys))
    proxy.wait_for("ringside_blocked_clients", 1)
    wait_for_blocked(reference)

    writer.call(wake.format(*keys))
    assert waiter.read()
    writer.pipeline(f"{read} {key}" for key in keys for read in ("LLEN", "ZCARD", "XLEN"))
    for node in nodes:
        wait_for_blocked(node, 0)


def test_blocked_group_reader_gets_the_next_entry(proxy, nodes, client):
    key = proxy.key_on(nodes[0])
    client.call(f"XGROUP CREATE {key} group $ MKSTREAM")
    reader = proxy.client(3)
    reader.send(f"XREADGROUP GROUP group me BLOCK 0 STREAMS {key} >")
    wait_for_blocked(nodes[0])
    client.call(f"XADD {key} 1-1 f v")
    assert reader.read() == {key.encode(): [[b"1-1", [b"f", b"v"]]]}


def test_blocked_client_holds_up_no_other_but_its_own_later_commands_wait(lab, nodes):
    proxy = lab.proxy(nodes, workers=1)
    queue, elsewhere, _ = proxy.key_on_each(nodes)
    waiter, other = proxy.client(), proxy.client()
    waiter.write(encode("ECHO before", f"BLPOP {queue} 0", f"SET {elsewhere} v", "ECHO after"))
    assert waiter.read() == b"before"
    wait_for_blocked(nodes[0])

    assert other.pipeline([f"LLEN {queue}", f"GET {elsewhere}"]) == [0, None]
    other.call("RPUSH", queue, "x")
    assert [waiter.read() for _ in range(3)] == [[queue.encode(), b"x"], "OK", b"after"]


def test_waiters_are_served_in_order_of_arrival(proxy, nodes, client):
    queue = proxy.key_on(nodes[0])
    waiters = [proxy.client() for _ in range(4)]
    for count, waiter in enumerate(waiters, 1):
        waiter.send("BLPOP", queue, 0)
        wait_for_blocked(nodes[0], count)
    client.call("RPUSH", queue, 0, 1, 2, 3)
    assert [waiter.read()[1] for waiter in waiters] == [b"0", b"1", b"2", b"3"]


@pytest.mark.parametrize("count", [1, 3], ids=["one node", "three nodes"])
def test_client_that_leaves_while_blocked_takes_no_element(proxy, nodes, client, count):
    queues = proxy.key_on_each(nodes[:count])
    with proxy.client() as leaver:
        leaver.send("BLPOP", *queues, 0)
        proxy.wait_for("ringside_blocked_clients", 1)
    proxy.wait_for("ringside_client_connections", 1)

    for node, queue in zip(nodes, queues):
        wait_for_blocked(node, 0)
        assert client.pipeline([f"RPUSH {queue} x", f"LRANGE {queue} 0 -1"]) == [1, [b"x"]]


@pytest.mark.parametrize("count", [1, 3], ids=["one node", "three nodes"])
def test_pop_waits_its_own_timeout_and_not_the_request_timeout(lab, nodes, count):
    proxy = lab.proxy(nodes, timeouts={"request": "1500ms"})
    queues = proxy.key_on_each(nodes[:count])
    client = proxy.client()
    start = time.monotonic()
    client.send("BLPOP", *queues, 2.5)
    assert client.read_raw() == b"*-1\r\n"
    assert time.monotonic() - start > 2.4


def test_bad_timeouts_and_wrong_types_get_redis_errors(proxy, nodes, twins):
    a, b, _ = proxy.key_on_each(nodes)
    twins.call("SET", b, "text")
    replies = twins.pipeline([
        f"BLPOP {a} -1", f"BLPOP {a} {b} soon", f"BLPOP {a} {b} 0", f"BZPOPMIN {a} {b} 0",
        f"XREAD BLOCK -1 STREAMS {a} {b} 0 0", f"XREADGROUP GROUP g c BLOCK 0 STREAMS {a} >"])
    assert [reply.code for reply in replies] == [
        "ERR", "ERR", "WRONGTYPE", "WRONGTYPE", "ERR", "NOGROUP"]


def test_pop_inside_a_transaction_does_not_block(twins):
    assert twins.transaction("BLPOP q 0", "RPUSH q x", "BLPOP q 0") == [None, 1, [b"q", b"x"]]


def test_pop_blocks_in_the_selected_database(proxy, nodes, client):
    queue = proxy.key_on(nodes[0])
    waiter = proxy.client()
    waiter.write(encode("SELECT 1", f"BLPOP {queue} 0"))
    wait_for_blocked(nodes[0])
    client.pipeline([f"RPUSH {queue} zero", "SELECT 1", f"RPUSH {queue} one"])
    assert [waiter.read(), waiter.read()] == ["OK", [queue.encode(), b"one"]]


def test_pop_over_several_nodes_takes_from_the_first_key_that_has_an_element(proxy, nodes, twins):
    a, b, c = proxy.key_on_each(nodes)
    twins.pipeline([f"RPUSH {a} a", f"RPUSH {c} c"])
    assert [reply[1] for reply in twins.pipeline([f"BLPOP {b} {c} {a} 0"] * 2)] == [b"c", b"a"]


def test_pop_woken_on_several_nodes_at_once_takes_one_element_and_reorders_none(proxy, nodes):
    queues = proxy.key_on_each(nodes)
    waiter, client = proxy.client(), proxy.client()
    for _ in range(10):
        waiter.send("BLPOP", *queues, 0)
        proxy.wait_for("ringside_blocked_clients", 1)
        client.pipeline(f"RPUSH {queue} 1 2" for queue in queues)
        served, element = waiter.read()
        assert element == b"1"
        assert waiter.pipeline(f"LPOP {queue} 9" for queue in queues) == [
            [b"2"] if queue.encode() == served else [b"1", b"2"] for queue in queues]


def test_competing_consumers_over_several_nodes_get_each_element_once(proxy, nodes, client):
    queues = proxy.key_on_each(nodes)
    taken = []

    def consume(consumer):
        while (element := consumer.call("BLPOP", *queues, 0)[1]) != b"stop":
            taken.append(int(element))

    with ThreadPoolExecutor(4) as pool:
        consumers = [pool.submit(consume, proxy.client()) for _ in range(4)]
        for first in range(0, 600, 3):
            client.pipeline(f"RPUSH {queue} {first + i}" for i, queue in enumerate(queues))
        wait_until(lambda: len(taken) >= 600, "every element is taken")
        client.call("RPUSH", queues[0], *["stop"] * 4)
        for consumer in consumers:
            consumer.result()
    assert sorted(taken) == list(range(600))


def test_client_blocked_on_a_node_that_dies_gets_an_error(lab, nodes):
    proxy = lab.proxy(nodes, coordination="none")
    client = proxy.client()
    client.send("BLPOP", proxy.key_on(nodes[1]), 0)
    wait_for_blocked(nodes[1])
    nodes[1].stop()
    assert is_error(client.read())
    assert client.call("PING") == "PONG"


def test_client_blocked_on_a_key_that_changes_owner_gets_the_next_element(lab, proxy, nodes):
    queue = proxy.key_on(nodes[2])
    waiter = proxy.client()
    waiter.send("BLPOP", queue, 0)
    wait_for_blocked(nodes[2])
    proxy.reload(nodes=nodes[:2])
    assert proxy.client().call("RPUSH", queue, "x") == 1
    assert waiter.read() == [queue.encode(), b"x"]


def test_blocked_client_does_not_hold_up_the_exit(lab, nodes):
    proxy = lab.proxy(nodes, timeouts={"drain": "200ms"})
    proxy.client().send("BLPOP", proxy.key_on(nodes[0]), 0)
    wait_for_blocked(nodes[0])
    proxy.terminate()
    assert proxy.process.wait() == 0
