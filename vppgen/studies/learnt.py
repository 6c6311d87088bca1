"""Step 1 where errors are learnt: every usable past day is solved, and the offer is conformal."""

import math
from itertools import chain, zip_longest
from typing import Any

import numpy as np

from vppgen.arrays import Floats
from vppgen.estimators.conformal import deciding_days, promise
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
    """The estimate, what it rests on, and warnings. The samples may come in any order."""
    past_days = plant.space.past_days
    assert past_days is not None
    ages, is_outage = past_days.replays.samples.arrays[DAYS_BACK], past_days.replays.is_outage
    facts, warnings = past_days.facts, []
    by_day = [capacity_kw[samples.arrays[DAYS_BACK] == age] for age in ages]
    value, offer = float(np.quantile(capacity_kw, alpha, method="lower")), None
    if draws := min(map(len, by_day)):
        values_kw = np.array([day_kw[:draws] for day_kw in by_day])
        found = promise(values_kw, ages, alpha, is_outage)
        value, offer = found.estimate, found.offer
        deciding = deciding_days(values_kw, alpha, is_outage, found.is_extrapolated)
        facts |= {"aimed_reliability": 1 - found.aimed_alpha, "extrapolated": found.is_extrapolated}
        facts["deciding_days"] = past_days.dates(ages[deciding])
    else:
        facts |= {"aimed_reliability": 1 - alpha, "extrapolated": False, "deciding_days": []}
        warnings.append(f"no offer: that takes a sample for each of the {len(ages):,} past days")
    if facts["extrapolated"] and offer:
        shown = shown_reliability(facts)
        warnings.append(
            f"the offer is extrapolated: {len(ages):,} past days show a reliability of {shown} "
            "at most, and a fitted tail gives the rest"
        )
    level = Level(1.0, capacity_kw, np.arange(len(capacity_kw)), value)
    return Estimate(value, offer, None, (level,)), facts, warnings


def history_of_blocks(histories: list[dict[str, Any] | None]) -> dict[str, Any] | None:
    """What a day's offers rest on. Of the days that decide any, each block's worst come first."""
    if not (learnt := [history for history in histories if history]):
        return None
    by_rank = zip_longest(*(history["deciding_days"] for history in learnt))
    return learnt[0] | {
        "extrapolated": any(history["extrapolated"] for history in learnt),
        "deciding_days": list(dict.fromkeys(filter(None, chain.from_iterable(by_rank)))),
    }
