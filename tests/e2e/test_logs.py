"""What the log says, and what it must never say."""

import json

from harness import encode, is_error, once_served, wait_until


def test_keys_values_and_passwords_stay_out_of_logs_and_metrics(lab):
    node = lab.node(acl=("app", "hush-password"))
    proxy = lab.proxy(
        [node], coordination="none", log={"level": "debug"}, timeouts={"request": "300ms"},
        backend={"username": "app", "password": "hush-password"})
    client = proxy.client()
    assert once_served(client, "SET hush-key hush-value") == "OK"
    client.pipeline(["LPUSH hush-key hush-value", "NOSUCH hush-value", "AUTH hush-guess"])
    for garbage in (b"*2\r\n$3\r\nGET\r\nhush-key\r\n", b'SET hush-key "hush-value\r\n',
                    b"POST /hush-key HTTP/1.1\r\n"):
        stranger = proxy.client()
        stranger.write(garbage)
        stranger.read_until_closed()
    with node.frozen():
        assert is_error(client.call("SET hush-key hush-value"))

    proxy.reload(backend={"username": "app", "password": "hush-wrong"})
    node.call("CLIENT KILL TYPE normal")
    wait_until(lambda: node.call("ACL LOG") and client.call("GET hush-key") != b"hush-value",
               "the node has refused the password")
    proxy.replace_file(proxy.text(backend={"pasword": "hush-password"}))
    wait_until(lambda: proxy.reloads("rejected"), "the file is rejected")

    assert "hush" not in proxy.metrics().text
    proxy.stop()
    assert "pasword" in proxy.log()
    assert "hush" not in proxy.log()


def test_json_format_gives_one_object_a_line(lab):
    proxy = lab.proxy([lab.node('quo"te\\')], log={"format": "json"})
    proxy.replace_file('"un\\"known": 1\n')
    wait_until(lambda: proxy.reloads("rejected"), "the file is rejected")
    proxy.stop()
    lines = proxy.log().splitlines()
    assert lines
    assert all(isinstance(json.loads(line), dict) for line in lines)


def test_flood_of_failures_does_not_flood_the_log(lab):
    proxy = lab.proxy([lab.node(start=False)], start=False, coordination="none")
    proxy.start(ready=False)
    for _ in range(500):
        with proxy.client() as client:
            client.write(encode("GET k") + b"*1\r\n$-5\r\n")
            assert client.read_until_closed().count(b"-ERR") == 2
    proxy.stop()
    assert len(proxy.log().splitlines()) < 100
