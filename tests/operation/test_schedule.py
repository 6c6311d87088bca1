"""`schedule` against closed forms and the exported problem, and its files and refusals."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import vppgen
from tests.days import AFRR, FCR, battery, homes_day, quick_day, roof_day, selling
from tests.operation.plants import pump
from tests.support import CASES, ROOT, command, optimum, read_model, write_json

SPOT = [20, 10, 40, 90, 120, 60, 30, 80]


def store_day(**changes):
    store = battery(200, 100) | {"charge_efficiency": 0.9, "discharge_efficiency": 0.9} | changes
    return selling([FCR, AFRR], 8, batteries=[store], market={"price_per_mwh": SPOT})


def awards(*rows):
    """Each is an hour, a product, a direction and kW."""
    table = pd.DataFrame(rows, columns=["start", "product", "direction", "awarded_kw"])
    return table.assign(start=[f"2025-06-02T{hour:02}:00+02:00" for hour in table.start])


WON = awards((0, "fcr", "symmetric", 40), (4, "afrr", "up", 30), (4, "afrr", "down", 20))


def state(soc):
    return pd.DataFrame({"table": ["batteries"], "id": ["store"], "soc": [soc]})


def assert_holds_in_the_exported_problem(found, quantities_kw, folder):
    """With the baseline fixed, and at a cost within 1% of the optimum."""
    vppgen.compile_case(found.case).write(folder, quantity_kw=quantities_kw)
    best = optimum(highs := read_model(folder / "cost.mps"))
    assert found.cost == pytest.approx(best, rel=0.01)
    for step, export_kw in enumerate(found.baseline.export_kw, 1):
        _, column = highs.getColByName(f"v_pcc_p__t{step}_disp")
        highs.changeColBounds(column, export_kw - 1e-5, export_kw + 1e-5)
    assert optimum(highs) == pytest.approx(found.cost, rel=1e-3)


def test_a_batterys_schedule_is_the_cheapest_that_holds_its_awards(tmp_path):
    found = vppgen.schedule(store_day(), WON, workers=1)
    assert (found.holds, [row["shortfall_kw"] for row in found.awards]) == (True, [0, 0, 0])
    assert_holds_in_the_exported_problem(found, [40, 0, 0, 0, 30, 20], tmp_path)
    assert isinstance(found.setpoints.index, pd.DatetimeIndex)
    moment = found.baseline.index[5]
    assert found.split(moment, -20)["batteries", "store"] == pytest.approx(
        found.baseline.export_kw[moment] - 20
    )


def test_so_is_that_of_homes(tmp_path):
    case = homes_day(3, 8, 6) | {"uncertainty": {}}
    rows = [
        (f"2025-04-15T{hour}:00+02:00", way, 3) for hour in ("08", "12") for way in ("up", "down")
    ]
    found = vppgen.schedule(
        case, pd.DataFrame(rows, columns=["start", "direction", "awarded_kw"]), workers=1
    )
    assert_holds_in_the_exported_problem(found, [3, 3, 0, 0, 3, 3], tmp_path)


def test_from_a_later_step_it_starts_at_the_measured_state_and_keeps_the_blocks():
    found = vppgen.schedule(store_day(), WON, start="03:00", state=state(0.3), workers=1)
    assert [(row["start"][11:16], row["end"][11:16]) for row in found.awards] == [
        ("03:00", "04:00"),
        *[("04:00", "08:00")] * 2,
    ]
    store = found.table.query("table == 'batteries'")
    gains_kwh = 0.9 * store.charge_kw - store.discharge_kw / 0.9
    assert store.energy_kwh.tolist() == pytest.approx(60 + gains_kwh.cumsum())
    assert (store.step.tolist(), store.energy_kwh.iloc[-1]) == ([4, 5, 6, 7, 8], pytest.approx(100))
    assert vppgen.verify(found, samples=3, workers=1).consistent


def test_awards_that_cannot_be_held_get_the_schedule_that_misses_least():
    """By charging less, its 10 kWh last half an hour at 22.2 kW. It fills for the next block."""
    won = awards((0, "fcr", "symmetric", 40), (4, "afrr", "up", 30))
    found = vppgen.schedule(store_day(), won, state=state(0.05), workers=1)
    assert [row["shortfall_kw"] for row in found.awards] == pytest.approx(
        [40 - 20 / 0.9, 0], abs=2e-3
    )
    assert not found.holds
    assert "00:00 to 04:00, fcr symmetric by 17.78 kW" in found.warnings[-1]
    assert not vppgen.verify(found, samples=3, workers=1).consistent


@pytest.mark.parametrize(("awarded_kw", "holds"), [(13, True), (18, False)])
def test_with_errors_an_award_holds_only_at_the_reliability(awarded_kw, holds):
    """The roof gives 20 kW ± 20%, and 14.9 kW in 90% of outcomes."""
    won = pd.DataFrame(
        {"start": ["2025-06-02T10:00+02:00"], "direction": "down", "awarded_kw": awarded_kw}
    )
    found = vppgen.schedule(case := roof_day(0.2), won, workers=1)
    assert found.holds == holds
    assert awarded_kw - found.awards[0]["shortfall_kw"] == pytest.approx(
        min(awarded_kw, 14.9), rel=0.03
    )
    assert vppgen.verify(case, awards=won, samples=200, workers=1).consistent == holds


def test_on_a_congested_grid_what_holds_can_be_split():
    changes = {
        "uncertainty": {},
        "product.start": "2024-05-06T10:00+02:00",
        "product.duration_hours": 1,
    }
    model = vppgen.compile_case(vppgen.load_case(CASES / "lv97-congested.json", changes))
    kw = 0.98 * vppgen.solve(model).capacity_kw
    won = pd.DataFrame(
        {"start": [changes["product.start"]], "direction": "symmetric", "awarded_kw": kw}
    )
    found = vppgen.schedule(model, won, workers=1)
    splits = [found.split("10:00", call_kw) for call_kw in (0, kw, -kw)]
    signs = np.where(splits[0].index.get_level_values("table") == "heat_pumps", -1, 1)
    assert [signs @ (split - splits[0]) for split in splits[1:]] == pytest.approx([kw, -kw])
    assert not any(split.attrs for split in splits)


def test_a_call_that_takes_two_switches_is_split():
    pumps = [
        pump(f"{kw}", p_max_kw=kw, p_min_kw=kw, t_min_c=15, t_max_c=27, ambient_c=21)
        for kw in (2, 3, 4)
    ]
    case = selling([AFRR | {"direction": "down", "block_hours": 1}], heat_pumps=pumps)
    found = vppgen.schedule(case, awards((0, "afrr", "down", 9)), workers=1)
    for kw in (2, 3, 4, 5, 6, 7, 9):
        powers_kw = found.split("00:00", -kw)["heat_pumps"].round(6)
        assert powers_kw.sum() == kw
        assert all(power_kw in (0, float(name)) for name, power_kw in powers_kw.items())


@pytest.fixture(scope="module")
def bid_folder(tmp_path_factory):
    case, folder = store_day(), tmp_path_factory.mktemp("day")
    case["products"] = [
        product | {"price_per_mw_h": 50, "step_kw": 10} for product in case["products"]
    ]
    quick_day(case).write(folder)
    vppgen.bid(folder, workers=1).write(folder)
    return folder


def test_a_folders_bids_are_scheduled_and_verified(bid_folder, tmp_path):
    folder = shutil.copytree(bid_folder, tmp_path / "day")
    made = command("schedule", "day", "--awards", "all", "--json", "--workers", 1, cwd=tmp_path)
    summary, day = json.loads(made.stdout), vppgen.load_day(folder)
    assert summary["holds"]
    assert [row["awarded_kw"] for row in summary["awards"]] == [kw for kw in day.table.bid_kw if kw]
    baseline = pd.read_csv(folder / "schedule" / "baseline.csv")
    assert -baseline.export_kw @ np.array(SPOT) / 1000 == pytest.approx(summary["cost"])
    rows = pd.read_csv(folder / "schedule" / "schedule.csv")
    assert list(rows) == list(vppgen.solve(day.case).schedule)
    assert set(rows.state) == {"disp"}
    for given in (["day", "--awards", "all"], ["day/schedule"]):
        tried = command("verify", *given, "--samples", 3, "--json", "--workers", 1, cwd=tmp_path)
        assert json.loads(tried.stdout)["consistent"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--from", "09:00"], "is outside the period"),
        (["--from", "02:20"], "the next begins at 03:00"),
        (["--from", "soon"], "must be a time"),
        (["--state", "state.csv"], "is no device of the case"),
        (["--awards", "late.csv"], "block"),
        (["--awards", "all"], "needs a folder with bids"),
        (["-o", "day"], "whose report this would replace"),
    ],
)
def test_bad_input_ends_with_exit_2_and_its_cause(flags, cause, bid_folder, tmp_path):
    shutil.copytree(bid_folder, tmp_path / "day")
    write_json(tmp_path / "case.json", store_day())
    WON.to_csv(tmp_path / "won.csv", index=False)
    awards((2, "fcr", "symmetric", 40)).to_csv(tmp_path / "late.csv", index=False)
    state(0.5).assign(id="other").to_csv(tmp_path / "state.csv", index=False)
    made = command("schedule", "case.json", "--awards", "won.csv", *flags, cwd=tmp_path)
    assert (made.returncode, cause in made.stderr) == (2, True), made.stderr


def test_with_no_errors_one_sample_stands_for_all():
    found = vppgen.schedule(store_day(), WON, state=state(0.05), workers=1)
    tried = vppgen.verify(found, samples=2000, workers=1)
    assert [(row["failures"], row["samples"]) for row in tried.rows] == [(2000, 2000), (0, 2000)]
    assert sum(tried.summary()["statistics"]["solves"].values()) < 20


def test_a_stored_schedule_is_verified():
    tried = vppgen.verify(ROOT / "tests" / "stored" / "schedule-v1", samples=3, workers=1)
    assert [row["start"][11:16] for row in tried.rows] == ["03:00", "04:00"]
    assert tried.consistent
