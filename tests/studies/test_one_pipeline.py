"""A day and a single product share their stages, and their answers suit pandas."""

import inspect
import json

import pandas as pd
import pytest

import vppgen
from tests.days import battery_day, invoked, quick_day, roof_day
from tests.pasts import day, roofs, weather
from tests.support import behind_a_cable, solar_plant, street, write_json


@pytest.mark.parametrize("market", ["cleared", "pay-as-bid"])
def test_one_product_gets_the_same_bids_from_run_and_day(market, tmp_path):
    case, options = street(), {"samples": 30, "steps": 4, "seed": 3, "workers": 1}
    case["product"]["reliability"] = 0.9
    vppgen.day(case, **options).write(tmp_path)
    from_run, from_day = (
        vppgen.bid(study, step_kw=2, market=market, risk=0.8, workers=1).table
        for study in (vppgen.run(case, **options), tmp_path)
    )
    assert from_run.price_per_kw.nunique() > 1
    pd.testing.assert_frame_equal(from_day, from_run)


def test_so_it_does_with_the_commands_defaults(tmp_path):
    generators = solar_plant()["generators"]
    generators += [{"id": "dear", "bus": "roof", "p_nom_kw": 20, "cost_per_mwh": 50}]
    case, tables = write_json(tmp_path / "case.json", solar_plant(generators=generators)), []
    for command in ("run", "day"):
        invoked(command, case, "--samples", 50, "-o", tmp_path / command, "--workers", 1)
        invoked("bid", tmp_path / command, "--workers", 1)
        tables.append(pd.read_csv(tmp_path / command / "bids.csv"))
    pd.testing.assert_frame_equal(*tables)


def test_a_day_says_who_gives_each_block_and_what_its_grid_costs_it(tmp_path):
    """The cable of 30 kVA carries all of the first block's 20 kW, and not the second's 50."""
    case = roof_day(direction="up") | {"network": behind_a_cable(30)["network"]}
    case["model"] = {"flow_polygon": "outer"}
    found = quick_day(case)
    shares = found.explanation["contributions"]
    assert [(row["step"], row["generators_kw"]) for row in shares] == [
        (step, pytest.approx(kw)) for step, kw in enumerate([20, 20, 30, 30], start=1)
    ]
    (limit,) = found.explanation["grid_limits"]
    assert (limit["id"], limit["start"][11:16]) == ("cable", "12:00")
    assert limit["gain_kw"] == pytest.approx(1)
    vppgen.load_day(found.write(tmp_path)[0].parent).write(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Who provides it" in page
    assert "1 kVA more on cable gives about 1.0 kW in the block from 12:00" in page


def test_a_day_can_be_swept(tmp_path):
    """Half of its energy lasts an hour, each way."""
    case = write_json(tmp_path / "case.json", battery_day())
    flags = ["--over", "batteries.store.capacity_kwh=10,40", "--workers", 1, "-o", tmp_path]
    rows = json.loads(invoked("sweep", case, *flags, "--json").stdout)["rows"]
    assert [row["offer_kw"] for row in rows] == pytest.approx([10, 40])
    assert [offer["offer_kw"] for offer in rows[1]["offers"]] == pytest.approx([20] * 4)


@pytest.fixture(scope="module")
def answers():
    case = battery_day()
    case["time"]["timezone"] = "Europe/Berlin"
    whole_day = quick_day(case)
    return {
        "Day": whole_day,
        "Bids": vppgen.bid(whole_day, step_kw=10, workers=1),
        "Solution": vppgen.solve(case),
        "DayVerification": vppgen.verify(whole_day, samples=1, workers=1),
        "Backtest": vppgen.backtest(
            roofs(*weather(15), zone="Europe/Berlin", hour=10), day(13), day(14), workers=1
        ),
        "Study": vppgen.run(solar_plant(), samples=20, steps=1, workers=1),
    }


@pytest.mark.parametrize(
    ("answer", "name", "table"),
    [
        ("Day", "offers_by_time", "table"),
        ("Day", "curves_by_time", "curves"),
        ("Day", "baseline_by_time", "baseline"),
        ("Day", "levels_by_time", "levels"),
        ("Bids", "by_time", "table"),
        ("Solution", "schedule_by_time", "schedule"),
        ("DayVerification", "by_time", "table"),
        ("Backtest", "by_time", "table"),
    ],
)
def test_frames_on_a_time_index(answers, answer, name, table):
    frame, plain = getattr(answers[answer], name), getattr(answers[answer], table)
    assert (type(frame.index), str(frame.index.tz)) == (pd.DatetimeIndex, "Europe/Berlin")
    assert [time.isoformat() for time in frame.index] == plain[frame.index.name].tolist()
    assert "end" not in frame or frame["end"].dtype == frame.index.dtype


def test_a_repr_is_a_line_of_what_was_found(answers):
    study = answers["Study"]
    for answer, words in (
        (answers["Day"], "4 offers of"),
        (answers["Bids"], "bids for"),
        (answers["Solution"], "capacity_kw=120"),
        (answers["DayVerification"], "2 of 2 blocks"),
        (answers["Backtest"], "of 2 periods"),
        (study, "The plant can promise"),
        (study.capacity, "offer_kw="),
        (study.supply, "20 samples"),
        (study.case, "generators=1"),
    ):
        assert (words in repr(answer), len(repr(answer)) < 300) == (True, True), repr(answer)


@pytest.mark.parametrize(
    "name", ["estimate_capacity", "supply_curve", "run", "day", "sweep", "verify", "backtest"]
)
def test_the_common_options_are_in_the_signature(name):
    assert {"seed", "workers", "solver"} <= inspect.signature(
        getattr(vppgen, name)
    ).parameters.keys()
