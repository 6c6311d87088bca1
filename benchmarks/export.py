"""Writing lv97's files, against PuLP's writer and the baseline solve, in CPU time.

Run `python benchmarks/export.py` on an idle machine. It exits with 1 if a target is missed.
"""

import sys
import tempfile
from pathlib import Path

from measuring import LV97, least_seconds, verdict
from peers import baseline_seconds

import vppgen
from vppgen.compiled import plant_of
from vppgen.formats.problem_file import write_problem


def main(folder: Path) -> int:
    model = vppgen.compile_case(LV97)
    plant, in_pulp = plant_of(model), model.to_pulp(quantity_kw=25)
    problem = model.problem(quantity_kw=25)
    # A fresh program each time, so that names and layout are worked out within the time.
    programs = [plant_of(vppgen.compile_case(LV97)).program for _ in range(5)]
    own_s = least_seconds(lambda: write_problem(folder / "own.mps", programs.pop(), problem), 5)
    pulp_s = least_seconds(lambda: in_pulp.writeMPS(str(folder / "pulp.mps")), 5)
    batch_s = least_seconds(
        lambda: vppgen.compile_case(LV97).write_batch(folder / "b", 1000, max_quantity_kw=50), 3
    )
    drawn = plant.parameters(plant.space.latin_hypercube(100, seed=0))
    solve_s = baseline_seconds(plant.program, "capacity", drawn[:8])

    print(f"MPS: vppgen {own_s * 1e3:.0f} ms, PuLP {pulp_s * 1e3:.0f} ms")
    print(f"Batch of 1,000 samples {batch_s:.2f} s, baseline solve {solve_s:.2f} s\n")
    return verdict(
        {
            f"MPS {pulp_s / own_s:.1f} times as fast as PuLP (at least 1)": own_s <= pulp_s,
            f"a batch in {batch_s / solve_s:.2f} baseline solves (under 2)": batch_s < 2 * solve_s,
        }
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
