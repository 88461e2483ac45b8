"""Asking a proxy about itself, over HTTP and with `ringside status`."""

import http.client
import json
from urllib.parse import urlencode

from harness import PROGRAM, wait_until
from harness.process import attempt
from harness.waiting import PATIENCE

MARKUP = "<img src=x onerror=alert(1)>"
GUARDED = ("/", "/main.js", "/api/status", "/api/locate?key=k", "/api/hot-keys")
OPEN = ("/metrics", "/healthz", "/readyz")


def fetch(proxy, path, **headers):
    """The response, with its body as `text`."""
    connection = http.client.HTTPConnection(proxy.admin.host, proxy.admin.port, timeout=PATIENCE)
    try:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        response.text = response.read().decode()
        return response
    finally:
        connection.close()


def _json(proxy, path):
    response = fetch(proxy, path)
    assert response.status == 200, response.text
    return json.loads(response.text)


def status(proxy):
    return _json(proxy, "/api/status")


def status_when(proxy, condition, what):
    return wait_until(lambda: condition(found := status(proxy)) and found, what)


def locate(proxy, key, **query):
    return _json(proxy, "/api/locate?" + urlencode({"key": key, **query}))


def set_token(proxy, **token):
    proxy.reload(admin={"listen": str(proxy.admin), **token})


def cli(*arguments, env=()):
    done = attempt("env", "-u", "RINGSIDE_ADMIN_TOKEN", *env, PROGRAM, "status", *arguments)
    done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
    return done


def ask(proxy, *arguments, **options):
    return cli("--admin", proxy.admin, *arguments, **options)
