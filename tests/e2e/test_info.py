"""INFO describes the pool as one Redis."""

import pytest

from harness import Twins


def sections(reply):
    return [line[2:].lower() for line in reply.decode().splitlines() if line.startswith("# ")]


def test_info_has_every_field_that_clients_read(client, reference):
    info, real = client.info(), reference.client().info()
    mode = "server_mode" if reference.is_valkey() else "redis_mode"
    for field in ("redis_version", mode, "role", "loading", "maxmemory_policy",
                  "uptime_in_days", "cluster_enabled"):
        assert info[field] == real[field], field
    assert len(info["run_id"]) == 40
    assert info["used_memory_human"][-1] in "KMG"
    assert info["used_memory_peak_human"][-1] in "KMG"


def test_run_id_is_the_same_on_every_connection(proxy):
    assert len({proxy.client().info("server")["run_id"] for _ in range(4)}) == 1


def test_connected_clients_are_those_of_the_proxy(proxy):
    clients = [proxy.client() for _ in range(7)]
    assert [client.call("PING") for client in clients] == ["PONG"] * 7
    assert clients[0].info("clients")["connected_clients"] == "7"


def test_sections_can_be_chosen(client):
    assert {"server", "clients", "memory", "replication", "keyspace", "ringside"} <= set(
        sections(client.call("INFO")))
    assert sections(client.call("INFO SERVER")) == ["server"]
    assert sections(client.call("INFO replication server")) == ["server", "replication"]
    assert sections(client.call("INFO ringside")) == ["ringside"]
    assert "memory" in sections(client.call("INFO everything"))


@pytest.mark.parametrize("protocol", [2, 3])
def test_unknown_section_is_empty_text_in_either_protocol(proxy, reference, protocol):
    assert Twins(proxy, reference, protocol).call("INFO nosuch") == b""


def test_keyspace_is_summed_over_the_nodes(proxy, client):
    client.pipeline(f"SET key:{i} v" for i in range(100))
    client.pipeline(["SELECT 2", *(f"SET key:{i} v EX 1000" for i in range(30))])
    keyspace = proxy.redis_py().info("keyspace")
    assert {db: (row["keys"], row["expires"]) for db, row in keyspace.items()} == {
        "db0": (100, 0), "db2": (30, 30)}


def test_memory_is_summed_over_the_nodes(proxy, nodes, client):
    for node, key in zip(nodes, proxy.key_on_each(nodes)):
        node.call("CONFIG SET maxmemory 100000000")
        client.call("SETRANGE", key, 10_000_000, "x")
    info = client.info("memory")
    assert int(info["maxmemory"]) == 300_000_000
    assert int(info["used_memory"]) == pytest.approx(
        sum(node.stat("used_memory") for node in nodes), rel=0.1)


def test_info_is_answered_while_a_node_is_dead(lab, nodes):
    proxy = lab.proxy(nodes, coordination="none")
    nodes[0].stop()
    proxy.wait_for("ringside_node_up", 0, node="a")
    assert proxy.client().info()["loading"] == "0"
