"""Just enough of a client to fill keys, check replies, and read counters and admin routes."""

import http.client
import socket
from collections.abc import Iterable
from contextlib import closing
from itertools import islice

from .process import BenchError


def connect(port: int) -> socket.socket:
    connection = socket.create_connection(("127.0.0.1", port), timeout=30)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def encode(words: list[str]) -> bytes:
    return "".join([f"*{len(words)}\r\n", *(f"${len(w)}\r\n{w}\r\n" for w in words)]).encode()


def expect_each(port: int, requests: Iterable[list[str]], reply: bytes) -> None:
    """Sends the requests in pipelines, and raises unless every one gets exactly `reply`."""
    encoded = map(encode, requests)
    with connect(port) as connection:
        while batch := list(islice(encoded, 200)):
            connection.sendall(b"".join(batch))
            owed = reply * len(batch)
            while owed:
                received = connection.recv(len(owed))
                if not received:
                    raise BenchError("the connection was closed with replies still owed")
                if not owed.startswith(received):
                    wrong = received.replace(reply, b"")
                    raise BenchError(f"expected the reply {reply[:40]!r}, got {wrong[:120]!r}")
                owed = owed[len(received):]


def info(port: int) -> dict[str, str]:
    with connect(port) as connection, connection.makefile("rb") as replies:
        connection.sendall(encode(["INFO", "all"]))
        text = replies.read(int(replies.readline()[1:])).decode()
    return dict(line.split(":", 1) for line in text.splitlines() if ":" in line)


def get(admin_port: int, path: str) -> str:
    with closing(http.client.HTTPConnection("127.0.0.1", admin_port, 30)) as admin:
        admin.request("GET", path)
        response = admin.getresponse()
        if response.status != 200:
            raise BenchError(f"{path} gave {response.status}")
        return response.read().decode()
