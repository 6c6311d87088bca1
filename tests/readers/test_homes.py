"""A spreadsheet with one row per home."""

import json
import warnings

import jsonschema
import openpyxl
import pandas as pd
import pytest

import vppgen
from tests.support import CASES, ROOT, car, command, faults_of, solar_plant, write_json
from vppgen.generated import schema_text

EXAMPLE = ROOT / "examples" / "homes.json"
HEADER = "Home,PV (kWp),Battery (kWh),Battery (kW),Limit (kW),Arrives,Leaves,Car (kWh)\n"
STAY = "2025-06-01T09:20+02:00,2025-06-01T17:00+02:00"
HOMES = f"{HEADER}1,8,10,5,4.8,,,\n2,6,,,,{STAY},12\n4,,7.7,3.8,,-,-,-\n7,,,,3,,,\n"
HOME = {"Home": ["id", "bus"]}
COLUMNS = {
    "generators": HOME | {"PV (kWp)": "p_nom_kw"},
    "batteries": HOME
    | {"Battery (kWh)": "capacity_kwh", "Battery (kW)": ["p_charge_kw", "p_discharge_kw"]},
    "ev_sessions": HOME | {"Arrives": "arrival", "Leaves": "departure", "Car (kWh)": "energy_kwh"},
    "meters": {"Home": "id", "Limit (kW)": "export_limit_kw"},
}


def pool(file):
    tables = {name: {"file": file, "columns": dict(own)} for name, own in COLUMNS.items()}
    tables["ev_sessions"]["defaults"] = {"p_charge_kw": 11}
    return solar_plant(**tables)


def written(folder, text=HOMES):
    (folder / "homes.csv").write_text(text)
    return write_json(folder / "case.json", pool("homes.csv"))


def quietly(*arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return vppgen.load_case(*arguments)


def test_one_sheet_feeds_several_tables(tmp_path):
    case = quietly(written(tmp_path))
    assert [(own.id, own.bus, own.p_nom_kw) for own in case.generators] == [
        ("1", "1", 8),
        ("2", "2", 6),
    ]
    assert [(own.id, own.p_charge_kw, own.p_discharge_kw) for own in case.batteries] == [
        ("1", 5, 5),
        ("4", 3.8, 3.8),
    ]
    assert [(own.id, own.energy_kwh, own.arrival.minute) for own in case.ev_sessions] == [
        ("2", 12, 20)
    ]
    # The home 7 has nothing behind its meter.
    assert {own.id: own.export_limit_kw for own in case.meters} == {"1": 4.8, "2": None, "4": None}


def test_a_workbook_a_dataframe_and_a_row_of_units_give_the_same(tmp_path):
    case, frame = quietly(written(tmp_path)), pd.read_csv(tmp_path / "homes.csv")
    assert quietly(pool(frame)) == quietly(pool(frame.set_index("Home"))) == case
    frame.to_excel(tmp_path / "homes.xlsx", index=False)
    assert openpyxl.load_workbook(tmp_path / "homes.xlsx").active["A2"].value == 1
    assert quietly(pool(str(tmp_path / "homes.xlsx"))) == case
    assert quietly(written(tmp_path, HOMES.replace(HEADER, HEADER + ",kWp,,kW,,,,\n"))) == case


def test_any_column_settles_the_decimal_mark(tmp_path):
    text = HEADER.replace(",", ";") + "1;8,250;7,7;3;;;;\n"
    assert quietly(written(tmp_path, text)).generators[0].p_nom_kw == 8.25


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("9,,,5,,,,", "batteries[9].capacity_kwh (homes.csv, line 6): is missing"),
        (f"9,,,,,{STAY},", "ev_sessions[9].capacity_kwh (homes.csv, line 6): is missing"),
        ("9,,,,,,,12", "ev_sessions[9].arrival (homes.csv, line 6): is missing"),
        (",5,,,,,,", "generators[row 3].id (homes.csv, line 6): is missing"),
        ("9,5,,,-1,,,", "meters[9].export_limit_kw (homes.csv, line 6): must be greater"),
        ("9,yes,,,,,,", 'generators[9].p_nom_kw (homes.csv, line 6): must be a number, not "yes"'),
    ],
)
def test_half_a_device_is_a_fault(row, words, tmp_path):
    assert words in str(faults_of(written(tmp_path, f"{HOMES}{row}\n"))[0])


def test_the_cars_take_a_day(tmp_path):
    day = {"ev_sessions.day": "2024-01-09"}
    text = HOMES.replace("2025-06-01", "2024-01-09").replace("+02:00", "+01:00")
    assert quietly(written(tmp_path, text), day) == quietly(written(tmp_path))
    (fault,) = faults_of(written(tmp_path, text + "9,,,,,,,12\n"), day)
    assert "line 6 has no departure" in fault.message


def test_a_device_that_has_only_its_own_id_is_a_fault(tmp_path):
    text = "Home,Serial,PV (kWp)\n1,,\n2,X5,\n"
    roofs = {"Home": "bus", "Serial": "id", "PV (kWp)": "p_nom_kw"}
    changes = {"generators.columns": roofs, "meters.columns": {"Home": "id"}}
    (fault,) = faults_of(written(tmp_path, text), changes | {"batteries": [], "ev_sessions": []})
    assert str(fault) == "generators[X5].p_nom_kw (homes.csv, line 3): is missing"


def test_defaults_make_no_device(tmp_path):
    with pytest.warns(vppgen.CaseWarning, match="no generators in the lines 4, 5"):
        case = vppgen.load_case(written(tmp_path), {"generators.defaults.p_nom_kw": 3})
    assert len(case.generators) == 2
    loads = {"file": "homes.csv", "columns": HOME, "defaults": {"p_kw": 0.5}}
    case = quietly(written(tmp_path), {"loads": loads})
    assert [own.id for own in case.loads] == [own.id for own in case.meters] == list("1247")


def test_a_table_of_its_own_keeps_its_empty_rows():
    roofs = pd.DataFrame({"id": ["a", "b"], "bus": "x", "p_nom_kw": [4, None]})
    assert str(faults_of(solar_plant(generators=roofs))[0]).startswith("generators[b].p_nom_kw")
    filled = solar_plant(generators={"file": roofs, "defaults": {"p_nom_kw": 2}})
    assert [own.p_nom_kw for own in quietly(filled).generators] == [4, 2]


def test_columns_that_no_table_or_several_take(tmp_path):
    text = HEADER.replace("\n", ",Street,cost_per_mwh\n") + f"1,8,10,5,,{STAY},9,Elm,15\n"
    with pytest.warns(vppgen.CaseWarning) as caught:
        vppgen.load_case(written(tmp_path, text))
    left_out, doubtful = (str(warning.message) for warning in caught)
    assert "left out the columns Street;" in left_out
    assert "cost_per_mwh goes into generators and batteries and ev_sessions" in doubtful
    assert str(faults_of(written(tmp_path, text + "2,8,,,,,,,Elm,15\n"))[-1]) == doubtful
    slip = written(tmp_path, text.replace("cost_per_mwh", "inverter_kws"))
    assert "did you mean 'inverter_kw'" in faults_of(slip)[0].message


def test_a_meter_that_nothing_names_is_still_a_fault(tmp_path):
    changes = {"generators.columns": {"Home": "id", "PV (kWp)": "p_nom_kw"}}
    path = written(tmp_path, HEADER + "1,8,,,4,,,\n")
    changes |= {"generators.defaults.bus": "pool"}
    assert "is no load's or device's meter" in faults_of(path, changes)[0].message
    changes["generators.columns"]["Home"] = ["id", "meter"]
    assert quietly(path, changes).generators[0].meter == "1"


def test_an_override_never_takes_a_home_for_a_position(tmp_path):
    path = written(tmp_path, HOMES.replace("\n2,", "\n0,"))
    assert quietly(path, {"batteries.4.capacity_kwh": 9}).batteries[1].capacity_kwh == 9
    assert "the home '0' has no batteries" in faults_of(path, {"batteries.0.soc_min": 0})[0].message


def test_one_mistake_in_many_rows_is_one_message(tmp_path):
    written(tmp_path, HEADER + "".join(f"h{at},-{at + 1}.5,,,,,,\n" for at in range(310)))
    result = command("validate", "case.json", "--json", cwd=tmp_path)
    assert result.returncode == 2
    assert result.stderr == (
        "Error: case.json: generators[h0].p_nom_kw (homes.csv, line 2): must be greater than or "
        "equal to 0, not -1.5 (likewise h1, h2, h3, h4, h5, h6, ...: 310 rows in all)\n"
    )
    assert [own["line"] for own in json.loads(result.stdout)["faults"]] == list(range(2, 312))


def test_different_mistakes_stay_apart(tmp_path):
    rows = [f"{at},{size},,,,,,\n" for at, size in enumerate(["-1", "x", "-2", "-3"])]
    with pytest.raises(vppgen.InputError, match=r"has 2 faults:\n.*3 rows in all.\n.*not \"x\""):
        vppgen.load_case(written(tmp_path, HEADER + "".join(rows)))
    with pytest.raises(vppgen.InputError, match=r"^generators.*cannot be read.*4 places in all.$"):
        vppgen.load_case(pool("none.csv"))


def with_every_new_field():
    normal = {"distribution": "normal", "std": 0.1, "correlation_hours": 2.5}
    past = {"distribution": "empirical", "values": [-1, 0, 1], "correlation_hours": 0}
    offline = {"distribution": "uniform", "low": 0, "high": 0.1}
    by_energy = car("b", 7, capacity_kwh=None, energy_kwh=0, charging="immediate", meter="7")
    return solar_plant(
        uncertainty={"generation": normal, "price": past, "offline": offline},
        network={"import_limit_kw": 0, "export_limit_kw": 40.5},
        profiles={"night": [100, 200]},
        ev_sessions=[car("a", 11, soc_initial=0.2), by_energy, car("c", 3, day="2025-06-02")],
        meters=[
            {"id": "roof", "inverter_kw": 80, "tariff_per_mwh": "night", "feed_in_per_mwh": [7, 9]},
            {"id": "7", "import_limit_kw": 0, "tariff_per_mwh": 90, "feed_in_per_mwh": None},
            {"id": "lot"},
        ],
    )


@pytest.mark.parametrize(
    "source",
    [
        with_every_new_field(),
        solar_plant(meters=[{"id": "roof"}], network={}),
        EXAMPLE,
        *sorted((CASES / "homes").glob("home*.json"))[:3],
    ],
    ids=range(6),
)
def test_round_trips(source, tmp_path):
    case = vppgen.load_case(source)
    # A case that was loaded from a case has all its defaults set.
    for previous in (case, vppgen.load_case(case)):
        for name, tables in (("a.h5", False), ("b.json", False), ("c.json", True), ("d.h5", False)):
            vppgen.save_case(previous, tmp_path / name, tables=tables)
            previous = tmp_path / name
            assert vppgen.load_case(previous) == case


def test_convert_sets_the_new_fields(tmp_path):
    (tmp_path / "tariff.csv").write_text("\n".join(map(str, range(200, 224))))
    changes = [
        "network.export_limit_kw=90",
        "uncertainty.load.correlation_hours=3",
        "uncertainty.offline.high=0.2",
        "meters.101.export_limit_kw=null",
        "meters.102.tariff_per_mwh=" + json.dumps({"file": str(tmp_path / "tariff.csv")}),
        "ev_sessions.104.energy_kwh=5",
        "ev_sessions.defaults.charging=immediate",
    ]
    command("convert", EXAMPLE, "a.h5", *(f"--set={own}" for own in changes), cwd=tmp_path)
    case = vppgen.load_case(tmp_path / "a.h5")
    errors, session = case.uncertainty, case.ev_sessions[1]
    assert (errors.load.correlation_hours, errors.offline.high) == (3, 0.2)
    assert (case.network.export_limit_kw, case.meters[0].export_limit_kw) == (90, None)
    assert case.meters[1].tariff_per_mwh == tuple(range(200, 224))
    assert (session.id, session.energy_kwh, session.charging) == ("104", 5, "immediate")


def test_the_schema_allows_sheets_of_homes_and_files_for_a_meters_series():
    schema = json.loads(schema_text(vppgen.Case))
    jsonschema.validate(json.loads(EXAMPLE.read_text()), schema)
    meters = [{"id": "roof", "feed_in_per_mwh": {"file": "feed-in.csv"}}]
    jsonschema.validate(solar_plant(meters=meters), schema)


def test_the_example_loads_with_no_warning():
    case = quietly(EXAMPLE)
    assert (len(case.meters), case.network, case.product.duration_hours) == (80, None, 24)
