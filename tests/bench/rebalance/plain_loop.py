"""The yardstick for a sweep: SCAN, DUMP, RESTORE and UNLINK in pipelines, with no safety at all.

It is given every advantage, so that it is the nodes that set its pace and not Python. It is told
which keys move, it ignores TTLs, and it cuts up replies by length, since all values are alike.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from .. import client
from ..process import BenchError

SCAN_COUNT = "2000"


@dataclass(frozen=True)
class Route:
    source: int  # ports
    target: int
    keys: set[bytes]


def move(routes: list[Route], core: int) -> None:
    """Follows all the routes at once, so that a node always has work waiting."""
    def follow(route: Route) -> None:
        os.sched_setaffinity(0, {core})  # of this thread alone
        _follow(route)

    with ThreadPoolExecutor(len(routes)) as threads:
        list(threads.map(follow, routes))


def _follow(route: Route) -> None:
    with (
        client.connect(route.source) as source, source.makefile("rb") as from_source,
        client.connect(route.target) as target, target.makefile("rb") as from_target,
    ):
        # Every key has one length, and so one header.
        header = b"$%d\r\n" % len(next(iter(route.keys), b""))
        cursor = None
        while cursor != "0":
            source.sendall(client.encode(["SCAN", cursor or "0", "COUNT", SCAN_COUNT]))
            _, _, cursor, count = (from_source.readline().decode().strip() for _ in range(4))
            if count == "*0":
                continue
            first = from_source.readline()
            size = len(first) + int(first[1:]) + 2
            listing = first + from_source.read(size * int(count[1:]) - len(first))
            found = route.keys.intersection(listing.split(b"\r\n")[1::2])
            if not found:
                continue
            names = [header + name + b"\r\n" for name in found]

            source.sendall(b"*2\r\n$4\r\nDUMP\r\n".join([b"", *names]))
            first = from_source.readline()
            size = len(first) + int(first[1:]) + 2
            dumps = first + from_source.read(size * len(names) - len(first))
            target.sendall(b"".join([
                b"*4\r\n$7\r\nRESTORE\r\n%b$1\r\n0\r\n%b" % (name, dumps[at:at + size])
                for name, at in zip(names, range(0, len(dumps), size))
            ]))
            if from_target.read(5 * len(names)) != b"+OK\r\n" * len(names):
                raise BenchError("the plain loop's RESTORE failed")
            source.sendall(b"*%d\r\n$6\r\nUNLINK\r\n%b" % (len(names) + 1, b"".join(names)))
            if from_source.readline() != b":%d\r\n" % len(names):
                raise BenchError("the plain loop's UNLINK missed a key")
