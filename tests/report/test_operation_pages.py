"""The pages, charts and terminal lines of a schedule and of a simulation."""

import json
from datetime import date, timedelta

import pandas as pd
import pytest

import vppgen
from tests.browser import chromium
from tests.days import FCR, battery, homes_day, roof_day, selling
from tests.operation.test_schedule import WON, awards, state, store_day
from tests.operation.test_simulate import FIRST, TIMES, simulated, store_case
from tests.report.test_day_page import HOSTILE, unfolded
from tests.support import ROOT
from tests.tools import require
from vppgen.report.operation_words import schedule_lines, simulation_lines
from vppgen.report.schedule import schedule_html
from vppgen.report.simulation import hour_chart, periods_of, profit_chart, simulation_html

NAMED = {"name": HOSTILE + "W" * 80, "currency": "$<b>$"}


def page_of(found):
    if isinstance(found, vppgen.Schedule):
        return unfolded(schedule_html(found.case, found.summary(), found.table))
    return unfolded(simulation_html(found.case, found.summary()))


@pytest.fixture(scope="module")
def short():
    """Its 10 kWh hold 22.22 of the 40 kW."""
    return vppgen.schedule(store_day() | NAMED, WON, state=state(0.05), workers=1)


@pytest.fixture(scope="module")
def drained():
    """1 MW is called all day."""
    case = store_case(pd.Series(49.8, TIMES), price_per_mw_h=100, penalty_factor=2)
    return simulated(case | NAMED, FIRST, FIRST)


def test_a_schedule_says_what_is_missing_in_which_block(short):
    assert "1 of 3 awards cannot be held" in (page := page_of(short))
    assert "00:00–04:00 fcr symmetric 40.00 17.78" in page
    missing = "  00:00–04:00, fcr symmetric: 17.78 kW missing of 40.00 kW"
    assert missing in schedule_lines(short.summary())


def test_its_band_is_the_awards_around_the_baseline(short):
    export, level, _ = short.plot().axes
    baseline, whole, held = (patch.get_data() for patch in export.patches)
    assert baseline.values == pytest.approx(short.baseline.export_kw)
    assert whole.values - baseline.values == pytest.approx([40] * 4 + [30] * 4)
    assert baseline.values - whole.baseline == pytest.approx([40] * 4 + [20] * 4)
    assert whole.values - held.values == pytest.approx([17.78] * 4 + [0] * 4, abs=0.01)
    assert level.lines[-1].get_ydata()[[0, -1]] == pytest.approx([10, 100])


def test_a_schedule_with_no_awards_no_market_or_no_store():
    idle = selling([FCR], 4, batteries=[battery(100, 50)]) | {"market": None}
    page = page_of(vppgen.schedule(idle, awards((0, "fcr", "symmetric", 0)), workers=1))
    assert "Nothing is awarded" in page
    assert "no energy market" in page
    won = pd.DataFrame({"start": ["2025-06-02T10:00+02:00"], "direction": "down", "awarded_kw": 5})
    page = page_of(vppgen.schedule(roof_day(0.2), won, workers=1))
    assert "The award holds at 90% reliability" in page
    assert "Levels" not in page


def test_a_schedules_end_state_starts_the_next_day(tmp_path):
    case = homes_day(3, 8, 6) | {"uncertainty": {}}
    won = pd.DataFrame({"start": ["2025-04-15T08:00+02:00"], "direction": "up", "awarded_kw": 1})
    (found := vppgen.schedule(case, won, workers=1)).write(tmp_path)
    last = found.table.groupby(["table", "id"]).last()
    following = vppgen.load_case(case, state=tmp_path / "end_state.csv")
    assert [row.soc_initial * row.capacity_kwh for row in following.batteries] == pytest.approx(
        last.energy_kwh["batteries"].tolist(), abs=1e-4
    )
    assert [row.t_initial_c for row in following.heat_pumps] == pytest.approx(
        last.temperature_c["heat_pumps"].tolist()
    )


def test_so_does_a_simulations(drained, tmp_path):
    drained.write(tmp_path)
    (store,) = vppgen.load_case(drained.case, state=tmp_path / "end_state.csv").batteries
    assert 2000 * store.soc_initial == pytest.approx(drained.table.stored_kwh.iloc[-1], abs=0.01)
    assert store.soc_initial < 0.2


def test_a_loss_is_called_one_and_its_worst_hour_is_drawn(drained):
    summary, page = drained.summary(), page_of(drained)
    for text in (page, " ".join(simulation_lines(summary))):
        assert f"The plant lost {-drained.profit:,.0f} $<b>$ in 1 day." in text
        assert f"That is a loss of {-drained.profit * 365 / 1.5:,.0f} $<b>$ per MW and year" in text
        assert "extrapolated from only 1 day" in text
        assert f"Of 24.0 MWh called, {summary['missed_kwh'] / 1000:.1f} MWh" in text
        assert "In the worst hour" in text
    assert "Share of the profit" not in page
    reserve, _, level = hour_chart(drained.case, summary["worst_hour"], "UTC").axes
    assert reserve.lines[0].get_ydata() == pytest.approx(1000)
    assert [area.get_label() for area in reserve.collections] == ["Delivered", "Missed"]
    assert min(level.lines[0].get_ydata()) == pytest.approx(100, abs=1)


def test_a_simulation_with_no_calls_no_awards_no_market_or_no_battery():
    roof = roof_day(0.0) | {"uncertainty": {}, "market": None}
    page = page_of(simulated(roof, "2025-06-02", "2025-06-03"))
    assert "delivery is untested" in page
    assert "no energy market" in page
    assert "cycle" not in page
    assert "worst hour" not in page
    page = page_of(simulated(store_case(price_per_mw_h=0), FIRST, FIRST))
    assert "No reserve was won" in page
    assert "Available" not in page


def test_a_year_is_shown_by_month_without_its_skipped_days(drained):
    days = [str(date(2025, 1, 1) + timedelta(number)) for number in range(365 + 28)]
    skipped = {day: "no sun is known" for day in days if day.startswith("2025-02")}
    parts = {"capacity_revenue": 300, "energy_revenue": -50, "device_cost": 30, "penalties": 20}
    row = drained.summary()["rows"][0] | parts | {"profit": 200}
    summary = drained.summary() | {"first_day": days[0], "last_day": days[-1], "days": 365}
    summary |= {"rows": [row | {"date": day} for day in days if day not in skipped]}
    summary |= {"skipped_because": skipped, "profit": 73_000}
    months = periods_of(summary)
    assert [month["profit"] for month in months.values()][:4] == [6200, 0, 6200, 6000]
    bars = {bars.get_label(): bars[0] for bars in profit_chart(summary).axes[0].containers}
    assert {name: (bar.get_y(), bar.get_height()) for name, bar in bars.items()} == {
        "Capacity": (0, 9300),
        "Energy": (0, -1550),
        "Devices": (-1550, -930),
        "Penalties": (-2480, -620),
    }
    page = unfolded(simulation_html(drained.case, summary))
    for phrase in ("with 28 more skipped", "48,667 $<b>$ per MW and year.", "2025-02 0 skipped"):
        assert phrase in page
    assert "extrapolated" not in page


def test_a_stored_simulation_can_be_told():
    stored = json.loads((ROOT / "tests/stored/simulation-v1/simulation.json").read_text())
    assert f"{stored['profit']:,.0f}" in "".join(simulation_lines(stored))


def test_users_text_stays_text_and_the_pages_fit_a_phone(short, drained, tmp_path):
    require("chromium")
    with chromium(tmp_path / "profile") as tab:
        for found in (short, drained):
            found.write(tmp_path / "out")
            tab.open(tmp_path / "out" / "report.html", 320)
            tab.value("document.querySelectorAll('details').forEach(fold => fold.open = true)")
            assert tab.value("document.documentElement.scrollWidth") <= 320
            assert tab.value("document.querySelectorAll('img').length") == 0
            assert NAMED["name"] in tab.value("document.body.innerText")
