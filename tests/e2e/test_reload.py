"""However the config file changes, a whole and valid one applies and nothing else does."""

import shutil

import pytest

from harness import once_served, wait_until

KEYS = [f"key:{i}" for i in range(200)]


@pytest.fixture
def spare(lab, nodes):
    return lab.node()


def fill(client):
    assert set(client.pipeline(["SET", key, key] for key in KEYS)) == {"OK"}


def assert_filled(client):
    assert client.call("MGET", *KEYS) == [key.encode() for key in KEYS]


@pytest.mark.parametrize("how", ["rewritten", "renamed over"])
def test_added_node_takes_keys_with_no_signal_and_no_client_dropped(
        proxy, nodes, spare, client, how):
    fill(client)
    text = proxy.text(nodes=[*nodes, spare])
    if how == "rewritten":
        proxy.config_path.write_text(text)
    else:
        proxy.replace_file(text)
    proxy.wait_for("ringside_ring_nodes", 4)

    key = proxy.key_on(spare)
    assert client.call("SET", key, "new") == "OK"
    assert spare.call("GET", key) == b"new"


def test_removed_node_gets_no_more_requests_and_its_links_close(proxy, nodes, client):
    fill(client)
    proxy.reload(nodes=nodes[:2])
    writes = nodes[2].calls("set")
    fill(client)
    assert_filled(client)
    assert nodes[2].calls("set") == writes
    wait_until(lambda: nodes[2].stat("connected_clients") == 1, "only the test is connected")


def test_request_in_flight_to_a_removed_node_is_still_answered(lab, nodes):
    proxy = lab.proxy(nodes, coordination="none")
    client = proxy.client()
    with nodes[2].writes_paused():
        client.send("INCR", proxy.key_on(nodes[2]))
        wait_until(lambda: nodes[2].stat("blocked_clients"), "the node holds the write")
        proxy.reload(nodes=nodes[:2])
    assert client.read() == 1


def test_file_left_empty_changes_nothing_until_it_is_written(proxy, nodes, spare, client):
    fill(client)
    applied = proxy.reloads("applied")
    proxy.config_path.write_text("")
    wait_until(lambda: proxy.reloads("rejected"), "the empty file is rejected")
    assert_filled(client)

    proxy.config_path.write_text(proxy.text(nodes=[*nodes, spare]))
    proxy.wait_for("ringside_ring_nodes", 4)
    proxy.wait_for("ringside_config_reloads_total", applied + 1, result="applied")


def test_first_part_of_a_file_being_written_is_not_applied(proxy, nodes, spare, client):
    fill(client)
    applied = proxy.reloads("applied")
    whole = proxy.text(nodes=[*nodes, spare])
    part = proxy.text(nodes=nodes[:1])  # valid by itself, which is the danger
    assert whole.startswith(part)

    with proxy.config_path.open("w") as file:
        file.write(part)
        file.flush()
        assert_filled(client)
        file.write(whole.removeprefix(part))

    proxy.wait_for("ringside_ring_nodes", 4)
    proxy.wait_for("ringside_config_reloads_total", applied + 1, result="applied")


def test_each_swap_of_a_kubernetes_data_symlink_applies(lab, nodes):
    proxy = lab.proxy(nodes, start=False)
    data = proxy.directory / "..data"

    def publish(members):
        """As the kubelet updates a ConfigMap volume."""
        old = data.resolve() if data.exists() else None
        new = proxy.directory / f"..version{len(members)}"
        new.mkdir()
        (new / proxy.config_path.name).write_text(proxy.text(nodes=members))
        (proxy.directory / "..data_tmp").symlink_to(new.name)
        (proxy.directory / "..data_tmp").rename(data)
        if old:
            shutil.rmtree(old)

    publish(nodes[:1])
    proxy.config_path.unlink()
    proxy.config_path.symlink_to(f"..data/{proxy.config_path.name}")
    proxy.start()

    for count in (2, 3):
        publish(nodes[:count])
        proxy.wait_for("ringside_ring_nodes", count)


def test_reordering_nodes_changes_no_owner(proxy, nodes, client):
    fill(client)
    before = [node.keys() for node in nodes]
    proxy.reload(nodes=nodes[::-1])
    assert_filled(client)
    fill(client)
    assert [node.keys() for node in nodes] == before


def test_node_that_keeps_its_name_at_a_new_address_keeps_its_keys(lab, nodes, spare):
    proxy = lab.proxy(nodes, coordination="none")
    client = proxy.client()
    fill(client)
    before = [node.keys() for node in nodes]
    proxy.reload(nodes=[*nodes[:2], spare.entry(name=nodes[2].name)])
    fill(client)
    assert [node.keys() for node in (*nodes[:2], spare)] == before


def test_address_changed_and_changed_back_applies_both_times(lab):
    first, second = lab.nodes(2)
    first.call("SET k first")
    second.call("SET k second")
    proxy = lab.proxy([first], coordination="none")
    client = proxy.client()
    assert client.call("GET k") == b"first"
    proxy.reload(nodes=[second.entry(name=first.name)])
    assert client.call("GET k") == b"second"
    proxy.reload(nodes=[first])
    assert client.call("GET k") == b"first"


def test_deleted_file_leaves_the_old_config_with_a_warning(proxy, nodes, spare, client):
    fill(client)
    logged = len(proxy.log())
    proxy.config_path.unlink()
    wait_until(lambda: proxy.config_path.name in proxy.log()[logged:], "the log names the file")
    assert "warn" in proxy.log()[logged:].lower()
    assert_filled(client)

    proxy.write(nodes=[*nodes, spare])
    proxy.wait_for("ringside_ring_nodes", 4)


@pytest.mark.parametrize("spoil, clue", [
    pytest.param(lambda text: text + "  wieght: 2\n", "wieght", id="unknown key"),
    pytest.param(lambda text: text + "workers: 2\n", "workers", id="duplicate key"),
    pytest.param(lambda text: text + "  weight: heavy\n", "weight", id="wrong type"),
    pytest.param(lambda text: text + "- {name: ", "ringside.yaml:", id="cut short"),
    pytest.param(lambda text: text.split("nodes:")[0] + "nodes: []\n", "nodes", id="no nodes"),
])
def test_bad_file_is_logged_and_counted_and_changes_nothing(proxy, nodes, client, spoil, clue):
    fill(client)
    logged, applied = len(proxy.log()), proxy.reloads("applied")
    proxy.replace_file(spoil(proxy.text(nodes=nodes[:2])))

    wait_until(lambda: proxy.reloads("rejected"), "the file is rejected")
    wait_until(lambda: clue in proxy.log()[logged:], "the log gives the cause")
    assert proxy.reloads("applied") == applied
    wait_until(lambda: proxy.get("/readyz")[0] == 200, "it is ready with the file still bad")
    assert_filled(client)

    proxy.reload(nodes=nodes[:2])


def test_setting_that_needs_a_restart_says_so(proxy, client):
    logged = len(proxy.log())
    proxy.write(workers=3)
    wait_until(lambda: "restart" in proxy.log()[logged:], "the log asks for a restart")
    assert "workers" in proxy.log()[logged:]
    assert client.call("SET k v") == "OK"


def test_new_request_timeout_applies_to_links_already_open(lab):
    node = lab.node()
    proxy = lab.proxy([node], timeouts={"request": "600s"})
    client = proxy.client()
    assert client.call("SET k v") == "OK"
    proxy.reload(timeouts={"request": "300ms"})
    with node.writes_paused():
        assert client.call("SET k v").code == "ERR"
    assert once_served(client, "GET k") == b"v"
