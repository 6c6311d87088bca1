"""What an import assumes reaches the report, and the likeliest wrong assumptions have a remedy."""

import json
import math

import pytest

import vppgen
from tests.days import invoked
from tests.support import real_data, solar_plant, write_json
from vppgen.readers.loading import case_and_notes


def mill(start="00:00", hours=24):
    midnight = "2025-06-02T00:00+02:00"
    case = solar_plant(generators=[{"id": "mill", "bus": "pool", "p_nom_kw": 2500}], market=None)
    case["time"]["start"] = midnight
    case["product"] |= {"start": midnight.replace("00:00", start), "duration_hours": hours}
    return case


def night_warnings(source):
    return [text for text in case_and_notes(source)[1] if "at night" in text]


@pytest.fixture
def swiss_files(tmp_path):
    """One cable of 364 A at 0.4 kV."""
    nodes = [
        {"osmid": name, "x": x, "y": 0, "el_dmd": 0.01, "source": not x}
        for x, name in enumerate("12")
    ]
    edges = [{"u": "1", "v": "2", "r": 0.01, "x": 0.01, "s_nom": 0.4 * 0.364}]
    (folder := tmp_path / "grid").mkdir()
    for name, rows in (("nodes", nodes), ("edges", edges)):
        features = [{"type": "Feature", "properties": row} for row in rows]
        write_json(folder / f"{name}.geojson", {"type": "FeatureCollection", "features": features})
    return folder


def test_the_report_of_an_imported_grid_tells_of_its_sun_at_midnight(pp, tmp_path):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, bus := pp.create_bus(net, 0.4))
    for p_mw in (0.1, 0.024):
        pp.create_sgen(net, bus, p_mw)
    overrides = {"market": {"price_per_mwh": 50}, "uncertainty": {}, "notes": "From the planner."}
    imported = vppgen.import_pandapower(net, start="00:00", hours=1, overrides=overrides)
    *assumed, warning = imported.notes
    assert "sgen0, sgen1 can give the full 124 kW at night" in warning
    mine, _, *kept = imported.case.notes.splitlines()
    assert (mine, kept) == ("From the planner.", assumed)
    for name in ("case.json", "case.h5"):
        imported.write(tmp_path / name)
        assert vppgen.load_case(tmp_path / name).notes == imported.case.notes
    invoked("run", tmp_path / "case.json", "--samples", 10, "--steps", 1, "-o", tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert (page.count("124 kW at night"), page.count("all the time; give them")) == (1, 1)


@pytest.mark.parametrize(
    ("start", "hours", "count"),
    [("00:00", 24, 1), ("04:00", 4, 1), ("05:00", 16, 0), ("18:00", 4, 1), ("23:00", 1, 1)],
)
def test_full_power_draws_one_warning_if_the_period_reaches_into_the_night(start, hours, count):
    case = mill(start, hours)
    case["generators"].append({"id": "weir", "bus": "pool", "p_nom_kw": 500, "profile": 1})
    found = night_warnings(case)
    assert len(found) == count
    assert all("mill, weir can give the full 3,000 kW" in text for text in found)


@pytest.mark.parametrize("remedy", [{"cost_per_mwh": 40}, {"profile": [1] * 24}])
def test_a_plant_that_does_run_at_night_can_say_so(remedy, tmp_path):
    case = mill()
    assert night_warnings(case)
    case["generators"][0] |= remedy
    vppgen.save_case(case, tmp_path / "case.h5")
    for source in (case, vppgen.load_case(case), tmp_path / "case.h5"):
        assert not night_warnings(source)


def test_swiss_ratings_can_be_three_phase(swiss_files, tmp_path):
    as_given = vppgen.import_swiss_pdg(swiss_files).case
    assert as_given.network.branches[0].rating_kva == 145.6
    assert "--ratings three-phase" in as_given.notes
    flags = "--ratings", "three-phase", "--transformer-kva", 630, "--json"
    printed = invoked("import", "swiss-pdg", swiss_files, "-o", tmp_path / "case.json", *flags)
    case = vppgen.load_case(tmp_path / "case.json")
    ratings_kva = [branch.rating_kva for branch in case.network.branches]
    assert ratings_kva == pytest.approx([math.sqrt(3) * 0.4 * 364, 630])
    assert case.notes.splitlines()[1:] == json.loads(printed.stdout)["notes"]
    assert "s_nom times √3" in case.notes
    with pytest.raises(vppgen.InputError, match="three-phase"):
        vppgen.import_swiss_pdg(swiss_files, ratings="sqrt3")


def test_matpower_tables_have_no_ratings_to_correct():
    with pytest.raises(vppgen.InputError, match="MATPOWER tables lack"):
        vppgen.import_swiss_pdg(real_data("swiss-pdg/matpower"), ratings="three-phase")
