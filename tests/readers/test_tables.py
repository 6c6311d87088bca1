"""Tables in other files, as people and their programs write them."""

import csv
import json
from datetime import datetime

import h5py
import numpy as np
import openpyxl
import pytest

import vppgen
from tests.random_cases import random_case
from tests.support import (
    AWKWARD_IDS,
    LV97,
    ROOT,
    STREET,
    command,
    faults_of,
    solar_plant,
    write_json,
)
from vppgen import limits

CLEAN = "id,bus,p_nom_kw,profile\n007,Küche,1250.5,0.5\nNA,1.10,3,1\n"
ROWS = [("007", "Küche", 1250.5, 0.5), ("NA", "1.10", 3, 1)]
FORMULAS = ["=1+1", "+a", "-1", "@x", "\tx", "'=y", " =z", "a ", "'a", "a;b", "1.5"]


def case_with(folder, content, table="generators", name="t.csv", **options):
    if content is not None:
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return write_json(folder / "case.json", solar_plant(**{table: {"file": name} | options}))


def generators(*arguments, **options):
    case = vppgen.load_case(case_with(*arguments, **options))
    return [(own.id, own.bus, own.p_nom_kw, own.profile) for own in case.generators]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\r\r\n", "\n\n", ",,\n")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "|", " , ")),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "id;bus;p_nom_kw;profile\n007;Küche;1.250,5;0,5\nNA;1.10;3;1",
        "id;bus;p_nom_kw;profile\n007;Küche;1'250.5;50%\nNA;1.10;3 kW;1E0",
        "id\tbus\tp_nom_kw\tprofile\n007\tKüche\t1\u00a0250,5\t0,5\nNA\t1.10\t3,000\t1",
        'id,bus,p_nom_kw,profile\n"007","Küche","1,250.5",.5\nNA,1.10,3.000,1',
        'id,bus,p_nom_kw,profile\n007,Küche,"1250,5","0,5"\nNA,1.10,3,',
        " ID ,Bus,P nom (kW),PROFILE\n" + CLEAN.partition("\n")[2],
        "Our roofs, 2025\n\n" + CLEAN.replace("profile\n", "profile\n,,kW,-\n,,,\n"),
        "Roofs;;;\n"
        + CLEAN.replace("profile\n", "profile\n[-],[-],[kW],[p.u.]\n").replace(",", ";"),
        ",id,bus,p_nom_kw,profile\n0,007,Küche,1250.5,0.5\n1,NA,1.10,3,1\n",
    ],
    ids=range(24),
)
def test_spellings(content, tmp_path):
    assert generators(tmp_path, content) == ROWS


def test_excel(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("Generators")
    for row in (["Roofs"], [], ["id", "bus", "p_nom_kw", "profile"], [7, *ROWS[0][1:]], ROWS[1]):
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "t.xlsx")
    assert generators(tmp_path, None, name="t.xlsx") == ROWS
    assert "has the sheets" in faults_of(case_with(tmp_path, None, "loads", "t.xlsx"))[0].message
    sheet["D5"] = "=1/2"
    book.save(tmp_path / "t.xlsx")
    assert (
        "no stored result in D5" in faults_of(case_with(tmp_path, None, name="t.xlsx"))[0].message
    )


def test_merged_cells_and_percentages(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["id", "bus", "p_nom_kw", "profile (%)"],
        ["a", "x", "5 kWp", 0.125],
        ["b", None, 1, "-"],
    ):
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    book.active["D2"].number_format = "0%"
    book.save(tmp_path / "t.xlsx")
    for factors in ({}, {"profile": 0.01}):
        found = generators(tmp_path, None, name="t.xlsx", factors=factors, defaults={"bus": "y"})
        assert found == [("a", "x", 5, 0.125), ("b", "x", 1, 1)]


@pytest.mark.parametrize(
    ("header", "factor"), [("p_mw", 1000), ("Leistung in MW", 1000), ("Power W", 0.001)]
)
def test_units_in_mapped_headers(header, factor, tmp_path):
    path = case_with(tmp_path, f"id,bus,{header}\na,b,1", columns={header: "p_nom_kw"})
    assert vppgen.load_case(path).generators[0].p_nom_kw == factor


def test_a_zone_in_a_header(tmp_path):
    content = "id,bus,capacity_kwh,p_charge_kw,arrival (UTC),departure (UTC+2)\n"
    path = case_with(tmp_path, content + "a,b,9,9,2025-06-01 08:00,2025-06-01 12:00", "ev_sessions")
    (car,) = vppgen.load_case(path).ev_sessions
    assert (car.departure - car.arrival).total_seconds() == 7200


def test_hdf5_tables(tmp_path):
    kinds = [("id", "S8"), ("bus", "S8"), ("p_nom_kw", "f8"), ("profile", "f4")]
    rows = np.array([(own.encode(), bus.encode(), *rest) for own, bus, *rest in ROWS], kinds)
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file["generators"] = rows
        file.update({f"by/column/{name}": rows[name][:, None] for name, _ in kinds})
    assert generators(tmp_path, None, name="t.h5") == ROWS
    assert generators(tmp_path, None, name="t.h5", dataset="by/column") == ROWS


def test_columns_defaults_and_factors(tmp_path):
    content = "Name;Leistung [W];Bemerkung;profile\na;4000;Süd;\nb;500;;1\n"
    options = {
        "columns": {"name": "id", "Leistung": "p_nom_kw"},
        "defaults": {"bus": "x", "profile": 0.2},
    }
    with pytest.warns(vppgen.CaseWarning, match="left out the columns Bemerkung"):
        found = generators(tmp_path, content, factors={"p_nom_kw": 0.002}, **options)
    assert found == [("a", "x", 8, 0.2), ("b", "x", 1, 1)]


@pytest.mark.parametrize(
    ("content", "words", "settling", "value"),
    [
        (
            'id,bus,p_nom_kw\na,b,"1,250"',
            'line 2): the file has 1,250, which may be 1250 or 1.25; set "decimal"',
            ",",
            1.25,
        ),
        ("id;bus;p_nom_kw\na;b;1,250", '"decimal"', ".", 1250),
        ("id;bus;p_nom_kw\n1.5;b;1.250", '"decimal"', ",", 1250),
    ],
)
def test_ambiguous_numbers(content, words, settling, value, tmp_path):
    assert words in str(faults_of(case_with(tmp_path, content))[0])
    assert generators(tmp_path, content, decimal=settling)[0][2] == value


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("id,bus,p_nom_kw,profil\na,b,1,1", "unknown column 'profil'; did you mean 'profile'?"),
        ("id,bus,p_nom_kw\na,b,1,5", "line 2): the file has 4 cells under 3 headers"),
        ("id,bus,p_nom_kw,profile\na,b,1\nc,b", "p_nom_kw (t.csv, line 3): is missing"),
        ("id,bus,p_nom_kw,cost_per_mwh (CHF)\na,b,1,2", "prices in CHF/MWh"),
        ("id,bus,p_nom_kw,cost_per_mwh\na,b,1,2 kr", "prices in kr/MWh"),
        (
            'id,bus,p_nom_kw\na,b,1\n"c,b,1\nd,b,1',
            "line 3): the file has a quote that is never closed",
        ),
        ("id,bus,p_nom_kw,P_NOM_KW\na,b,1,2", "two columns for p_nom_kw"),
        ("id,bus,p_nom_kw\n,,MWh\na,b,1", '"factors": {"p_nom_kw"'),
        ("id,bus,p_nom_kw,cost_per_mwh\n,,kVA,öre/kWh\na,b,1,1", "prices in öre/kWh"),
        ("id;bus;p_nom_kw;firmware\na;1;1.250;2.1", '"decimal"'),
        ("bus,p_nom_kw\na,1\nTotal,1", "row of totals"),
        (
            "id,bus,p_nom_kw\na,b,1\n\nc,b,NaN",
            'generators[c].p_nom_kw (t.csv, line 4): must be a number, not "NaN"',
        ),
        ("id,bus,p_nom_kw\na,b,5 kWh", "line 2): the file gives p_nom_kw in kWh"),
        ("Name,Ort\na,b", 'Map its headers with "columns"'),
        ("", "is empty"),
    ],
)
def test_faulty_tables(content, words, tmp_path):
    (fault,) = faults_of(case_with(tmp_path, content))
    assert words in str(fault)


@pytest.mark.parametrize(
    "spelled",
    [
        "2025-06-01 {}:00",
        "01.06.2025 {}:00:00",
        "1.6.25 {}:00 Uhr",
        "1 Jun 2025 {}:00",
        "2025/06/01 {}:00",
        "June 1, 2025 {}:00 AM",
    ],
)
def test_dates(spelled, tmp_path):
    content = "id;bus;capacity_kwh;p_charge_kw;arrival;departure\n"
    content += f"a;b;9;9;{spelled.format(9)};{spelled.format(11)}"
    path = case_with(tmp_path, content, "ev_sessions", timezone="Europe/Zurich")
    assert vppgen.load_case(path).ev_sessions[0].arrival.isoformat() == "2025-06-01T09:00:00+02:00"


def test_day_or_month_first(tmp_path):
    def arrival(departure, **options):
        content = "id,bus,capacity_kwh,p_charge_kw,arrival,departure\n"
        content += f"a,b,9,9,03/04/2025 8:00Z,{departure} 8:00Z"
        return (
            vppgen.load_case(case_with(tmp_path, content, "ev_sessions", **options))
            .ev_sessions[0]
            .arrival
        )

    with pytest.raises(vppgen.InputError, match='03 April or 04 March; set "day_first"'):
        arrival("04/04/2025")
    assert arrival("04/04/2025", day_first=False).month == arrival("03/13/2025").month == 3
    assert arrival("13/04/2025") == datetime.fromisoformat("2025-04-03T08:00Z")


def test_overrides_reach_into_files_and_all_faults_come_together(tmp_path):
    path = case_with(tmp_path, CLEAN)
    assert vppgen.load_case(path, {"generators.007.p_nom_kw": 2}).generators[0].p_nom_kw == 2
    assert (
        vppgen.load_case(path, {"generators.defaults.q_nom_kvar": 2}).generators[1].q_nom_kvar == 2
    )
    changes = {"loads": {"file": "none.csv"}, "profiles.sun": {"file": "t.csv", "colum": "x"}}
    faults = faults_of(
        case_with(tmp_path, CLEAN + "c,b,-1,sun"), changes | {"product.reliability": 99}
    )
    assert {fault.table for fault in faults} == {"loads", "profiles", "product", "generators"}
    assert len(faults) == 4


@pytest.mark.parametrize("seed", range(25))
def test_round_trips(seed, tmp_path):
    raw = random_case(seed)[0]
    names = (AWKWARD_IDS + FORMULAS)[seed:][:4]
    raw["profiles"] |= {
        name: [0.25, *raw["profiles"]["air"]] for name in [*names, "a/b", ".", "file"]
    }
    raw["loads"] += [
        {"id": name, "bus": "n0", "meter": name, "p_kw": 1.125, "profile": name} for name in names
    ]
    raw["loads"].append({"id": "plain", "bus": "n0", "p_kw": 1e-7, "profile": 1.5})
    case = previous = vppgen.load_case(raw)
    for name, tables in (("a.h5", False), ("b.json", False), ("c.json", True), ("d.h5", False)):
        vppgen.save_case(previous, tmp_path / name, tables=tables)
        previous = tmp_path / name
        assert vppgen.load_case(previous) == case


def test_convert(tmp_path):
    for source, target in ((LV97, "a.h5"), ("a.h5", "b.json")):
        assert command("convert", source, target, cwd=tmp_path).returncode == 0
    assert json.loads((tmp_path / "b.json").read_text("utf-8")) == json.loads(
        LV97.read_text("utf-8")
    )
    assert command("convert", "a.h5", "c.txt", cwd=tmp_path).returncode == 2


def test_stored_version_1_case_opens():
    assert vppgen.load_case(ROOT / "tests/stored/case-v1.h5") == vppgen.load_case(
        ROOT / "tests/stored/case-v1.json"
    )


def test_hdf5_as_other_languages_write_it(tmp_path):
    """Whole numbers as floats, plain values as 1×1 datasets, fixed-width text, numbers for ids."""
    raw = solar_plant(generators=[{"id": "1", "bus": "roof", "p_nom_kw": 100, "profile": 0.5}])
    vppgen.save_case(raw, tmp_path / "c.h5")
    with h5py.File(tmp_path / "c.h5", "r+") as file:
        del file.attrs["format"], file["generators"], file["time"].attrs["step_minutes"]
        file.attrs.update(format_version=[1.0], name=np.bytes_("solar"))
        file["time/step_minutes"] = [[60]]
        file.update(
            {
                "generators/id": [[1.0]],
                "generators/bus": np.array([b"roof"]),
                "generators/p_nom_kw": [100],
            }
        )
        file["generators"].attrs["profile"] = 0.5
    assert vppgen.load_case(tmp_path / "c.h5") == vppgen.load_case(raw)
    with h5py.File(tmp_path / "c.h5", "r+") as file:
        file["generators"].attrs["profile"] = [0.2, 0.8]
    assert vppgen.load_case(tmp_path / "c.h5").generators[0].profile == (0.2, 0.8)
    with h5py.File(tmp_path / "c.h5", "r+") as file:
        file["generators"].attrs["cost_per_MWh"] = 1
    assert "did you mean 'cost_per_mwh'" in faults_of(tmp_path / "c.h5")[0].message


def test_ids_never_become_formulas(tmp_path):
    roofs = [{"id": name, "bus": name, "p_nom_kw": 1} for name in FORMULAS]
    case = solar_plant(generators=roofs)
    vppgen.save_case(case, tmp_path / "case.json", tables=True)
    vppgen.compile_case(case).write(tmp_path)
    vppgen.solve(case).write_schedule(tmp_path / "schedule.csv")
    for name in ("generators.csv", "names.csv", "schedule.csv"):
        with (tmp_path / name).open(newline="") as file:
            ids = {row["id"] for row in csv.DictReader(file)}
        assert "'=1+1" in ids
        assert not [own for own in ids if own.lstrip(" ").startswith(tuple("=+-@\t"))]


def test_limits(tmp_path):
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "larger than the limit" in faults_of(tmp_path / "huge.json")[0].message
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("profiles/a", (10**11,), "f8", chunks=(10,))
    assert "limit of 20,000,000 cells" in faults_of(tmp_path / "huge.h5")[0].message
    with h5py.File(tmp_path / "linked.h5", "w") as file:
        file["time"] = h5py.ExternalLink("huge.h5", "/profiles")
    assert "links to another file" in faults_of(tmp_path / "linked.h5")[0].message
    with h5py.File(tmp_path / "circle.h5", "w") as file:
        file["time"] = file["/"]
    assert "nested too deeply" in faults_of(tmp_path / "circle.h5")[0].message
    assert (
        "nested too deeply"
        in faults_of(solar_plant(name=json.loads("[" * 99 + "]" * 99)))[0].message
    )
    assert "the limit is 200,000" in faults_of(solar_plant(loads=[{}] * 200_001))[0].message
    flat = {
        f"profiles.{name}": [1.0] * 10_000 for name in ("demand", "sun", "outdoor", "day_ahead")
    }
    assert (
        "matrix would have" in faults_of(LV97, flat | {"product.duration_hours": 9000})[0].message
    )
    with pytest.raises(vppgen.InputError, match="would not fit"):
        vppgen.estimate_capacity(LV97, samples=10**7)


@pytest.mark.parametrize("seed", range(4))
def test_mutated_files_are_read_or_refused(seed, tmp_path):
    rng, refused = np.random.default_rng(seed), 0
    (tmp_path / "p.csv").write_text(
        "time;price\n" + "".join(f"15.04.2025 {hour}:00;{hour},5\n" for hour in range(24))
    )
    book = openpyxl.Workbook()
    book.active.append(["id", "bus", "p_kw"])
    book.active.append(["a", "farm", 1])
    book.save(tmp_path / "l.xlsx")
    vppgen.save_case(STREET, tmp_path / "case.h5")
    files = vppgen.save_case(STREET, tmp_path / "case.json", tables=True)
    changes = {
        "market.price_per_mwh": {"file": "p.csv", "timezone": "Europe/Zurich"},
        "loads": {"file": "l.xlsx"},
    }
    vppgen.load_case(tmp_path / "case.json", changes)
    junk = [
        b"",
        b",",
        b";",
        b'"',
        b"\n",
        b"\0",
        b"\xff",
        b"-",
        b"9" * 30,
        b"e999",
        b"[",
        b".",
        b":",
    ]
    files += [tmp_path / name for name in ("p.csv", "p.csv", "p.csv", "l.xlsx", "case.h5")]
    for _ in range(150):
        file = files[rng.integers(len(files))]
        whole = file.read_bytes()
        start = rng.integers(len(whole))
        end = len(whole) if file.suffix == ".h5" else start + rng.integers(12)
        file.write_bytes(whole[:start] + junk[rng.integers(len(junk))] + whole[end:])
        try:
            vppgen.load_case(
                *((file,) if file.suffix == ".h5" else (tmp_path / "case.json", changes))
            )
        except vppgen.InputError:
            refused += 1
        file.write_bytes(whole)
    assert 60 < refused < 150
