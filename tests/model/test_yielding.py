"""No one home leaves a pool without a schedule, and a limit that yields is warned of."""

import json
import math
import re

import numpy as np
import pytest

import vppgen
from tests.days import battery, offers_kw, preset_day, quick_day
from tests.reference_model import least_widening
from tests.support import CASES, LV97, car, solar_plant
from vppgen.readers.loading import case_and_notes

WRONG = CASES / "wrong"


def with_pump(ambient_c=10, hours=4, step_minutes=60, **fields):
    """A battery of 50 kW beside one on/off pump."""
    case = json.loads((WRONG / "46-on-off-pump-stops-the-pool" / "case.json").read_text())
    case["time"]["step_minutes"], case["product"]["duration_hours"] = step_minutes, hours
    case["heat_pumps"][0] |= {"ambient_c": ambient_c} | fields
    return case


def yielded_k(answer):
    found = re.search(r"pump \(by up to ([\d.]+) K\)", " ".join(answer.warnings))
    return float(found[1]) if found else 0.0


def test_an_on_off_pump_does_not_stop_the_pool():
    found = vppgen.solve(with_pump())
    assert (50 <= found.capacity_kw <= 53, yielded_k(found)) == (True, 0.05)
    assert yielded_k(vppgen.estimate_capacity(with_pump(), workers=1)) == 0.05


def test_limits_yield_by_the_least_that_a_mixed_integer_program_finds():
    rng, widenings_k = np.random.default_rng(0), []
    for _ in range(20):
        ambient_c = (rng.uniform(-15, 18) + rng.normal(0, 4, 8)).round(1).tolist()
        fields = {"p_min_kw": float(rng.choice([0, 1, 2, 3, 3])), "t_max_c": rng.uniform(21, 23)}
        fields["capacitance_kwh_per_k"] = rng.uniform(2, 7)
        case = vppgen.load_case(with_pump(ambient_c, 8, **fields))
        found, least_k = vppgen.solve(case), least_widening(case.heat_pumps[0], ambient_c, 1)
        assert found.status == "optimal"
        assert yielded_k(found) == math.ceil(100 * least_k - 1e-5) / 100
        widenings_k.append(least_k)
    assert 0 < np.count_nonzero(np.round(widenings_k, 6)) < len(widenings_k)


def test_a_small_pump_before_a_frost_yields_too():
    """Even at full power it cools in the frost, and would have had to overheat before."""
    case = vppgen.load_case(with_pump(ambient_c := [18] * 3 + [-30] * 3, 6, p_min_kw=0))
    least_k = least_widening(case.heat_pumps[0], ambient_c, 1)
    assert 0 < least_k <= yielded_k(vppgen.solve(case)) < least_k + 0.01


@pytest.mark.parametrize(
    ("step_minutes", "block_hours"), [(60, 2), pytest.param(15, 1, marks=pytest.mark.slow)]
)
def test_every_outcome_of_a_day_has_a_schedule(step_minutes, block_hours):
    case = with_pump(5, 6, step_minutes)
    case["product"] |= {"block_hours": block_hours, "direction": "symmetric"}
    case["uncertainty"] = {"temperature": {"distribution": "normal", "std": 2}}
    day = quick_day(case, samples=30)
    assert [offer["infeasible_samples"] for offer in day.offers] == [0] * (6 // block_hours)
    assert min(offers_kw(day)) > 40


@pytest.mark.parametrize(
    ("folder", "words"),
    [
        ("47-start-below-soc-min", "soc_initial of store (0.05) is under soc_min"),
        ("48-short-stay-loses-its-load", "the charging of van is left out"),
    ],
)
def test_known_slips_are_warned_of(folder, words):
    (note,) = case_and_notes(WRONG / folder / "case.json")[1]
    assert words in note


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"soc_initial": 0.9, "soc_max": 0.8, "p_discharge_kw": 11}, "is over soc_max"),
        ({"min_charge_rate_per_h": 0.1, "arrival": "2025-06-01T10:05+02:00"}, "left out"),
        ({"min_charge_rate_per_h": 0.01, "departure": "2025-06-01T10:30+02:00"}, "left out"),
        ({"min_charge_rate_per_h": 0.01, "arrival": "2025-06-01T10:05+02:00"}, None),
        ({"min_charge_rate_per_h": 0.1, "departure": "2025-06-01T09:55+02:00"}, "no EV session"),
        ({"departure": "2025-06-01T10:30+02:00"}, None),
    ],
)
def test_cars(fields, words):
    notes = case_and_notes(solar_plant(ev_sessions=[car("van", 11, **fields)]))[1]
    assert [words in note for note in notes] == ([True] if words else [])


def test_the_little_that_lv97s_cars_lose_draws_no_warning():
    assert case_and_notes(LV97)[1] == []


def test_a_day_goes_on_where_highs_presolves_its_way_to_an_error():
    """Its answer missed a row by 1.0000002e-7, a hair over the tolerance."""
    pump = {"cop": 3.5, "resistance_k_per_kw": 4, "capacitance_kwh_per_k": 6.4}
    pump |= {"t_min_c": 20, "t_max_c": 22, "t_target_c": 21}
    pumps = [
        pump | {"id": f"p{at}", "bus": f"h{at}", "p_min_kw": kw, "p_max_kw": kw, "ambient_c": cold}
        for at, kw, cold in ((0, 3, 10), (2, 5, 10), (1, 4, 0))
    ]
    case = preset_day("se-fcr-n", start="2025-06-02T08:00", duration_hours=5, reliability=0.9)
    case |= {"generators": [], "heat_pumps": pumps, "batteries": [battery(1000, 300)]}
    case["market"] = {"price_per_mwh": ([50, 130, 210, 90, 170] * 5)[:24]}
    case["uncertainty"] = {"temperature": {"distribution": "normal", "std": 2}}
    found = vppgen.day(case, samples=40, method="monte-carlo", steps=1, price_samples=2, workers=1)
    assert min(offers_kw(found)) > 200
