"""Writers race through two proxies, and the copies end equal."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import Error
from harness.copies import Pool
from harness.sizes import report, size

WRITERS = 4
ROUNDS = size(150, 2000)
MEMBERS = WRITERS * ROUNDS + 50
# No two nodes would give the same result.
SCRIPT = """
redis.call('HSET', KEYS[1], 'time', redis.call('TIME')[2])
return redis.call('HINCRBY', KEYS[1], 'runs', 1)
"""


def play(client, depth):
    """The replies to each of the four commands."""
    commands = ["INCR counter", "SPOP set", "LPUSH list x", ("EVAL", SCRIPT, 1, "hash")]
    replies = [reply for _ in range(ROUNDS // depth) for reply in client.pipeline(commands * depth)]
    assert [reply for reply in replies if isinstance(reply, Error)] == []
    return [replies[i::len(commands)] for i in range(len(commands))]


@pytest.mark.parametrize("copies, acks", [(2, "all"), (2, 1), (3, "majority")])
def test_racing_incr_spop_lpush_and_scripts_each_run_once_and_leave_equal_copies(lab, copies, acks):
    pool = Pool(lab, replication={"copies": copies, "acks": acks})
    proxies = [pool.proxy, pool.another_proxy()]
    clients = [proxies[i % 2].client() for i in range(WRITERS)]
    assert clients[0].call("SADD", "set", *range(MEMBERS)) == MEMBERS
    with ThreadPoolExecutor(WRITERS) as threads:
        results = list(threads.map(play, clients, [1, 1, 10, 10]))

    counts, popped, lengths, runs = (sorted(sum(each, [])) for each in zip(*results))
    assert counts == lengths == runs == list(range(1, WRITERS * ROUNDS + 1))
    left = clients[0].call("SMEMBERS set")
    assert sorted(map(int, popped + left)) == list(range(MEMBERS))
    if acks != "all":
        pool.wait_until_equal()
    assert pool.audit() == {}
    report(f"{4 * WRITERS * ROUNDS} racing writes left {copies} equal copies with acks: {acks}")


def test_racing_sets_and_deletes_of_the_same_keys_leave_equal_copies(pool):
    clients = [proxy.client() for proxy in (pool.proxy, pool.another_proxy()) for _ in range(2)]
    keys = [f"key:{i}" for i in range(50)]

    def write(number):
        return clients[number].pipeline(
            ("SET", key, number) if number else ("DEL", key) for key in keys)

    with ThreadPoolExecutor(len(clients)) as threads:
        for _ in range(size(15, 300)):
            assert set(sum(threads.map(write, range(len(clients))), [])) <= {"OK", 0, 1}
            assert pool.audit() == {}
