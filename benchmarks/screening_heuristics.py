"""What each heuristic of screening is needed for, or gains.

Run `python -m benchmarks.screening_heuristics [--all] [--seeds N] [HEURISTIC ...]` in the
repository's root. Each heuristic is switched off in turn, on the cases that show what it does, or
with `--all` on every case. Solves, pivots and CPU time are ratios to a run with everything on.
"""

import argparse
import time
import warnings
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import vppgen
from benchmarks.make_pool import make
from benchmarks.measuring import LV97
from tests.known_plants import MORE_PLANTS, PLANTS
from vppgen.runtime.samples import Recorder
from vppgen.screening import searches
from vppgen.screening.inner_bound import InnerBound
from vppgen.screening.responses import Units
from vppgen.screening.settings import SCREENING
from vppgen.screening.surrogate import Surrogate
from vppgen.solvers.fast_path import FastSession

warnings.simplefilter("ignore", vppgen.CaseWarning)
CASES = PLANTS | MORE_PLANTS
CASES["lv97"] = LV97, None
CASES["lv97 for 12 hours"] = vppgen.load_case(LV97, {"product.duration_hours": 12}), None
CASES["pool"] = make(100, step=60, direction="down", sites=True), None
CASES["night pool"] = make(100, 0, 15, "symmetric", 0, sites=True, reliability=0.99), None
CASES["upward pool"] = make(100, direction="up", sites=True), None
CASES["small pool"] = make(15, step=30, direction="down", sites=True), None
# Others take 200. The false alarms of spare vans come with the block simplex, which needs more.
SAMPLES = {name: 1000 for name, (_, truth_kw) in CASES.items() if truth_kw is None}
SAMPLES |= {"96 steps": 1000, "spare vans first": 2500}
_solve, _probe_steps, _of = Surrogate.solve, searches.probe_steps, Recorder.of


def setting(**changes: Any) -> Any:
    return patch("vppgen.studies.capacity.SCREENING", replace(SCREENING, **changes))


def plain_cuts(surrogate: Surrogate, relaxed: Any, sample: Any) -> None:
    surrogate.responses.add_outages()
    surrogate.keep(surrogate.session.cut(relaxed))


def outages_at_the_median_only(search: Any, *arguments: Any, run: Any = searches.OutageSearch.run):
    return 1.0 if arguments[3] == SCREENING.extreme_day_share else run(search, *arguments)


def probes_with_no_margin(surrogate: Surrogate, side: int, harmful_kw: float) -> None:
    usual = searches.Ranking(surrogate, [surrogate.plant.space.latin_hypercube(101, 0)])()
    _probe_steps(surrogate, side, harmful_kw * np.median(usual) / -surrogate.at_centre.value)


def every_draw_proven(g: Recorder, draws: Any, cutoff_kw: float = np.inf, **_: bool) -> Any:
    return _of(g, draws, cutoff_kw)


def no_shared_limits(units: Units, cars_kw: Any, *_: Any) -> Any:
    return np.zeros_like(cars_kw)


# How to switch each off, and the cases that show it.
HEURISTICS = {
    "exploratory samples": (
        patch.object(searches, "explore", lambda *_: None),
        ["overload", "overload or frost", "steep slope", "pump cannot start", "lv97"],
    ),
    "bisection": (patch.object(searches, "_cut_at_edge", lambda *_: False), ["pump cannot start"]),
    "few wide coordinates": (
        setting(wide_coordinates=10**9),
        ["vans under a grid limit", "small pool"],
    ),
    "probes of steps": (
        patch.object(searches, "probe_steps", lambda *_: None),
        ["16 steps of a pool", "96 steps", "pool"],
    ),
    "margin of probes": (
        patch.object(searches, "probe_steps", probes_with_no_margin),
        ["steps and offline meters"],
    ),
    "stretches of steps": (setting(steps_at_a_time=1), ["96 steps", "pool"]),
    "outage search": (
        patch.object(searches.OutageSearch, "run", lambda *_: 1.0),
        ["no van", "no van, but roofs", "no small van", "four large units", "lv97", "pool"],
    ),
    "outages on extreme days": (
        patch.object(searches.OutageSearch, "run", outages_at_the_median_only),
        ["no van in clouds", "no small van in clouds", "lv97", "pool"],
    ),
    "shared limits": (patch.object(Units, "_needed_kw", no_shared_limits), ["no van to feed"]),
    "solves by schedule": (setting(solves_by_schedule=0), ["no van among many cars", "lv97"]),
    "small losses": (
        setting(false_alarms=0, small_false_alarms=0),
        ["no van beside a battery", "no small van", "next to nothing", "pool"],
    ),
    "patience with large alarms": (
        setting(false_alarms=SCREENING.small_false_alarms),
        ["spare vans first"],
    ),
    "early end of small alarms": (
        setting(small_false_alarms=SCREENING.false_alarms),
        ["night pool"],
    ),
    "every cut under the quantile": (
        patch.object(Surrogate, "solve", lambda surrogate, sample, *_: _solve(surrogate, sample)),
        ["next to nothing"],
    ),
    "cuts by unit": (
        patch.object(Surrogate, "_keep_cuts", plain_cuts),
        ["four large units", "lv97"],
    ),
    "lost units at the cut's duals": (
        patch.object(FastSession, "best_apart", lambda *_: None),
        ["four large units", "lv97"],
    ),
    "mixes of schedules": (patch.object(InnerBound, "mixed_kw", lambda *_: 0.0), ["night pool"]),
    "one proof": (patch.object(Recorder, "of", every_draw_proven), ["upward pool"]),
    "fine tables": (setting(few_parameters=0), ["lv97 for 12 hours"]),
    "cuts in batches": (setting(cuts_at_a_time=1), ["96 steps", "lv97", "pool"]),
    "diversified pools": (setting(small_unit_share=0.0), ["16 steps of a pool", "no small van"]),
}


class Outcome(NamedTuple):
    offer_kw: float
    """The highest of all seeds."""
    has_handed_over: bool
    effort: np.ndarray
    """Solves, pivots and CPU seconds."""


@cache
def model_of(name: str) -> vppgen.Model:
    model = vppgen.compile_case(CASES[name][0])
    # The first run loads compiled code and fills caches.
    vppgen.estimate_capacity(model, samples=100, workers=1)
    return model


def outcome(model: vppgen.Model, name: str, seeds: int) -> Outcome:
    samples, begun = SAMPLES.get(name, 200), time.process_time()
    runs = [
        vppgen.estimate_capacity(model, samples=samples, seed=seed, workers=1)
        for seed in range(seeds)
    ]
    solves = sum(sum(run.statistics.solves.values()) for run in runs)
    pivots = sum(run.statistics.iterations for run in runs)
    return Outcome(
        max(run.offer_kw for run in runs),
        any(run.estimator != "screening" or "handed over" in "".join(run.warnings) for run in runs),
        np.array([solves, max(pivots, 1), time.process_time() - begun]),
    )


def main(heuristics: list[str], on_all: bool, seeds: int) -> None:
    with_all: dict[str, Outcome] = {}
    print(f"{'kW':>35}{'truth':>9}{'on':>9}{'off':>9}{'solves':>8}{'pivots':>8}{'CPU':>8}")
    for heuristic in heuristics:
        switch, names = HEURISTICS[heuristic]
        print(f"Without {heuristic}")
        for name in CASES if on_all else names:
            model, truth_kw = model_of(name), CASES[name][1]
            if name not in with_all:
                with_all[name] = outcome(model, name, seeds)
            with switch:
                on, off = with_all[name], outcome(model, name, seeds)
            truth = "" if truth_kw is None else f"{truth_kw:.2f}"
            ratios = "".join(f"{ratio:8.2f}" for ratio in off.effort / on.effort)
            notes = ["hands over"] if off.has_handed_over else []
            if truth_kw is not None and off.offer_kw > max(truth_kw, on.offer_kw) + 1e-6:
                notes.append("too high")
            offers = f"{truth:>9}{on.offer_kw:9.2f}{off.offer_kw:9.2f}"
            print(f"  {name:33}{offers}{ratios}  {', '.join(notes)}".rstrip(), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("heuristics", nargs="*", help=", ".join(HEURISTICS))
    parser.add_argument("--all", action="store_true")
    parser.add_argument("--seeds", type=int, default=1)
    chosen = parser.parse_args()
    if unknown := set(chosen.heuristics) - set(HEURISTICS):
        parser.error(f"unknown: {', '.join(sorted(unknown))}")
    main(chosen.heuristics or list(HEURISTICS), chosen.all, chosen.seeds)
