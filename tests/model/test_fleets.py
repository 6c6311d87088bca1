"""A fleet's sample against a case that lists its sessions, and which days become samples."""

from datetime import datetime, timedelta

import numpy as np
import pytest

import vppgen
from tests.pasts import ZONE, commuters, day, depot, stay
from tests.support import optimum, read_model


@pytest.mark.parametrize("seed", range(12))
def test_a_past_day_has_the_optimum_of_its_listed_sessions(seed, tmp_path):
    """Day 90 has 23 hours, and day 300 has 25."""
    rng, today = np.random.default_rng(seed), [40, 90, 300][seed % 3]
    log = [
        stay(number, from_h, from_h + rng.integers(1, 120) / 4, float(rng.integers(0, 60)))
        for number in range(8, 12)
        for from_h in rng.integers(0, 96, 6) / 4
    ]
    log = [own for own in log * 2 if "T02" not in own["arrival"] + own["departure"]]
    charging, direction = ["even", "immediate"][seed % 2], ["up", "down", "symmetric"][seed // 4]
    case = depot(
        log,
        today,
        charging,
        hour=[0, 22, 9][seed // 2 % 3],
        hours=5,
        zone=ZONE,
        direction=direction,
    )
    case["product"]["sustain_minutes"] = None if seed == 5 else 30
    case |= {"market": {"price_per_mwh": [50, 20, 90, 10, 60], "tariff_per_mwh": 30}}
    case |= {"meters": [{"id": "pool", "import_limit_kw": 25}]}

    def moved(text):
        return (datetime.fromisoformat(text) + timedelta(days=today - 10)).isoformat()

    cars = [
        own
        | {end: moved(own[end]) for end in ("arrival", "departure")}
        | {"id": str(at), "bus": "pool", "p_charge_kw": 11, "charging": charging}
        for at, own in enumerate(log)
    ]
    listed, sample = case | {"fleets": [], "ev_sessions": cars}, {"fleet_day": day(10)}
    capacity_kw = vppgen.solve(listed).capacity_kw
    assert vppgen.solve(case, sample).capacity_kw == pytest.approx(capacity_kw, abs=1e-6)
    cost = vppgen.solve(listed, quantity_kw=capacity_kw / 2).cost
    model = vppgen.compile_case(case)
    model.write(tmp_path, sample=sample, quantity_kw=capacity_kw / 2)
    assert optimum(read_model(tmp_path / "cost.mps")) == pytest.approx(cost, abs=1e-6)
    assert (model.problem(sample).matrix != model.problem().matrix).nnz == 0


@pytest.mark.parametrize(
    ("number", "zone", "country", "offer_kw"),
    [
        (119, ZONE, None, 20),
        (117, ZONE, None, 4),
        (121, ZONE, None, 4),
        (121, ZONE, "US", 20),
        (121, "UTC", None, 20),
    ],
)
def test_like_days(number, zone, country, offer_kw):
    """Day 121 is the first of May."""
    case = depot(commuters([10, 10, 10, 10, 10, 2, 2] * 18), number, zone=zone)
    case["time"]["country"] = country
    found = vppgen.estimate_capacity(case, workers=1)
    assert (found.offer_kw, found.history["days"], found.warnings) == (offer_kw, 32, ())


def test_days_without_cars_are_real_days_until_the_log_ends():
    found = vppgen.estimate_capacity(depot(commuters([5, 5, 0, 5, 5, 5, 5] * 9), 60), workers=1)
    assert found.offer_kw == 0
    stale = vppgen.estimate_capacity(depot(commuters([5] * 60), 100), workers=1)
    assert stale.offer_kw == 10
    assert "no session after 2024-02-29" in stale.warnings[0]


def test_a_day_waits_for_its_cars_to_leave():
    log = [stay(number, 20, 20 + 35, 35) for number in range(60)]
    found = vppgen.estimate_capacity(depot(log, 59, hour=22), workers=1)
    assert (found.offer_kw, found.history["last_day"]) == (2, day(53))


def test_absent_cars_act_on_top():
    """Of ten cars, each away with a chance of 0.2, six come on 97% of days and seven on 88%."""
    case = depot(commuters([10] * 70), 70)
    case["uncertainty"] = {"ev_no_show": {"distribution": "uniform", "low": 0.2, "high": 0.2}}
    found = vppgen.estimate_capacity(case, samples=600, workers=1)
    assert (found.offer_kw, found.errors_that_act) == (12, ["ev_no_show", "history"])
    case["uncertainty"] = {"offline": {"distribution": "uniform", "low": 0.3, "high": 0.3}}
    assert vppgen.estimate_capacity(case, workers=1).offer_kw == 0
