"""Values on both sides of each size at which the proxy changes how it holds or passes on bytes."""

import random

import pytest

KIB, MIB = 2**10, 2**20


@pytest.mark.parametrize("size", [255 * KIB, 256 * KIB, MIB + 1, 8 * MIB - 9, 21 * MIB])
def test_large_values_arrive_whole_and_in_order(lab, nodes, size):
    proxy = lab.proxy(nodes)
    client = proxy.client()
    values = {key: random.Random(key).randbytes(size) for key in proxy.key_on_each(nodes)}
    for key, value in values.items():
        assert client.call("SET", key, value) == "OK"
        assert client.call("GET", key) == value

    requests = [each for key in values for each in (("GET", key), ("STRLEN", key))]
    replies = [each for value in values.values() for each in (value, size)]
    assert client.pipeline(requests) == replies
    appends = [("APPEND", key, value) for key, value in values.items()]
    assert client.pipeline(appends) == [2 * size] * len(nodes)
    assert client.call("MGET", *values) == [2 * value for value in values.values()]
