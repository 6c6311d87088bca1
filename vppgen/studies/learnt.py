"""Step 1 where errors are learnt: every usable past day is solved, and the offer is conformal."""

import math
from typing import Any

import numpy as np

from vppgen.arrays import Floats
from vppgen.estimators.conformal import promise
from vppgen.estimators.quantiles import Estimate, Level
from vppgen.model.plant import Plant
from vppgen.report.words import shown_reliability
from vppgen.uncertainty.past import DAYS_BACK
from vppgen.uncertainty.samples import Samples

_FEWEST_SAMPLES, _EXPECTED_FAILURES, _MOST_BY_DEFAULT = 300, 5, 100_000


def learnt_samples(plant: Plant, days: Samples, samples: int | None, seed: int) -> Samples:
    """The days in turn. Where declared errors act too, each day is drawn often enough to give
    that many samples in all."""
    needed = min(_EXPECTED_FAILURES / (1 - plant.case.product.reliability), _MOST_BY_DEFAULT)
    count = samples or max(needed, _FEWEST_SAMPLES)
    draws = math.ceil(count / len(days)) if len(plant.errors_that_act) > 1 else 1
    return plant.space.on_top(days, draws, seed)


def learnt_estimate(
    plant: Plant, capacity_kw: Floats, samples: Samples, alpha: float
) -> tuple[Estimate, dict[str, Any], list[str]]:
    """With what it rests on, and warnings. The samples may come in any order."""
    assert plant.space.past_days is not None
    replays, facts = plant.space.past_days.replays, plant.space.past_days.facts
    ages = replays.samples.arrays[DAYS_BACK]
    by_day = [capacity_kw[samples.arrays[DAYS_BACK] == age] for age in ages]
    warnings, draws = list(replays.warnings), min(map(len, by_day))
    value, offer = float(np.quantile(capacity_kw, alpha, method="lower")), None
    if draws:
        found = promise(np.array([own[:draws] for own in by_day]), ages, alpha)
        value, offer = found.estimate, found.offer
        facts |= {"aimed_reliability": 1 - found.aimed_alpha, "extrapolated": found.is_extrapolated}
    else:
        facts |= {"aimed_reliability": 1 - alpha, "extrapolated": False}
        warnings.append(f"no offer: that takes a sample for each of the {len(ages):,} past days")
    if facts["extrapolated"] and offer:
        shown = shown_reliability(facts)
        warnings.append(
            f"the offer is extrapolated: {len(ages):,} past days show a reliability of {shown} "
            "at most, and a fitted tail gives the rest"
        )
    level = Level(1.0, capacity_kw, np.arange(len(capacity_kw)), value)
    return Estimate(value, offer, None, (level,)), facts, warnings
