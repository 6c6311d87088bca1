"""What meters, sessions by energy, errors per step and offline homes add to the cost of a solve.

Run `python benchmarks/homes.py` on an idle machine. It exits with 1 if a target is missed.
"""

import sys
from collections.abc import Callable

from make_pool import make
from measuring import least_seconds, verdict

from vppgen.compiled import plant_of
from vppgen.execution.preparation import prepared_route
from vppgen.program.program import Goal
from vppgen.settings import Settings

HOMES, SAMPLES, QUANTITY_KW = 100, 60, 300.0
WORK: dict[str, tuple[Goal, bool]] = {
    "capacity, relaxed": ("capacity", False),
    "capacity, real schedule": ("capacity", True),
    "cost, relaxed": ("cost", False),
}


def solving(direction: str, goal: Goal, is_integer: bool, sites: bool) -> Callable[[], None]:
    """Warm, one sample after another, from the errors on."""
    plant = plant_of(make(HOMES, direction=direction, sites=sites))
    quantity_kw = QUANTITY_KW * (goal == "cost")
    route = prepared_route(plant, goal, Settings(), 3000, SAMPLES, [quantity_kw])
    samples = plant.space.latin_hypercube(SAMPLES, seed=0)

    def work() -> None:
        drawn = plant.parameters(samples)
        drawn[:, plant.program.quantity_parameters] = quantity_kw
        session = route.session(drawn[0])
        for parameters in drawn:
            session.load(parameters)
            if not (session.solve_integer(0.01) if is_integer else session.solve_relaxed()):
                raise SystemExit("a sample has no schedule, so the two pools do not compare")

    return work


def main() -> int:
    targets = {}
    for direction in ("up", "down"):
        for name, work in WORK.items():
            plain_ms, full_ms = (
                1000 * least_seconds(solving(direction, *work, sites), 2) / SAMPLES
                for sites in (False, True)
            )
            times = f"{full_ms:.1f} ms against {plain_ms:.1f} ms"
            text = f"{direction}, {name}: {times}, {full_ms / plain_ms:.2f} (at most 2)"
            targets[text] = full_ms <= 2 * plain_ms
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
