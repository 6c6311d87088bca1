"""A battery's limit on cycles: in one problem, in exported files, and over the blocks of a day."""

import os
import warnings

import numpy as np
import pytest

import vppgen
from tests.days import battery, bids_kw, offers_kw, quick_day, short_day
from tests.random_cases import random_case, random_day, with_worn_batteries
from tests.reference_model import reference_optimum
from tests.support import assert_satisfies, faults_of, optimum, read_model
from vppgen.model.block import Boundaries
from vppgen.model.plant import compile_plant
from vppgen.solvers import fast_path
from vppgen.studies import plan

SEEDS = range(int(os.environ.get("VPPGEN_TEST_SEEDS", 6)))


def trader(**fields):
    """100 kWh and 30 kW for four hours, so one cycle a day is 16⅔ kWh. Two hours are dear."""
    case = short_day({"batteries": [battery(100, 30) | fields]}, sustain_minutes=15)
    return case | {"market": {"price_per_mwh": [200, 20, 100, 20]}}


def dispatch(case):
    schedule = vppgen.solve(case, quantity_kw=0, gap=0).schedule
    return schedule.query("state == 'disp' and table == 'batteries'")


@pytest.mark.parametrize(("cycles", "kwh"), [(0, 0), (1.2, 20), (2.4, 40), (6, 60), (None, 60)])
def test_the_dearest_hours_get_the_discharge(cycles, kwh):
    found = dispatch(trader(cycles_per_day=cycles))
    assert found.discharge_kw.tolist() == pytest.approx([min(kwh, 30), 0, max(kwh - 30, 0), 0])
    assert list(found) == list(dispatch(trader()))


def test_a_limit_that_the_power_cannot_reach_adds_no_row():
    plain, loose, tight = (
        vppgen.compile_case(trader(cycles_per_day=cycles)).fingerprint for cycles in (None, 7.3, 7)
    )
    assert plain == loose != tight


def test_activation_does_not_count():
    case = trader(cycles_per_day=0)
    case["product"] |= {"direction": "up", "block_hours": None}
    assert vppgen.solve(case).capacity_kw == pytest.approx(30)


def test_an_end_beyond_the_cycles_is_approached_and_warned_of():
    case = trader(cycles_per_day=1.2, soc_final=0, discharge_efficiency=0.8)
    with pytest.warns(vppgen.CaseWarning, match="soc_final of store .* or cycles"):
        loaded = vppgen.load_case(case)
    assert dispatch(loaded).energy_kwh.iloc[-1] == pytest.approx(50 - 20 / 0.8)


def test_faults_and_slips():
    assert "cycles_per_day" in str(faults_of(trader(cycles_per_day=-1))[0])
    with pytest.warns(vppgen.CaseWarning, match="per year for per day"):
        vppgen.load_case(trader(cycles_per_day=365))


@pytest.mark.parametrize(("cycles", "sustain_minutes"), [(0.12, 15), (0.36, None)])
def test_a_days_blocks_share_the_limit(cycles, sustain_minutes, tmp_path):
    """Each kW that it discharges in the two dear blocks adds to the 30 kW that it can charge."""
    prices = {"price_per_mwh": 60, "reserve_price_per_mw_h": [500, 1, 500, 1]}
    store = battery(1000, 30) | {"cycles_per_day": cycles}
    case = short_day({"batteries": [store], "market": prices}, direction="down", block_hours=1)
    case["product"]["sustain_minutes"] = sustain_minutes
    day, most_kwh = quick_day(case), cycles * 1000 / 6
    assert day.baseline.export_kw.clip(lower=0).sum() <= most_kwh + 1e-3
    whole = vppgen.solve(case, quantity_kw=[max(kw - 1e-3, 0) for kw in offers_kw(day)])
    assert whole.status == "optimal"
    if sustain_minutes:
        assert sum(offers_kw(day)[::2]) == pytest.approx(60 + most_kwh, abs=0.01)
    assert list(day.levels) == ["time", "table", "id", "energy_kwh"]
    day.write(tmp_path)
    assert not any(row["failures"] for row in vppgen.verify(tmp_path, samples=2).rows)


def test_a_pool_that_is_planned_in_hours_keeps_each_batterys_limit(monkeypatch):
    """Each may discharge 20 kWh, which adds to its 30 kW in the dearer of the two dear blocks."""
    monkeypatch.setattr(plan, "_MOST_LEVELS", {False: 0, True: 0})
    stores = [battery(1000, 30) | {"id": at, "bus": at, "cycles_per_day": 0.12} for at in "abcde"]
    prices = {
        "price_per_mwh": 60,
        "reserve_price_per_mw_h": np.repeat([400, 0, 500, 0], 4).tolist(),
    }
    tables = {"batteries": stores, "market": prices}
    case = short_day(tables, direction="down", block_hours=1, sustain_minutes=15)
    case["time"]["step_minutes"] = 15
    day = quick_day(case)
    assert bids_kw(day) == pytest.approx([5 * 30, 0, 5 * 50, 0], abs=0.01)
    table = vppgen.schedule(day, "all", workers=1).table.query("table == 'batteries'")
    assert (table.groupby("id").discharge_kw.sum() / 4).tolist() == pytest.approx(
        [20] * 5, abs=1e-3
    )


def test_a_block_that_could_cycle_within_itself_gets_only_its_share():
    """The roof's gap needs discharge in each block, and its peak gives the charge back."""
    roof = {"id": "pv", "bus": "pool", "p_nom_kw": 100, "profile": [0, 1, 0, 1]}
    tables = {"generators": [roof], "batteries": [battery(100, 30) | {"cycles_per_day": 1.2}]}
    case = short_day(tables, direction="down", sustain_minutes=15)
    assert sum(offers_kw(quick_day(case))) == pytest.approx(2 * 30 + 20, abs=0.01)


def test_what_a_plan_leaves_unused_is_shared_evenly():
    plant = compile_plant(vppgen.load_case(trader(cycles_per_day=6)))
    stores, x = Boundaries.of(plant).stores, np.zeros(plant.program.matrix.shape[1])
    assert len(set(stores.labels)) == 2
    # Of 100 kWh, it discharges 20 in the first hour and spills 70 after the second.
    x[stores.columns[1]] = 80, 10, 10, 10
    x[plant.program.columns("battery_discharge_spill").max()] = 70
    assert stores.levels_in(x)[1].tolist() == [60, 40, 20, 0]


@pytest.mark.parametrize("relax", [False, True], ids=["integer", "relaxed"])
@pytest.mark.parametrize("seed", SEEDS)
def test_fast_path_agrees_with_exported_and_reference_models(seed, relax, tmp_path, monkeypatch):
    if seed % 3:
        monkeypatch.setattr(fast_path, "_LEAST_WORK_FOR_BLOCKS", 0)
    raw, sample = (random_day if seed // 2 % 2 else random_case)(seed)
    with warnings.catch_warnings(action="ignore"):
        model = vppgen.compile_case(with_worn_batteries(raw, seed))
    model.write(tmp_path, sample=sample, quantity_kw=0.5, relax=relax)
    for quantity_kw, name in ((None, "capacity"), (0.5, "cost")):
        found = vppgen.solve(model, sample, quantity_kw=quantity_kw, gap=0, relax=relax)
        expected = reference_optimum(model.case, sample, quantity_kw, relax)
        exported = optimum(read_model(tmp_path / f"{name}.mps"))
        if expected is None:
            assert (found.status, exported) == ("infeasible", None)
            continue
        problem = model.problem(sample, quantity_kw=quantity_kw, relax=relax)
        assert_satisfies(problem, x := found.values.to_numpy())
        least = expected if quantity_kw else -expected
        assert (problem.objective @ x, exported) == pytest.approx((least, least), abs=3e-6)
