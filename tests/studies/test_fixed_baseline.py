"""A fixed baseline, against the closed form of a roof and a load and a model of its own."""

import json

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.optimize import brentq
from scipy.special import ndtr

import vppgen
from tests import pasts
from tests.own_rules import fuel, rule, term
from tests.random_cases import random_case
from tests.reference_model import reference_optimum
from tests.support import LV97, command, optimum, read_model, solar_plant
from vppgen.errors import InfeasibleError, InputError
from vppgen.settings import CapacitySettings, Settings
from vppgen.solvers import fast_path
from vppgen.studies.capacity import capacity_of

SUN_KW = 50
BATTERY = {"id": "store", "bus": "roof", "capacity_kwh": 100}
BATTERY |= {"p_charge_kw": 40, "p_discharge_kw": 40}
BATTERY |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}


def normal(std, **more):
    return {"distribution": "normal", "std": std} | more


def roof_and_load(load_kw=20, of_load=0.1, of_sun=0.1, tables=None, **product):
    errors = {"generation": normal(of_sun), "load": normal(of_load)}
    case = solar_plant(loads=[{"id": "site", "bus": "roof", "p_kw": load_kw}], uncertainty=errors)
    case["product"] |= {"reliability": 0.95, "baseline": "fixed"} | product
    return case | (tables or {})


def true_kw(case, baseline_kw):
    """The roof gives the baseline and the load, and must be able to go q under and over that."""
    product, load_kw = case["product"], case["loads"][0]["p_kw"]
    of_load_kw = load_kw * case["uncertainty"]["load"]["std"]
    of_sun_kw = SUN_KW * case["uncertainty"]["generation"]["std"]

    def excess(quantity_kw):
        up_kw, down_kw = (quantity_kw * (product["direction"] != way) for way in ("down", "up"))
        least = (down_kw - min(baseline_kw) - load_kw) / of_load_kw
        scores = np.linspace(np.clip(least, -8, 8), 8, 201)
        spare_kw = SUN_KW - max(baseline_kw) - up_kw - load_kw - of_load_kw * scores
        density = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
        return simpson(density * ndtr(spare_kw / of_sun_kw), x=scores) - product["reliability"]

    return brentq(excess, 0, 2 * SUN_KW) if excess(0) > 0 else 0.0


def best_kw(case):
    load_kw = case["loads"][0]["p_kw"]
    return max(true_kw(case, [output_kw - load_kw]) for output_kw in np.linspace(0, SUN_KW, 251))


def offers_kw(model, seeds, samples=None):
    chosen = CapacitySettings(samples=samples)
    found = (capacity_of(model._plant, Settings.of(chosen, seed=seed))[0] for seed in seeds)
    return np.array([capacity.offer_kw for capacity in found])


@pytest.mark.parametrize(
    ("case", "seeds"),
    [
        (roof_and_load(40, direction="up"), 8),
        (roof_and_load(30, 0.1, 0.15, direction="down"), 3),
        *(
            pytest.param(roof_and_load(*errors, **product), 100, marks=pytest.mark.slow)
            for errors, product in (
                ((20, 0.1, 0.1), {"direction": "symmetric", "reliability": 0.999}),
                ((20, 0.1, 0.1), {"direction": "down", "reliability": 0.999}),
                ((50, 0.1, 0.02), {"direction": "up", "reliability": 0.99}),
                ((30, 0.1, 0.15), {"direction": "down", "reliability": 0.95}),
                ((40, 0.15, 0.1), {"direction": "symmetric", "reliability": 0.9}),
            )
        ),
    ],
)
def test_a_roof_and_a_load_offer_nearly_the_best_and_no_more_than_holds(case, seeds):
    model = vppgen.compile_case(case)
    found_kw = offers_kw(model, range(seeds))
    assert np.mean(found_kw <= true_kw(case, model.case.product.baseline)) >= 0.95
    assert np.mean(found_kw >= 0.95 * best_kw(case)) >= 0.95


@pytest.mark.parametrize("method", ["screening", "monte-carlo"])
def test_outcomes_that_cannot_follow_count_as_0_and_are_not_dropped(method):
    """The load alone decides who can follow: 2% cannot at −16 kW, and 11% at −17.5 kW."""
    holding, failing = (
        vppgen.estimate_capacity(
            roof_and_load(baseline=export_kw), method=method, samples=400, workers=1
        )
        for export_kw in (-16, -17.5)
    )
    exact_kw = true_kw(roof_and_load(), [-16])
    assert 0 < holding.offer_kw <= exact_kw
    assert holding.capacity_kw == pytest.approx(exact_kw, rel=0.03)
    assert holding.errors_that_act == ["load", "generation"]
    assert holding.free_offer_kw == pytest.approx(SUN_KW * (1 - 0.1645), rel=0.04)
    assert (failing.offer_kw, failing.capacity_kw) == (0, 0)
    assert failing.infeasible_samples
    assert "cannot follow the baseline" in failing.warnings[-1]


def test_screening_finds_the_cliff_of_a_car_that_the_baseline_counts_on():
    """In 2% of outcomes nothing can draw its 8 kW. The cuts at the forecast show none of that."""
    car = {"id": "van", "bus": "roof", "p_charge_kw": 11, "energy_kwh": 16}
    car |= {"arrival": "2025-06-01T10:00+02:00", "departure": "2025-06-01T12:00+02:00"}
    case = solar_plant(ev_sessions=[car])
    case["uncertainty"]["ev_no_show"] = {"distribution": "uniform", "low": 0.02, "high": 0.02}
    found_kw = []
    for reliability in (0.9, 0.99):
        case["product"] |= {"baseline": -4, "reliability": reliability, "sustain_minutes": 0}
        found_kw += offers_kw(vppgen.compile_case(case), [0], 200).tolist()
    assert found_kw[0] > 40
    assert found_kw[1] == 0


@pytest.mark.parametrize("seed", range(12))
def test_samples_agree_with_the_reference_model_and_with_exported_files(
    seed, tmp_path, monkeypatch
):
    if seed % 3 == 0:
        monkeypatch.setattr(fast_path, "_LEAST_WORK_FOR_BLOCKS", 0)
    raw, sample = random_case(seed)
    relax = seed % 2 == 1
    raw["product"]["sustain_minutes"] = [None, 10, 90][seed // 2 % 3]
    free = vppgen.solve(raw, sample, gap=0, relax=relax)
    export_kw = 1.0
    if free.schedule is not None:
        rows = free.schedule.query("table == 'pcc' and state == 'disp'")
        timeline = vppgen.compile_case(raw)._plant.period.timeline
        export_kw = [0.0] * timeline.first + (rows.p_kw + [0, 0.3, -0.3, 3][seed % 4]).tolist()
    raw["product"]["baseline"] = export_kw
    model = vppgen.compile_case(raw)
    found_kw = vppgen.solve(model, sample, gap=0, relax=relax).capacity_kw
    model.write(tmp_path, sample=sample, relax=relax)
    exported = optimum(read_model(tmp_path / "capacity.mps"))
    for expected_kw in (reference_optimum(model.case, sample, None, relax), exported and -exported):
        assert found_kw == (None if expected_kw is None else pytest.approx(expected_kw, abs=3e-6))
    if seed % 4 == 0:
        assert found_kw == pytest.approx(free.capacity_kw, abs=3e-6)


def test_a_run_keeps_its_baseline_and_its_bids_pay_for_it(tmp_path):
    (tmp_path / "case.json").write_text(json.dumps(roof_and_load()))
    ran = command("run", "case.json", "-o", "out", "--samples", 200, "--workers", 1, cwd=tmp_path)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert f"with a free one the offer is {summary['free_offer_kw']:.1f}"[:-2] in ran.stdout
    assert "What fixing the baseline costs" in (tmp_path / "out" / "report.html").read_text()
    # At the forecast it could export 30 kW, for 60 and 80 per MWh.
    forgone = (30 - np.array(summary["baseline_kw"])) @ [0.06, 0.08]
    assert summary["baseline_cost"] == pytest.approx(forgone, rel=0.02)
    study = vppgen.load_study(tmp_path / "out")
    assert study.capacity.baseline_kw == summary["baseline_kw"]
    assert vppgen.verify(study, samples=400, workers=1).consistent
    bids = vppgen.bid(study, workers=1).summary()["bids"]
    assert forgone < sum(bid["bid_kw"] * bid["price_per_kw"] for bid in bids) < 1.5 * forgone


@pytest.mark.parametrize(
    ("changes", "error", "cause"),
    [
        ({"baseline": "fixd"}, InputError, "product.baseline: .*did you mean 'fixed'"),
        ({"baseline": [1]}, InputError, "product.baseline: the list has 1 values"),
        ({"baseline": [0, 90]}, InfeasibleError, "70 kW at 11:00, where its baseline is 90 kW"),
        ({"baseline": 40}, InfeasibleError, "20 kWh less than its baseline, as its stores"),
        ({"baseline": 40, "block_hours": 1}, InfeasibleError, "20 kWh less than its baseline"),
    ],
)
def test_a_baseline_that_cannot_be_followed_names_its_cause(changes, error, cause):
    case = roof_and_load(tables={"batteries": [BATTERY]}, **changes)
    with pytest.raises(error, match=cause):
        (vppgen.day if "block_hours" in changes else vppgen.estimate_capacity)(case, workers=1)


@pytest.mark.parametrize(
    ("baseline", "constraint", "cause"),
    [
        (60, fuel(50), "exports 30 kW at 10:00, where its baseline is 60 kW"),
        (10, fuel(50), "10 kWh less .* over the period.*\n.*fuel comes to 60, over its at_most"),
        (10, rule("line", term("pcc"), at_most=[20, 4]), "follow it, the constraint line .*11:00"),
        ("fixed", rule("must", term("pcc"), at_least=40), "the constraint must comes to 30,"),
    ],
)
def test_a_constraint_is_named_only_if_it_keeps_a_day_from_its_baseline(
    baseline, constraint, cause
):
    case = roof_and_load(tables={"constraints": [constraint]}, baseline=baseline, block_hours=1)
    with pytest.raises(InfeasibleError, match=cause):
        vppgen.day(case, workers=1)


@pytest.mark.parametrize("block_hours", [2, 1])
def test_a_baseline_leaves_room_for_a_small_error_on_which_a_limit_turns(block_hours):
    """At first the roof gives the baseline and the load, within 20 kW. So at best it can go down
    by that less the range that holds 95% of the loads, whatever the sun does."""
    tables = {"constraints": [rule("inverter", term("generators"), at_most=[20, 100])]}
    case = roof_and_load(5, tables=tables, direction="down", block_hours=block_hours)
    best = 20 - 2 * 1.96 * 0.5
    assert (
        0.95 * best < vppgen.day(case, samples=300, steps=1, workers=1).offers[0]["offer_kw"] < best
    )


def test_the_errors_that_threaten_a_capped_offer_are_those_of_the_outcomes_under_the_cap():
    """The line leaves 20 kW, unless the load is under 15 kW or the sun very poor."""
    line = rule("line", term("pcc"), at_most=5)
    case = roof_and_load(20, 0.125, 0.01, {"constraints": [line]}, baseline=-15)
    study = vppgen.run(case, samples=200, steps=1, workers=1)
    assert study.capacity.capacity_kw == pytest.approx(20)
    first = study.explanation["drivers"][0]
    assert (first["error"], first["mean"] < -0.25) == ("load", True)


def store(**product):
    case = solar_plant(generators=[], uncertainty={}, batteries=[BATTERY])
    case["market"] = {"price_per_mwh": [20, 200]}
    case["product"] |= {"direction": "both", "block_hours": 1, "sustain_minutes": 30}
    case["product"] |= {"price_per_mw_h": {"up": 30, "down": 5}} | product
    return case


def test_with_no_errors_a_fixed_day_earns_what_a_free_one_does(tmp_path):
    free, fixed = (vppgen.day(store(baseline=kind), workers=1) for kind in ("free", "fixed"))
    assert fixed.expected_profit == pytest.approx(free.expected_profit, rel=0.011)
    declared_kw = fixed.summary()["baseline_kw"]
    assert declared_kw == pytest.approx(free.baseline.export_kw.tolist(), abs=1e-3)
    scheduled = vppgen.schedule(fixed, "all", workers=1)
    assert scheduled.holds
    assert scheduled.baseline.export_kw.tolist() == pytest.approx(declared_kw, abs=1e-6)

    state = tmp_path / "state.csv"
    state.write_text("table,id,soc\nbatteries,store,0.4\n")
    departed = vppgen.schedule(fixed, "all", state=state, workers=1)
    assert any("cannot be followed from this state" in text for text in departed.warnings)
    assert departed.end_state.soc.item() == pytest.approx(0.5)


def test_a_rounded_baseline_yields_by_a_watt_and_no_more():
    exact_kw = [-10 / 3, 0.81 * 10 / 3]
    assert vppgen.solve(store(baseline=[-3.333, 2.701])).capacity_kw == pytest.approx(
        vppgen.solve(store(baseline=exact_kw)).capacity_kw, abs=0.01
    )
    assert vppgen.solve(store(baseline=[-3.333, 2.71])).status == "infeasible"


def test_blocks_with_no_stores_fail_apart():
    """At night nothing can take up the load's error."""
    case = roof_and_load(block_hours=1, direction="symmetric")
    alone_kw = best_kw(case)
    case["generators"][0]["profile"] = [0.5, 0]
    day = vppgen.day(case, samples=300, steps=2, workers=1)
    noon, night = day.offers
    assert 0.93 * alone_kw < noon["offer_kw"] <= true_kw(case, day.summary()["baseline_kw"][:1])
    assert noon["free_offer_kw"] == pytest.approx(SUN_KW * (1 - 0.1645) / 2, rel=0.03)
    assert night["offer_kw"] == 0


def test_a_store_carries_the_errors_of_the_night_for_several_products(tmp_path):
    case = roof_and_load(tables={"batteries": [BATTERY | {"capacity_kwh": 200}]}, load_kw=10)
    case["generators"][0]["profile"] = [0.5, 0]
    terms = {"ramp_minutes": 5, "sustain_minutes": 30, "block_hours": 1}
    case["products"] = [
        {"id": "fast", "direction": "symmetric", "price_per_mw_h": 400} | terms,
        {"id": "slow", "direction": "up", "price_per_mw_h": 150} | terms,
    ]
    del case["product"]["direction"], case["product"]["ramp_minutes"]
    day = vppgen.day(case, samples=200, steps=2, price_samples=19, workers=1)
    assert all(row["bid_kw"] > 20 for row in day.offers if row["product"] == "fast")
    assert vppgen.verify(day, samples=200, workers=1).consistent
    day.write(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "for the day as a whole, as its stores" in page
    assert "Indicative" not in page


def sunny_past(days=60):
    forecast, actual = pasts.weather(days)
    case = pasts.roofs(forecast, actual, days - 3, direction="up")
    case["product"] |= {"baseline": "fixed", "reliability": 0.9}
    return case, forecast, actual


def test_past_days_choose_the_baseline_or_confirm_the_offer_and_never_both():
    case, *_ = sunny_past()
    days = vppgen.compile_case(case)._plant.space.past_days
    chosen, confirming = (
        set(samples.arrays["days_back"]) for samples in (days.others, days.replays.samples)
    )
    assert len(chosen) > 25
    assert not chosen & confirming
    assert vppgen.estimate_capacity(case, workers=1).history["days"] == len(confirming)


def test_a_backtest_and_a_simulation_miss_what_the_sun_lacks_of_the_baseline():
    case, forecast, actual = sunny_past()
    actual[57] = np.where(np.arange(24) == 12, 0.05, forecast[57])
    case = pasts.roofs(forecast, actual, 57) | {"product": case["product"]}
    case["product"] |= {"baseline": 10, "price_per_mw_h": 10}
    tested = vppgen.backtest(case, pasts.day(57), pasts.day(57), workers=1)
    assert tested.table.available_kw.item() == 0 < tested.table.offer_kw.item()
    simulated = vppgen.simulate(case, pasts.day(57), pasts.day(57), trace=True, workers=1)
    assert simulated.trace.baseline_kw.to_numpy() == pytest.approx(10)
    assert simulated.trace.export_kw.tolist() == pytest.approx([5, 10])
    assert simulated.summary()["missed_kwh"] == pytest.approx(5)


@pytest.mark.slow
def test_lv97_loses_most_of_its_offer_to_the_baseline():
    fixed = vppgen.load_case(LV97, {"product.baseline": "fixed"})
    capacity = vppgen.estimate_capacity(model := vppgen.compile_case(fixed))
    assert capacity.free_offer_kw == pytest.approx(48.2, rel=0.01)
    assert capacity.offer_kw == pytest.approx(14.6, rel=0.03)
    assert vppgen.verify(model, capacity.offer_kw).consistent
