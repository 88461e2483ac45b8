"""Ring changes are invisible to clients that are busy."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

from harness import encode, wait_until

CLIENTS = 6
DEPTH = 8


class Load:
    """One client that always has a pipeline in flight, and checks every reply.

    A key only ever holds its own name. A read may miss after a ring change, but whatever it finds
    shows which request it answers, as do the tokens that come back from the proxy and the nodes.
    """

    def __init__(self, client, name):
        self.client = client
        self.name = name
        self.rounds = 0

    def run(self, stop):
        batches = (self._send_batch(number) for number in itertools.count())
        in_flight = next(batches)
        while not stop.is_set():
            previous, in_flight = in_flight, next(batches)
            self._check(previous)
            self.rounds += 1
        self._check(in_flight)

    def _send_batch(self, number):
        batch = []
        for i in range(number * DEPTH, (number + 1) * DEPTH):
            key, other = (b"%d:%d" % (self.name, n % 97) for n in (i, i + 50))
            token = b"%d/%d" % (self.name, i)
            batch += [
                (["SET", key, key], ["OK"]),
                (["EVAL", "return ARGV[1]", 1, other, token], [token]),
                (["GET", key], [key, None]),
                (["ECHO", token], [token]),
                (["MGET", other, key], [[a, b] for a in (other, None) for b in (key, None)]),
            ]
        self.client.write(encode(*(command for command, _ in batch)))
        return batch

    def _check(self, batch):
        for command, allowed in batch:
            assert self.client.read() in allowed, command


def reload_under_load(lab, reloads, **options):
    nodes = lab.nodes(5)
    proxy = lab.proxy(nodes[:3], workers=3, **options)
    loads = [Load(proxy.client(), name) for name in range(CLIENTS)]
    rings = itertools.cycle([nodes[:4], nodes, nodes[:2], nodes[2::-1]])
    applied = proxy.reloads("applied")
    stop = threading.Event()

    with ThreadPoolExecutor(CLIENTS) as pool:
        runs = [pool.submit(load.run, stop) for load in loads]
        try:
            for ring in itertools.islice(rings, reloads):
                rounds = [load.rounds for load in loads]
                proxy.reload(nodes=ring)
                wait_until(lambda: all(run.done() or load.rounds > before
                                       for run, load, before in zip(runs, loads, rounds)),
                           "every client has been served")
        finally:
            stop.set()
        for run in runs:
            run.result()

    metrics = proxy.metrics()
    assert proxy.reloads("applied") >= applied + reloads
    assert proxy.reloads("rejected") == 0
    assert metrics.total("ringside_errors_total") == 0
    assert metrics.value("ringside_client_connections") == CLIENTS
    assert all(node.calls("set") for node in nodes)
    return proxy


def test_hundred_reloads_under_load_cause_no_error_drop_or_reordering(lab):
    reload_under_load(lab, 100)


def test_reloads_under_load_have_no_data_race(lab, tsan_program):
    proxy = reload_under_load(lab, 12, program=tsan_program)
    proxy.stop()
    assert "ThreadSanitizer" not in proxy.log()
