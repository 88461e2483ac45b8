"""One run of redis-benchmark through one proxy, and the checks that it was really served."""

import csv
import subprocess
import time
from dataclasses import dataclass

from . import client
from .process import BenchError, pinned
from .rig import Rig
from .workloads import RANDOM_KEY, Workload, key

CLIENTS = 50
# A proxy may merge identical reads that are in flight together, so the nodes can see a few less.
LEAST_SHARE_AT_NODES = 0.9
SLOWEST_REQUESTS_PER_SECOND = 1000


@dataclass(frozen=True)
class Turn:
    requests: int
    proxy_cpu_us: float  # per request
    nodes_cpu_us: float
    requests_per_second: float
    p50_ms: float
    p99_ms: float


def take_turn(rig: Rig, workload: Workload, keys: int, requests: int) -> Turn:
    """Sends about `requests`: whole pipelines, and at least one for each client."""
    requests = max(CLIENTS, requests // workload.pipeline) * workload.pipeline

    def cpu_seconds() -> tuple[float, float]:
        return rig.proxy.cpu_seconds(), sum(node.cpu_seconds() for node in rig.nodes)

    served_before, missed_before = rig.node_counters()
    proxy_before, nodes_before = cpu_seconds()
    figures = _generate_load(rig, workload, keys, requests)
    proxy_after, nodes_after = cpu_seconds()
    served_after, missed_after = rig.node_counters()

    served, missed = served_after - served_before, missed_after - missed_before
    asked = requests * workload.keys_per_request
    if missed:
        raise BenchError(f"{missed} of {asked} keys were missing from their nodes")
    if served < asked * LEAST_SHARE_AT_NODES:
        raise BenchError(f"only {served} of {asked} keys reached a node")
    sample = (workload.request(key(number)) for number in range(min(keys, 30)))
    client.expect_each(rig.port, sample, workload.reply())

    return Turn(
        requests=requests,
        proxy_cpu_us=(proxy_after - proxy_before) / requests * 1e6,
        nodes_cpu_us=(nodes_after - nodes_before) / requests * 1e6,
        requests_per_second=float(figures["rps"]),
        p50_ms=float(figures["p50_latency_ms"]),
        p99_ms=float(figures["p99_latency_ms"]),
    )


def _generate_load(rig: Rig, workload: Workload, keys: int, requests: int) -> dict[str, str]:
    command = ["redis-benchmark", "-h", "127.0.0.1", "-p", str(rig.port), "--csv"]
    command += ["-c", str(CLIENTS), "-r", str(keys), "-n", str(requests)]
    command += ["-P", str(workload.pipeline), *(["-3"] if rig.contender.resp3 else [])]
    command += workload.request(RANDOM_KEY)
    deadline = time.monotonic() + 30 + requests / workload.pipeline / SLOWEST_REQUESTS_PER_SECOND

    with subprocess.Popen(
        pinned(rig.load_core, command), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as load:
        try:
            output, errors = _finish(load, rig, deadline)
        finally:
            load.kill()

    # It exits with 1 at the first error reply. Standard error alone means nothing: it complains
    # there whenever its opening CONFIG GET is refused, as twemproxy does by hanging up.
    rows = list(csv.DictReader(line for line in output.splitlines() if line.startswith('"')))
    if load.returncode != 0 or len(rows) != 1:
        raise BenchError(f"redis-benchmark failed:\n{output}{errors}".strip())
    return rows[0]


def _finish(load: "subprocess.Popen[str]", rig: Rig, deadline: float) -> tuple[str, str]:
    """redis-benchmark spins for ever if its server dies or stalls."""
    while time.monotonic() < deadline:
        try:
            return load.communicate(timeout=1)
        except subprocess.TimeoutExpired:
            rig.proxy.check_running()
    raise BenchError("redis-benchmark did not finish in time")
