"""Loopback addresses that no other test is using."""

import functools
import itertools
import socket
from dataclasses import dataclass

from .waiting import PATIENCE

# Below the ephemeral range, so that no outgoing connection takes the port of a stopped server.
FIRST_PORT, LAST_PORT, BLOCK = 12000, 32000, 250


@dataclass(frozen=True)
class Endpoint:
    host: str = ""
    port: int = 0
    path: str = ""

    @classmethod
    def tcp(cls, host="127.0.0.1"):
        return cls(host, free_port())

    @classmethod
    def unix(cls, path):
        return cls(path=str(path))

    def __str__(self):
        """As a config file spells it."""
        if self.path:
            return f"unix:{self.path}"
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def connect(self):
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        sock = socket.socket(socket.AF_UNIX if self.path else family)
        try:
            sock.settimeout(PATIENCE)
            sock.connect(self.path or (self.host, self.port))
        except OSError:
            sock.close()
            raise
        if not self.path:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return sock

    def accepts(self):
        try:
            self.connect().close()
        except OSError:
            return False
        return True


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


@functools.cache
def _claim_block():
    """Takes a block of ports by listening on its first one for the life of this process.

    That keeps apart the workers of one run, and also separate runs.
    """
    for first in range(FIRST_PORT, LAST_PORT, BLOCK):
        try:
            claim = socket.create_server(("127.0.0.1", first))
        except OSError:
            continue
        return claim, itertools.cycle(range(first + 1, first + BLOCK))
    raise RuntimeError("every block of ports is taken")


def free_port():
    _, ports = _claim_block()
    for port in itertools.islice(ports, BLOCK):
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        return port
    raise RuntimeError("every port of this process's block is taken")
