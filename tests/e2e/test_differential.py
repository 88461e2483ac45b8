"""Random commands get the same replies from ringside over three nodes as from one Redis.

RINGSIDE_SEEDS=100 tries more seeds than the usual two. A failing test's name holds its seed.
"""

import itertools
import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from differential.comparison import contents, normalise, replies
from differential.generator import KEYS_PER_TYPE, Generator
from differential.grammar import DATABASE_COUNT
from harness import wait_until
from harness.copies import Pool
from harness.node import Node
from harness.resp import Frame

SEEDS = range(int(os.environ.get("RINGSIDE_SEEDS", 2)))
STEPS = 4000


def show(command):
    return " ".join(repr(word)[2:-1] or "''" for word in command)


def compare(subject, reference, seed, protocol, tagged, steps=STEPS, without=None):
    """Returns each command with its reply. A command named `without` is never sent."""
    now = int(time.time())
    seed = f"{seed}/{protocol}/{tagged}"
    generator = Generator(seed, tagged, now, nesting=not reference.is_valkey())
    depths = random.Random(seed)
    clients = [server.client(protocol) for server in (subject, reference)]
    history = []

    commands = generator.opening()
    while commands:
        answers = [replies(client, commands, now) for client in clients]
        for command, got, expected in zip(commands, *answers):
            history.append((command, expected))
            if got != expected:
                earlier = "\n".join(show(command) for command, _ in history[-12:])
                pytest.fail(f"command {len(history)} differs:\n{earlier}\n"
                            f"got      {got}\nexpected {expected}", pytrace=False)
        depth = min(steps, depths.choice([1, 1, 5, 20, 100]))
        commands = [[b"PING"] if command[0] == without else command
                    for _ in range(depth) for command in generator.step()]
        steps -= depth

    assert contents(subject.client(), now) == contents(reference.client(), now)
    return history


@pytest.mark.parametrize("tagged", [False, True], ids=["untagged", "tagged"])
@pytest.mark.parametrize("protocol", [2, 3], ids=["resp2", "resp3"])
@pytest.mark.parametrize("seed", SEEDS)
def test_random_commands_give_the_same_replies_and_data(proxy, reference, seed, protocol, tagged):
    assert len(compare(proxy, reference, seed, protocol, tagged)) > STEPS


@pytest.mark.parametrize("protocol, tagged", [(2, False), (3, True)])
def test_random_commands_give_the_same_replies_and_equal_copies(lab, reference, protocol, tagged):
    pool = Pool(lab)
    compare(pool.proxy, reference, 0, protocol, tagged, without=b"SWAPDB")
    # PFCOUNT is a read, but it leaves its result in the value, on the one copy that it reads.
    for direct, db in itertools.product(map(Node.direct, pool.nodes), range(DATABASE_COUNT)):
        direct.call("SELECT", db)
        direct.pipeline([("PFCOUNT", key) for key in direct.call("KEYS *")])
    assert [pool.audit(db) for db in range(DATABASE_COUNT)] == [{}] * DATABASE_COUNT


def test_random_commands_give_the_same_replies_with_the_cache_on(lab, nodes, reference):
    # With one worker, what the second client puts in the cache is there for the first.
    proxy = lab.proxy(nodes, hot_keys={"cache": True, "ttl": "600s"}, workers=1)
    shapes = ["GET string:{}", "HGETALL hash:{}", "LRANGE list:{} 0 -1", "SMEMBERS set:{}"]
    reads = [shape.format(i) for shape in shapes for i in range(KEYS_PER_TYPE)]
    reader, done = proxy.client(), threading.Event()

    def keep_keys_hot():
        while not done.is_set():
            reader.pipeline(reads * 5)

    def hits():
        return proxy.metrics().total("ringside_hot_cache_hits_total")

    with ThreadPoolExecutor(1) as thread:
        reading = thread.submit(keep_keys_hot)
        try:
            before = wait_until(hits, "the cache is in use")
            compare(proxy, reference, 0, 2, False)
        finally:
            done.set()
    reading.result()
    assert hits() > before + STEPS


@pytest.mark.parametrize("protocol, tagged", [(2, False), (3, True)])
def test_two_real_servers_agree_and_every_command_sometimes_succeeds(lab, protocol, tagged):
    history = compare(*lab.nodes(2), "control", protocol, tagged, steps=12_000)
    tried = {command[0] for command, _ in history}
    succeeded = {command[0] for command, reply in history
                 if reply.kind != "-" and reply.body != b"QUEUED"}
    assert tried - succeeded == {b"NOSUCH"}
    assert len(succeeded) > 170
    assert 0.05 < sum(reply.kind == "-" for _, reply in history) / len(history) < 0.3


def test_comparison_notices_a_key_that_only_one_server_has(lab, reference):
    subject = lab.node()
    subject.call("SET stray 1")
    with pytest.raises(AssertionError, match="stray"):
        compare(subject, reference, 0, 2, False, steps=0)


def test_normalising_keeps_every_difference_that_redis_defines():
    def array(*items):
        return Frame("*", tuple(Frame("$", item.encode()) for item in items))

    def alike(name, first, second):
        return normalise(name, first, 0) == normalise(name, second, 0)

    assert alike(b"SMEMBERS", array(*"ab"), array(*"ba"))
    assert not alike(b"SMEMBERS", array(*"ab"), array(*"abb"))
    assert not alike(b"SMEMBERS", array(*"ab"), array(*"ab")._replace(kind="~"))
    assert not alike(b"LRANGE", array(*"ab"), array(*"ba"))
    assert alike(b"HGETALL", array(*"a1b2"), array(*"b2a1"))
    assert not alike(b"HGETALL", array(*"a1b2"), array(*"a2b1"))
    assert alike(b"TTL", Frame(":", b"5000"), Frame(":", b"4998"))
    assert not alike(b"TTL", Frame(":", b"5000"), Frame(":", b"4000"))
    assert not alike(b"TTL", Frame(":", b"-1"), Frame(":", b"-2"))
