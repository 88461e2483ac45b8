"""A load of nine GETs to each SET, and the p99 of many runs of it taken together."""

import re
import subprocess
from contextlib import ExitStack

from ..process import BenchError, pinned
from ..turn import CLIENTS, SLOWEST_REQUESTS_PER_SECOND
from ..workloads import RANDOM_KEY
from .pool import FILL, Pool

MIX = ((0.9, ["GET", RANDOM_KEY]), (0.1, FILL.request(RANDOM_KEY)))

# For some latencies in milliseconds, how many requests took no longer.
Distribution = dict[float, int]


def run_load(pool: Pool, requests: int) -> list[Distribution]:
    with ExitStack() as stack:
        loads = []
        for share, request in MIX:
            command = ["redis-benchmark", "-h", "127.0.0.1", "-p", str(pool.port)]
            command += ["-c", str(round(CLIENTS * share)), "-r", str(pool.keys)]
            command += ["-n", str(max(1, round(requests * share))), *request]
            load = stack.enter_context(subprocess.Popen(
                pinned(pool.load_core, command),
                stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
            ))
            stack.callback(load.kill)
            loads.append(load)
        runs = [_finish(load, 30 + requests / SLOWEST_REQUESTS_PER_SECOND) for load in loads]
    return runs


def _finish(load: "subprocess.Popen[str]", timeout: float) -> Distribution:
    try:
        output = load.communicate(timeout=timeout)[0]
    except subprocess.TimeoutExpired:
        raise BenchError("redis-benchmark did not finish in time") from None
    points = re.findall(r"<= ([\d.]+) milliseconds \(cumulative count (\d+)\)", output)
    # It exits with 1 at the first error reply.
    if load.returncode != 0 or not points:
        raise BenchError(f"redis-benchmark failed:\n{output[-500:]}")
    return {float(latency): int(count) for latency, count in points}


def p99(runs: list[Distribution]) -> float:
    """Rounded up to a latency that redis-benchmark reports."""
    def within(limit: float) -> int:
        return sum(max((n for at, n in run.items() if at <= limit), default=0) for run in runs)

    latencies = sorted({latency for run in runs for latency in run})
    needed = 0.99 * within(latencies[-1])
    return next(latency for latency in latencies if within(latency) >= needed)
