"""lv97's default study against HiGHS in several ways and linopy, in CPU time on one worker.

Install the extra `benchmarks`. Run `python benchmarks/study.py` on an idle machine.
It exits with 1 if a target is missed.
"""

import platform
import subprocess
import sys
import time
from importlib.metadata import version

import numpy as np
from measuring import LV97, peak_megabytes, verdict
from peers import baseline_seconds, warm_peer_seconds

import vppgen
from vppgen.compiled import plant_of
from vppgen.solvers.fast_path import FastPath


def main() -> int:
    # In another process, so that this one finds Numba's cache as any later run would.
    warm_up = f"import vppgen; vppgen.run({str(LV97)!r}, samples=100, workers=1)"
    subprocess.run([sys.executable, "-c", warm_up], check=True)
    load_case, compile_case, run = vppgen.load_case, vppgen.compile_case, vppgen.run
    start = time.process_time()
    model = compile_case(load_case(LV97))
    compile_s = time.process_time() - start
    study = run(model, workers=1)
    study_s, memory_mb = time.process_time() - start, peak_megabytes()

    start = time.process_time()
    alone = run(model, workers=1, solver="highs-only")
    alone_s = time.process_time() - start
    if not np.allclose(alone.supply.costs[:, 0], study.supply.costs[:, 0]):
        raise RuntimeError("HiGHS alone solved other problems")

    plant, quantities_kw = plant_of(model), study.supply.quantities_kw
    drawn = plant.parameters(plant.space.latin_hypercube(100, seed=0))
    # The peer walks the quantities up and down as vppgen does, which is its best order.
    walk = np.repeat(drawn[:12], len(quantities_kw), axis=0)
    walk[:, plant.program.quantity_parameters[0]] = np.tile(
        [*quantities_kw, *quantities_kw[::-1]], 6
    )
    from linopy_peer import linopy_seconds  # Only now, as it takes memory.

    (capacity_s, _), (cost_s, cost) = (
        linopy_seconds(plant.program, goal, some)
        for goal, some in (("capacity", drawn), ("cost", walk[:-9]))
    )
    if abs(cost - FastPath(plant.program, "cost").session(walk[-10]).solve_relaxed().value) > 1e-5:
        raise RuntimeError("linopy solved another problem")
    per_problem_s = {
        "linopy": (capacity_s, cost_s),
        "baseline": (
            baseline_seconds(plant.program, "capacity", drawn[:8]),
            baseline_seconds(plant.program, "cost", walk[4::37]),
        ),
        "warm peer": (
            warm_peer_seconds(plant.program, "capacity", drawn),
            warm_peer_seconds(plant.program, "cost", walk),
        ),
    }
    # vppgen's prices come from relaxations, so like for like the peer's do too.
    per_problem_s["cold, alike"] = (
        per_problem_s["baseline"][0],
        baseline_seconds(plant.program, "cost", walk[4::37], relax=True),
    )
    counts = (study.capacity.evaluations, study.supply.costs.size)
    whole_s = {name: float(np.dot(times, counts)) for name, times in per_problem_s.items()}

    print(f"Python {platform.python_version()}, highspy {version('highspy')}, {platform.machine()}")
    print(f"{counts[0]:,} capacity and {counts[1]:,} cost problems\n")
    for name, (capacity_s, cost_s) in per_problem_s.items():
        each = f"{capacity_s * 1e3:,.0f} ms and {cost_s * 1e3:,.0f} ms a problem"
        print(f"{name:11} {whole_s[name]:9,.0f} s  extrapolated from {each}")
    print(f"{'highs-only':11} {alone_s:9,.1f} s  the same study on the same reduced problems")
    print(f"{'vppgen':11} {study_s:9,.1f} s  of which compiling {compile_s * 1e3:.0f} ms\n")

    speedup, compile_share = (
        whole_s["warm peer"] / study_s,
        compile_s / min(per_problem_s["baseline"]),
    )
    print(f"       {alone_s / study_s:.1f} times HiGHS alone")
    for name in ("cold, alike", "baseline", "linopy"):
        print(f"       {whole_s[name] / study_s:,.0f} times {name}")
    targets = {
        f"{speedup:.1f} times the warm peer (at least 20)": speedup >= 20,
        f"{memory_mb:.0f} MB at the peak (under 500)": memory_mb < 500,
        f"compiling takes {compile_share:.3f} baseline solves (under 0.5)": compile_share < 0.5,
    }
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
