"""From a day to each market's file."""

import json
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import vppgen
from tests.days import invoked, preset_day, preset_terms, quick_day, roof_day
from tests.support import ROOT, real_data, write_json
from vppgen.case.presets import preset_named, preset_names

SENDER = "10XCH-SWISSGRIDC"


@pytest.mark.parametrize(
    "name", [name for name in preset_names() if not preset_named(name).has_alternatives]
)
def test_rungs_keep_the_markets_limits_and_leave_under_a_step(name):
    preset = preset_named(name)
    terms = preset_terms(name)
    for offer_kw in np.geomspace(50, 900_000, 100).round(3):
        sizes_kw = np.diff(terms.quantities_kw(offer_kw), prepend=0)
        assert (sizes_kw >= preset.minimum_kw).all()
        assert (sizes_kw <= (preset.maximum_kw or np.inf)).all()
        assert not (sizes_kw % preset.step_kw).any()
        left_kw = preset.step_kw if len(sizes_kw) else preset.minimum_kw
        assert 0 <= offer_kw - sizes_kw.sum() < left_kw


@pytest.mark.parametrize(
    "start", ["2025-03-30T00:00", pytest.param("2025-10-26T00:00", marks=pytest.mark.slow)]
)
def test_a_german_day_on_which_the_clocks_change(start, tmp_path):
    """FCR's price is for the block. Each kW sold holds back 1.25."""
    case = write_json(tmp_path / "case.json", preset_day("de-fcr", 5100, start, power_ratio=1.25))
    assert "00:00 to 04:00" in invoked("day", case, "--steps", 2, "--workers", 1).stdout
    flags = ["--format", "regelleistung", "--zone", "Amprion", "--workers", 1]
    invoked("bid", folder := tmp_path / "case.out", *flags)
    bids = json.loads((folder / "bids.regelleistung.json").read_text())
    hours = np.repeat([3 if "03" in start else 5, 4, 4, 4, 4, 4], 2)
    assert [own["productName"] for own in bids[::2]] == [
        f"NEGPOS_{at:02}_{at + 4:02}" for at in range(0, 24, 4)
    ]
    assert {(own["deliveryDate"], own["offeredQuantity"]["quantity"]) for own in bids} == {
        (start[:10], 1)
    }
    prices = [own["prices"][0]["amount"] for own in bids]
    assert prices == pytest.approx(75 * hours, abs=0.011)
    table = pd.read_csv(folder / "bids.csv")
    assert table.quantity_kw.tolist() == [1000, 2000] * 6
    assert table.price_per_kw.tolist() == pytest.approx(0.075 * hours)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("hours", [5, pytest.param(25, marks=pytest.mark.slow)])
def test_a_finnish_day_with_one_hour_twice(hours, tmp_path):
    own = {"duration_hours": hours} if hours < 25 else {}
    own["opposite_share"] = 0.2
    day = quick_day(preset_day("fi-fcr-d", 3100, "2025-10-26T01:00", "Europe/Helsinki", **own))
    bids = vppgen.bid(day, format="reservebid", sender=SENDER, workers=1)
    bids.write(tmp_path)
    document = ElementTree.parse(tmp_path / "bids.xml")
    assert len({own.text for own in document.iterfind(".//{*}start")}) == hours
    sizes_mw = [own.text for own in document.iterfind(".//{*}quantity.quantity")]
    assert sizes_mw == ["1.5", "1.0"] * hours
    schema = real_data("bids/iec62325-451-7-reservebiddocument_v7_4.xsd")
    etree = pytest.importorskip("lxml.etree")
    etree.XMLSchema(etree.parse(schema)).assertValid(etree.parse(tmp_path / "bids.xml"))


@pytest.fixture(scope="module")
def small():
    case = preset_day("de-afrr", 1500, direction="up", duration_hours=8)
    case["generators"][0]["profile"] = [0.5] * 4 + [1] * 4
    return quick_day(case)


def test_a_shortfall_is_told_block_by_block(small):
    bids = vppgen.bid(small, workers=1)
    assert [(own["bid_kw"], own["shortfall_kw"]) for own in bids.offers] == [(0, 250), (1000, 0)]
    assert "00:00 to 04:00, up: the offer of 750.00 kW is 250.00 kW under" in bids.warnings[-1]


def test_the_command_shows_each_blocks_shortfall(tmp_path):
    folder = ROOT / "tests" / "stored" / "day-v1"
    shown = invoked("bid", folder, "--minimum-kw", 1000, "-o", tmp_path).stdout
    assert shown.count(" kW short") == 4


def test_the_callers_terms_win_even_where_they_are_the_defaults(small):
    def terms(day, **given):
        summary = vppgen.bid(day, workers=1, **given).summary()
        return [summary[key] for key in ("step_kw", "minimum_kw", "market", "divisible")]

    assert terms(small) == [1000, 1000, "pay-as-bid", True]
    assert terms(small, step_kw=1.0, minimum_kw=0.0, market="cleared") == [1, 0, "cleared", True]
    assert terms(quick_day(roof_day())) == [1, 0, "cleared", True]


def test_rungs_are_priced_by_differences_of_cost():
    """The first 20 kW cost 0.02 each in a block, and the next 30 cost 0.12."""
    generators = [
        {"id": "dear", "bus": "a", "p_nom_kw": 20, "cost_per_mwh": 50},
        {"id": "free", "bus": "a", "p_nom_kw": 30},
    ]
    day = quick_day(roof_day(direction="up") | {"generators": generators})
    for divisible, prices in ((True, [0.02, 0.26 / 3, 0.12]), (False, [0.02, 1.6 / 30, 3.4 / 45])):
        table = vppgen.bid(day, step_kw=15, divisible=divisible, workers=1).table
        assert table.price_per_kw.tolist() == pytest.approx(np.tile(prices, 2))


def test_an_empty_ladder_still_has_columns_of_numbers(small):
    table = vppgen.bid(small, minimum_kw=9000, workers=1).table
    assert (len(table), table.price_per_kw.dtype) == (0, float)


def test_a_file_with_no_bid_does_not_stay_behind(tmp_path):
    for power_kw, date, is_there in ((300, "02", True), (100, "03", False)):
        day = quick_day(preset_day("fi-fcr-n", power_kw, f"2025-06-{date}T00:00", duration_hours=2))
        vppgen.bid(day, format="reservebid", sender=SENDER, workers=1).write(tmp_path)
        assert (tmp_path / "bids.xml").exists() == is_there


def test_a_batch_of_an_earlier_ladder_does_not_stay_behind(tmp_path):
    for power_kw, numbers in ((40_000, "12"), (2000, "1"), (500, "")):
        day = quick_day(preset_day("de-afrr", power_kw, direction="up", duration_hours=12))
        vppgen.bid(day, format="regelleistung", zone="TenneT", workers=1).write(tmp_path)
        assert sorted(file.stem[-1] for file in tmp_path.glob("*batch-*")) == list(numbers)


@pytest.mark.parametrize(("margin_per_mwh", "price"), [(1e-5, 0), (0.01, 4e-5)])
def test_prices_are_written_without_noise_or_exponents(margin_per_mwh, price, tmp_path):
    case = preset_day("de-afrr", 1000, direction="up", duration_hours=4)
    case["generators"][0]["cost_per_mwh"] = 60 - margin_per_mwh
    vppgen.bid(quick_day(case), workers=1).write(tmp_path)
    _, per_kw, per_mw_h, *_ = (tmp_path / "bids.csv").read_text().splitlines()[1].split(",")
    assert "e" not in per_kw + per_mw_h
    assert float(per_kw) == pytest.approx(price, rel=1e-3, abs=0)
