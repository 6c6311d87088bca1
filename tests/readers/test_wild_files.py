"""Units, totals, clocks and encodings: unlike inputs for each rule."""

import itertools
import json
from datetime import datetime, timedelta

import jsonschema
import pytest

import vppgen
from tests.support import command, solar_plant, write_json
from vppgen.generated import schema_text
from vppgen.readers.loading import case_and_notes

HOMES = "H;E;P\n101;13,5;5\n102;10;4\n103;7,5;3\n"
NAMED = "H;E;P\nAla;5;2\nJan;6;3\n"
USES = {
    "price": {"market.price_per_mwh": "p"},
    "load": {"loads": [{"id": "shop", "bus": "roof", "p_kw": 1, "profile": "p"}]},
    "limit": {"network.export_limit_kw": "p"},
    "roof": {"generators.pv.profile": "p"},
    "reserve": {"market.reserve_price_per_mw_h": "p"},
}


def rows(pattern, count=24, minutes=60, start="2025-06-01"):
    step = timedelta(minutes=minutes)
    times = (datetime.fromisoformat(start) + at * step for at in range(count))
    return "".join(f"\n{pattern}".format(t=t, end=t + step, n=n) for n, t in enumerate(times))


QUARTERS = rows("{t}+02:00,2", 96, 15)


@pytest.fixture
def profile(tmp_path):
    def read(text, use="price", start="2025-06-01T08:00", **options):
        (tmp_path / "f.csv").write_text(text, "utf-8")
        case = solar_plant(time={"start": start, "step_minutes": 60, "timezone": "Europe/Berlin"})
        changes = {"product.start": start, "profiles.p": {"file": "f.csv"} | options} | USES[use]
        case, notes = case_and_notes(case, changes, tmp_path)
        return list(case.profiles["p"][:4]), " ".join(notes)

    return read


def reference(text, **options):
    home, energy, power = text.partition("\n")[0].split(";")
    columns = {home: ["id", "bus"], energy: "capacity_kwh"}
    columns[power] = ["p_charge_kw", "p_discharge_kw"]
    return {"file": "f.csv", "columns": columns} | options


@pytest.fixture
def batteries(tmp_path):
    def read(text, saved_as="utf-8", **options):
        (tmp_path / "f.csv").write_text(text, saved_as)
        plant = solar_plant(batteries=reference(text, **options))
        case, notes = case_and_notes(plant, folder=tmp_path)
        found = {row.id: (row.capacity_kwh, row.p_charge_kw) for row in case.batteries}
        return found, " ".join(notes)

    return read


@pytest.mark.parametrize(
    ("header", "use", "value", "warning"),
    [
        *(
            (header, "load", 8, "mean power")
            for header in ("Verbrauch (kWh)", "energy_wh", "consumptionKwh", "Conso kW·h")
        ),
        *(
            (header, "limit", 8, "mean power")
            for header in ("Kilowattstunden", "kW-hr", "кВт·ч", "EnergykWh", "kwhDelivered")
        ),
        *((header, "load", 2, "") for header in ("kWh/h", "Power (kW)", "Load kW (95%)")),
        *((header, "limit", 2, "") for header in ("maxkW", "PeakkW", "p_k_w")),
        *((header, "limit", 0.002, "") for header in ("PeakW", "Puissance (Wc)")),
        ("Limit (MWel)", "limit", 2000, ""),
        ("Load in percent", "load", 0.02, "per cent"),
        ("Load (%)", "load", 0.02, "per cent"),
        ("Strøm [A]", "load", 2, "current"),
        ("Limit (MW)", "limit", 2000, ""),
        ("Limit (Wh)", "limit", 0.008, "mean power"),
        ("Limit (%)", "limit", 2, "a share"),
        ("Spot (MWh)", "price", 2, ""),
        ("Price per 15 min (EUR/MWh)", "price", 2, ""),
        ("price_eur_per_kwh", "price", 2000, ""),
        ("Preis (ct/kWh)", "price", 20, ""),
        ("EUR per MW per half hour", "reserve", 4, ""),
        ("euros par MW et par demi-heure", "reserve", 4, ""),
        ("EUR/(MW·30min)", "reserve", 4, ""),
        ("EUR/MW und Tag", "reserve", 2 / 24, ""),
        ("EUR/MW/h (15 min)", "reserve", 2, ""),
        ("€/MW/ISP", "reserve", 8, ""),
        ("EUR/kW/h", "reserve", 2000, ""),
        ("EUR/MW-day", "reserve", 2 / 24, ""),
        ("Price up/down (EUR/MW)", "reserve", 2, ""),
    ],
)
def test_a_profiles_unit_is_converted_for_its_use(header, use, value, warning, profile):
    values, notes = profile(f"t,{header}{QUARTERS}", use)
    assert values[0] == pytest.approx(value)
    assert warning in notes if warning else not notes


@pytest.mark.parametrize(
    ("text", "use", "value", "warning"),
    [
        ("Unit,kWh\nt,value" + QUARTERS, "load", 8, "mean power"),
        ("Prices in EUR/MW/30min\nt,price" + QUARTERS, "reserve", 4, ""),
        ("t,price,unit" + rows("{t}Z,2,EUR/MW/30 min"), "reserve", 4, ""),
        ("t,limit" + rows("{t}Z,70%"), "limit", 0.7, "a share"),
        ("t,pv" + rows("{t}Z,70%"), "roof", 0.7, ""),
        ("t,pv (%)" + rows("{t}Z,0.7"), "roof", 0.7, "as shares"),
        ("t,kWh" + rows("{t}Z,{n}"), "load", 6, "meter's totals"),
    ],
    ids=lambda own: str(own)[:20],
)
def test_a_unit_is_seen_wherever_it_stands(text, use, value, warning, profile):
    values, notes = profile(text, use)
    assert values[0] == pytest.approx(value)
    assert warning in notes if warning else not notes


def test_a_factor_is_the_whole_conversion(profile):
    assert profile(f"t,kWh{QUARTERS}", "load", factor=4) == ([8] * 4, "")
    values, notes = profile(f"t,Wh{QUARTERS}", "load", factor=0.001)
    assert values[0] == 0.002
    assert "needs another 4" in notes


@pytest.mark.parametrize(
    "header",
    [
        *("c€/kWh", "Preis je kWh", "öre/kWh", "EUR/Wh", "GBP/MW/h", "Ft/MW/h", "EUR/MW/month"),
        *("EUR/MW (30 min)", "price_eur_mw_4h", "kEUR/MW/h", "T€/MW", "EUR/GW/h"),
    ],
)
def test_an_uncertain_price_asks_for_its_factor(header, profile):
    with pytest.raises(vppgen.InputError, match='"factor"'):
        profile(f"t,{header}{QUARTERS}", "reserve")


@pytest.mark.parametrize("header", ["kEUR/MWh", "EUR/GWh", "Mio. EUR per MWh"])
def test_energy_prices_in_thousands_ask_for_their_factor(header, profile):
    with pytest.raises(vppgen.InputError, match='"factor"'):
        profile(f"t,{header}{QUARTERS}", "price")


@pytest.mark.parametrize(
    "text",
    [
        "H;Akku (Wh);Teho (W)\n1;9000;3000",
        "H;E [MWh];Leistung in Watt\n1;0,009;3000",
        "H;energy_k_wh;Moc w kW\n1;9;3",
        "H;E;P kW (max 70%)\n1;9000 Wh;3kW",
        "H;E;P\n;MWh;W\n1;0,009;3000",
        "H;E;P\n1.0;9;3\n2;0;0\n3;0 kWh;5\n4;0,0;",
    ],
)
def test_one_battery_however_it_is_written(text, batteries):
    assert batteries(text) == ({"1": (9, 3)}, "")


@pytest.mark.parametrize(
    ("header", "cell", "words"),
    [
        ("P [A]", "16", "current"),
        ("Fuse (3x25A)", "25", "current"),
        ("P", "16 A", "line 2.*current"),
        ("P (% of kWp)", "70", "share"),
        ("P", "70 %", "line 2.*%"),
        ("P", "3 kWh", "kWh"),
    ],
)
def test_another_quantity_is_refused(header, cell, words, batteries):
    with pytest.raises(vppgen.InputError, match=words):
        batteries(f"H;E;{header}\n1;9;{cell}")


@pytest.mark.parametrize("header", ["P (kWh)", "P (kVA)", "Sicherung in A"])
def test_a_unit_that_may_be_meant_is_named(header, batteries):
    found, notes = batteries(f"H;E;{header}\n1;9;3")
    assert (found, header in notes) == ({"1": (9, 3)}, True)
    factors = {"p_charge_kw": 1, "p_discharge_kw": 1}
    assert batteries(f"H;E;{header}\n1;9;3", factors=factors) == (found, "")


@pytest.mark.parametrize(
    "text",
    [
        *(HOMES + row for row in ("合計;31;12", ";31;12", "Σ;31 kWh;", "Ukupno;31;4")),
        HOMES + "Összesen;31;12\nÁtlag;10,33;4",
        HOMES.replace("P\n", "P\nToplam;31;12\n"),
        HOMES.replace("103", "Nord;23,5;9\n103") + "Alle;31;12",
    ],
)
def test_totals_in_any_language(text, batteries):
    found, notes = batteries(text)
    assert list(found) == ["101", "102", "103"]
    assert "totals" in notes


@pytest.mark.parametrize("ids", ["1 2 3", "A B C", "H8 H9 H10", "Elm_1 Oak_7 Mill_3", "Jo Al Cy"])
def test_a_home_may_be_as_large_as_two(ids, batteries):
    text = "H;E;P\n{};5;2\n{};5;2\n{};10;4".format(*ids.split())
    found, notes = batteries(text)
    assert list(found) == ids.split()
    assert "'Cy' is the sum" in notes if "Cy" in ids else not notes


@pytest.mark.parametrize(
    ("text", "label"),
    [
        (HOMES + "104;31;12", "104"),
        (HOMES.replace("P\n", "P\n3;31;12\n"), "3"),
        (NAMED + "Nord;11;5\nOla;4;1\nEwa;2;1", "Nord"),
    ],
)
def test_a_sum_that_is_named_like_a_home_draws_a_warning(text, label, batteries):
    found, notes = batteries(text)
    assert label in found
    assert f"'{label}' is the sum" in notes


def test_a_total_among_names_needs_a_known_label(batteries):
    found, notes = batteries(NAMED + "Ola;4;1\nRazem;15;6\nŚrednia;5;2")
    assert (list(found), "totals" in notes) == (["Ala", "Jan", "Ola"], True)
    for last in ("Kopā;15;6\nVidēji;5;2", "Yhteensä;16;7", "Keskiarvo;5;2"):
        with pytest.raises(vppgen.InputError, match=r"line 5.*totals.*second row"):
            batteries(NAMED + "Ola;4;1\n" + last)
    found, notes = batteries(NAMED.replace("Jan", "Cy;11;5\nJan") + "Ola;0;0")
    assert (list(found), notes) == (["Ala", "Cy", "Jan"], "")


def test_a_meter_with_and_without_its_point_is_named(tmp_path):
    (tmp_path / "f.csv").write_text("H;E;P\n101.0;9;3")
    loads = [{"id": "shop", "bus": "101.0", "p_kw": 1}]
    plant = solar_plant(batteries=reference(HOMES), loads=loads)
    assert "meters 101.0 are others than 101" in case_and_notes(plant, folder=tmp_path)[1][0]


def test_a_cell_with_a_unit_settles_the_decimal_mark(batteries):
    assert batteries("H;E;P\n1;17,254;3,7 kW") == ({"1": (17.254, 3.7)}, "")


def test_an_unknown_demand_is_named(tmp_path):
    (tmp_path / "f.csv").write_text("H,D\none,0.5\ntwo,n/a\nthree,0")
    loads = {"file": "f.csv", "columns": {"H": ["id", "bus"], "D": "p_kw"}}
    case, (note,) = case_and_notes(solar_plant(loads=loads), folder=tmp_path)
    assert [row.id for row in case.loads] == ["one"]
    assert "no load for two," in note


def test_production_with_the_other_sign(profile):
    assert "negative" in profile("t,pv" + rows("{t}Z,-0.1"), "roof")[1]
    assert profile("t,pv" + rows("{t}Z,-0.1"), "roof", factor=-1) == ([0.1] * 4, "")


def test_a_table_of_rows_and_files(tmp_path):
    (tmp_path / "f.csv").write_text(HOMES + "104;;\n")
    row = {"id": "104", "bus": "104", "capacity_kwh": 9, "p_charge_kw": 3, "p_discharge_kw": 3}
    plant = solar_plant(batteries=[row, reference(HOMES)], fleets=[{"id": "unfinished"}])
    jsonschema.validate(plant | {"fleets": []}, json.loads(schema_text(vppgen.Case)))
    write_json(tmp_path / "case.json", plant)
    changes = ["fleets=null", "batteries.102.capacity_kwh=1", "batteries.104.capacity_kwh=2"]
    flags = [f"--set={change}" for change in (*changes, "batteries.1.defaults.soc_min=0.1")]
    assert command("convert", "case.json", "out.json", *flags, cwd=tmp_path).returncode == 0
    found = vppgen.load_case(tmp_path / "out.json").batteries
    assert [(row.capacity_kwh, row.soc_min) for row in found] == [
        (2, 0),
        *((size, 0.1) for size in (13.5, 1, 7.5)),
    ]
    bad = command("validate", "case.json", "--set=batteries.103.capacity_kwh=-1", cwd=tmp_path)
    assert "batteries[103].capacity_kwh (f.csv, line 4)" in bad.stderr


@pytest.mark.parametrize(
    ("name", "encoding", "is_refused"),
    [
        *(("Łódź", "cp1250", True), ("Москва", "cp1251", True)),
        *(("Dvořák", "cp1250", False), ("PŁOCK", "cp1250", False)),
    ],
)
def test_another_code_page_is_never_read_in_silence(name, encoding, is_refused, batteries):
    text = f"H;E;P\n{name};9;3"
    if is_refused:
        with pytest.raises(vppgen.InputError, match='"encoding"'):
            batteries(text, encoding)
    else:
        assert '"encoding"' in batteries(text, encoding)[1]
    assert batteries(text, encoding, encoding=encoding) == ({name: (9, 3)}, "")


@pytest.mark.parametrize(
    ("header", "pattern", "first"),
    [
        ("MTU", "{t:%d.%m.%Y %R} - {end:%d.%m.%Y %R} (UTC)", 6),
        ("MTU (UTC)", "{t:%F %R} - {end:%R} (UTC)", 6),
        ("MTU", "{t:%F %R}-{end:%R} GMT", 6),
        ("Day;MTU", "{t:%F};{t:%R} - {end:%R} (UTC)", 6),
        ("Day;MTU", "{t:%F};{t:%R}-{end:%R} (UTC+1)", 7),
        ("MTU", "{t:%F %R} - {end:%R} (EET)", 9),
    ],
)
def test_a_zone_after_a_span_is_that_of_its_start(header, pattern, first, profile):
    assert profile(f"{header};p" + rows(pattern + ";{n}")) == ([*range(first, first + 4)], "")


@pytest.mark.parametrize(
    "hours",
    [
        "00:00 01:00 02A:00 02B:00 03:00",
        "00:00 01:00 02:00a 02:00b 03:00",
        "00-01 01-02A 02A-02B 02B-03 03-04",
    ],
)
def test_hours_a_and_b(hours, profile):
    text = "".join(f"\n26.10.2025;{hour};{n}" for n, hour in enumerate(hours.split()))
    assert profile("Datum;Stunde;p" + text, start="2025-10-26T01:00") == ([1, 2, 3, 4], "")


@pytest.mark.parametrize(("hours", "values"), [(2, [12, 12, 13, 14]), (3, [8, 8, 9, 9])])
def test_blocks_as_the_clocks_go_forward(hours, values, profile):
    text = "t,p" + rows("{t},{n}", 30, 60 * hours, "2025-03-29")
    assert profile(text, start="2025-03-30T00:00", timezone="Europe/Berlin") == (values, "")


@pytest.mark.parametrize("gaps_s", [(7, 413, 60, 1320), (300, 600, 900), (56, 64, 61, 59)])
def test_uneven_stamps_hold_until_the_next(gaps_s, profile):
    seconds = itertools.accumulate(itertools.islice(itertools.cycle(gaps_s), 400), initial=0)
    times = [datetime(2025, 6, 1, 7) + timedelta(seconds=later) for later in seconds]
    text = "t,p" + "".join(f"\n{time}+02:00,{time.hour}" for time in times)
    values, notes = profile(text)
    assert (values, '"hold_seconds"' in notes) == (pytest.approx([8, 9, 10, 11]), True)


def test_two_sensors_are_not_mixed(profile):
    text = "entity_id,state,last_changed" + rows("pv,1,{t}Z")
    text += rows("house,2,{t}Z", start="2025-06-01T00:07")
    with pytest.raises(vppgen.InputError, match=r'mixes the series pv, house.*"where"'):
        profile(text)
    assert profile(text, where={"entity_id": "house"}) == (pytest.approx([2] * 4), "")


def test_blocks_by_their_hours(profile):
    text = "Day;Block;p" + rows("{t:%F};{t:%H}-{end:%H};{n}", 18, 240, "2025-03-29")
    assert profile(text, start="2025-03-30T01:00", timezone="Europe/Berlin") == ([6, 6, 7, 7], "")


def test_rare_changes_need_their_hold(profile):
    text = "t,p" + "".join(f"\n2025-06-01T{hour:02}:00+02:00,{hour}" for hour in (0, 6, 10, 11))
    with pytest.raises(vppgen.InputError, match='"hold_seconds"'):
        profile(text)
    assert profile(text, hold_seconds=86_400) == ([6, 6, 10, 11], "")


def test_files_with_no_header(profile):
    assert profile("Prices" + rows("{t}Z;{n}")) == ([6, 7, 8, 9], "")
    with pytest.raises(vppgen.InputError, match=r'no header.*"column"'):
        profile(rows("{t}Z;1;{n}"))
    assert profile(rows("{t}Z;1;{n}"), column="3") == ([6, 7, 8, 9], "")
    with pytest.raises(vppgen.InputError, match="no header"):
        profile(rows("2025;06;01;{n};4.5"), column="5")
