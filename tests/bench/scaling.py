"""Whether the proxy's cost for a unit of work stays flat as the work grows."""

import argparse
import resource
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median

from . import client
from .process import BenchError
from .rig import NODES, Contender
from .tuned import Row, TunedRig
from .turn import CLIENTS, take_turn
from .workloads import WORKLOADS, key

MEGABYTE = 1_000_000

COLUMNS = {
    "what": ("CPU per", ""),
    "sizes": ("From, to", ""),
    "small_ns": ("ns, small", ",.2f"),
    "large_ns": ("ns, large", ",.2f"),
    "ratio": ("Ratio", ".2f"),
    "least": ("Least", ".2f"),
    "most": ("Most", ".2f"),
}
NOTE = "Medians of {rounds} rounds. The ratio is the large case's cost over the small one's."

# Does some work, and gives the proxy's nanoseconds for each unit of it.
Trial = Callable[[], float]


@dataclass(frozen=True)
class Bench:
    stack: ExitStack
    program: Path
    cores: tuple[int, int]
    options: argparse.Namespace

    def rig(self, settings: str = "", weight: float = 1) -> TunedRig:
        contender = Contender("ringside", self.program)
        return TunedRig(self.stack, contender, self.cores, settings, weight=weight)

    def under_load(self, rig: TunedRig, name: str) -> Trial:
        workload, keys = WORKLOADS[name], self.options.keys
        rig.fill(workload, keys)
        rate = take_turn(rig, workload, keys, 15_000).requests_per_second
        requests = self.options.requests or int(rate * self.options.seconds)
        return lambda: take_turn(rig, workload, keys, requests).proxy_cpu_us * 1000


def _repeated(rig: TunedRig, exchanges: list[tuple[bytes, bytes]], times: int, units: int) -> Trial:
    """One client sends each request and checks its reply, `times` over, for `units` of work."""

    def trial() -> float:
        with client.connect(rig.port) as connection, connection.makefile("rb") as replies:
            before = rig.proxy.cpu_seconds()
            for request, reply in exchanges * times:
                connection.sendall(request)
                if replies.read(len(reply)) != reply:
                    raise BenchError(f"a wrong reply to {request[:40]!r}")
            return (rig.proxy.cpu_seconds() - before) / units * 1e9

    return trial


def _members(bench: Bench, count: int) -> Trial:
    """Three heavy nodes have the points of `count` members, and so their lookups, on 3 links."""
    return bench.under_load(bench.rig(weight=count / NODES), "get-p16")


def _clients(bench: Bench, count: int) -> Trial:
    rig = bench.rig(f"limits: {{clients: {count + 100}}}")
    for _ in range(count - CLIENTS):
        idle = bench.stack.enter_context(client.connect(rig.port))
        idle.sendall(client.encode(["PING"]))
        if idle.recv(100) != b"+PONG\r\n":
            raise BenchError("an idle client was refused")
    return bench.under_load(rig, "get")


def _value(bench: Bench, megabytes: int) -> Trial:
    workload = replace(WORKLOADS["get"], value_size=megabytes * MEGABYTE)
    exchanges = [
        (client.encode(["SET", "large", workload.value]), b"+OK\r\n"),
        (client.encode(["GET", "large"]), workload.reply()),
    ]
    times = 300 // megabytes
    return _repeated(bench.rig(), exchanges, times, 2 * times * workload.value_size)


def _mget(bench: Bench, count: int) -> Trial:
    workload = replace(WORKLOADS["mget"], keys_per_request=count)
    rig = bench.rig()
    keys = max(count, bench.options.keys)
    rig.fill(workload, keys)
    exchanges = [
        (client.encode(["MGET", *map(key, range(first, first + count))]), workload.reply())
        for first in range(0, keys - count + 1, count)
    ]
    times = max(1, 500_000 // keys)
    return _repeated(rig, exchanges, times, times * len(exchanges) * count)


CASES: list[tuple[str, str, Callable[[Bench, int], Trial], int, int]] = [
    ("GET, pipeline 16", "ring members", _members, 3, 1000),
    ("GET", "clients, 50 of them busy", _clients, 50, 10_000),
    ("byte of SET and GET", "MB in a value", _value, 1, 100),
    ("key of MGET", "keys", _mget, 100, 100_000),
]


def _rounds(small: Trial, large: Trial, count: int) -> Iterator[tuple[float, float]]:
    small(), large()
    for number in range(count):
        yield (small(), large()) if number % 2 else (large(), small())[::-1]


def measure(program: Path, cores: tuple[int, int], options: argparse.Namespace) -> list[Row]:
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    rows: list[Row] = []
    for what, unit, prepare, small, large in CASES:
        print(f"{what}: {small:,} and {large:,} {unit}", file=sys.stderr)
        with ExitStack() as stack:
            bench = Bench(stack, program, cores, options)
            costs = list(_rounds(prepare(bench, small), prepare(bench, large), options.rounds))
        ratios = [of_large / of_small for of_small, of_large in costs]
        rows.append({
            "what": what,
            "sizes": f"{small:,} to {large:,} {unit}",
            "small_ns": median(of_small for of_small, _ in costs),
            "large_ns": median(of_large for _, of_large in costs),
            "ratio": median(ratios),
            "least": min(ratios),
            "most": max(ratios),
        })
    return rows
