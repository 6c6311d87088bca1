import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import vppgen
from tests.support import LV97, behind_a_cable, solar_plant
from tests.tools import require


def test_verify_counts_exactly_the_samples_that_fall_short():
    found = vppgen.verify(solar_plant(), 42, samples=3000, seed=4, workers=1)
    errors = 0.1 * np.random.default_rng([4, 3]).standard_normal((3000, 5))[:, 1]
    assert found.failures == np.sum(50 * (1 + errors) < 42)
    assert found.reliability == pytest.approx(ndtr(1.6), abs=0.015)
    exact = stats.binomtest(3000 - found.failures, 3000, alternative="greater").proportion_ci()
    assert (found.reliability_lower_bound, found.consistent) == (pytest.approx(exact.low), False)
    safe, hopeless = (vppgen.verify(solar_plant(), kw, samples=100, workers=1) for kw in (10, 99))
    assert (safe.reliability_lower_bound, safe.consistent) == (pytest.approx(0.05**0.01), True)
    assert (hopeless.failures, hopeless.reliability_lower_bound) == (100, 0)


def test_verify_respects_binaries():
    """Only by charging and discharging at once could a store draw more in every step."""
    store = {
        "id": "s",
        "bus": "a",
        "capacity_kwh": 99,
        "p_charge_kw": 9,
        "p_discharge_kw": 9,
    }
    case = solar_plant(generators=[], batteries=[store], uncertainty={})
    case["product"] |= {"direction": "down", "duration_hours": 2}
    assert vppgen.solve(case, relax=True).capacity_kw > 0.4
    decided, left_open = (
        vppgen.verify(case, 0.4, samples=3, node_limit=nodes) for nodes in (None, 0)
    )
    assert (decided.failures, left_open.failures) == (3, 3)
    assert ("never confirm" in decided.warnings[-1], "undecided" in left_open.warnings[-1]) == (
        True,
        True,
    )


@pytest.mark.parametrize("samples", [3000, pytest.param(20_000, marks=pytest.mark.slow)])
def test_lv97_offer_holds(samples):
    model = vppgen.compile_case(LV97)
    found = vppgen.verify(model, vppgen.estimate_capacity(model).offer_kw, samples=samples)
    assert (found.consistent, found.warnings) == (True, ())
    assert 0.998 < found.reliability < 0.9999


def test_ac_check_and_its_margins():
    """Two buses and a resistance: V² − V = r·P in per unit, and V of P arrives."""
    require("pandapower")
    certain = {"uncertainty": {}, "model": {"flow_polygon": "outer"}}
    found = vppgen.verify(behind_a_cable(60, 0.16, **certain), 20, samples=1, ac=True)
    up_pu, dispatch_pu = (0.5 + math.sqrt(0.25 + kw / 1000) for kw in (50, 30))
    assert found.ac["max_voltage_pu"] == pytest.approx(up_pu)
    assert found.ac["min_swing_kw"] == pytest.approx(50 / up_pu - 30 / dispatch_pu, rel=1e-5)
    assert found.ac["max_loading"] == pytest.approx(50 / up_pu / 60, rel=1e-5)
    assert (found.ac["rating_margin"], found.ac["voltage_margin_pu"]) == (0, 0)
    assert "falls to 18.5" in found.warnings[-1]
    unpriced = vppgen.verify(
        behind_a_cable(None, 0.16, market=None, **certain), 20, samples=1, ac=True
    ).ac
    assert (unpriced["min_swing_kw"], unpriced["max_loading"]) == (
        pytest.approx(20 / (0.5 + math.sqrt(0.27)), rel=1e-5),
        None,
    )

    # A generator that is dearer than the market leaves the cable at its limit.
    hall = [{"id": "hall", "bus": "roof", "p_kw": 80}]
    for changes, key in (
        ({}, "rating_margin"),
        ({"network.buses.roof.v_min_pu": 0.95}, "voltage_margin_pu"),
    ):
        raw = behind_a_cable(None if changes else 60, 0.16, loads=hall, **certain)
        case = vppgen.load_case(raw, changes | {"generators.pv.cost_per_mwh": 900})
        first = vppgen.verify(case, 1, samples=1, ac=True)
        assert first.ac["min_voltage_pu"] < 0.949 if changes else first.ac["max_loading"] > 1.05
        assert f"--set model.{key}=" in first.warnings[-1]
        again = vppgen.verify(
            vppgen.load_case(case, {f"model.{key}": first.ac[key]}), 1, samples=1, ac=True
        ).ac
        assert (
            0.95 <= again["min_voltage_pu"] < 0.952 if changes else 0.98 < again["max_loading"] <= 1
        )
        assert again[key] == first.ac[key]
    with pytest.raises(vppgen.InputError, match="needs a network"):
        vppgen.verify(solar_plant(), 1, ac=True)


def test_ac_check_sees_a_feeder_that_gives_no_reserve():
    require("pandapower")
    case = behind_a_cable(loads=[{"id": "hall", "bus": "hall", "p_kw": 17}])
    case["uncertainty"]["load"] = {"distribution": "normal", "std": 0.1}
    case["network"]["buses"].append({"id": "hall", "nominal_kv": 0.4})
    spur = {"id": "spur", "to_bus": "hall", "r_ohm": 0.5, "rating_kva": 22}
    case["network"]["branches"].append(case["network"]["branches"][0] | spur)
    assert (
        vppgen.verify(case, 30, samples=300, ac=True, ac_samples=1, workers=1).ac["max_loading"]
        > 1.05
    )
