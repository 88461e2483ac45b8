"""How long a ring of 1,000 nodes takes to come into force, and what a client sees meanwhile."""

import argparse
import json
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from . import client
from .process import BenchError, Server, free_ports
from .tuned import Row

MEMBERS = 1000
PATIENCE_SECONDS = 30

COLUMNS = {
    "seconds": ("Seconds to adopt 1,000 nodes", ".2f"),
    "requests": ("Requests served meanwhile", ",.0f"),
    "longest_ms": ("Longest, ms", ".1f"),
}
NOTE = "Medians of {rounds} rounds. One client sends GETs, one at a time, during the reload."


def _reload(program: Path, cores: tuple[int, int]) -> dict[str, float]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ringside-")))
        port, admin_port = free_ports(2)
        # With no coordination, one server can stand for every member under as many names.
        command = ["redis-server", "--port", "0", "--unixsocket", f"{folder}/node", "--save", ""]
        node = Server(stack, cores[1], command, folder / "node.log")
        node.wait_until((folder / "node").stat)
        for number in range(MEMBERS):
            (folder / f"n{number}").symlink_to("node")

        def write_config(members: int) -> None:
            (folder / "next.yaml").write_text(json.dumps({
                "listen": f"127.0.0.1:{port}",
                "admin": {"listen": f"127.0.0.1:{admin_port}"},
                "workers": 1,
                "coordination": "none",
                "nodes": [f"unix:{folder}/n{number}" for number in range(members)],
            }))
            (folder / "next.yaml").rename(folder / "ringside.yaml")

        write_config(3)
        command = [str(program), "serve", "--config", f"{folder}/ringside.yaml"]
        proxy = Server(stack, cores[0], command, folder / "proxy.log")
        proxy.wait_until(lambda: client.expect_each(port, [["GET", "k"]], b"$-1\r\n"))

        connection = stack.enter_context(client.connect(port))
        write_config(MEMBERS)
        proxy.hang_up()
        adopted = f"\nringside_ring_nodes {MEMBERS}\n"
        waits: list[float] = []
        started = now = time.monotonic()
        while len(waits) % 200 or adopted not in client.get(admin_port, "/metrics"):
            now = time.monotonic()
            connection.sendall(client.encode(["GET", "k"]))
            if connection.recv(100) != b"$-1\r\n" or now > started + PATIENCE_SECONDS:
                raise BenchError("the reload failed a request, or did not end")
            waits.append(time.monotonic() - now)
        seconds = time.monotonic() - started
    return {"seconds": seconds, "requests": len(waits), "longest_ms": max(waits) * 1000}


def measure(program: Path, cores: tuple[int, int], options: argparse.Namespace) -> list[Row]:
    rounds = [_reload(program, cores) for _ in range(options.rounds)]
    return [{field: median(each[field] for each in rounds) for field in COLUMNS}]
