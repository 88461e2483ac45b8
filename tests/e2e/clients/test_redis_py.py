from concurrent.futures import ThreadPoolExecutor

import pytest
import redis


def test_default_pipeline_of_mixed_types_is_answered_in_order(proxy, nodes):
    pipeline = proxy.redis_py().pipeline()
    for i in range(30):
        pipeline.set(f"text:{i}", i, ex=1000).hset(f"table:{i}", "n", i).rpush(f"items:{i}", i)
        pipeline.get(f"text:{i}").hgetall(f"table:{i}").lpop(f"items:{i}")
    assert pipeline.execute() == [
        reply for i in range(30) for reply in (True, 1, 1, b"%d" % i, {b"n": b"%d" % i}, b"%d" % i)]
    assert all(node.keys() for node in nodes)


def test_default_pipeline_raises_a_commands_error_and_runs_the_rest(proxy, nodes):
    before, wrong, after = proxy.key_on_each(nodes)
    client = proxy.redis_py()
    client.set(wrong, "text")
    with pytest.raises(redis.ResponseError, match="Command # 2 .*WRONGTYPE"):
        client.pipeline().set(before, 1).lpush(wrong, "x").set(after, 2).execute()
    assert client.mget(before, after) == [b"1", b"2"]


def test_lock_keeps_threads_from_losing_updates_to_a_key_on_another_node(proxy, nodes):
    lock, counter, _ = proxy.key_on_each(nodes)
    client = proxy.redis_py()

    def increment(_):
        with client.lock(lock, blocking_timeout=60):
            client.set(counter, int(client.get(counter) or 0) + 1)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(increment, range(100)))
    assert client.mget(counter, lock) == [b"100", None]


def test_scan_iter_yields_the_keys_of_every_node(proxy):
    client = proxy.redis_py()
    values = {b"key:%d" % i: i for i in range(300)}
    client.mset({**values, "other": 1})
    assert set(client.scan_iter("key:*")) == set(values)
