"""A day's offers against closed forms, and its files, workers and refusals."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import vppgen
from tests.days import (
    battery_day,
    bids_kw,
    homes_day,
    invoked,
    offers_kw,
    preset_day,
    quick_day,
    roof_day,
)
from tests.pasts import roofs
from tests.support import ROOT, command, write_json
from vppgen.runtime.local import LocalPool


@pytest.mark.parametrize(
    ("capacity_kwh", "product", "expected_kw"),
    [
        (100, {}, [60] * 2),
        (40, {}, [40] * 2),
        (100, {"opposite_share": 0.2}, [50] * 2),
        (100, {"direction": "symmetric", "power_ratio": 1.25}, [24] * 2),
        (40, {"direction": "symmetric", "power_ratio": 1.25}, [20] * 2),
        (100, {"block_hours": None}, [60]),
        (100, {"block_hours": None, "direction": "symmetric"}, [30]),
    ],
)
def test_one_battery(capacity_kwh, product, expected_kw):
    day = quick_day(battery_day(capacity_kwh, **product) | {"market": None})
    assert day.table.groupby("start").offer_kw.sum().tolist() == pytest.approx(
        expected_kw, abs=2e-3
    )


@pytest.mark.parametrize("samples", [60, pytest.param(2000, marks=pytest.mark.slow)])
def test_roofs_with_declared_errors(samples):
    day = quick_day(roof_day(0.2), samples=samples)
    by_block = day.table.groupby("start")[["offer_kw", "capacity_kw"]].sum()
    true_kw = np.array([20, 50]) * (1 + 0.2 * ndtri(0.1))
    # Three standard errors of the quantile.
    assert by_block.capacity_kw.tolist() == pytest.approx(true_kw, rel=1.4 / samples**0.5)
    assert (by_block.offer_kw < by_block.capacity_kw).all()


def test_roofs_with_learnt_errors():
    actual = np.full((14, 24), 0.5)
    actual[:, 13], actual[:, 14] = 0.4, 0.3
    case = roofs(np.full(14, 0.5), actual, hours=4)
    case["product"]["block_hours"] = 2
    assert offers_kw(vppgen.day(case, workers=1)) == pytest.approx([40, 30], abs=1e-3)


@pytest.mark.parametrize(
    ("direction", "price", "expected_kw"),
    [
        ("up", 100, [20, 50]),
        ("up", 20, [0, 0]),
        ("up", [100, 40, 40, 70], [20, 0]),
        ("up", "paid", [0, 50]),
        ("up", {"file": "paid.csv"}, [0, 50]),
        ("both", {"up": 100, "down": 10}, [20, 0, 50, 0]),
        ("both", {"up": {"file": "paid.csv"}, "down": [10] * 4}, [0, 20, 50, 0]),
    ],
)
def test_expected_prices_steer_the_plan(direction, price, expected_kw, tmp_path):
    """Upward reserve costs 60 per MW and hour, and downward nothing."""
    (tmp_path / "paid.csv").write_text("20\n20\n90\n90\n")
    case = roof_day(direction=direction) | {"profiles": {"paid": [20, 20, 90, 90]}}
    case["market"]["reserve_price_per_mw_h"] = price
    (saved,) = vppgen.save_case(write_json(tmp_path / "case.json", case), tmp_path / "case.h5")
    assert bids_kw(quick_day(saved)) == pytest.approx(expected_kw, abs=1e-3)


def test_the_plan_and_the_prices_of_roofs():
    day = quick_day(roof_day(direction="up"))
    assert day.baseline.export_kw.tolist() == pytest.approx([0, 20, 10, 0], abs=0.01)
    assert day.curves.price_risk_per_mw_h.tolist() == pytest.approx([60] * 4)


def test_a_sample_that_cannot_hold_the_first_stretch_is_priced_by_a_part_of_it():
    case = roof_day(0.3, direction="up", block_hours=1, reliability=0.5)
    case["uncertainty"]["generation"]["correlation_hours"] = 0
    curves = quick_day(case, samples=20, steps=1, price_samples=1).curves
    assert curves.shortfall_share.min() > 0
    assert curves.price_risk_per_mw_h.tolist() == pytest.approx([60] * 4)


def test_a_day_without_a_market_has_offers_and_no_bids(tmp_path):
    quick_day(battery_day() | {"market": None}).write(tmp_path)
    assert pd.read_csv(tmp_path / "offers.csv").offer_kw.sum() == pytest.approx(120, abs=0.01)
    assert pd.read_csv(tmp_path / "supply_curve.csv").empty
    with pytest.raises(vppgen.InputError, match="the offers have no prices"):
        vppgen.bid(tmp_path)


def test_a_forecast_without_a_schedule_is_named():
    case = roof_day() | {"loads": [{"id": "hall", "bus": "roof", "p_kw": 40}]}
    with pytest.raises(vppgen.InfeasibleError, match="import"):
        quick_day(case | {"network": {"import_limit_kw": 5}})


class Interruption(Exception):
    pass


def answer(day):
    return {key: day.summary()[key] for key in ("offers", "curves", "plan", "warnings")}


def test_an_interrupted_day_goes_on_to_the_same_answer(tmp_path):
    def interrupt(step, done, _):
        if (step, done) == ("offers", 1):
            raise Interruption

    case = roof_day(0.2)
    with pytest.raises(Interruption):
        quick_day(case, work_folder=tmp_path, progress=interrupt)
    saved = {file: file.stat().st_mtime_ns for file in tmp_path.iterdir()}
    assert answer(quick_day(case, work_folder=tmp_path)) == answer(quick_day(case))
    assert len(saved) > 1
    assert saved == {file: file.stat().st_mtime_ns for file in saved}


@pytest.mark.slow
@pytest.mark.parametrize("homes", [3, 27])
def test_workers_do_not_change_the_answer(homes):
    one, two = (quick_day(homes_day(homes), workers=own) for own in (1, 2))
    assert answer(one) == answer(two)
    assert vppgen.bid(one, workers=1).table.equals(vppgen.bid(two, workers=2).table)


def test_a_stored_day_opens_and_is_bid_and_verified(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "stored" / "day-v1", tmp_path / "day")
    day, summary = vppgen.load_day(folder), json.loads((folder / "summary.json").read_text())
    assert {key: day.summary()[key] for key in summary} == summary
    bids = vppgen.bid(folder, workers=1)
    assert [own["bid_kw"] for own in bids.offers] == [int(own) for own in offers_kw(day)]
    assert vppgen.verify(folder, samples=20, workers=1).consistent

    summary["offers"][0]["offer_kw"] += 1
    write_json(folder / "summary.json", summary)
    with pytest.raises(vppgen.InputError, match="does not match"):
        vppgen.bid(folder)


@pytest.mark.parametrize(
    "arguments",
    [
        ["run"],
        ["capacity"],
        ["curve", "--max-quantity", 1],
        ["verify", "--quantity", 1],
        ["compile", "--samples", 2],
        ["bench"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_commands_for_one_product_refuse_a_day(arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(vppgen.InputError, match="use `vppgen day`"):
        invoked(arguments[0], write_json(tmp_path / "case.json", roof_day()), *arguments[1:])
    assert [file.name for file in tmp_path.iterdir()] == ["case.json"]


def test_bad_products_end_with_exit_2_and_their_cause(tmp_path):
    write_json(tmp_path / "case.json", preset_day("de-afr", duration_hours=24, block_hours=1.5))
    result = command("day", "case.json", cwd=tmp_path)
    assert result.returncode == 2
    assert "did you mean 'de-afrr'" in result.stderr
    assert "1.5 h is not a whole number of 60-minute steps" in result.stderr


def test_a_day_of_30_homes_on_two_workers_holds_on_fresh_samples(tmp_path, monkeypatch):
    sent, submit = [], LocalPool.submit
    monkeypatch.setattr(LocalPool, "submit", lambda *call: sent.append(1) or submit(*call))
    write_json(tmp_path / "case.json", homes_day(30, first_hour=0, hours=24))
    made = command("day", "case.json", "--workers", 2, cwd=tmp_path)
    assert (made.returncode, made.stderr, bool(sent)) == (0, "", True)
    day = vppgen.load_day(tmp_path / "case.out")
    assert len(day.offers) == 12
    assert min(offers_kw(day)) > 0

    # At 90%, a block falls short with 16 failures in 100.
    line = ["verify", "case.out", "--samples", 100, "--workers", 2, "--json"]
    rows = json.loads(command(*line, cwd=tmp_path).stdout)["rows"]
    assert [row["consistent"] for row in rows] == [True] * 6
    # Nor are the offers timid: a seventh more is refuted in every block.
    more = [offer | {"offer_kw": offer["offer_kw"] * 8 / 7} for offer in day.offers]
    bolder = replace(day, _facts=day.summary() | {"offers": more})
    assert not vppgen.verify(bolder, samples=10, workers=1).table.consistent.any()


def test_a_stored_day_with_awards_and_costs_is_bid_and_verified():
    day = vppgen.load_day(folder := ROOT / "tests" / "stored" / "day-v2")
    assert day.table.awarded_kw.tolist() == [40, 0, 0, 0, 0, 0]
    bids = vppgen.bid(folder, workers=1)
    assert [offer["bid_kw"] for offer in bids.offers] == bids_kw(day)
    assert vppgen.verify(folder, samples=3, workers=1).consistent
