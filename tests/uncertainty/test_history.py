"""Learnt errors in every use of a case."""

import copy
import json

import numpy as np
import pytest

import vppgen
from tests.pasts import commuters, day, depot, roofs, series, stay, weather
from tests.support import solar_plant
from tests.tools import solve_batch


def both(number=79):
    case = roofs(*weather(80), number, market={"price_per_mwh": 50}, direction="up")
    case["product"]["sustain_minutes"] = 20
    return case | {
        "fleets": depot(commuters(np.random.default_rng(0).integers(2, 6, 80)), 0)["fleets"]
    }


def test_a_steady_error_is_learnt_whole():
    forecast = np.full(40, 0.5)
    found = vppgen.estimate_capacity(roofs(forecast, 0.8 * forecast), workers=1)
    assert (found.offer_kw, found.estimator) == (pytest.approx(40), "history")
    told = [found.history[key] for key in ("days", "last_day", "shown_reliability", "extrapolated")]
    assert told == [38, day(37), 38 / 39, False]


def test_profiles_give_the_forecast_and_a_far_tail_is_named():
    case = roofs(np.full(40, 0.5), np.full(40, 0.5), profiles={"sun": [0.3, 0.4]})
    found = vppgen.estimate_capacity(
        vppgen.load_case(case, {"product.reliability": 0.999}), workers=1
    )
    assert found.offer_kw == pytest.approx(30)
    assert "extrapolated" in found.warnings[0]
    assert "97.43%" in found.basis


def test_declared_errors_act_on_top():
    case = roofs(np.full(200, 0.5), np.full(200, 0.4))
    case["uncertainty"] = {"generation": {"distribution": "uniform", "low": -0.5, "high": 0.5}}
    found = vppgen.estimate_capacity(case, samples=1500, workers=1)
    assert 40 * 0.55 < found.offer_kw < 40 * 0.61


def test_one_day_gives_all_profiles_errors():
    """Two roofs whose errors cancel on each day hold their sum, which apart they would not."""
    swing = np.random.default_rng(0).choice([-0.05, 0.05], 100)
    case = roofs(np.full(100, 0.4), 0.4 + swing)
    case["history"]["wind"] = {"forecast": series(np.full(100, 0.4)), "actual": series(0.4 - swing)}
    case["generators"].append({"id": "mill", "bus": "pool", "p_nom_kw": 100, "profile": "wind"})
    assert vppgen.estimate_capacity(case, workers=1).offer_kw == pytest.approx(80, abs=0.5)


def test_nothing_from_the_day_before_onwards_moves_the_offer():
    case = both(70)
    case["fleets"][0]["log"].append(stay(60, 8, 9 * 24, 50))
    changed = copy.deepcopy(case)
    values = changed["history"]["sun"]["actual"]["values"]
    values[69 * 24 :] = [900.0, None] * (len(values[69 * 24 :]) // 2)
    log = [stay for stay in case["fleets"][0]["log"] if stay["departure"] < day(69)]
    changed["fleets"][0]["log"] = log + [stay(60, 8, 12 * 24, 900)] * 30 + [stay(69, 0, 99, 9)]
    first, second = (vppgen.estimate_capacity(given, workers=1) for given in (case, changed))
    assert first.offer_kw == second.offer_kw > 0
    assert first.samples.capacity_kw.tolist() == pytest.approx(second.samples.capacity_kw.tolist())
    values[68 * 24 + 12] = 0.0
    assert vppgen.estimate_capacity(changed, workers=1).offer_kw != first.offer_kw


def test_a_history_of_prices_spreads_the_curve_and_leaves_the_reserve():
    errors = np.tile([-10.0, 10.0], 30)
    case = roofs(np.full(60, 70.0), 70 + errors, direction="up", market={"price_per_mwh": "sun"})
    case["generators"][0]["profile"] = 0.5
    study = vppgen.run(case, samples=58, steps=1, workers=1)
    assert (study.capacity.offer_kw, study.capacity.errors_that_act) == (50, [])
    assert study.curve.loc[1, ["price_p05", "price_p95"]].tolist() == pytest.approx(
        [0.12, 0.16], abs=0.003
    )
    assert study.supply.history["days"] == 58


def test_a_run_is_explained_stored_and_bid(tmp_path):
    study = vppgen.run(both(), samples=40, steps=2, workers=1)
    study.write(tmp_path)
    stored = vppgen.load_study(tmp_path)
    assert stored.capacity.summary() == study.capacity.summary()
    assert stored.capacity.samples.equals(study.capacity.samples)
    assert {row["error"] for row in study.explanation["drivers"]} == {"history.sun", "fleets.depot"}
    assert "It rests on 32 past days" in (tmp_path / "report.html").read_text("utf-8")
    bids = vppgen.bid(tmp_path, step_kw=5, market="pay-as-bid", risk=0.8, workers=1)
    assert bids.table.quantity_kw.max() == study.capacity.offer_kw // 5 * 5


def test_declared_errors_alone_point_to_the_backtest(tmp_path):
    vppgen.run(solar_plant(), samples=20, steps=1, workers=1).write(tmp_path)
    assert "`backtest`" in json.loads((tmp_path / "summary.json").read_text())["basis"]
    assert "only as good as the declared errors" in (tmp_path / "report.html").read_text("utf-8")


def test_a_batch_carries_the_days_as_patches(tmp_path):
    model, chosen = vppgen.compile_case(both()), {"max_quantity_kw": 10, "steps": 1}
    for count in (32, 3):
        model.write_batch(tmp_path / str(count), count, expand=True, **chosen)
        solve_batch("highs", tmp_path / str(count))
    whole, few = (vppgen.collect(tmp_path / name) for name in ("32", "3"))
    assert whole.capacity.offer_kw == pytest.approx(
        vppgen.estimate_capacity(model, workers=1).offer_kw
    )
    alone = vppgen.supply_curve(model, samples=32, workers=1, **chosen)
    np.testing.assert_allclose(whole.supply.costs, alone.costs, atol=1e-6)
    assert few.capacity.offer_kw is None
    assert "each of the 32 past days" in few.warnings[0]


def test_sweep_and_verify():
    case = vppgen.load_case(roofs(*weather(120)))
    offers_kw = vppgen.sweep(case, {"product.reliability": [0.5, 0.9]}, workers=1).table.offer_kw
    assert offers_kw[0] > offers_kw[1] == vppgen.estimate_capacity(case, workers=1).offer_kw
    tried = vppgen.verify(case, offers_kw[1], samples=500, workers=1)
    assert 0.87 < tried.reliability < 0.96
    assert "no fresh evidence" in tried.warnings[0]


def test_too_short_a_history_names_its_days():
    with pytest.raises(vppgen.InputError, match="too short, with 6 usable days that ended before"):
        vppgen.estimate_capacity(roofs(*weather(8)), workers=1)
    with pytest.raises(vppgen.InputError, match="the log: too short, with 4 usable days off"):
        vppgen.estimate_capacity(depot(commuters([3] * 20), 19), workers=1)
