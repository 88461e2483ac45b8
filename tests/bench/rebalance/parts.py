"""Each part compares two things that take turns."""

import sys
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

from ..process import BenchError
from ..report import markdown
from . import latency, plain_loop
from .pool import Pool

GROWTH = 10  # times the keys, in the larger pool of the memory part
STEADY_RUNS = 3


@dataclass(frozen=True)
class Plan:
    program: Path
    cores: tuple[int, int]
    keys: int
    rounds: int
    requests: int  # in one run of the load


@dataclass(frozen=True)
class Comparison:
    title: str
    rounds: dict[str, list[float]]  # what is measured, then what it is measured against

    def ratios(self) -> list[float]:
        return [first / second for first, second in zip(*self.rounds.values(), strict=True)]

    def ratio(self) -> float:
        return median(self.ratios())


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.2f}"


def _interleave(title: str, rounds: int, sides: Mapping[str, Callable[[], float]]) -> Comparison:
    figures: dict[str, list[float]] = {name: [] for name in sides}
    order = list(sides)
    for number in range(1, rounds + 1):
        for name in order:
            figures[name].append(sides[name]())
        order.reverse()
        latest = ", ".join(f"{name} {_figure(own[-1])}" for name, own in figures.items())
        print(f"{title} {number}/{rounds}: {latest}", file=sys.stderr)
    return Comparison(title, figures)


def measure_speed(plan: Plan) -> Comparison:
    with ExitStack() as stack:
        pool = Pool(stack, plan.program, plan.cores, plan.keys)
        spare = pool.node_ports["spare"]
        out = [plain_loop.Route(pool.node_ports[name], spare, keys)
               for name, keys in pool.moving_keys().items()]
        back = [plain_loop.Route(route.target, route.source, route.keys) for route in out]
        moving = sum(len(route.keys) for route in out)

        def rate(seconds: float) -> float:
            if (arrived := pool.keys_on_spare()) != moving:
                raise BenchError(f"{arrived} keys moved, not {moving}")
            return moving / seconds

        def sweep() -> float:
            figure = rate(pool.resize(with_spare=True))
            pool.resize(with_spare=False)
            return figure

        def loop() -> float:
            started = time.monotonic()
            plain_loop.move(out, pool.proxy_core)
            figure = rate(time.monotonic() - started)
            plain_loop.move(back, pool.proxy_core)
            return figure

        sides = {"sweep": sweep, "plain loop": loop}
        result = _interleave("Keys moved a second", plan.rounds, sides)
    return result


def measure_latency(plan: Plan) -> Comparison:
    with ExitStack() as stack:
        pool = Pool(stack, plan.program, plan.cores, plan.keys)
        run = partial(latency.run_load, pool, plan.requests)
        run()  # to warm up

        def steady() -> float:
            return latency.p99([each for _ in range(STEADY_RUNS) for each in run()])

        def sweeping() -> float:
            pool.edit(with_spare=True, rate="auto")
            runs = [run()]
            while not pool.settled():
                runs.append(run())
            if not pool.keys_on_spare():
                raise BenchError("no key moved")
            pool.resize(with_spare=False)
            # The last run outlasted the sweep, and would flatter it.
            return latency.p99([each for whole in runs[:-1] or runs for each in whole])

        result = _interleave("Clients' p99, ms", plan.rounds, {"sweep": sweeping, "steady": steady})
    return result


def measure_memory(plan: Plan) -> Comparison:
    def peak(pool: Pool) -> float:
        pool.restart_proxy()
        pool.resize(with_spare=True)
        if not pool.keys_on_spare():
            raise BenchError("no key moved")
        pool.resize(with_spare=False)
        return pool.proxy.peak_mebibytes()

    with ExitStack() as stack:
        result = _interleave("Proxy's peak, MiB", plan.rounds, {
            f"{keys:,} keys": partial(peak, Pool(stack, plan.program, plan.cores, keys))
            for keys in (plan.keys * GROWTH, plan.keys)
        })
    return result


PARTS = {"speed": measure_speed, "latency": measure_latency, "memory": measure_memory}


def table(results: list[Comparison]) -> str:
    rows = [["Measure", "Of", "Against", "Ratio (range)"]]
    for result in results:
        ratios = result.ratios()
        rows.append([
            result.title,
            *(f"{name}: {_figure(median(own))}" for name, own in result.rounds.items()),
            f"{result.ratio():.2f} ({min(ratios):.2f}-{max(ratios):.2f})",
        ])
    return markdown(rows, text_columns=3)
