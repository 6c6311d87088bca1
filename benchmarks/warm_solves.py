"""The block simplex against HiGHS on the very same LPs: capacity problems of large pools.

Run `python benchmarks/warm_solves.py [HOMES [SAMPLES]]`. HiGHS gets the block simplex's own rows.
Both start from the forecast's optimum and solve the same samples in turn. HiGHS's interior point
method, which cannot start warm, is timed too, as it is the faster on a large pool.
"""

import math
import sys
import time

import highspy
import numpy as np
from make_pool import make, market_day

from vppgen.compiled import plant_of
from vppgen.model.block import Boundaries, block_of
from vppgen.runtime.preparation import prepared_route
from vppgen.settings import Settings, SolverSettings
from vppgen.studies.plan import Planner

MOST_S = 100.0
# Devex is faster here than steepest edge, Dantzig's rule or the primal simplex.
OPTIONS = {"output_flag": False, "threads": 1, "simplex_dual_edge_weight_strategy": 1}


class Peer:
    def __init__(self, rows) -> None:
        self.highs, (height, width) = highspy.Highs(), rows.shape
        for name, value in OPTIONS.items():
            self.highs.setOptionValue(name, value)
        self.highs.addVars(width, np.zeros(width), np.zeros(width))
        free = np.full(height, np.inf)
        self.highs.addRows(height, -free, free, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)

    def seconds(self, session, solver: str, most_s: float = MOST_S) -> float:
        """For the problem that the session holds; infinite if it is not solved in time."""
        highs, tableau = self.highs, session._problem._state.tableau
        width, height = highs.getNumCol(), highs.getNumRow()
        columns, lower, upper = np.arange(width), tableau.lower, tableau.upper
        highs.changeColsCost(width, columns, tableau.cost[:width])
        highs.changeColsBounds(width, columns, lower[:width], upper[:width])
        highs.changeRowsBounds(height, np.arange(height), lower[width:], upper[width:])
        highs.setOptionValue("solver", solver)
        highs.setOptionValue("time_limit", highs.getRunTime() + most_s)
        begun = time.process_time()
        highs.run()
        seconds, status = time.process_time() - begun, highs.getModelStatus()
        if status == highspy.HighsModelStatus.kTimeLimit:
            return math.inf
        own, found = session.solve_relaxed().value, highs.getObjectiveValue()
        if status != highspy.HighsModelStatus.kOptimal or abs(own - found) > 1e-6 * abs(own):
            raise SystemExit(f"HiGHS ended with {status} at {found}, against {own}")
        return seconds


def compare(name: str, plant, samples: int) -> None:
    path = prepared_route(plant, "capacity", Settings.of(workers=1), 1000, 1, has_pilots=False)
    session = path.session(plant.parameters_of(plant.usual_sample))
    peers = {solver: Peer(path.engine.start.rows.matrix) for solver in ("simplex", "ipm")}
    peers["simplex"].seconds(session, "ipm", math.inf)
    own_s, peers_s = 0.0, dict.fromkeys(peers, 0.0)
    for parameters in plant.parameters(plant.space.latin_hypercube(samples, 0)):
        session.load(parameters)
        begun = time.process_time()
        session.solve_relaxed()
        own_s += time.process_time() - begun
        for solver, peer in peers.items():
            peers_s[solver] += peer.seconds(session, solver)
    print(f"{name}: {own_s / samples:.3f} s a solve")
    for solver, seconds in peers_s.items():
        took = f"{seconds / samples:.1f} s, {seconds / own_s:.0f} times as long"
        print(
            f"  HiGHS, {solver}: {took if seconds < math.inf else f'over {MOST_S:g} s'}", flush=True
        )


def main(homes: int = 100, samples: int = 5) -> None:
    pool = make(homes, direction="down", sites=True, reliability=0.99)
    compare("one block", plant_of(pool), samples)
    boundaries = Boundaries.of(day := plant_of(market_day(homes)))
    plan = Planner(day, boundaries, np.zeros(len(day.lots)), SolverSettings()).planned().plan
    for name, number in (("night", 0), ("noon", 3)):
        compare(f"a day's block at {name}", block_of(day, boundaries, plan, number), samples)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
