"""What meters, sessions by energy, errors per step and offline homes add to the cost of a solve.

Run `python benchmarks/homes.py` on an idle machine. It exits with 1 if a target is missed.
"""

import sys
from collections.abc import Callable

import numpy as np
from make_pool import make
from measuring import least_seconds, verdict

from vppgen.compiled import plant_of
from vppgen.program.program import Goal
from vppgen.runtime.preparation import prepared_route
from vppgen.settings import Settings
from vppgen.solvers.answers import Session
from vppgen.studies.pricing import sample_curve

HOMES, SAMPLES, CURVES = 100, 60, 6
QUANTITIES_KW = np.linspace(0.0, 500.0, 31)
WORK: dict[str, tuple[Goal, Callable[[Session, int], object]]] = {
    "capacity, relaxed": ("capacity", lambda session, _: session.solve_relaxed()),
    "capacity, real schedule": ("capacity", lambda session, _: session.solve_integer(0.01)),
    "a curve": (
        "cost",
        lambda session, at: (
            sample_curve(session, at, QUANTITIES_KW, "relaxed", 0.01)[0, 0] < np.inf
        ),
    ),
}


def milliseconds(direction: str, name: str, sites: bool) -> float:
    """A sample's, from the errors on. They are solved warm, one after another, as in a study."""
    plant, (goal, ask) = plant_of(make(HOMES, direction=direction, sites=sites)), WORK[name]
    pilot_kw = QUANTITIES_KW[::10].tolist() if goal == "cost" else [0.0]
    route = prepared_route(plant, goal, Settings(), 3000, SAMPLES, pilot_kw)
    samples = plant.space.latin_hypercube(CURVES if goal == "cost" else SAMPLES, seed=0)

    def work() -> None:
        drawn = plant.parameters(samples)
        session = route.session(drawn[0])
        for at, parameters in enumerate(drawn):
            session.load(parameters)
            if not ask(session, at):
                raise SystemExit("a sample has no schedule, so the two pools do not compare")

    return 1000 * least_seconds(work, 2) / len(samples)


def main() -> int:
    targets = {}
    for direction in ("up", "down"):
        for name in WORK:
            plain_ms, full_ms = (milliseconds(direction, name, sites) for sites in (False, True))
            times = f"{full_ms:.1f} ms against {plain_ms:.1f} ms"
            text = f"{direction}, {name}: {times}, {full_ms / plain_ms:.2f} (at most 2)"
            targets[text] = full_ms <= 2 * plain_ms
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
