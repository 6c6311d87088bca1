"""Profiles, price downloads and charging logs."""

import json
from datetime import UTC, datetime, timedelta

import h5py
import openpyxl
import pytest

import vppgen
from tests.support import real_data, solar_plant


def case_at(start, steps=1, minutes=60, **changes):
    case = solar_plant(time={"start": start, "step_minutes": minutes}, market=None)
    case["product"] |= {"start": start, "duration_hours": steps * minutes / 60}
    return case | changes


def values(file, start, steps=1, minutes=60, currency="EUR", **options):
    profiles = {"p": {"file": str(file)} | options}
    case = vppgen.load_case(case_at(start, steps, minutes, profiles=profiles, currency=currency))
    return list(case.profiles["p"][:steps])


@pytest.fixture
def written(tmp_path):
    def write(text, name="p.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("name", "column", "start", "minutes", "expected"),
    [
        *(
            row
            for name in ("smard_2024_hourly", "smard_2024_quarter-hour")
            for row in (
                (name, "Schweiz", "2024-05-14T06:00Z", 60, [42.96, 14.17, 0.08, -1.25]),
                (name, "schweiz", "2024-10-27T00:00Z", 30, [70.65, 70.65, 70.28, 70.28]),
                (name, "Deutschland", "2024-05-15T06:00Z", 60, [84.45]),
            )
        ),
        ("smard_2024_hourly", "DE-LU", "2024-05-15T06:00Z", 60, [84.45]),
        ("smard_2024_hourly", "Slowenien", "2024-08-29T19:00+02:00", 60, [1022.27]),
        ("entsoe-old_DE-LU_2024", None, "2024-05-15T06:00Z", 60, [84.45]),
        ("entsoe-old_FR_2022", None, "2022-10-30T00:00Z", 60, [100.25, 100.15]),
        ("entsoe-old_FR_2022", None, "2022-04-04T08:00+02:00", 60, [2987.78]),
        ("entsoe-old_FR_2022", None, "2022-03-27T00:00Z", 60, [221.93, 214.02]),
        ("entsoe-old_FR_2023_resaved", None, "2023-03-26T00:00Z", 60, [53.53, 55.86]),
        ("entsoe-old_two-columns_2015", None, "2015-01-05T00:00+01:00", 60, [36.56]),
        ("entsoe-new_CH_2025-09-12", None, "2025-09-12T06:00Z", 60, [105.80]),
        ("entsoe-new_FI_2024_hourly", None, "2024-10-27T00:00Z", 60, [-0.05, -0.11]),
        ("entsoe-new_FI_2024_hourly", None, "2024-03-31T00:00Z", 60, [42.02, 42.10]),
        ("entsoe-new_FI_2025_quarter-hour", None, "2025-10-01T06:15Z", 15, [109.97]),
        ("entsoe-new_DE-LU_2025_two-sequences", None, "2025-05-14T06:00Z", 15, [99.56]),
        ("energy-charts_NL_2025-week27", None, "2025-06-29T22:00Z", 60, [98.73]),
        ("energy-charts_SI_2025", None, "2025-10-26T00:00Z", 15, {0: 75.33, 4: 63.05}),
        ("energy-charts_DE-LU_2023_german", None, "2022-12-31T23:15Z", 15, [-29.95]),
    ],
)
def test_real_downloads(name, column, start, minutes, expected):
    expected = dict(enumerate(expected)) if isinstance(expected, list) else expected
    found = values(
        real_data(f"prices/{name}.csv"), start, max(expected) + 1, minutes, column=column
    )
    assert {at: found[at] for at in expected} == expected


@pytest.mark.parametrize(
    ("one", "other", "start", "steps"),
    [
        ("smard_2024_hourly", "entsoe-old_DE-LU_2024", "2024-03-29T23:00Z", 71),
        ("smard_2024_quarter-hour", "entsoe-old_DE-LU_2024", "2024-03-30T23:00Z", 23),
    ],
)
def test_two_publishers_agree_through_clock_changes(one, other, start, steps):
    found = values(real_data(f"prices/{one}.csv"), start, steps, column="Deutschland")
    assert found == values(real_data(f"prices/{other}.csv"), start, steps)


def test_real_mixed_resolution_second_auction_and_gaps():
    mixed = real_data("prices/energy-charts_SI_2025.csv")
    quarters, hours = (
        values(mixed, "2025-09-29T22:00Z", 192, 15),
        values(mixed, "2025-09-29T22:00Z", 48),
    )
    assert quarters[92:96] == [hours[23]] * 4
    assert (len(set(quarters[96:100])), sum(quarters[96:100]) / 4) == (4, pytest.approx(hours[24]))
    assert len(values(mixed, "2025-05-13T22:00Z", 96, 15)) == 96
    with pytest.raises(vppgen.InputError, match="no value for the step at 2025-05-14T22:00"):
        values(mixed, "2025-05-13T22:00Z", 25)
    two = real_data("prices/entsoe-new_DE-LU_2025_two-sequences.csv")
    assert values(two, "2025-05-14T06:00Z", 1, 15, sequence=2) == [191.26]


OLD_ENTSOE = """"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|XX"
"30.03.2025 01:00 - 30.03.2025 02:00","1.00","EUR"
"30.03.2025 02:00 - 30.03.2025 03:00","99.00","EUR"
"30.03.2025 03:00 - 30.03.2025 04:00","2.00","EUR"
"30.03.2025 04:00 - 30.03.2025 05:00","n/e",""
"26.10.2025 02:00 - 26.10.2025 03:00","3.00","EUR"
"26.10.2025 02:00 - 26.10.2025 03:00","4.00","EUR"
"""
NEW_ENTSOE = """MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)
30/03/2025 01:00:00 (CET) - 30/03/2025 03:00:00 (CEST),X,Sequence Sequence 2,99,
30/03/2025 01:00:00 (CET) - 30/03/2025 03:00:00 (CEST),X,Sequence Sequence 1,1,
30/03/2025 03:00:00 (CEST) - 30/03/2025 03:30:00,X,Without Sequence,1.5,
30/03/2025 03:30:00 - 30/03/2025 04:00:00,X,Without Sequence,2.5,
26/10/2025 02:00:00 (CEST) - 26/10/2025 02:00:00 (CET),X,Without sequence,3,
26/10/2025 02:00:00 (CET) - 26/10/2025 03:00:00,X,Without sequence,4,
"""
SMARD = """\ufeffDatum von;Datum bis;Dort [€/MWh] Berechnet;Hier [€/MWh] Originalauflösungen
30.03.2025 01:00;29.03.2025 02:00;1.022,27;1,00
30.03.2025 03:00;30.03.2025 03:15;-;2,00
30.03.2025 03:15;30.03.2025 03:30;-;-
26.10.2025 02:00;26.10.2025 03:00;-;3,00
26.10.2025 02:00;26.10.2025 03:00;-;4,00
"""
CHARTS = """\ufeff"Licence, with a comma",,
Date (GMT+1),Nuclear,Day Ahead Auction (XX)
,Power (MW),"Price (EUR/MWh, EUR/tCO2)"
2025-03-30T01:00+01:00,7,1
2025-03-30T03:00+02:00,7,2
2025-10-26T02:00+02:00,7,3
2025-10-26T02:00+01:00,7,4"""


@pytest.mark.parametrize("text", [OLD_ENTSOE, NEW_ENTSOE, SMARD, CHARTS], ids=range(4))
def test_downloads_with_the_same_quirks(text, written):
    file, chosen = written(text), {"column": "hier"} if text == SMARD else {}
    assert values(file, "2025-03-30T00:00Z", 2, **chosen) == [1, 2]
    assert values(file, "2025-10-26T00:00Z", 2, **chosen) == [3, 4]
    with pytest.raises(vppgen.InputError, match="no value for the step at 2025-03-30T02:00"):
        values(file, "2025-03-30T00:00Z", 3, **chosen)
    with pytest.raises(
        vppgen.InputError, match=r'EUR/MWh, and the case in CHF/MWh; give the "factor"'
    ):
        values(file, "2025-03-30T00:00Z", currency="CHF", **chosen)
    assert values(file, "2025-03-30T00:00Z", currency="CHF", factor=0.5, **chosen) == [0.5]


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n2\n",
        "sun\n1,5\n2\n",
        "Sun of 2025\n\nsun\n[-]\n1.5\n2\n\n",
        "hour,p\n6,1.5\n7,2\n",
        "time,value\n2025-06-01T06:00Z,1.5\n2025-06-01T07:00Z,2\n",
        "Export;01.06.2025\ntime;value\n01.06.2025 09:00;2\n01.06.2025 08:00;1,5\n",
        "Datum;Uhrzeit;Wert\n01.06.2025;08:00;1\n01.06.2025;08:30;2\n01.06.2025;09:00;2\n01.06.2025;09:30;2\n",
        "time (UTC)\tx\n2025-06-01 06:00\t1.5\n2025-06-01 07:00\t2\n",
        "timestamp,x\n1748757600,1.5\n1748761200,2\n",
        "ts,p\n1748754000000000000,9\n1748757600000000000,1.5\n1748761200000000000,2\n",
        "MESS_DATUM;p\n2025060107;9\n2025060108;1.5\n2025060109;2\n",
        "time,p\n202506010700,9\n202506010800,1.5\n202506010900,2\n",
        "Time (UTC+01:00),p\n2025-06-01 06:00,9\n2025-06-01 07:00,1.5\n2025-06-01 08:00,2\n",
        "Date,Time (UTC),p\n2025-06-01,05:00,9\n2025-06-01,06:00,1.5\n2025-06-01,07:00,2\n",
        "time,p\n[UTC],[-]\n2025-06-01 06:00,1.5\n2025-06-01 07:00,2\n",
        "End,Start,p\n2025-06-01 09:00,2025-06-01 08:00,1.5\n2025-06-01 10:00,2025-06-01 09:00,2\n",
        "period_end,p\n2025-06-01 08:00,9\n2025-06-01 09:00,1.5\n2025-06-01 10:00,2\n",
        "date,hour,p\n2025-06-01,9,1.5\n2025-06-01,10,2\n2025-06-01,24,9\n",
        "time,p\n06/13/2025 9 AM,9\n06/01/2025 8 AM,1.5\n06/01/2025 9 AM,2\n",
        "0\n1.5\n2.0\n",
    ],
    ids=range(20),
)
def test_plain_profiles(text, written):
    assert values(
        written(text), "2025-06-01T06:00Z", 2, timezone=None if "UTC" in text else "Europe/Zurich"
    ) == [1.5, 2]


def test_profiles_in_excel_and_hdf5_and_all_columns_at_once(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["when", "p", "q"],
        [datetime(2025, 6, 1, 6), 1.5, 3],
        [datetime(2025, 6, 1, 7), 2, 4],
    ):
        book.active.append(row)
    book.save(tmp_path / "p.xlsx")
    with h5py.File(tmp_path / "p.h5", "w") as file:
        file.update({"p": [1.5, 2], "q": [3, 4]})
    for name in ("p.xlsx", "p.h5"):
        profiles = {"file": str(tmp_path / name), "timezone": "UTC", "r": [5, 6]}
        case = vppgen.load_case(case_at("2025-06-01T06:00Z", 2, profiles=profiles))
        assert case.profiles == {"p": (1.5, 2), "q": (3, 4), "r": (5, 6)}


def quarter_hours(missing):
    start = datetime(2025, 6, 1, 4, tzinfo=UTC)
    return "t,x\n" + "".join(
        f"{start + at * timedelta(minutes=15)},1\n" for at in range(24) if at not in missing
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (quarter_hours({9, 10, 11}), "no value for the step at 2025-06-01T06:00"),
        ("t,a,b\n2025-06-01T06:00Z,1,2", "choose one with \"column\": 'a', 'b'"),
        ("t,a\n2025-06-01 06:00,1", 'set "timezone"'),
        ("t,a\n2025-06-01T06:00Z,1\n2025-06-01T06:00Z,2", "line 3.*again, with another value"),
        ("t,a\n2025-06-01T06:00Z,1\n2025-06-01T07:00Z,x", "line 3.*'x', which is no number"),
        ("t,a\n2025-06-01T06:00Z,1\n2025-06-31T07:00Z,1", "line 3.*no date and time"),
        ("t,a\n2025-06-01T06:00Z,1,5", "3 cells under 2 headers"),
        ("hour,p\n0,1\n1,2", "'0' under 'hour', which is no date with a time"),
        ("year,month,day,hour,p\n2025,6,1,6,1", 'count from 0 or from 1; set "stamps"'),
        (",p\n06/01 00:00,1", 'has 06/01, which may be 06 January or 01 June; set "day_first"'),
        ("Periode;p\n31.06. 00:00;1", "'31.06. 00:00', which is no date"),
        ("In GMT\nIn CET\ntime,p\n2025-06-01 06:00,1", 'outside its table; say in "timezone"'),
        ("t,price (p/kWh)\n2025-06-01T06:00Z,1", '"factor"'),
        ("t,Price CHF\n2025-06-01T06:00Z,1", "prices in CHF"),
        ("time,a\n06:00,1\n07:00,2", "no date with a time"),
        ("t,Preis (Rp/kWh)\n2025-06-01T06:00Z,1", '"factor"'),
        ("a\n1\n\n2\n3\n", "line 3.*empty line"),
    ],
)
def test_faulty_profiles(text, words, written):
    with pytest.raises(vppgen.InputError, match=words):
        values(written(text), "2025-06-01T06:00Z")


def test_rows_as_steps_and_lines_in_one_cell(written):
    assert values(written("hour,p\n0,1\n1,2"), "2025-06-01T06:00Z", 2, time_column=False) == [1, 2]
    lines = (line.replace('"', "", 2).replace('"', '""') for line in OLD_ENTSOE.splitlines())
    assert values(written("".join(f'"{line}"\n' for line in lines)), "2025-03-30T00:00Z", 2) == [
        1,
        2,
    ]


def test_a_gap_elsewhere_is_kept_as_null(written, tmp_path):
    profiles = {"p": {"file": str(written(quarter_hours({5})))}}
    case = case_at("2025-06-01T06:00Z", profiles=profiles)
    case["time"]["start"] = "2025-06-01T03:00Z"
    vppgen.save_case(case, tmp_path / "c.json")
    assert json.loads((tmp_path / "c.json").read_text())["profiles"]["p"] == [
        None,
        1,
        None,
        1,
        1,
        1,
        1,
    ]


def sessions(file, start, zone="UTC", **options):
    case = case_at(start, ev_sessions={"file": str(file)} | options)
    case["time"]["timezone"] = zone
    return {own.id: own for own in vppgen.load_case(case).ev_sessions}


def facts(car):
    hours = (car.departure - car.arrival) / timedelta(hours=1)
    energy_kwh = car.min_charge_rate_per_h * car.capacity_kwh * hours / car.charge_efficiency
    return (
        f"{car.arrival:%Y-%m-%d %H:%M:%S}",
        f"{car.departure:%H:%M:%S}",
        round(hours, 2),
        round(energy_kwh, 4),
    )


def test_norwegian_log():
    log = real_data("ev-sessions/norway_residential.csv")
    assert facts(sessions(log, "2019-05-01T08:00Z")["863"]) == (
        "2019-05-01 01:02:00",
        "11:07:00",
        10.08,
        21.5,
    )
    assert facts(sessions(log, "2019-10-27T08:00Z")["3210"]) == (
        "2019-10-26 16:49:00",
        "09:07:00",
        16.3,
        9.3,
    )
    line = next(
        at for at, text in enumerate(log.read_text().splitlines(), 1) if text.startswith("5052;")
    )
    day = datetime.strptime(log.read_text().splitlines()[line - 1].split(";")[5], "%d.%m.%Y %H:%M")
    with pytest.raises(vppgen.InputError, match=f"line {line} has no departure"):
        sessions(log, f"{day:%Y-%m-%d}T12:00Z")


def test_acn_log():
    log = real_data("ev-sessions/acn_caltech_2021-05.json")
    first, second, *_ = sessions(log, "2021-05-09T18:00", "America/Los_Angeles").values()
    assert facts(first) == ("2021-05-09 17:20:16", "19:52:44", 2.54, 2.276)
    assert facts(second)[::3] == ("2021-05-09 18:19:29", 1.87)
    moved, *_ = sessions(log, "2025-01-15T18:00", "Europe/Zurich", day="2021-05-09").values()
    assert moved.arrival.isoformat() == "2025-01-15T17:20:16+01:00"


def test_dutch_log():
    log = real_data("ev-sessions/netherlands_public_2018.csv")
    with pytest.warns(vppgen.CaseWarning, match="faulty rows on other or unknown days"):
        cars = sessions(log, "2018-05-01T08:00").values()
    (car,) = (own for own in cars if facts(own)[0] == "2018-05-01 06:18:52")
    assert (facts(car)[2:], car.p_charge_kw) == ((9.64, 18.664), pytest.approx(8.988))
    line = next(
        at
        for at, text in enumerate(log.read_text().splitlines(), 1)
        if text.startswith("2018-02-28 20:46")
    )
    with pytest.raises(vppgen.InputError, match=f"line {line} has the departure 2018-02-29"):
        sessions(log, "2018-02-28T08:00")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "log.csv",
            "session_ID;Garage_ID;Start_plugin;End_plugout;El_kWh\n1;G;01.06.2025 "
            "08:00;01.06.2025 10:00;9,5\n2;G;01.06.2025 09:00;NA;1\n",
        ),
        (
            "log.csv",
            "Started,Ended,TotalEnergy,ChargeTime,MaxPower\n2025-06-01 08:00,2025-06-01 "
            "10:00,9500,2,7400\n2025-06-01 09:00,2025-06-01 10:00,9,-2,1\n",
        ),
        (
            "log.json",
            '{"_items": [\n{"connectionTime": "Sun, 01 Jun 2025 06:00:00 GMT", "disconnectTime": '
            '"Sun, 01 Jun 2025 08:00:00 GMT", "kWhDelivered": 9.5, "timezone": '
            '"Europe/Oslo"},\n{"connectionTime": "Sun, 01 Jun 2025 07:00:00 GMT"}]}',
        ),
    ],
    ids=["norway", "netherlands", "acn"],
)
def test_logs_with_the_same_quirks(name, text, written):
    log = written(text, name)
    with pytest.raises(vppgen.InputError, match=r"line 3 has.*skip_faulty"):
        sessions(log, "2025-06-01T08:00", "Europe/Oslo")
    chosen = {
        "skip_faulty": True,
        "day": "2025-06-01",
        "defaults": {"bus": ["a", "b"], "capacity_kwh": 10},
    }
    with pytest.warns(vppgen.CaseWarning, match="assuming soc_initial 0.3"):
        (car,) = sessions(log, "2026-01-05T08:00", "Europe/Oslo", **chosen).values()
    assert facts(car) == ("2026-01-05 08:00:00", "10:00:00", 2, 9.5)
    assert (car.bus, car.p_charge_kw, 0.7 * car.capacity_kwh) == (
        "a",
        7.4,
        pytest.approx(0.95 * 9.5),
    )
    with pytest.raises(
        vppgen.InputError, match="no session on 2025-07-01; it runs from 2025-06-01"
    ):
        sessions(log, "2025-07-01T08:00", "Europe/Oslo")
