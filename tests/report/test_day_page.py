"""The page of a market day, and its charts."""

import json
import re

import pytest

import vppgen
from tests.browser import chromium
from tests.report.test_report import text_of
from tests.tools import require
from vppgen.files import json_text
from vppgen.report.day import day_html, ladders, offers_chart
from vppgen.report.day_clock import Clock

HOSTILE = "<img src=x onerror=alert(1)>$\\x$"


def plant(day, product, **changes):
    """Sun for 2,500 kW in the first hour and 100 kW less in each that follows."""
    start = f"{day}T00:00:00"
    sun = [1 - hour / 25 for hour in range(25)]
    return {
        "format_version": 1,
        "name": "solar",
        "time": {"start": start, "step_minutes": 60, "timezone": "Europe/Berlin"},
        "product": {"start": start, "reliability": 0.9} | product,
        "market": {"price_per_mwh": 70},
        "generators": [{"id": "pv", "bus": "roof", "p_nom_kw": 2500, "profile": sun}],
    } | changes


def solved(case, **options):
    day = vppgen.day(case, workers=1, **options)
    return day.case, json.loads(json_text(day.summary()))


def unfolded(page):
    return text_of(re.sub("<details>.*?</details>|<style>.*?</style>", "", page, flags=re.DOTALL))


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing takes most of a page's time."""
    monkeypatch.setattr("vppgen.report.day.svg", lambda figure, name: "")


@pytest.fixture(scope="module")
def long_day():
    return solved(plant("2025-10-26", {"preset": "de-afrr", "direction": "up"}))


def test_a_day_of_25_hours_with_bids_shortfalls_and_prices(long_day, undrawn):
    page = day_html(*long_day)
    text = unfolded(page)
    for phrase in (
        "100.00 to 2,100.00 kW of upward reserve",
        "if the forecast holds; 3 of 6 offers reach the market's minimum of 1,000 kW.",
        "due at 09:00 Central European time",
        "go back from UTC+2 to UTC+1, and the period lasts 25 h",
        "direction is up, not both",
        "00:00–04:00 (5 h) 2,100.00 2,000 04:00–08:00 1,700.00 1,000",
        "12:00–16:00 900.00 short&nbsp;by 100.00",
        # Curtailing loses the spot price, however long the block is.
        "00:00" + " 70.0" * 6 + " 04:00" + " 70.0" * 6,
        f"costs {0.07 * (5 * 2100 + 4 * (1700 + 1300 + 900 + 500 + 100)):,.2f} EUR",
        "Warning: no forecast error acts",
    ):
        assert phrase in text.replace("&#39;", "'")
    assert "02:00 UTC+2 300.00 70.00 02:00 UTC+1 200.00 70.00 03:00 100.00" in text_of(page)
    for aside in ("2026-12-31", "third party", "regelleistung.net", "most kW·h"):
        assert (aside in page, aside in text) == (True, False)


@pytest.mark.parametrize(
    ("times", "labels"),
    [
        (
            ["03-30T00:00+01:00", "03-30T01:00+01:00", "03-30T03:00+02:00", "03-30T04:00+02:00"],
            ["00:00–01:00 UTC+1", "01:00 UTC+1–03:00 UTC+2 (1 h)", "03:00 UTC+2–04:00"],
        ),
        (
            ["06-01T00:00Z", "06-02T00:00Z", "06-03T00:00Z"],
            ["06-01 00:00–06-02 00:00", "06-02 00:00–06-03 00:00"],
        ),
    ],
)
def test_labels_of_a_skipped_hour_and_of_two_days(times, labels):
    *starts, end = (f"2025-{own}" for own in times)
    clock = Clock.of(
        {"plan": {"baseline": [{"time": t} for t in starts]}, "offers": [{"end": end}]}
    )
    assert list(map(clock.span, starts, [*starts[1:], end])) == labels


def test_bands_earn_what_their_rungs_do(long_day):
    summary = long_day[1]
    rungs = [
        row | {"price_risk_per_mw_h": 2.0**at} for at, row in enumerate(summary["curves"][:10])
    ]
    first, second, *_ = ladders(summary["offers"], rungs, Clock.of(summary))["directions"]["up"]
    # The rungs hold 19, 17, 15, ... per cent of the offer.
    expected = [(19 + 2 * 17 + 4 * 15) / 51, (8 * 13 + 16 * 11) / 24, (32 * 9 + 64 * 7) / 16]
    assert [price for price, _ in first["bands"]] == pytest.approx([*expected, 128, 256, 512])
    assert second["bands"] == []


@pytest.mark.parametrize(
    ("offers_kw", "phrase"),
    [
        ([None] * 6, "too few to support an offer"),
        ([0.0] * 6, "can promise no reserve"),
        (
            [None, *[999.999] * 5],
            "in 1 of 6 blocks the samples or past errors are too few; no offer",
        ),
    ],
)
def test_days_without_a_bid(long_day, undrawn, offers_kw, phrase):
    case, summary = long_day
    offers = [own | {"offer_kw": kw} for own, kw in zip(summary["offers"], offers_kw, strict=True)]
    text = unfolded(day_html(case, summary | {"offers": offers, "curves": []}))
    assert phrase in text
    assert text.count("999.99 short&nbsp;by 0.01") == offers_kw.count(999.999)
    assert text.count("unknown -") == offers_kw.count(None)


def test_stand_ins_are_named_with_their_errors(long_day, undrawn):
    case, summary = long_day
    case = vppgen.load_case(case, {"uncertainty": {"price": {"distribution": "normal", "std": 5}}})
    pricing = {"samples": 19, "step_minutes": 120.0, "sub_pools": 4, "meters_each": 25}
    pricing |= {"sampling_error": 0.081, "stand_in_error": 0.123}
    text = text_of(day_html(case, summary | {"pricing": pricing}))
    for phrase in (
        "in steps of 120 min, and in 4 sub-pools of up to 25 meters",
        "the whole pool, in its own steps of 60 min",
        "standard error is 8.1%",
        "differ by 12.3%",
        "cover the cost in 95% of outcomes",
    ):
        assert phrase in text


def test_the_chart_has_true_lengths_and_downward_reserve_below(long_day):
    summary = long_day[1]
    down = [own | {"direction": "down", "offer_kw": 7.0} for own in summary["offers"]]
    (panel,) = offers_chart(summary | {"offers": summary["offers"] + down}, None).axes
    up, down = (own.get_data() for own in panel.patches)
    assert up.edges.tolist() == panel.get_xticks().tolist() == [0, 5, 9, 13, 17, 21, 25]
    assert (up.values[0], down.values[0]) == (pytest.approx(2100), -7)


def test_one_symmetric_block_without_a_market():
    product = {"direction": "symmetric", "duration_hours": 1, "ramp_minutes": 5}
    page = day_html(*solved(plant("2025-06-01", product, market=None)))
    assert "can promise 1,250.00 kW of symmetric reserve" in unfolded(page)
    assert ("has no market" in page, "Spot price" in page) == (True, False)


def test_an_uncertain_day_with_hostile_names_on_a_phone(tmp_path):
    require("chromium")
    product = {"preset": "fi-fcr-d", "duration_hours": 2}
    case = plant(
        "2025-06-01",
        product,
        name=HOSTILE + "W" * 80,
        currency=HOSTILE,
        market={"price_per_mwh": 70, "reserve_price_per_mw_h": 100},
        uncertainty={"generation": {"distribution": "normal", "std": 0.1}},
        batteries=[
            {"id": "b", "bus": "roof", "p_charge_kw": 10, "p_discharge_kw": 10, "capacity_kwh": 20}
        ],
    )
    vppgen.day(case, samples=50, price_samples=3, steps=2, workers=1).write(tmp_path / "day")
    page = tmp_path / "day" / "report.html"
    with chromium(tmp_path / "profile") as tab:
        tab.open(page, 320)
        text = tab.value("document.body.innerText")
        tab.value("document.querySelectorAll('details').forEach(own => own.open = true)")
        assert tab.value("document.documentElement.scrollWidth") <= 320
        assert tab.value("document.querySelectorAll('img').length") == 0
        requests = {own["request"]["url"] for own in tab.seen("Network.requestWillBeSent")}
        assert requests - {"data:,"} == {page.as_uri()}
    for phrase in (
        case["name"],
        "each block at 90% reliability",
        "not for the day as a whole",
        "reserve prices that you expect",
        "the dearest of 3 samples",
        "The baseline is indicative",
    ):
        assert phrase in text
