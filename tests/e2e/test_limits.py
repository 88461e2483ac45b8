"""Past each limit comes a clear refusal, from a proxy whose memory is capped."""

import contextlib
import itertools

import pytest
import yaml

from harness import PROGRAM, encode, is_error, wait_until
from harness.process import attempt
from harness.proxy import ROOT

MIB = 2**20
CAPPED = ["prlimit", f"--data={192 * MIB}"]


@pytest.fixture
def capped(lab):
    """Starts a proxy with these limits, which must still serve when the test ends."""
    proxies = []

    def start(**limits):
        proxies.append(lab.proxy([lab.node()], start=False, workers=1, limits=limits))
        proxies[-1].start(wrapper=CAPPED)
        return proxies[-1]

    yield start
    for proxy in proxies:
        proxy.close_clients()
        proxy.wait_for("ringside_client_connections", 0)
        wait_until(lambda: proxy.client().call("GET absent") is None, "it still serves")


def names(reply, limit):
    return is_error(reply) and f"limits.{limit}" in reply.text


def write_until_closed(client, chunks):
    with pytest.raises(ConnectionError):
        for chunk in itertools.islice(chunks, 2000):
            client.write(chunk)


@pytest.mark.parametrize("limit, head", [
    ("request_size", b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$536870912\r\n"),
    ("arguments", b"*8388609\r\n")])
def test_request_past_a_default_limit_is_refused_from_its_header(capped, limit, head):
    client = capped().client()
    client.write(head)
    assert names(client.read(), limit)
    assert client.read_until_closed() == b""


def test_request_may_have_exactly_the_most_arguments(capped):
    client = capped(arguments=1000).client()
    assert client.call("EXISTS", *range(999)) == 0
    assert names(client.call("EXISTS", *range(1000)), "arguments")


def test_reply_larger_than_the_memory_is_an_error(capped):
    client = capped(reply_size="16MiB").client()
    assert client.call("SET", "big", b"v" * MIB) == "OK"
    assert len(client.call("MGET", *["big"] * 15)) == 15
    assert names(client.call("MGET", *["big"] * 200), "reply_size")
    assert client.call("STRLEN big") == MIB


def test_deeply_nested_reply_passes(capped):
    client = capped().client()
    nest = "local t = {} for i = 1, 1500 do t = {t} end return t"
    client.write(encode("MULTI", ("EVAL", nest, 1, "k"), "EXEC", "PING"))
    expected = b"+OK\r\n+QUEUED\r\n" + b"*1\r\n" * 1501 + b"*0\r\n+PONG\r\n"
    assert client.read_bytes(len(expected)) == expected


def test_transaction_past_its_size_is_aborted_and_takes_no_more_memory(capped):
    client = capped(transaction_size="8MiB").client()
    large = ("SET", "k", b"v" * MIB)
    assert client.transaction(*[large] * 7) == ["OK"] * 7
    assert client.pipeline(["DEL k", "MULTI"]) == [1, "OK"]
    replies = [client.call(*large) for _ in range(200)]
    assert names(replies.pop(7), "transaction_size")
    assert set(replies) == {"QUEUED"}
    assert is_error(client.call("EXEC"), "EXECABORT")
    assert client.call("EXISTS k") == 0


def test_watch_past_the_limit_is_refused_and_fails_the_transaction(capped):
    client = capped(watched_keys=100).client()
    assert client.pipeline([("WATCH", *range(60)), ("WATCH", *range(60, 100))]) == ["OK", "OK"]
    assert names(client.call("WATCH one-more"), "watched_keys")
    assert client.transaction("SET k v") is None
    assert client.call("WATCH", *range(100)) == "OK"
    assert client.transaction("SET k v") == ["OK"]


def test_subscription_past_the_limit_is_refused_and_the_others_stay(capped):
    proxy = capped(subscriptions=2)
    client = proxy.client()
    assert names(client.call("SUBSCRIBE a b c"), "subscriptions")
    assert [reply[2] for reply in client.pipeline(["SUBSCRIBE a", "PSUBSCRIBE b*"])] == [1, 2]
    assert client.call("SUBSCRIBE a") == [b"subscribe", b"a", 2]
    assert names(client.call("SSUBSCRIBE c"), "subscriptions")
    assert proxy.client().call("PUBLISH a hello") == 1
    assert client.read() == [b"message", b"a", b"hello"]
    assert client.pipeline(["UNSUBSCRIBE a", "SUBSCRIBE c"])[1] == [b"subscribe", b"c", 2]


def test_names_of_subscriptions_count_toward_the_clients_buffer(capped):
    proxy = capped(client_buffer="8MiB")
    client = proxy.client()
    with pytest.raises(ConnectionError):
        for i in range(100):
            client.call("SUBSCRIBE", b"%d" % i + b"c" * (MIB // 2))
    assert 10 < i < 17
    proxy.wait_for_log("limits.client_buffer is reached")


def test_endless_pipeline_that_is_never_read_is_closed(capped):
    proxy = capped(client_buffer="16MiB")
    write_until_closed(proxy.client(), itertools.repeat(encode(("ECHO", b"v" * MIB))))
    proxy.wait_for_log("limits.client_buffer is reached")


HALF = b"v" * (MIB // 2)
HOARDS = {
    "unfinished requests": encode(("SET", "k", HALF))[:-1],
    "transactions": encode("MULTI", ("SET", "k", HALF)),
    "blocked commands": encode(("BLPOP", HALF, 0)),
}


@pytest.mark.parametrize("hoard", HOARDS)
def test_many_modest_hoards_are_capped_together_and_small_clients_stay(capped, hoard):
    proxy = capped(total_buffer="32MiB")
    modest = proxy.client()
    for _ in range(400):
        with contextlib.suppress(ConnectionError):
            proxy.client().write(HOARDS[hoard])
        assert modest.call("PING") == "PONG"
    wait_until(lambda: proxy.metrics().value("ringside_client_connections") <= 65,
               "the hoards fit")
    proxy.wait_for_log("limits.total_buffer is reached")
    assert modest.call("SET k v") == "OK"


def test_parts_of_replies_that_wait_for_a_slow_node_are_capped(lab):
    nodes = [lab.node(), lab.node()]
    proxy = lab.proxy(nodes, start=False, workers=1, limits={"total_buffer": "32MiB"},
                      timeouts={"request": "20s"})
    proxy.start(wrapper=CAPPED)
    client = proxy.client()
    large, slow = proxy.key_on_each(nodes)
    assert client.call("SET", large, HALF) == "OK"
    with nodes[1].writes_paused():
        client.write(encode(("SET", slow, "v")) + encode(("MGET", large, slow)) * 500)
        wait_until(lambda: proxy.metrics().total("ringside_keyspace_hits_total") == 500,
                   "the quick node has answered")
        assert proxy.process.mebibytes("VmHWM") < 64
        assert proxy.metrics().value("ringside_errors_total", reason="limit") > 400
    assert proxy.client().call("MGET", slow, "absent") == [b"v", None]


def test_client_past_the_limit_on_clients_is_told_and_closed(capped):
    proxy = capped(clients=500)
    proxy.wait_for("ringside_client_connections", 0)
    assert all(proxy.client().call("PING") == "PONG" for _ in range(500))
    assert proxy.client().read_until_closed() == b"-ERR max number of clients reached\r\n"
    proxy.wait_for_log("limits.clients is 500")


@pytest.mark.parametrize("limit, command", [
    ("watching_clients", "WATCH k"), ("subscribed_clients", "SUBSCRIBE news"),
    ("tracking_clients", "CLIENT TRACKING ON"), ("blocked_clients", "BLPOP q 0")])
def test_client_past_a_limit_on_dedicated_links_is_refused(capped, limit, command):
    proxy = capped(**{limit: 200})
    for client in [proxy.client(3) for _ in range(200)]:
        client.send(command)
        assert limit == "blocked_clients" or not is_error(client.read())
    proxy.wait_for("ringside_blocked_clients", 200 if limit == "blocked_clients" else 0)
    assert names(proxy.client(3).call(command), limit)


def test_limits_that_the_docs_give_for_a_small_memory_keep_within_it(lab, nodes):
    page = (ROOT / "docs/configuration.md").read_text()
    example = yaml.safe_load(page.split("fit 256 MiB")[1].split("```")[1].removeprefix("yaml"))
    proxy = lab.proxy(nodes, start=False, workers=1, timeouts={"request": "20s"}, **example)
    proxy.start(wrapper=["prlimit", f"--data={256 * MIB}"])
    keys, client = proxy.key_on_each(nodes), proxy.client()
    words = list("abcdefghij") * (example["limits"]["arguments"] // 10 - 1)
    assert len(client.call("MGET", *words)) == len(words)
    assert client.transaction(*[("SET", "k", HALF)] * 60) == ["OK"] * 60
    for key in keys:
        assert client.call("SETRANGE", key, 15 * MIB - 1, "x") == 15 * MIB
    assert len(client.call("GET", keys[0])) == 15 * MIB
    for _ in range(8):
        proxy.client().write(encode(("MGET", *keys), ("GET", keys[0])))
    wait_until(lambda: proxy.metrics().total("ringside_keyspace_hits_total") == 1 + 8 * 4,
               "the nodes have answered clients that read nothing")
    assert proxy.metrics().value("ringside_errors_total", reason="limit") > 0
    assert client.call("STRLEN", keys[0]) == 15 * MIB


def test_long_names_and_tracking_prefixes_are_refused(capped):
    client = capped().client(3)
    for command in ("CLIENT SETNAME", "CLIENT SETINFO lib-name"):
        assert client.call(*command.split(), "n" * 65536) == "OK"
        assert "at most 65536 bytes" in client.call(*command.split(), "n" * 65537).text
    track = "CLIENT TRACKING ON BCAST PREFIX".split()
    assert client.call(*track, b"a" + HALF) == "OK"
    assert "at most 1 MiB" in client.call(*track, b"b" + HALF).text


@pytest.mark.parametrize("mode", ["OPTIN", "BCAST"])
def test_turning_tracking_on_again_costs_no_more_each_time(lab, mode):
    node = lab.node()
    client = lab.proxy([node]).client(3)
    assert set(client.pipeline([f"CLIENT TRACKING ON {mode}"] * 100)) == {"OK"}
    assert node.calls("client|tracking") < 1000


LAUGHS = "x-0: &a0 [ha, ha]\n" + "".join(
    f"x-{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(30))
MERGES = "x-0: &a0 {k: v}\n" + "".join(
    f"x-{i + 1}: &a{i + 1} {{<<: [{', '.join([f'*a{i}'] * 9)}]}}\n" for i in range(30))
CONFIGS = {
    "size": ("#" * 4 * MIB + "\n", "larger than 4 MiB"),
    "aliases": (LAUGHS, "once its aliases are expanded"),
    "merges": (MERGES, "once its aliases are expanded"),
    "brackets": ("[" * 250_000, "nested too deeply"),
    "marks": ("[" * 3 * MIB, "more than 250000 brackets"),
    "dashes": ("- " * MIB, "nested too deeply"),
    "values": ("- a\n" * 300_000, "too large"),
    "listeners": (f"listen: {[f'unix:/{i}' for i in range(65)]}", "list at most 64"),
    "users": (f"auth: {{users: {[{}] * 4097}}}\nnodes: a:1", "list at most 4096"),
}


@pytest.mark.parametrize("case", CONFIGS)
def test_config_past_a_limit_is_refused(tmp_path, case):
    text, cause = CONFIGS[case]
    (tmp_path / "r.yaml").write_text(text)
    done = attempt(*CAPPED, PROGRAM, "check", "--config", tmp_path / "r.yaml")
    assert (done.returncode, cause in done.stderr.decode()) == (1, True), done.stderr


def test_huge_file_in_place_of_the_config_is_a_rejected_reload(capped):
    proxy = capped()
    with (proxy.directory / "huge").open("wb") as huge:
        huge.truncate(1024 * MIB)
    (proxy.directory / "huge").rename(proxy.config_path)
    proxy.wait_for_log("larger than 4 MiB")
    proxy.wait_for("ringside_config_reloads_total", 1, result="rejected")
