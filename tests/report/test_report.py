"""Explanations, plots and the page."""

import json

import pytest

import vppgen
from tests.browser import chromium
from tests.support import CASES, STREET, behind_a_cable, solar_plant
from tests.tools import require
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
        (behind_a_cable(30), "network.branches.cable.rating_kva", 30, 0.1),
        (
            behind_a_cable(30, model={"rating_margin": 0.2}),
            "network.branches.cable.rating_kva",
            30,
            0.1,
        ),
        (behind_a_cable(None, 0.5), "network.buses.roof.v_max_pu", 1.1, 1e-5),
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
    limits, case = congested.explanation["grid_limits"], congested.case
    ratings = {own.id: own.rating_kva for own in case.network.branches}
    wider = {
        f"network.branches.{own['id']}.rating_kva": ratings[own["id"]] + 0.01 for own in limits
    }
    low, high = (
        vppgen.solve(own, relax=True).capacity_kw for own in (case, vppgen.load_case(case, wider))
    )
    assert sum(own["kw_per_unit"] for own in limits) == pytest.approx((high - low) / 0.01, rel=1e-3)
    for row in congested.explanation["contributions"]:
        assert (
            sum(kw for key, kw in row.items() if key.endswith("_kw"))
            > 0.99 * congested.capacity.capacity_kw
        )


def test_page_in_a_browser(congested, tmp_path):
    require("chromium")
    congested.write(tmp_path / "congested")
    vppgen.run(STREET, samples=100, steps=4, workers=1).write(tmp_path / "street")
    with chromium(tmp_path / "profile") as tab:
        for name, width in (("street", 320), ("congested", 1200), ("congested", 320)):
            page = tmp_path / name / "report.html"
            tab.open(page, width)
            tab.value("document.querySelector('details').open = true")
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
