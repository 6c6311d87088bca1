"""What each heuristic of the solver gains: every case runs with all of them, and without each.

Run `python benchmarks/solver_heuristics.py [CASE[:HEURISTIC,…] …]` on Linux or macOS. Without
arguments it takes about six minutes, and tries each heuristic on the cases that it is meant for.

A case's runs are forked processes that take short turns, so that all meet the same machine. The
row `nothing` repeats the run with all heuristics, and so shows the noise.
"""

import gc
import json
import math
import os
import signal
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest.mock import patch

# As the command line does. NumPy is not imported yet.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from make_pool import make
from measuring import LV97

import vppgen
from vppgen.readers.examples import write_example
from vppgen.solvers.blocks.layout import Repeats
from vppgen.solvers.statistics import Statistics
from vppgen.studies import pricing

ROOT, TURN_S = LV97.parent.parent, 0.05
NO_INDICES = np.zeros(0, dtype=np.int64)


def _no_room_for_ties(starts: Any, has_room: bool = True) -> dict[str, Any]:
    shape = len(starts) - 1, 0
    return {"tie_column": np.zeros(shape, dtype=np.uint32), "tie_value": np.zeros(shape)}


# By heuristic: what to replace in the package so as to switch it off.
SWITCHES: dict[str, dict[str, Any]] = {
    "nothing": {},
    "inequalities": {"solvers.fast_path.tightened": lambda program: program},
    "later-dives": {"solvers.fast_path.adds_little": lambda *_: True},
    "skipped-dives": {"solvers.fast_path.adds_little": lambda *_: False},
    "crossover": {"solvers.fast_path.crossed": lambda *_: None},
    "lagrangian": {
        "solvers.fast_path.FastSession._lagrangian_bound": lambda _, __, relaxed, *___: (
            relaxed.bound
        )
    },
    "dives-apart": {"solvers.fast_path.FastPath.dives_apart": False},
    "crash": {"solvers.blocks.problem.BlockProblem._crash": lambda _: None},
    "partial-pricing": {"solvers.blocks.state._room_for_ties": _no_room_for_ties},
    "parametric": {"solvers.fast_path.FastSession.solve_parametric": lambda *_: np.zeros((0, 2))},
    "bunching": {"solvers.bunching._MOST_BASES": 0},
    "pilots": {"runtime.preparation._PILOT_SAMPLES": 1},
    "zero-first": {"studies.curve.CURVE_PARTS": (pricing.sample_curve,)},
    "repeats": {"solvers.blocks.layout.Repeats.of": lambda *_: Repeats(*[NO_INDICES] * 3)},
    "sparser-rows": {"solvers.blocks.state._thinned": lambda rows: rows},
}


def _stretched(hours: int) -> vppgen.Case:
    """lv97 with a longer product, which for a whole day begins with the day."""
    case = vppgen.load_case(LV97)
    start = case.time.start if hours == 24 else case.product.start
    return vppgen.load_case(case, {"product.start": start, "product.duration_hours": hours})


def _backtest() -> Any:
    """The history example's roofs. With its depot, bunching serves no sample."""
    with TemporaryDirectory() as folder:
        file = write_example("history", Path(folder, "site"))
        case = json.loads(file.read_text("utf-8")) | {"fleets": []}
        file.write_text(json.dumps(case), "utf-8")
        return vppgen.backtest(file, "2025-03-01", "2025-05-31", workers=1)


def _pool(homes: int, direction: str) -> dict:
    return make(homes, direction=direction, sites=True, reliability=0.99)


def _curve(case: Any, most_kw: float, samples: int, **options: Any) -> Any:
    return vppgen.supply_curve(case, max_quantity_kw=most_kw, samples=samples, workers=1, **options)


_capacity = partial(vppgen.estimate_capacity, workers=1)
_CONGESTED = ROOT / "tests/cases/lv97-congested.json"
# By case: the study, and the heuristics that it tries by default.
CASES: dict[str, tuple[Callable[[], Any], str]] = {
    "lv97": (lambda: _capacity(LV97), "inequalities"),
    "lv97-curve": (lambda: _curve(LV97, 48, 300), "parametric"),
    "congested-curve": (lambda: _curve(_CONGESTED, 40, 200), "pilots"),
    "lv97-12h": (lambda: _capacity(_stretched(12)), "inequalities"),
    "lv97-12h-curve": (lambda: _curve(_stretched(12), 25, 100), "parametric"),
    "lv97-24h": (lambda: _capacity(_stretched(24)), "later-dives,crossover,sparser-rows,repeats"),
    "lv97-24h-curve": (
        lambda: _curve(_stretched(24), 30, 100),
        "partial-pricing,zero-first",
    ),
    "homes40": (lambda: _capacity(ROOT / "tests/cases/homes40.json"), "inequalities"),
    "up-100": (lambda: _capacity(_pool(100, "up")), "skipped-dives,lagrangian"),
    "up-300": (lambda: _capacity(_pool(300, "up")), "dives-apart"),
    "down-300": (lambda: _capacity(_pool(300, "down")), "crash"),
    "backtest": (_backtest, "bunching"),
}


class Measure(NamedTuple):
    cpu_s: float
    pivots: int
    solves: int
    offer_kw: float
    gap: float


def _measure(study: Callable[[], Any], heuristic: str, results: Connection) -> None:
    """In a process of its own. It counts all solves, also the pilots', which no answer reports."""
    work, count = Counter[str](), Statistics.count

    def counting(self: Statistics, method: str, pivots: int, begun: float, solves: int = 1) -> None:
        work.update(pivots=pivots, solves=0 if method == "bunching" else solves)
        count(self, method, pivots, begun, solves)

    with ExitStack() as patches:
        patches.enter_context(patch.object(Statistics, "count", counting))
        for name, replacement in SWITCHES[heuristic].items():
            patches.enter_context(patch(f"vppgen.{name}", replacement))
        begun = time.process_time()
        summary = study().summary()
        cpu_s = time.process_time() - begun
    answer = (summary.get(key, math.nan) for key in ("offer_kw", "gap"))
    results.send(Measure(cpu_s, work["pivots"], work["solves"], *answer))


def in_turns(study: Callable[[], Any], heuristics: list[str]) -> list[Measure]:
    """The study without each of them. Only one process runs at any time."""
    context, running, found = get_context("fork"), {}, {}
    try:
        for at, heuristic in enumerate(heuristics):
            results, sender = context.Pipe(duplex=False)
            process = context.Process(target=_measure, args=(study, heuristic, sender))
            process.start()
            os.kill(process.pid, signal.SIGSTOP)
            sender.close()
            running[at] = process, results
        while running:
            for at, (process, results) in list(running.items()):
                os.kill(process.pid, signal.SIGCONT)
                if results.poll(TURN_S):
                    found[at] = results.recv()
                    running.pop(at)[0].join()
                else:
                    os.kill(process.pid, signal.SIGSTOP)
    finally:
        for process, _ in running.values():
            process.kill()
    return [found[at] for at in range(len(heuristics))]


def _figures(found: Measure) -> str:
    offer = "" if math.isnan(found.offer_kw) else f"  offer {found.offer_kw:.2f} kW"
    gap = "" if math.isnan(found.gap) else f"  gap {found.gap:.2%}"
    return f"{found.solves:7,} solves{offer}{gap}"


def compare(case: str, heuristics: list[str]) -> None:
    usual, *others = in_turns(CASES[case][0], ["nothing", "nothing", *heuristics])
    print(f"{case}: {usual.cpu_s:.1f} s, {usual.pivots:,} pivots, {_figures(usual).strip()}")
    for heuristic, found in zip(["nothing", *heuristics], others, strict=True):
        time_ratio, pivots_ratio = found.cpu_s / usual.cpu_s, found.pivots / max(usual.pivots, 1)
        ratios = f"time {time_ratio:5.2f}  pivots {pivots_ratio:5.2f}"
        print(f"  without {heuristic:16}{ratios}  {_figures(found)}", flush=True)


def main(arguments: list[str]) -> None:
    asked = [argument.partition(":")[::2] for argument in arguments or CASES]
    for case, named in asked:
        if case not in CASES or (named and not set(named.split(",")) <= set(SWITCHES)):
            sys.exit(f"cases: {', '.join(CASES)}\nheuristics: {', '.join(SWITCHES)}")
    warnings.simplefilter("ignore", vppgen.CaseWarning)
    gc.set_threshold(50_000)
    # Every kernel is compiled or loaded before the processes fork.
    with patch("vppgen.solvers.blocks.layout.MANY_BLOCKS", 0):
        _curve(ROOT / "examples/street.json", 5, 20, steps=100)
    for case, named in asked:
        compare(case, (named or CASES[case][1]).split(","))


if __name__ == "__main__":
    main(sys.argv[1:])
