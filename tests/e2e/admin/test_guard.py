"""Who may see the routes that show keys, and the limits on admin requests."""

import base64

import pytest

from harness import wait_until
from harness.hosts import PrivateHosts

from .support import GUARDED, OPEN, fetch, set_token


def statuses(proxy, paths, **headers):
    return {fetch(proxy, path, **headers).status for path in paths}


def basic(login):
    return "Basic " + base64.b64encode(login.encode()).decode()


def test_off_loopback_only_metrics_and_health_are_served_until_there_is_a_token(lab, nodes):
    # By a name that is not localhost, so that the test itself opens nothing to the network.
    hosts = PrivateHosts(lab.subdirectory("hosts"))
    if not hosts.available():
        pytest.skip("cannot make a mount namespace")
    hosts.set({"proxy.test": "127.0.0.1"})
    proxy = lab.proxy(nodes, start=False)
    admin = {"listen": f"proxy.test:{proxy.admin.port}"}
    proxy.write(admin=admin)
    proxy.start(wrapper=hosts.wrapper)
    assert statuses(proxy, OPEN) == {200}
    assert statuses(proxy, GUARDED) == statuses(proxy, GUARDED, Authorization="Bearer ") == {403}
    assert "admin.token" in fetch(proxy, "/").text

    # The address that it listens on counts, not one that waits for a restart.
    set_token(proxy)
    assert statuses(proxy, GUARDED) == {403}

    proxy.reload(admin={**admin, "token": "s3cret"})
    assert statuses(proxy, GUARDED) == {401}
    assert statuses(proxy, GUARDED, Authorization="Bearer s3cret") == {200}


def test_only_the_whole_token_opens_the_routes(proxy):
    set_token(proxy, token="s3:cret")
    assert statuses(proxy, OPEN) == {200}
    assert fetch(proxy, "/").getheader("WWW-Authenticate").startswith("Basic ")
    for right in ("Bearer s3:cret", "bearer  s3:cret", basic(":s3:cret"), basic("a:s3:cret"),
                  basic("ab:s3:cret")):
        assert statuses(proxy, GUARDED, Authorization=right, Host="proxy.test") == {200}, right
    for wrong in ("", "Bearer", "s3:cret", "Bearer s3:cre", "Bearer s3:cretx", "Bearer S3:CRET",
                  "Digest s3:cret", "Basic s3:cret", "Basic ==", basic("s3:cret"), basic("a:")):
        assert statuses(proxy, GUARDED, Authorization=wrong) == {401}, wrong
    assert "s3:cret" not in fetch(proxy, "/api/status", Authorization="Bearer s3:cret").text
    assert "s3:cret" not in proxy.log()


def test_token_follows_its_file(proxy):
    path = proxy.directory / "token"
    path.write_text("first\n")
    set_token(proxy, token_file="token")
    assert statuses(proxy, GUARDED, Authorization="Bearer first") == {200}
    path.write_text("second\n")
    wait_until(lambda: statuses(proxy, GUARDED, Authorization="Bearer second") == {200}, "rotated")
    assert statuses(proxy, GUARDED, Authorization="Bearer first") == {401}


def test_on_loopback_a_foreign_host_name_is_refused(proxy):
    port = proxy.admin.port
    for host in (f"localhost:{port}", "LOCALHOST", "127.0.0.1:8000", f"[::1]:{port}"):
        assert statuses(proxy, GUARDED, Host=host) == {200}, host
    for host in (f"site.test:{port}", "localhost.site.test", "127.0.0.1.site.test"):
        assert statuses(proxy, GUARDED, Host=host) == {403}, host
        assert statuses(proxy, OPEN, Host=host) == {200}, host


def test_page_forbids_inline_code_and_other_origins(proxy):
    policy = fetch(proxy, "/").getheader("Content-Security-Policy")
    rules = dict(rule.split(" ", 1) for rule in policy.split("; "))
    assert rules["default-src"] == rules["frame-ancestors"] == "'none'"
    assert set(rules.values()) == {"'none'", "'self'", "'script'"}
    assert statuses(proxy, ("/embed.cmake", "/../ringside.yaml", "/x/main.js")) == {404}


def test_request_that_is_too_large_or_too_slow_is_cut_off(proxy):
    with proxy.admin.connect() as slow:
        slow.sendall(b"GET /healthz HTTP/1.1\r\n")
        assert fetch(proxy, "/api/locate?key=" + "k" * 16000).status == 200
        response = fetch(proxy, "/api/locate?key=" + "k" * 16384)
        assert response.status == 431 and "16384 bytes" in response.text
        assert slow.recv(1) == b""
