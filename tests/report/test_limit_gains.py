"""The gains of easing a limit, against closed forms and against the edited case."""

import json
from dataclasses import replace

import pytest

import vppgen
from tests.days import invoked
from tests.support import behind_a_cable, real_data, solar_plant, write_json
from vppgen.report.limit_words import gain_phrase
from vppgen.solvers import fast_path


def studied(case, samples=10):
    return vppgen.run(case, samples=samples, steps=1, workers=1)


def gains_kw(study):
    """In their order, by the ids of what is eased."""
    rows = study.explanation["grid_limits"]
    return [([limit["id"] for limit in row["eased"]], row["gain_kw"]) for row in rows]


def near(gain_kw):
    return pytest.approx(gain_kw, abs=1e-6)


def edited(case, row):
    raw = case.model_dump(mode="json")
    for limit in row["eased"]:
        table = limit["table"]
        records = raw["meters"] if table == "meters" else raw["network"].get(table, ())
        record = next((each for each in records if each["id"] == limit["id"]), raw["network"])
        assert record[limit["limit"]] == limit["value"]
        record[limit["limit"]] = limit["eased_value"]
    return raw


def feeders(*branches, sunny=("roof",)):
    """Each branch is named after its far bus. Every sunny bus has 50 kW to give."""
    rows = [
        {"id": end, "from_bus": start, "to_bus": end, "r_ohm": 0, "x_ohm": 0} | fields
        for start, end, fields in branches
    ]
    buses = [{"id": name, "nominal_kv": 0.4} for name in ("grid", *(row["id"] for row in rows))]
    return solar_plant(
        network={"pcc_bus": "grid", "buses": buses, "branches": rows},
        generators=[{"id": bus, "bus": bus, "p_nom_kw": 100, "profile": 0.5} for bus in sunny],
        uncertainty={},
        model={"flow_polygon": "outer"},
    )


@pytest.mark.parametrize("least_work", [0, 1e99], ids=["blocks", "highs"])
def test_a_voltage_limit_gives_only_what_its_neighbour_leaves(least_work, monkeypatch):
    """With R ohms up to a bus, 80·(V² − 1)/R kW can pass."""
    monkeypatch.setattr(fast_path, "_LEAST_WORK_FOR_BLOCKS", least_work)
    case = feeders(("grid", "pole", {"r_ohm": 0.499}), ("pole", "roof", {"r_ohm": 0.001}))
    study = studied(case)
    assert gains_kw(study) == [
        (["pole", "roof"], near(80 * (1.101**2 - 1.1**2) / 0.5)),
        (["roof"], near(80 * 0.21 * (1 / 0.499 - 1 / 0.5))),
    ]
    assert gain_phrase(study.explanation["grid_limits"][0]) == (
        "A voltage limit of 1.101 instead of 1.1 p.u. at each of the buses pole and roof "
        "gives about 0.35 kW"
    )


def test_equal_duals_are_ranked_by_what_they_give():
    cables = ("grid", "east", {"rating_kva": 49.75}), ("grid", "west", {"rating_kva": 30})
    study = studied(feeders(*cables, sunny=("east", "west")))
    assert gains_kw(study) == [(["west"], near(1)), (["east"], near(0.25))]
    assert [row["kw_per_unit"] for row in study.explanation["grid_limits"]] == near([1, 0.25])


def test_limits_of_all_kinds_that_help_only_together(tmp_path):
    case = feeders(("grid", "roof", {"rating_kva": 20}))
    case["network"]["export_limit_kw"] = 20
    case["meters"] = [{"id": "roof", "export_limit_kw": 20, "inverter_kw": 20}]
    study = studied(case)
    assert gains_kw(study) == [(["roof", "pcc", "roof", "roof"], near(1))]
    (row,) = study.explanation["grid_limits"]
    assert vppgen.solve(edited(study.case, row)).capacity_kw == near(21)
    study.write(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "1 kVA more on roof, together with 1 kW more on the export limit at the coupling" in page
    assert "in the one outcome nearest to the capacity" in page


@pytest.mark.parametrize(("limit_kw", "expected"), [(3.5, []), (4.5, [(["pcc"], near(5))])])
def test_a_switched_device_gains_all_or_nothing(limit_kw, expected):
    """The relaxation would run the pump at the limit, and gain 1 kW either way."""
    house = {"cop": 3, "resistance_k_per_kw": 5, "capacitance_kwh_per_k": 100, "ambient_c": 20}
    comfort = {"t_min_c": 15, "t_target_c": 20, "t_max_c": 25}
    pump = {"id": "pump", "bus": "house", "p_min_kw": 5, "p_max_kw": 5} | house | comfort
    case = solar_plant(
        generators=[], heat_pumps=[pump], network={"import_limit_kw": limit_kw}, uncertainty={}
    )
    case["product"] |= {"direction": "down", "sustain_minutes": 15}
    assert gains_kw(studied(case)) == expected


def test_a_gain_is_the_mean_of_the_outcomes_that_it_counts():
    """An outcome with A kW of sun holds min(A, 45), and 1 kVA more makes that min(A, 46)."""
    case = behind_a_cable(45, model={"flow_polygon": "outer"})
    case["product"]["reliability"] = 0.83
    study = vppgen.run(case, method="monte-carlo", samples=100, steps=1, workers=1)
    (row,), solved = study.explanation["grid_limits"], study.capacity.samples
    distance_kw = (solved.capacity_kw - study.capacity.capacity_kw).abs()
    nearest = distance_kw.sort_values(kind="stable").index[: row["samples"]]
    expected_kw = (50 * (1 + solved.generation[nearest]) - 45).clip(0, 1)
    assert expected_kw.min() < expected_kw.max()
    assert row["gain_kw"] == near(expected_kw.mean())
    assert row["gain_range_kw"] == near([expected_kw.min(), expected_kw.max()])


def test_run_prints_the_gains_and_what_they_rest_on(tmp_path):
    case = write_json(tmp_path / "case.json", feeders(("grid", "roof", {"rating_kva": 30})))
    printed = invoked("run", case, "--samples", 10, "--steps", 1, "-o", tmp_path / "out").stdout
    assert (
        "one outcome nearest to the capacity:\n  1 kVA more on roof gives about 1.0 kW" in printed
    )


def test_a_run_that_was_stored_with_duals_states_no_gain(tmp_path):
    study = studied(behind_a_cable(30, uncertainty={}))
    stored = {"table": "branches", "id": "cable", "together_with": [], "limit": "rating_kva"}
    why = study.explanation | {"grid_limits": [stored | {"kw_per_unit": 7, "binding_share": 1}]}
    replace(study, _provenance=study._provenance | {"explanation": why}).write(tmp_path / "old")
    vppgen.load_study(tmp_path / "old").write(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ("rating on cable binds in 100%" in page, "gives about" in page) == (True, False)
    assert json.loads((tmp_path / "summary.json").read_text())["explanation"] == why


def assert_gains_occur(case):
    study = studied(case)
    rows = study.explanation["grid_limits"]
    solved_kw = [vppgen.solve(edited(case, row), gap=0).capacity_kw for row in rows]
    assert len(rows) > 1
    assert solved_kw == sorted(solved_kw, reverse=True)
    stated_kw = [study.capacity.capacity_kw + row["gain_kw"] for row in rows]
    assert stated_kw == pytest.approx(solved_kw, abs=1e-3)


CERTAIN = {"uncertainty": {}, "market": {"price_per_mwh": 50}}


def test_the_gains_on_riehen_occur():
    folder = real_data("swiss-pdg/riehen-2703-23_0_4-2030")
    overrides = CERTAIN | {"product.sustain_minutes": 15}
    imported = vppgen.import_swiss_pdg(
        folder, day="05-14", start="06:00", hours=1, overrides=overrides
    )
    assert_gains_occur(imported.case)


@pytest.mark.slow
def test_the_gains_on_simbenchs_rural_grid_occur():
    net = pytest.importorskip("simbench").get_simbench_net("1-MV-rural--0-sw")
    assert_gains_occur(vppgen.import_pandapower(net, overrides=CERTAIN).case)
