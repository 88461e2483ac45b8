"""Each kind of dedicated link has a budget. A spent one gives an error and starves no other."""

import pytest

from harness import is_error, wait_until

BUDGET = 2

# For each limit: a command that takes a link, and one that gives it back.
KINDS = {
    "watching_clients": ("WATCH k", "UNWATCH"),
    "subscribed_clients": ("SUBSCRIBE news", "UNSUBSCRIBE"),
    "tracking_clients": ("CLIENT TRACKING ON", "CLIENT TRACKING OFF"),
}


@pytest.fixture
def proxy(lab, nodes):
    return lab.proxy(nodes, limits=dict.fromkeys([*KINDS, "blocked_clients"], BUDGET))


def block_to_the_limit(proxy, node):
    queue = proxy.key_on(node)
    waiters = [proxy.client() for _ in range(BUDGET)]
    for waiter in waiters:
        waiter.send("BLPOP", queue, 0)
    wait_until(lambda: node.stat("blocked_clients") == BUDGET, "they are blocked")
    return queue, waiters


@pytest.mark.parametrize("freed_by", ["command", "close"])
@pytest.mark.parametrize("limit", KINDS)
def test_spent_budget_gives_an_error_until_a_link_is_free(proxy, limit, freed_by):
    take, give_back = KINDS[limit]
    *holders, latecomer = (proxy.client(3) for _ in range(BUDGET + 1))
    assert not any(is_error(holder.call(take)) for holder in holders)

    refusal = latecomer.call(take)
    assert is_error(refusal)
    assert limit in refusal.text
    assert latecomer.call("GET k") is None

    if freed_by == "command":
        holders[0].call(give_back)
    else:
        holders[0].close()
    wait_until(lambda: not is_error(latecomer.call(take)), "the link is free")


def test_spent_blocking_budget_gives_an_error_until_a_waiter_is_served(proxy, nodes, client):
    queue, _ = block_to_the_limit(proxy, nodes[0])
    refusal = client.call("BLPOP", queue, 0)
    assert is_error(refusal)
    assert "blocked_clients" in refusal.text

    client.call("RPUSH", queue, "x")
    wait_until(lambda: client.call("BLPOP other 0.01") is None, "a link is free")


def test_idle_blocked_workers_starve_no_other_kind(proxy, nodes):
    block_to_the_limit(proxy, nodes[0])
    assert [proxy.client(3).call(take) for take, _ in KINDS.values()] == [
        "OK", [b"subscribe", b"news", 1], "OK"]


def test_client_that_holds_a_link_may_use_it_again_when_the_budget_is_spent(proxy):
    holders = [proxy.client() for _ in range(BUDGET)]
    assert [holder.call("WATCH {t}1") for holder in holders] == ["OK"] * BUDGET
    assert holders[0].call("WATCH {t}2") == "OK"
    assert holders[0].transaction("SET {t}1 v") == ["OK"]
