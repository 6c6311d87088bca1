"""Explanations, plots and the page."""

import json
import re
from decimal import Decimal

import numpy as np
import pytest

import vppgen
from tests.browser import chromium
from tests.support import CASES, STREET, behind_a_cable, solar_plant
from tests.tools import require
from vppgen.cli.display import curve_lines
from vppgen.report.decision_charts import ladder_chart
from vppgen.report.page import rounded_together
from vppgen.solvers import fast_path


def test_explanation_of_a_solar_plant(tmp_path):
    case = solar_plant(loads=[{"id": "a", "bus": "roof", "p_kw": 30}])
    case["market"]["tariff_per_mwh"] = 100
    case["uncertainty"] = {
        name: {"distribution": "normal", "std": 0.1} for name in ("generation", "temperature")
    }
    study = vppgen.run(case, steps=1, workers=1)
    why, offer_kw = study.explanation, study.capacity.offer_kw
    assert [row["generators_kw"] for row in why["contributions"]] == pytest.approx(
        [study.capacity.capacity_kw] * 2, rel=0.01
    )
    (driver,) = why["drivers"]
    assert (driver["error"], driver["mean"], driver["share"] > 0.95) == (
        "generation",
        pytest.approx(-0.32, abs=0.03),
        True,
    )
    split, errors = why["cost_split"], study.supply._samples.arrays["generation"][:20]
    assert (split["energy"], split["wear"]) == (pytest.approx(0.14 * offer_kw), 0)
    assert split["tariff"] == pytest.approx(
        0.2 * (30 + offer_kw - 50 * (1 + errors)).clip(0).mean()
    )
    assert split["total"] == pytest.approx(split["energy"] + split["tariff"])
    study.write(tmp_path)
    assert (
        json.loads((tmp_path / "summary.json").read_text())["explanation"]
        == why
        == vppgen.load_study(tmp_path).explanation
    )


@pytest.mark.parametrize("least_work", [0, 1e99], ids=["blocks", "highs"])
@pytest.mark.parametrize(
    ("case", "path", "value", "step"),
    [
        (behind_a_cable(30), "network.branches.cable.rating_kva", 30, 1),
        (
            behind_a_cable(30, model={"rating_margin": 0.2}),
            "network.branches.cable.rating_kva",
            30,
            1,
        ),
        (behind_a_cable(None, 0.5), "network.buses.roof.v_max_pu", 1.1, 0.001),
    ],
    ids=["rating", "margin", "voltage"],
)
def test_a_limits_value_is_a_finite_difference(case, path, value, step, least_work, monkeypatch):
    monkeypatch.setattr(fast_path, "_LEAST_WORK_FOR_BLOCKS", least_work)
    case = case | {"uncertainty": {}}
    (limit,) = vppgen.run(case, samples=10, steps=1).explanation["grid_limits"]
    low, high = (
        vppgen.solve(vppgen.load_case(case, {path: own})).capacity_kw
        for own in (value, value + step)
    )
    assert path == f"network.{limit['table']}.{limit['id']}.{limit['limit']}"
    assert limit["kw_per_unit"] == pytest.approx((high - low) / step, rel=1e-4)


def test_branches_in_series_are_named_together():
    case = behind_a_cable(30, uncertainty={})
    (cable,), buses = case["network"]["branches"], case["network"]["buses"]
    buses.append({"id": "pole", "nominal_kv": 0.4})
    case["network"]["branches"] = [
        cable | {"to_bus": "pole"},
        cable | {"id": "drop", "from_bus": "roof", "to_bus": "pole"},
    ]
    (limit,) = vppgen.run(case, samples=10, steps=1).explanation["grid_limits"]
    assert (limit["id"], limit["together_with"]) == ("cable", ["drop"])


def test_a_zero_offer_names_the_limit_that_causes_it(tmp_path):
    errors = {"load": {"distribution": "normal", "std": 0.1}}
    case = behind_a_cable(30, loads=[{"id": "hall", "bus": "roof", "p_kw": 72}], uncertainty=errors)
    study = vppgen.run(case, samples=100, steps=1, workers=1)
    assert (study.capacity.offer_kw, study.explanation["grid_limits"]) == (0, [])
    study.write(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ("cable carries" in page, "No rating" in page) == (True, False)


@pytest.fixture(scope="module")
def congested():
    name = "<img src=x onerror=alert(1)> " + "W" * 80
    case = vppgen.load_case(CASES / "lv97-congested.json", {"name": name, "uncertainty": {}})
    return vppgen.run(case, samples=10, steps=4, workers=1)


def test_limits_of_a_real_grid_are_finite_differences(congested):
    (limit,), case = congested.explanation["grid_limits"], congested.case
    (eased,) = limit["eased"]
    wider = {f"network.branches.{eased['id']}.rating_kva": eased["eased_value"]}
    low, high = (
        vppgen.solve(own, relax=True).capacity_kw for own in (case, vppgen.load_case(case, wider))
    )
    assert limit["gain_kw"] == pytest.approx(high - low, rel=1e-3)
    for row in congested.explanation["contributions"]:
        assert swing_kw(row) == pytest.approx(congested.capacity.capacity_kw)


def swing_kw(contribution):
    return sum(kw for key, kw in contribution.items() if key.endswith("_kw"))


def text_of(html):
    return " ".join(re.sub("<[^>]*>", " ", html).split()).replace("−", "-")


def test_contributions_add_up_to_the_power_that_the_product_needs(tmp_path):
    case = solar_plant()
    case["product"] |= {"power_ratio": 1.25, "opposite_share": 0.2}
    case["generators"][0]["profile"] = [0.5, 0.9]
    study = vppgen.run(case, samples=100, steps=1, workers=1)
    rows, capacity_kw = study.explanation["contributions"], study.capacity.capacity_kw
    assert [(row["direction"], swing_kw(row) / capacity_kw) for row in rows] == [
        *[("up", pytest.approx(1.25))] * 2,
        *[("down", pytest.approx(0.2))] * 2,
    ]
    study.write(tmp_path)
    text = text_of((tmp_path / "report.html").read_text("utf-8"))
    assert "needs 1.25 kW of power" in text
    assert "20% of the capacity must be free" in text


def test_the_figures_on_the_page_add_up(congested, tmp_path):
    congested.write(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    sums = re.findall('<div class="sum">(.*?)</div>', page, re.DOTALL)
    assert len(sums) == len(congested.explanation["contributions"])
    for line in sums:
        *parts, total = map(Decimal, re.findall(r"-?[\d.]+", text_of(line).replace("- ", "-")))
        assert sum(parts) == total == round(Decimal(congested.capacity.capacity_kw), 2)

    table = text_of(page.partition("<th>Part</th>")[2].partition("</table>")[0])
    *parts, total = (map(Decimal, own) for own in re.findall(r"(-?\d+\.\d+) (-?\d+\.\d+)", table))
    split, hours = congested.explanation["cost_split"], congested.case.product.duration_hours
    exact = split["total"], split["total"] / (split["quantity_kw"] / 1000 * hours)
    sums = [sum(column) for column in zip(*parts, strict=True)]
    assert sums == [*total] == [round(Decimal(own), 2) for own in exact]


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([1.44, 1.43, 1.45], [1.4, 1.4, 1.5]),
        ([0.26, 0.27, 0.28], [0.2, 0.3, 0.3]),
        ([-1e-12, 2.06, -1.03], [0, 2, -1]),
    ],
)
def test_rounding_keeps_the_sum(parts, expected):
    assert rounded_together(parts, 1) == expected


def test_prices_stand_per_mw_and_hour_and_the_offer_at_its_reliability(tmp_path):
    case = solar_plant()
    del case["uncertainty"]["price"]
    study = vppgen.run(case, samples=100, steps=1, workers=1)
    study.write(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    unfolded = text_of(re.sub("<details>.*?</details>", "", page, flags=re.DOTALL))
    assert "0.140 EUR for the whole period, which is 70.00 EUR per MW and hour" in unfolded
    assert "Offer at 99.9% reliability" in unfolded
    assert "0.00" + " 70.00" * 5 in text_of(page)
    assert page.count("EUR per MW and hour</text>") == 1
    for result in (study, study.supply, vppgen.load_study(tmp_path).supply):
        (figure := result.plot()).draw_without_rendering()
        (hourly,) = (fan := figure.axes[0]).child_axes
        assert hourly.get_ylim()[1] == pytest.approx(500 * fan.get_ylim()[1])
    for aside in ("Level 1", "95% confidence"):
        assert (aside in text_of(page), aside in unfolded) == (True, False)
    lines = curve_lines(study.case, study.summary()["curve"], 0.95)
    assert lines[2].split() == ["0.00", *["0.1400"] * 4, "0.0%", "70.00", "70.00"]


def test_a_charts_second_scale_is_per_mw_and_hour():
    figure = ladder_chart(np.array([1.0]), np.array([0.2]), "EUR", hours=4)
    figure.draw_without_rendering()
    (panel,) = figure.axes
    assert panel.child_axes[0].get_ylim()[1] == pytest.approx(250 * panel.get_ylim()[1])


def test_page_in_a_browser(congested, tmp_path):
    require("chromium")
    congested.write(tmp_path / "congested")
    vppgen.run(STREET, samples=100, steps=4, workers=1).write(tmp_path / "street")
    with chromium(tmp_path / "profile") as tab:
        for name, width in (("street", 320), ("congested", 1200), ("congested", 320)):
            page = tmp_path / name / "report.html"
            tab.open(page, width)
            tab.value("document.querySelectorAll('details').forEach(own => own.open = true)")
            assert tab.value("document.documentElement.scrollWidth") <= width
            assert tab.value("document.querySelectorAll('figure svg').length") == 3
            requests = {own["request"]["url"] for own in tab.seen("Network.requestWillBeSent")}
            assert requests - {"data:,"} == {page.as_uri()}
            assert not tab.seen("Log.entryAdded") + tab.seen("Runtime.exceptionThrown")
        assert tab.value("document.querySelector('h1').innerText") == congested.case.name
        assert "kVA more on" in tab.value("document.body.innerText")


def test_results_plot_and_show_in_a_notebook():
    case = solar_plant(currency="$<b>$")
    study = vppgen.run(case, samples=100, steps=2, workers=1)
    swept = vppgen.sweep(
        case, {"name": ["$a$", "<b>"], "product.ramp_minutes": [1, 2]}, samples=10, workers=1
    )
    tried = vppgen.verify(case, 40, samples=50, workers=1)
    for result in (study, study.capacity, study.supply, swept, tried, vppgen.bid(study)):
        axes = result.plot().axes[-1]
        assert axes.get_xlabel()
        assert axes.get_ylabel()
        shown = result._repr_html_()
        assert "<svg" in shown
        assert "<b>$" not in shown
    assert "<table" in vppgen.solve(case)._repr_html_()
