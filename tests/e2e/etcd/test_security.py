"""TLS and logins toward etcd."""

import pytest

from harness.certificates import Authority
from harness.etcd import Etcd
from harness.outages import epoch, lasting

from .support import change_ring, check_watch

PREFIX = "/ringside/main"
PASSWORD = 'hunter2 "é\\'


@pytest.fixture
def authority(lab):
    return Authority(lab.subdirectory("authority"))


def refusal_of(lab, coordination):
    """What a proxy logs when its switch to this etcd has to wait."""
    proxy = lab.proxy(lab.nodes(1), log={"level": "debug"})
    before = epoch(proxy)
    proxy.write(coordination=coordination)
    proxy.wait_for_log("etcd cannot be used")
    assert epoch(proxy) == before
    return proxy.log()


def test_etcd_is_reached_over_tls_with_a_client_certificate(lab, nodes, authority):
    etcd = Etcd(lab, authority=authority).start()
    tls = authority.issue().settings(ca=authority.ca)
    proxy = lab.proxy(nodes, coordination=etcd.settings(tls=tls))
    change_ring(proxy, etcd)
    check_watch(proxy, etcd)


def test_etcd_is_not_used_unless_both_certificates_are_right(lab, authority):
    etcd = Etcd(lab, authority=authority).start()
    own, stranger = authority.issue(), Authority(lab.subdirectory("authority"))
    for tls, cause in [
        (own.settings(ca=stranger.ca), "certificate"),
        (own.settings(ca=authority.ca, server_name="other.example"), "mismatch"),
        ({"ca": authority.ca}, etcd.members[0].url),
    ]:
        assert cause in refusal_of(lab, etcd.settings(tls=tls))


def test_token_is_renewed_when_it_lapses_and_no_secret_is_logged_or_stored(lab, nodes):
    etcd = Etcd(lab, options=["--auth-token-ttl", 1]).start()
    etcd.add_user("proxy", PASSWORD, PREFIX)
    etcd.require_logins()
    password_file = lab.directory / "password"
    password_file.write_text(PASSWORD + "\n")
    proxy = lab.proxy(nodes, log={"level": "debug"}, coordination=etcd.settings(
        username="proxy", password_file=str(password_file)))
    change_ring(proxy, etcd)

    # etcd looks for lapsed tokens once a second.
    with lasting(2.5):
        check_watch(proxy, etcd)
    change_ring(proxy, etcd)

    assert "invalid auth token" in etcd.members[0].process.log()
    assert "etcd is away" not in proxy.log()
    assert "hunter2" not in proxy.log() + str(etcd.records())


def test_proxy_logs_in_once_etcd_begins_to_ask_and_again_after_etcd_restarts(lab, nodes, etcd):
    proxy = lab.proxy(nodes, coordination=etcd.settings(username="proxy", password=PASSWORD))
    change_ring(proxy, etcd)
    etcd.add_user("proxy", PASSWORD, PREFIX)
    etcd.require_logins()
    change_ring(proxy, etcd)

    etcd.close()
    etcd.start()
    check_watch(proxy, etcd)
    change_ring(proxy, etcd)


def test_etcd_is_not_used_without_a_login_that_may_write(lab, etcd):
    etcd.add_user("reader", PASSWORD, PREFIX, permission="READ")
    etcd.require_logins()
    for login, cause in [
        ({}, "user name is empty"),
        ({"username": "reader", "password": "hunter2, but wrong"}, "authentication failed"),
        ({"username": "reader", "password": PASSWORD}, "permission denied"),
    ]:
        log = refusal_of(lab, etcd.settings(**login))
        assert cause in log
        assert "hunter2" not in log
