"""Files that are easy to misread: each gives its right values, a warning, or a refusal."""

import gzip
import json
import tracemalloc
import zipfile
from datetime import datetime, timedelta

import openpyxl
import pytest

import vppgen
from tests.support import CASES, faults_of, solar_plant
from vppgen import limits
from vppgen.readers.loading import case_and_notes

BERLIN, CHICAGO = "Europe/Berlin", "America/Chicago"
# The others are tested with their subjects.
FOLDERS = sorted(
    path.parent
    for path in (CASES / "wrong").glob("*/case.json")
    if not path.parent.name.startswith(("45", "46", "47", "48"))
    if not (path.parent / "results.csv").exists()
)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_known_faults(folder):
    right = json.loads((folder / "expected.json").read_text("utf-8"))["right"]
    if folder.name.startswith(("35", "41")) or "refuse_naming" in right:
        words = right.get("refuse_naming") or right["or_refuse_naming"]
        assert words in faults_of(folder / "case.json")[0].message
        return
    case, notes = case_and_notes(folder / "case.json")
    if "capacity_kw" in right:
        assert vppgen.solve(case).capacity_kw == pytest.approx(right["capacity_kw"])
        return
    if all(key.startswith("or_") for key in right):
        assert right["or_warn_naming"] in notes[0]
        return
    if folder.name == "04-weather-service-utc":  # Nothing in that file tells its zone.
        assert right["or_warn_naming"] in notes[0]
        case = vppgen.load_case(folder / "case.json", {"profiles.outdoor.timezone": "UTC"})
    if "profile" in right:
        found = case.profiles[right["profile"]][: len(right["values"])]
        assert found == pytest.approx(right["values"], abs=right.get("tolerance", 1e-9))
        return
    (table,) = right.keys() - {"note"}
    rows = case.model_dump(mode="json")[table]
    for wanted in right[table]:
        assert pytest.approx(wanted) in [{name: row[name] for name in wanted} for row in rows]


@pytest.fixture
def load(tmp_path):
    def loaded(text, start="2025-06-01T08:00", zone=BERLIN, key="profiles.p", **options):
        (tmp_path / "f.csv").write_text(text, encoding="utf-8")
        case = solar_plant(time={"start": start, "step_minutes": 60, "timezone": zone})
        case["product"]["start"] = start
        file = {"file": str(tmp_path / "f.csv")} | options
        case, notes = case_and_notes(case, {key: file})
        return case, " ".join(notes)

    return loaded


def rows(pattern, first=0, count=24, start="2025-06-01", minutes=60):
    """`{t}` is the time, and `{n}` counts from `first`."""
    times = (datetime.fromisoformat(start) + at * timedelta(minutes=minutes) for at in range(count))
    return "".join(f"\n{pattern}".format(t=own, n=first + at) for at, own in enumerate(times))


HOURS = rows("{t},{n}")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *((f"{header},p" + HOURS, 6) for header in ("hourutc", "TimeUtc", "GMT_TIME", "UTCStart")),
        ("Time (EET/EEST),p" + HOURS, 9),
        ("Time (GMT/BST),p" + HOURS, 7),
        ("datetime_beginning_ept,p" + HOURS, 2),
        ("Time [Asia/Tokyo],p" + HOURS, 15),
        ("local time,p" + HOURS, 8),
        ("time,p" + rows("{t} EDT,{n}"), 2),
        ("time,p" + rows("{t} Europe/London,{n}"), 7),
        ("time,p" + rows("{t}+01:00[Europe/London],{n}"), 7),
        ("time,Time Zone,p" + rows("{t},EDT,{n}"), 2),
        ("time (UTC),p" + rows("{t:%F %H}:00-{t:%H}:59,{n}"), 6),
        ("From - To (UTC),p" + rows("{t} - {t},{n}"), 6),
        ("when,p" + rows("{t:%Y%m%d %H%M}Z,{n}"), 6),
        *(
            (f"{header} UTC,p" + HOURS, 7)
            for header in ("IntervalEnd", "periodending", "ENDTIME", "Zeit bis", "Date de fin")
        ),
        ("Date;Hours (UTC);p" + rows("{t:%F};{t:%H} - {t:%H};{n}"), 6),
        ("time UTC;p" + rows("{t:%F %H.%M};{n}", count=48, minutes=30), 12.5),
        ("time UTC;p" + rows("{t:%d\xa0%b\xa0%Y\xa0%I:%M\u202f%p};{n}"), 6),
        ("Weekend time UTC,p" + HOURS, 6),
        ("time,p" + rows("{t:%a %b %d %Y %T} GMT+0100 (British Summer Time),{n}"), 7),
        ("Date (HE UTC),p" + rows("31/05/2025 {n:02},0", 1) + rows("01/06/2025 {n:02},{n}", 1), 7),
        ("Interval,GMTIntervalEnd,p" + rows("{t},{t},{n}"), 7),
        ("time (UTC),p\n#" + HOURS, 6),
        ("label,time,p" + rows("{t:%d %b %R},{t}+02:00,{n}"), 8),
        ("With summer and winter time\nlocal time,p" + HOURS, 8),
        ("date UTC,hhmm,p" + rows("{t:%F},{t.hour}{t:%M},{n}", count=48, minutes=30), 12.5),
    ],
    ids=lambda own: str(own)[:40],
)
def test_what_a_file_states_needs_no_warning(text, value, load):
    case, notes = load(text)
    assert (case.profiles["p"][0], notes) == (value, "")


@pytest.mark.parametrize(
    ("text", "value", "option", "setting", "settled"),
    [
        ("time,p" + HOURS, 8, "timezone", "UTC", 6),
        ("time (MEZ),p" + HOURS, 8, "timezone", "Etc/GMT-1", 7),
        ("time,p" + rows("{t} CET,{n}"), 7, "timezone", BERLIN, 8),
        ("Made 2025-07-01 09:00 CEST\nAll in UTC\ntime,p" + HOURS, 6, "timezone", "Etc/GMT-1", 7),
        ("t,p" + rows("{t}+02:00,{n}", start="2025-06-01 01:00"), 7, "stamps", "end", 8),
        ("t,p" + rows("{t}Z,{n}", 0, 48, "2025-05-31 22:30", 30), 16.5, "stamps", "start", 15.5),
        ("t,p" + rows("{t}Z,{n}") + "\n2025-06-02 00:00Z,-9999", 6, "missing", [-9999], 6),
        ("Local Standard Time,p" + HOURS, 7, "timezone", BERLIN, 8),
        ("Tid(norsk normaltid),p" + HOURS, 7, "timezone", BERLIN, 8),
        ("Site,Time Zone,Local Time Zone\nA,-3,1\ntime,p" + HOURS, 3, "timezone", "UTC", 6),
        ("utc_offset_seconds,timezone\n3600,Europe/Berlin\nt,p" + HOURS, 7, "timezone", BERLIN, 8),
        ("Values are hour ending\nt,p" + rows("{t}Z,{n}"), 7, "stamps", "start", 6),
        ("For the period ending June\nt,p" + rows("{t}Z,{n}"), 6, "stamps", "end", 7),
        (
            "Date,Time UTC,p" + rows("2025-06-01,{t:%R},{n}", start="2025-06-01 01:00"),
            *(6, "stamps", "start", 5),
        ),
    ],
    ids=range(14),
)
def test_what_is_assumed_names_the_option_that_settles_it(
    text, value, option, setting, settled, load
):
    case, notes = load(text)
    assert case.profiles["p"][0] == value
    assert f'"{option}"' in notes
    case, notes = load(text, **{option: setting})
    assert (case.profiles["p"][0], notes) == (settled, "")


def test_two_columns_of_times(load):
    text = "issued,valid,p" + rows("{t} UTC,2025-06-03 {t:%T} UTC,{n}")
    assert "not those under 'valid'; settle that with \"time_column\"" in load(text)[1]
    text = "made,time,p" + rows("2025-05-01 12:00Z,{t}Z,{n}")
    assert load(text)[0].profiles["p"][0] == 6


@pytest.mark.parametrize(
    ("day", "numbers"),
    [
        ("2024-11-03", list(range(1, 26))),
        ("2024-11-03", list(range(25))),
        ("2024-11-03", [1, 2, "2X", *range(3, 25)]),
        ("2024-11-03", [0, 1, *range(1, 24)]),
        ("2025-03-09", list(range(1, 24))),
        ("2025-03-09", [1, 2, *range(4, 25)]),
        ("2025-03-09", [1, *range(3, 25)]),
        ("2025-03-09", [0, 1, *range(3, 24)]),
    ],
)
def test_numbered_hours_when_the_clocks_change(day, numbers, load):
    text = "date,hour,p" + "".join(f"\n{day},{own},{at}" for at, own in enumerate(numbers))
    case, _ = load(text, f"{day}T00:00", CHICAGO)
    assert case.profiles["p"] == tuple(range(len(numbers)))


def test_an_end_at_midnight_may_keep_its_days_date(load):
    text = "Date,End,p" + "".join(
        f"\n2025-06-0{1 + at // 24},{(at + 1) % 24}:00,{at}" for at in range(48)
    )
    assert load(text, "2025-06-01T23:00")[0].profiles["p"][:2] == (23, 24)


def test_a_note_on_each_columns_zone(load):
    text = "# time in UTC, local_time in Europe/Zurich\ntime,local_time,p" + rows("{t},{t},{n}")
    case, notes = load(text)
    assert (case.profiles["p"][0], "time_column" in notes) == (6, False)


def test_periods_of_the_day_beside_its_hours(load):
    text = "Data;Ora;Periodo;p"
    text += "".join(f"\n20250601;{at // 4 + 1};{at + 1};{at}" for at in range(96))
    assert load(text)[0].profiles["p"][:2] == (33.5, 37.5)


def test_quarters_within_numbered_hours(load):
    text = "DeliveryDate,DeliveryHour,DeliveryInterval,p"
    text += "".join(f"\n2025-06-01,{at // 4 + 1},{at % 4 + 1},{at}" for at in range(96))
    assert load(text)[0].profiles["p"][:2] == (33.5, 37.5)


def typical_year(pattern, years):
    days = [datetime(2001, 1, 1) + timedelta(days=at) for at in range(365)]
    return "".join(
        f"\n{pattern}".format(t=day.replace(year=years[day.month % len(years)], hour=hour))
        + f",{day:%m%d}{hour:02}"
        for day in days
        for hour in range(24)
        if day.day in (1, 28, 31)
    )


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("2025-07-01T08:00", (70107, 70108)),
        ("2024-02-29T08:00", (22808, 22809)),
        ("2025-12-31T23:00", (123123, 10100)),
    ],
)
def test_typical_years(start, expected, load):
    months = "".join(f"{month},2007\n" for month in range(1, 13))
    stitched = typical_year("{t:%Y%m%d:%H%M}", [2007, 2016, 2011])
    for text in (
        f"month,year\n{months}time(UTC+1),p{stitched}\n\np: a number (-)",
        "Month,Day,Hour,p" + typical_year("{t.month},{t.day},{t.hour}", [2001]),
    ):
        case, notes = load(text, start)
        assert case.profiles["p"][:2] == expected
        assert '"typical_year"' in notes


@pytest.mark.parametrize(
    ("header", "stamp", "first_day", "count"),
    [
        ("time", "{t:%m-%d %R}", "2025-06-01", 24),
        ("time", "{t:%d-%m %R}", "2025-05-31", 48),
        ("DATE", "{t:%m-%dT%T}", "2025-05-31", 48),
        ("Date/Time", " {t:%m/%d  %T}", "2025-05-31", 48),
        ("Zeit", "{t:%d.%m. %R}", "2025-06-01", 24),
        ("Datum;Uhrzeit", "{t:%d.%m.;%R}", "2025-06-01", 24),
        ("Date;Hour", "{t:%m-%d};{t.hour}", "2025-06-01", 24),
        ("when", "{t:%b %d, %I:%M %p}", "2025-06-01", 24),
    ],
)
def test_stamps_without_a_year(header, stamp, first_day, count, load):
    case, notes = load(f"{header};p" + rows(stamp + ";{n}", 24 - count, count, first_day))
    assert case.profiles["p"][:2] == (7, 8)
    assert "as it names no year" in notes


@pytest.mark.parametrize("year", [2023, 2024])
def test_ends_without_a_year_around_the_leap_day(year, load):
    text = "end,p" + rows("{t:%m-%d %R},{n}", 0, 72, f"{year}-02-28 01:00")
    assert load(text, f"{year}-02-28T23:00")[0].profiles["p"][:26] == tuple(range(23, 49))


def test_a_year_is_typical_only_if_something_says_so(load):
    text = "time,p" + typical_year("{t}Z", [2015])
    with pytest.raises(vppgen.InputError, match='set "typical_year" to true'):
        load(text)
    two_days = "t,p" + rows("{t},1", start="2024-05-31") + rows("{t},{n}")
    assert load(two_days)[0].profiles["p"][0] == 8
    assert load(text, typical_year=True)[0].profiles["p"][0] == 60106


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,spotpricenok" + rows("{t}Z,{n}"), "prices in NOK"),
        ("t,MCP (Rs/MWh)" + rows("{t}Z,{n}"), "prices in INR"),
        ("t,price_chf_kwh" + rows("{t}Z,{n}"), "CHF/kWh"),
        ("t,p" + rows("{t}Z,CHF {n}"), "prices in CHF"),
        ("t,p,unit" + rows("{t}Z,{n},SEK/MWh"), "prices in SEK"),
        ("Prices in DKK/MWh\nt,p" + rows("{t}Z,{n}"), "prices in DKK"),
        ("t,p" + rows("{t}Z,{n} €") + "\n2025-06-02T00:00Z,1 $", r"mixes \$, €"),
        ("t,p" + rows("{t}Z,{n}").replace(",6\n", ",-99.9\n"), "-99.9 is read as a gap"),
        ("t,p" + rows("{t}Z,{n}").replace(",6\n", ",ERR\n"), 'list it in "missing"'),
        ("t,area,p" + rows("{t}Z,A,{n}") + rows("{t}Z,B,1{n}"), '"where": {"area": "A"}'),
        ("date,hour,p" + rows("2025-06-01,{n},1", 1, 25), "counts 25 hours on 2025-06-01"),
        ("date,slot,p" + rows("2025-06-01,{n},7", 1, 40), "counts to 40 under 'slot'"),
        ("sun\n#DIV/0!\n1\n2", "line 2.*no number and no header"),
        ("p,when" + rows("{n},1 Jun"), "'1 Jun' under 'when'"),
    ],
    ids=lambda own: own[:20],
)
def test_refusals_name_their_cause(text, words, load):
    with pytest.raises(vppgen.InputError, match=words):
        load(text)


def test_codes_for_gaps_and_real_extremes(load):
    text = "t,p" + rows("{t}Z,{n}").replace(",9\n", ",-999\n")
    assert load(text)[0].profiles["p"][3] is None
    assert load(text, missing=[])[0].profiles["p"][3] == -999
    assert load(text, missing=[8, "-999"])[0].profiles["p"][:5] == (6, 7, None, None, 10)
    case, notes = load(text.replace("-999", "999"))
    assert (case.profiles["p"][3], "read as a value" in notes) == (999, True)


@pytest.mark.parametrize(
    ("code", "least", "value"),
    [(-999, -20, None), (-999.25, 0, None), (-7999, 0, None), (-99, 0, -99)],
)
def test_a_code_far_below_the_others_but_no_larger(code, least, value, load):
    text = "t,p" + rows("{t}Z,{n}", 3000).replace("3020", str(code)).replace("3021", str(least))
    case, notes = load(text)
    assert (case.profiles["p"][14], '"missing"' in notes) == (value, True)


def test_columns_of_zones_in_logs(load):
    def arrives(header, *zones):
        log = f"{header},departure,energy_kwh"
        log += "".join(f"\n2025-06-01 08:00,{own},2025-06-01 12:00,9" for own in zones)
        return load(log, key="ev_sessions")[0].ev_sessions[0].arrival.hour

    assert arrives("arrival,Start Time Zone", "UTC") == 10
    assert arrives("arrival (UTC),Timezone", BERLIN) == 10
    with pytest.raises(vppgen.InputError, match="mixes the time zones CEST, UTC"):
        arrives("arrival,Timezone", "CEST", "UTC")


def test_values_that_cannot_be():
    _, notes = case_and_notes(solar_plant(), {"generators.pv.profile": [0.5, -77]})
    assert "generators.profile of pv is -77 in the period" in " ".join(notes)


def test_a_currency_in_a_cells_format_beside_a_sheet_of_prose(tmp_path):
    book = openpyxl.Workbook()
    for row in (["price"], [60], [80]):
        book.active.append(row)
    for cell in book.active["A"][1:]:
        cell.number_format = "[$CHF-807]\\ #,##0.00"
    book.create_sheet("Read me", 0).append(["Prices of our supplier"])
    book.save(tmp_path / "p.xlsx")
    case = solar_plant(market={"price_per_mwh": {"file": str(tmp_path / "p.xlsx")}})
    assert "prices in CHF" in faults_of(case)[0].message
    assert vppgen.load_case(case, {"currency": "CHF"}).market.price_per_mwh == (60, 80)


def test_where_for_tables_and_for_all_columns(load):
    text = "sort,id,bus,p_nom_kw,p_kw\npv,a,x,5,\nload,b,x,,2\nPV2,c,x,3,\nSource: a survey"
    case, notes = load(text, key="generators", where={"Sort": ["pv", "pv2"]})
    assert [own.p_nom_kw for own in case.generators] == [5, 3]
    assert notes.endswith("left out the lines 5, as notes or totals")
    with pytest.raises(vppgen.InputError, match=r"no row with 'wind' under 'sort'.*'pv', 'load'"):
        load(text, key="generators", where={"sort": "wind"})
    text = "t,site,a,b" + rows("{t}Z,1,{n},1") + rows("{t}Z,2,1{n},2")
    case, _ = load(text, key="profiles", where={"site": 2}, missing=[-1])
    assert {name: own[0] for name, own in case.profiles.items()} == {"a": 16, "b": 2}


def test_totals_below_a_table(load):
    text = "id,bus,p_nom_kw\na,x,5\nb,x,3\nTotal,,8"
    assert len(load(text, key="generators")[0].generators) == 2
    with pytest.raises(vppgen.InputError, match="row of totals"):
        load(text.replace("8", "9"), key="generators")


def test_units_and_split_times_in_logs(load):
    log = "Started,Ended,Total Energy{}\n2025-06-01 08:00,2025-06-01 12:00,18.5"
    options = {"key": "ev_sessions", "defaults": {"charging": "even"}}
    assert load(log.format(" (kWh)"), **options)[0].ev_sessions[0].energy_kwh == 18.5
    assert "is read in Wh, so its median is 0.0185 kWh" in load(log.format(""), **options)[1]
    case, _ = load(log.format(""), key="ev_sessions", factors={"energy_kwh": 1})
    assert case.ev_sessions[0].min_charge_rate_per_h == pytest.approx(18.5 * 0.95 / 4 / 60)
    log = "Day,In (UTC),Out,energy_kwh\n01.06.2025,06:00,10:00,9"
    columns = {"Day": ["arrival", "departure"], "In": "arrival", "Out": "departure"}
    (car,) = load(log, key="ev_sessions", columns=columns)[0].ev_sessions
    assert (car.arrival.hour, car.departure.hour) == (8, 12)


@pytest.mark.parametrize("name", ["p.csv.gz", "p.zip"])
def test_a_packed_file_past_the_limit_fills_no_memory(name, tmp_path):
    block, count = b"1\n" * 500_000, limits.FILE_BYTES // 10**6 + 1
    if name.endswith(".gz"):
        (tmp_path / name).write_bytes(gzip.compress(block) * count)
    else:
        archive = zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED, compresslevel=1)
        with archive, archive.open("p.csv", "w") as member:
            member.writelines([block] * count)
    tracemalloc.start()
    try:
        (fault,) = faults_of(solar_plant(profiles={"p": {"file": str(tmp_path / name)}}))
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "unpacks to more than the limit" in fault.message
    assert peak_bytes < limits.FILE_BYTES / 10
