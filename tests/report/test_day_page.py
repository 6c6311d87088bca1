"""The page of a market day, and its charts."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pytest

import vppgen
from tests.browser import chromium
from tests.pasts import day as date_of, roofs, weather
from tests.report.test_report import text_of
from tests.tools import require
from vppgen.compiled import plant_of
from vppgen.files import json_text
from vppgen.report import backtest
from vppgen.report.day import day_html, ladders, supplier_percents
from vppgen.report.day_bids import markets_of
from vppgen.report.day_charts import suppliers_chart
from vppgen.report.day_clock import Clock
from vppgen.report.decision_charts import ladders_chart
from vppgen.report.words import PowerUnit
from vppgen.settings import Settings
from vppgen.studies.day import day_of

HOSTILE = "<img src=x onerror=alert(1)>$\\x$"
STORED = Path(__file__).parents[1] / "stored"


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
    shown = re.sub("<details>.*?</details>|<style>.*?</style>", "", page, flags=re.DOTALL)
    return " ".join(html.unescape(text_of(shown)).split())


def two_markets():
    """2,500 kW of sun on a day of 23 hours, which costs 70 per MW and hour to hold back. The hourly
    product pays best from 04:00 to 08:00, and neither pays from 16:00."""
    up = {"direction": "up", "ramp_minutes": 5}
    hourly = {"id": HOSTILE, "block_hours": 1, "minimum_kw": 500, "step_kw": 250}
    products = [
        up | {"preset": "de-afrr", "price_per_mw_h": [100] * 15 + [10] * 8},
        up | hourly | {"price_per_mw_h": [10] * 3 + [200] * 4 + [10] * 16},
    ]
    sun = [{"id": "pv", "bus": "roof", "p_nom_kw": 2500, "profile": 1}]
    return plant("2025-03-30", {}, products=products, generators=sun)


@pytest.fixture(scope="module")
def traded():
    return vppgen.day(two_markets(), steps=2, workers=1)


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
        "Make 3 bids for delivery from 2025-10-26 00:00 to 2025-10-27 00:00.",
        "German aFRR: bid 1 to 2 MW upward in 3 of 6 blocks. Bids are due at 09:00 Central",
        "if the forecast holds",
        "expects no reserve prices",
        "go back from UTC+2 to UTC+1, and the period lasts 25 h",
        "direction is up, not both",
        "00:00–04:00 (5 h) 2 2.1 04:00–08:00 1 1.7",
        "12:00–16:00 too small 0.9",
        "Upward: generators 100%",
        # Curtailing loses the spot price, however long the block is.
        "00:00" + " 70.0" * 6 + " 04:00" + " 70.0" * 6,
        f"costs {0.07 * (5 * 2100 + 4 * (1700 + 1300 + 900 + 500 + 100)):,.2f} EUR",
        "Warning: no forecast error acts",
    ):
        assert phrase in text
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
    tables = ladders(markets_of(*long_day), rungs)["tables"]
    (first,) = tables["de-afrr", "up"].values()
    # The rungs hold 19, 17, 15, ... per cent of the offer.
    expected = [(19 + 2 * 17 + 4 * 15) / 51, (8 * 13 + 16 * 11) / 24, (32 * 9 + 64 * 7) / 16]
    assert [price for price, _ in first] == pytest.approx([*expected, 128, 256, 512])


@pytest.mark.parametrize(
    ("offers_kw", "phrase"),
    [
        ([None] * 6, "too few to support an offer"),
        ([0.0] * 6, "can promise no reserve"),
        ([None, *[999.999] * 5], "at most 0.999 MW and the market takes no less than 1 MW"),
        ([12.349] * 6, "at most 12.34 kW and the market takes no less than 1,000 kW"),
    ],
)
def test_days_without_a_bid(long_day, undrawn, offers_kw, phrase):
    case, summary = long_day
    sizes = zip(summary["offers"], offers_kw, strict=True)
    offers = [row | {"offer_kw": kw, "bid_kw": 0.0} for row, kw in sizes]
    text = unfolded(day_html(case, summary | {"offers": offers, "curves": []}))
    assert phrase in text
    assert text.count("too small 0.999") == offers_kw.count(999.999)
    assert text.count("unknown -") == offers_kw.count(None)


def test_two_markets_with_their_profits_and_why_a_lot_has_no_bid(traded, undrawn):
    """aFRR earns 30 on 2 MW for 11 h, or alone for 15 h; the other 130 on 2.5 MW for 4 h."""
    text = unfolded(day_html(traded.case, traded.summary()))
    for phrase in (
        "Make 7 bids for delivery from 2025-03-30 00:00 to 2025-03-31 00:00, for an expected "
        "profit of 1,960 EUR.",
        "German aFRR: bid 2 MW upward in 3 of 6 blocks.",
        f"{HOSTILE}: bid 2.5 MW upward in 4 of 23 blocks.",
        f"German aFRR alone about 900 1,060 less {HOSTILE} alone about 1,300 660 less",
        "Energy alone 0 1,960 less",
        "4,200 EUR of expected pay, less 2,240",
        "paid what they ask. The market takes bids from 1 MW in steps of 1 MW",
        "paid the clearing price. The market takes bids from 0.5 MW in steps of 0.25 MW",
        "00:00–04:00 (3 h) 2 100.00 100% 100.00 2.5 04:00–08:00 used elsewhere",
        "04:00–05:00 2.5 70.00 100% 200.00 2.5",
        "16:00–20:00 does not pay",
    ):
        assert phrase in text


def test_awards_stand_beside_the_new_bids(undrawn):
    day = plant_of(two_markets())
    awarded_kw = np.zeros(len(day.lots))
    awarded_kw[0] = 1000
    found = day_of(day, awarded_kw, Settings.of(workers=1))
    text = unfolded(day_html(found.case, found.summary()))
    for phrase in (
        "Make 7 further bids",
        "Earlier auctions gave 1 MW upward in 1 of 6 blocks.",
        "00:00–04:00 (3 h) 1 awarded 1 100.00 100% 100.00 1.5",
        f"Only the awards 0 {1960 - 3 * 30:,} less",
    ):
        assert phrase in text
    assert "Energy alone" not in text
    _, bids, awards = (patch.get_data() for patch in found.plot().axes[0].patches)
    assert (awards.values[0], bids.baseline[0], bids.values[0]) == (1, 1, 2)


@pytest.mark.parametrize("name", ["day-v1", "day-v1-de-fcr", "day-v1-restored"])
def test_a_stored_day_has_a_page_with_its_whole_offers_as_bids(name, undrawn):
    day = vppgen.load_day(STORED / name)
    text = unfolded(day_html(day.case, day.summary()))
    assert "An earlier vppgen made this day" in text
    assert ("bid 1 MW symmetric" in text) == (name == "day-v1-de-fcr")


@pytest.mark.parametrize(
    ("version", "sub_pools", "phrases"),
    [
        (1, 4, ["in 4 sub-pools of up to 25 meters", "differ by 12.3%", "was not measured"]),
        (2, 1, ["a difference of 12.3%"]),
    ],
)
def test_stand_ins_are_named_with_their_errors(long_day, undrawn, version, sub_pools, phrases):
    case, summary = long_day
    case = vppgen.load_case(case, {"uncertainty": {"price": {"distribution": "normal", "std": 5}}})
    pricing = {"samples": 19, "step_minutes": 120.0, "sub_pools": sub_pools, "meters_each": 25}
    pricing |= {"sampling_error": 0.081, "stand_in_error": 0.123}
    text = text_of(day_html(case, summary | {"pricing": pricing, "format_version": version}))
    for phrase in ("steps of 120 min", "error is 8.1%", "cover the cost in 95%", *phrases):
        assert phrase in text
    assert ("sub-pool" in text) == (version == 1)


def test_suppliers_count_where_reserve_is_sold(long_day):
    summary = long_day[1]
    clock, tables = Clock.of(summary), ["generators", "batteries"]
    parts = [
        {"direction": way, "step": at + 1, "time": row["time"]}
        | {"generators_kw": 30.0, "batteries_kw": 10.0 if at < 13 else 500.0}
        for way in ("up", "down")
        for at, row in enumerate(summary["plan"]["baseline"])
    ]
    percents = supplier_percents(parts, tables, summary["offers"], clock)
    assert percents == {"up": {"generators": 75, "batteries": 25}}
    explained = summary | {"explanation": {"contributions": parts}}
    up, _ = suppliers_chart(explained, tables, PowerUnit.of(1)).axes
    assert [patch.get_data().values[0] for patch in up.patches] == [30, 40]


def test_each_product_has_a_panel_with_true_lengths(traded):
    long, hourly = traded.plot().axes
    bids = long.patches[1].get_data()
    assert bids.edges.tolist() == hourly.get_xticks().tolist() == [0, 3, 7, 11, 15, 19, 23]
    assert bids.values.tolist() == [2, 0, 2, 2, 0, 0]
    assert hourly.patches[1].get_data().values.tolist() == [0] * 3 + [2.5] * 4 + [0] * 16


def test_ladders_and_backtests_keep_products_of_one_block_apart():
    lot = {"start": "2025-06-01T00:00", "direction": "up", "price_per_mw_h": 5.0, "held": True}
    rows = [
        lot | {"product": name, "quantity_kw": kw, "offer_kw": kw, "available_kw": kw}
        for name, kw in (("a", 2000.0), (HOSTILE, 500.0))
    ]
    (figure := ladders_chart(rows, HOSTILE)).draw_without_rendering()
    assert [panel.patches[0].get_data().edges[-1] for panel in figure.axes] == [2, 0.5]
    assert [panel.dataLim.y1 for panel in backtest.offers_chart(rows).axes] == [2000, 500]


def test_the_backtests_page_counts_each_product(tmp_path):
    case = roofs(*weather(40))
    down = {key: case["product"].pop(key) for key in ("direction", "ramp_minutes")}
    case["products"] = [
        down | {"id": "long", "price_per_mw_h": 1},
        down | {"id": "hourly", "block_hours": 1, "price_per_mw_h": 9},
    ]
    vppgen.backtest(case, date_of(38), date_of(39), workers=1).write(tmp_path)
    text = unfolded((tmp_path / "backtest.html").read_text("utf-8"))
    for phrase in ("Offers of long and hourly from 12:00", "long 0 of 2 0 -", "hourly 4 of 4"):
        assert phrase in text


@pytest.mark.parametrize(
    ("largest_kw", "step_kw", "power_kw", "shown"),
    [(99, 0, 57.319, "57.31"), (100, 0, 0.4, "<0.001"), (2000, 0.5, 1234.5, "1.2345")],
)
def test_a_size_is_never_raised_hidden_or_cut_off_its_step(largest_kw, step_kw, power_kw, shown):
    assert PowerUnit.of(largest_kw, [step_kw]).floored(power_kw) == shown


def test_one_symmetric_block_without_a_market():
    product = {"direction": "symmetric", "duration_hours": 1, "ramp_minutes": 5}
    page = day_html(*solved(plant("2025-06-01", product, market=None)))
    assert "Reserve: bid 1.25 MW symmetric." in unfolded(page)
    assert ("has no market" in page, "Spot price" in page) == (True, False)


def test_an_uncertain_day_with_hostile_names_on_a_phone(tmp_path):
    require("chromium")
    product = {"duration_hours": 2}
    products = [
        {"preset": "fi-fcr-d", "id": HOSTILE + "W" * 80, "price_per_mw_h": 100},
        {"preset": "fi-fcr-n", "price_per_mw_h": 100},
    ]
    case = plant(
        "2025-06-01",
        product,
        name=HOSTILE + "W" * 80,
        currency=HOSTILE,
        products=products,
        uncertainty={"generation": {"distribution": "normal", "std": 0.1}},
        batteries=[
            {"id": "b", "bus": "roof", "p_charge_kw": 10, "p_discharge_kw": 10, "capacity_kwh": 20}
        ],
    )
    vppgen.day(case, samples=50, price_samples=3, steps=2, workers=1).write(tmp_path / "day")
    page = tmp_path / "day" / "report.html"
    with chromium(tmp_path / "profile") as tab:
        tab.open(page, 320)
        tab.value("document.querySelectorAll('details').forEach(fold => fold.open = true)")
        text = tab.value("document.body.innerText")
        assert tab.value("document.documentElement.scrollWidth") <= 320
        assert tab.value("document.querySelectorAll('img').length") == 0
        requests = {own["request"]["url"] for own in tab.seen("Network.requestWillBeSent")}
        assert requests - {"data:,"} == {page.as_uri()}
    for phrase in (
        case["name"],
        "at 90% reliability. That is for each block",
        "not for the day as a whole",
        "price that you expect is taken as certain",
        "the dearest of 3 samples",
        "The baseline is indicative",
    ):
        assert phrase in text
    assert "cannot hold" not in text
