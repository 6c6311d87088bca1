"""The paper's comparison on lv97: how many evaluations each estimator needs for a COV of 1%.

Run `python benchmarks/estimators.py [SEEDS]`. The COV is the spread observed over the seeds, and
is taken to fall with the square root of the number of evaluations.
"""

import sys

import numpy as np
from measuring import LV97

import vppgen

ESTIMATORS = {
    "monte-carlo": {"method": "monte-carlo", "samples": 3000},
    "subset, metropolis": {"sampler": "metropolis", "samples": 300},
    "subset, adaptive": {"samples": 300},
}


def main(seeds: int) -> None:
    model, needed = vppgen.compile_case(LV97), {}
    for name, options in ESTIMATORS.items():
        runs = [vppgen.estimate_capacity(model, seed=seed, **options) for seed in range(seeds)]
        capacities_kw = np.array([run.capacity_kw for run in runs])
        cov = capacities_kw.std(ddof=1) / capacities_kw.mean()
        evaluations = np.mean([run.evaluations for run in runs])
        needed[name] = evaluations * (cov / 0.01) ** 2
        print(
            f"{name:20} {capacities_kw.mean():.2f} kW, COV {cov:.2%} from {evaluations:,.0f} "
            f"evaluations; 1% needs {needed[name]:,.0f}, "
            f"{1 - needed[name] / needed['monte-carlo']:.0%} fewer",
            flush=True,
        )
    print(f"With {seeds} seeds each count is uncertain by about {np.sqrt(2 / (seeds - 1)):.0%}.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 40)
