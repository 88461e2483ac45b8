"""A script or function, loaded in any way, runs on every node."""

import hashlib

import pytest

from harness import is_error, once_served

SCRIPT = "return KEYS[1]"
SHA = hashlib.sha1(SCRIPT.encode()).hexdigest()
LIBRARY = """#!lua name=example
redis.register_function('bump', function(keys) return redis.call('INCR', keys[1]) end)
redis.register_function{
  function_name = 'name', flags = {'no-writes'}, callback = function(keys) return keys[1] end}
"""

LOADERS = {
    "SCRIPT LOAD": [["SCRIPT", "LOAD", SCRIPT]],
    "EVAL": [["EVAL", SCRIPT, 1, "k"]],
    "EVAL_RO": [["EVAL_RO", SCRIPT, 1, "k"]],
    "EVAL in MULTI": ["MULTI", ["EVAL", SCRIPT, 1, "k"], "EXEC"],
    "SCRIPT LOAD in MULTI": ["MULTI", ["SCRIPT", "LOAD", SCRIPT], "EXEC"],
}


def assert_runs_on(client, keys, call=f"EVALSHA {SHA}"):
    assert client.pipeline(f"{call} 1 {key}" for key in keys) == [key.encode() for key in keys]


@pytest.mark.parametrize("loader", LOADERS)
def test_script_loaded_once_runs_on_every_node_for_every_client(proxy, nodes, client, loader):
    client.pipeline(LOADERS[loader])
    keys = proxy.key_on_each(nodes)
    assert client.call("SCRIPT", "EXISTS", SHA, "0" * 40) == [1, 0]
    for call in (f"EVALSHA {SHA}", f"EVALSHA_RO {SHA.upper()}"):
        assert_runs_on(proxy.client(), keys, call)


def test_eval_followed_at_once_by_evalsha_meets_no_noscript(client):
    keys = [f"key:{i}" for i in range(30)]
    replies = client.pipeline([["EVAL", SCRIPT, 1, "k"], *(f"EVALSHA {SHA} 1 {k}" for k in keys)])
    assert replies[1:] == [key.encode() for key in keys]


def test_evalsha_inside_a_transaction_runs_on_every_node(proxy, nodes, client):
    keys = proxy.key_on_each(nodes)
    client.call("EVAL", SCRIPT, 1, "k")
    assert client.transaction(*(f"EVALSHA {SHA} 1 {key}" for key in keys)) == [
        key.encode() for key in keys]


def test_script_loaded_through_one_proxy_runs_through_another(lab, proxy, nodes, client):
    assert client.call("SCRIPT", "LOAD", SCRIPT) == SHA.encode()
    assert_runs_on(lab.proxy(nodes).client(), proxy.key_on_each(nodes))


@pytest.mark.parametrize("load, call", [
    (["SCRIPT", "LOAD", SCRIPT], f"EVALSHA {SHA}"), (["FUNCTION", "LOAD", LIBRARY], "FCALL name"),
], ids=["script", "function"])
class TestNodesThatComeLater:
    def test_node_that_joins_runs_it(self, lab, proxy, nodes, client, load, call):
        client.call(*load)
        spare = lab.node()
        proxy.reload(nodes=[*nodes, spare])
        assert_runs_on(client, [proxy.key_on(spare)], call)

    def test_node_that_restarts_runs_it(self, proxy, nodes, client, load, call):
        client.call(*load)
        key = proxy.key_on(nodes[1])
        assert_runs_on(client, [key], call)
        nodes[1].restart()
        once_served(client, "GET", key)
        assert_runs_on(client, [key], call)


def test_script_flush_is_forgotten_everywhere(proxy, nodes, twins):
    calls = [f"EVALSHA {SHA} 1 {key}" for key in proxy.key_on_each(nodes)]
    twins.pipeline([["SCRIPT", "LOAD", SCRIPT], *calls, "SCRIPT FLUSH", f"SCRIPT EXISTS {SHA}"])
    assert all(is_error(reply, "NOSCRIPT") for reply in twins.pipeline(calls))


def test_broken_scripts_get_redis_errors(twins):
    broken = "return ("
    replies = twins.pipeline([
        ["SCRIPT", "LOAD", broken], ["EVAL", broken, 1, "k"],
        ["EVALSHA", hashlib.sha1(broken.encode()).hexdigest(), 1, "k"], "EVALSHA short 1 k",
        ["EVAL_RO", "return redis.call('SET', KEYS[1], 1)", 1, "k"], "FCALL nosuch 1 k",
        "FUNCTION LOAD nonsense", "FUNCTION DELETE nosuch", "SCRIPT KILL"])
    assert [reply.code for reply in replies[:4]] == ["ERR", "ERR", "NOSCRIPT", "NOSCRIPT"]


def test_script_with_no_keys_runs_on_its_databases_pin_or_the_home_node(lab, nodes):
    client = lab.proxy(nodes[::-1], pins=[{"db": 1, "node": "c"}]).client()
    write = ["EVAL", "return redis.call('SET', 'undeclared', 1)", 0]
    assert client.pipeline([write, "SELECT 1", write]) == ["OK"] * 3
    assert nodes[0].keys() == {b"undeclared"}
    assert nodes[2].direct().pipeline(["SELECT 1", "KEYS *"])[1] == [b"undeclared"]


def test_script_that_selects_a_database_does_not_move_the_link(twins):
    twins.pipeline(["SET k zero", ["EVAL", "return redis.call('SELECT', 1)", 1, "k"]])
    assert twins.call("GET k") == b"zero"


def test_functions_are_loaded_replaced_and_deleted_on_every_node(proxy, nodes, twins):
    keys = proxy.key_on_each(nodes)
    bumps = [f"FCALL bump 1 {key}" for key in keys]
    assert twins.call("FUNCTION", "LOAD", LIBRARY) == b"example"
    assert is_error(twins.call("FUNCTION", "LOAD", LIBRARY))
    assert twins.pipeline(bumps) == [1, 1, 1]
    assert_runs_on(twins, keys, "FCALL_RO name")
    assert [library[1] for library in twins.proxied.call("FUNCTION LIST")] == [b"example"]

    twins.call("FUNCTION", "LOAD", "REPLACE", LIBRARY.replace("INCR", "DECR"))
    assert twins.pipeline(bumps) == [0, 0, 0]
    twins.call("FUNCTION DELETE example")
    assert all(is_error(reply) for reply in twins.pipeline(bumps))


def test_function_dump_is_restored_on_every_node(proxy, nodes, client):
    client.call("FUNCTION", "LOAD", LIBRARY)
    dump = client.call("FUNCTION DUMP")
    assert client.pipeline(["FUNCTION FLUSH", "FUNCTION LIST"]) == ["OK", []]
    assert client.call("FUNCTION", "RESTORE", dump) == "OK"
    assert_runs_on(client, proxy.key_on_each(nodes), "FCALL name")


def test_deleted_function_does_not_come_back_on_a_node_that_joins(lab, proxy, nodes, client):
    client.pipeline([["FUNCTION", "LOAD", LIBRARY], "FUNCTION DELETE example"])
    spare = lab.node()
    proxy.reload(nodes=[*nodes, spare])
    assert is_error(client.call("FCALL", "name", 1, proxy.key_on(spare)))


def test_lock_of_redis_py_works_on_every_node(proxy, nodes):
    client = proxy.redis_py()
    for key in proxy.key_on_each(nodes):
        with client.lock(key, timeout=100) as lock:
            assert not client.lock(key).acquire(blocking=False)
            assert lock.extend(100)
        assert not client.exists(key)
