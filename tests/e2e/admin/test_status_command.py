"""`ringside status`."""

import json

import pytest
from hot_keys.support import repeat_until
from rebalance.support import FAST, Growth

from harness import PROGRAM, Endpoint, wait_until

from .support import MARKUP, ask, cli, set_token, status, status_when


def test_it_shows_nodes_health_shares_and_hot_keys_with_no_control_bytes(lab, nodes):
    proxy = lab.proxy([nodes[0].entry(weight=2, zone="east"), *nodes[1:]])
    nodes[2].stop()
    status_when(proxy, lambda now: now["nodes"][2]["ejected"], "c is ejected")
    key = MARKUP.encode() + b"\x1b[2J\xff\n"
    screen = repeat_until(lambda: MARKUP in (text := ask(proxy).stdout) and text,
                          "the key is shown", proxy.client(), ("GET", key))
    assert MARKUP + r"\x1b[2J\xff\n" in screen and "\x1b" not in screen
    rows = {line.split()[0]: line.split()[1:] for line in screen.splitlines() if line}
    share = status(proxy)["nodes"][0]["share"]
    assert rows["a"][:5] == [str(nodes[0].endpoint), "east", "up", f"{share:.1%}", "#" * 10]
    assert rows["c"][1:3] == ["DOWN,", "ejected"]
    assert rows["fleet"][:2] == ["1", "proxy"]
    assert json.loads(ask(proxy, "--json").stdout).keys() == status(proxy).keys()


def test_wait_outlasts_a_move_and_times_out_during_one(lab, nodes):
    growth = Growth(lab, nodes)
    proxy = growth.proxy
    growth.begin()
    status_when(proxy, lambda now: now["state"] == "moving" and now["rebalance"]["keys_seen"],
                "the sweep has begun")
    done = ask(proxy, "--wait", "--timeout", "300ms")
    assert done.returncode == 1 and "not settled after 300ms; moving [" in done.stderr

    waiting = lab.process(PROGRAM, "status", "--admin", proxy.admin, "--wait")
    wait_until(lambda: "moving [" in waiting.log(), "it shows progress")
    proxy.write(rebalance=FAST)
    assert waiting.wait() == 0 and waiting.log().endswith("settled\n")
    assert proxy.metrics().value("ringside_rebalance_active") == 0


@pytest.mark.parametrize("coordination", ["nodes", "none"])
def test_no_moment_between_an_edit_and_its_effect_looks_settled(lab, nodes, coordination):
    proxy = lab.proxy(nodes[:2], coordination=coordination)
    for wanted, hang_up in ((nodes, False), (nodes[:2], True), (nodes, True), (nodes[1:], False)):
        proxy.write(nodes=wanted)
        if hang_up:
            proxy.hang_up()
        for _ in range(100_000):  # with no pause, so as to fall into any gap
            if (report := status(proxy))["state"] == "settled":
                break
        assert [node["name"] for node in report["nodes"]] == [node.name for node in wanted]
        assert not report["rebalance"]["active"]


def test_wait_does_not_pass_an_edit_that_has_not_been_read(lab, proxy, nodes):
    with proxy.config_path.open("w") as file:
        file.write(proxy.text(nodes=nodes[:2]))
        file.flush()
        done = ask(proxy, "--wait", "--timeout", "0.5")
        assert done.returncode == 1 and "reloading" in done.stderr
    assert len(json.loads(ask(proxy, "--wait", "--json").stdout)["nodes"]) == 2


def test_wait_does_not_pass_an_edit_that_was_made_while_the_proxy_was_down(proxy, nodes):
    proxy.stop()
    proxy.write(nodes=nodes[:2])
    proxy.start(ready=False)
    assert len(json.loads(ask(proxy, "--wait", "--json").stdout)["nodes"]) == 2


def test_wait_fails_on_an_edit_that_is_rejected_or_refused_and_passes_once_it_is_undone(
        lab, proxy, nodes):
    used = lab.node()
    used.call("SET stray 1")
    for changes, cause in (({"wieght": 1}, "wieght"), ({"nodes": [*nodes, used]}, "holds keys")):
        proxy.replace_file(proxy.text(**changes))
        done = ask(proxy, "--wait")
        assert done.returncode == 1 and "rejected" in done.stderr and cause in done.stderr
        proxy.write()
        assert ask(proxy, "--wait").returncode == 0


def test_wait_names_the_node_that_holds_an_edit_up(lab, proxy, nodes):
    proxy.write(nodes=[*nodes, lab.node("late", start=False)])
    status_when(proxy, lambda now: "late" in now["detail"], "the edit waits")
    done = ask(proxy, "--wait", "--timeout", "1ms")
    assert done.returncode == 1 and "waiting: " in done.stderr and '"late"' in done.stderr


def test_ready_follows_readyz_and_needs_no_token(lab):
    node = lab.node(start=False)
    proxy = lab.proxy([node], start=False)
    done = ask(proxy, "--ready")
    assert done.returncode == 1 and f"cannot ask the admin server at {proxy.admin}" in done.stderr
    proxy.write(admin={"listen": str(proxy.admin), "token": "s3cret"})
    proxy.start(ready=False)
    done = ask(proxy, "--ready")
    assert done.returncode == 1 and "503: starting" in done.stderr
    node.start()
    proxy.wait_for("ringside_ready", 1)
    assert ask(proxy, "--ready").returncode == 0


def test_token_comes_from_a_file_the_environment_or_the_config(proxy):
    path = proxy.directory / "token"
    path.write_text("s3cret\n")
    set_token(proxy, token_file="token")
    for arguments in ((), ("--wait",), ("--watch",)):
        done = ask(proxy, *arguments)
        assert done.returncode == 1 and "needs the admin token" in done.stderr
    assert "another admin token" in ask(proxy, env=["RINGSIDE_ADMIN_TOKEN=guess"]).stderr
    assert ask(proxy, env=["RINGSIDE_ADMIN_TOKEN=s3cret"]).returncode == 0
    assert ask(proxy, "--token-file", path).returncode == 0
    assert cli("--config", proxy.config_path).returncode == 0


def test_it_reaches_a_unix_socket(lab, nodes):
    proxy = lab.proxy(nodes, start=False, admin={"listen": "unix:admin.sock"})
    lab.process(PROGRAM, "serve", "--config", proxy.config_path)
    assert cli("--config", proxy.config_path, "--wait").stdout == "settled\n"


def test_watch_goes_on_through_an_outage(lab, proxy):
    watching = lab.process(PROGRAM, "status", "--admin", proxy.admin, "--watch", "--json")

    def last_state():
        lines = watching.log().split("\n")[:-1]
        return lines and json.loads(lines[-1])["state"]

    wait_until(lambda: last_state() == "settled", "it shows the proxy")
    proxy.stop()
    wait_until(lambda: last_state() == "unreachable", "it shows the outage")
    proxy.start()
    wait_until(lambda: last_state() == "settled", "it shows the proxy again")


def test_wrong_address_or_usage_is_named(proxy):
    done = cli("--admin", proxy.endpoint)
    assert done.returncode == 1 and f"admin server at {proxy.endpoint}" in done.stderr
    unused = Endpoint.tcp()
    for arguments, cause in (
            (("--admin", "9380"), "--admin: a port alone"),
            (("--admin", unused, "--wait", "--timeout", "soon"), "--timeout: "),
            (("--admin", unused, "--timeout", "1s"), "requires --wait"),
            (("--admin", unused, "--wait", "--watch"), "excludes")):
        done = cli(*arguments)
        assert done.returncode == 2 and cause in done.stderr, done.stderr
