"""Any table with arrival, departure and energy as a charging log."""

import gzip
import warnings

import pandas as pd
import pytest

import vppgen
from tests.support import real_data, solar_plant

COLUMNS = {"In": "arrival", "Out": "departure", "kWh": "energy_kwh"}
LOG = """In,Out,kWh
2024-01-08 22:00,2024-01-09 06:30,30
2024-01-09 08:10,2024-01-09 17:00,12
2024-01-09 08:10,2024-01-09 17:00,12
2024-01-10 08:00,2024-01-10 17:00,5
"""
BERLIN = "Europe/Berlin"
KNOWN = {"bus": "depot", "p_charge_kw": 11}


@pytest.fixture
def load(tmp_path):
    def loaded(log, changes=None, **options):
        if isinstance(log, str):
            (tmp_path / "log.csv").write_text(log)
            log = tmp_path / "log.csv"
        case = solar_plant(ev_sessions={"file": str(log)} | options)
        return vppgen.load_case(case, {"time.timezone": "Europe/Berlin"} | (changes or {}))

    return loaded


def stays(case):
    return [
        (f"{own.arrival:%d %H:%M%z}", f"{own.departure:%d %H:%M}", own.energy_kwh)
        for own in case.ev_sessions
    ]


def test_a_day_moves_by_the_clock_and_equal_rows_are_separate_cars(load):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        case = load(LOG, columns=COLUMNS, day="2024-01-09", defaults=KNOWN, timezone=BERLIN)
    assert (
        stays(case) == [("31 22:00+0200", "01 06:30", 30)] + [("01 08:10+0200", "01 17:00", 12)] * 2
    )
    assert [(own.id, own.capacity_kwh) for own in case.ev_sessions] == [
        (f"line{line}", None) for line in (2, 3, 4)
    ]


def test_without_a_day_it_is_the_products(load):
    log = LOG.replace("2024-01-10", "2025-06-01")
    assert stays(load(log, columns=COLUMNS)) == [("01 08:00+0200", "01 17:00", 5)]
    with pytest.raises(vppgen.InputError, match="it runs from 2024-01-08 to 2024-01-10"):
        load(LOG, columns=COLUMNS)


@pytest.mark.parametrize(
    ("header", "mark", "options", "hour"),
    [
        ("In", "-08:00", {}, "08"),
        ("In", "Z", {}, "09"),
        ("In (UTC)", "", {}, "09"),
        ("In", "", {"timezone": "UTC"}, "09"),
        ("In", "", {"timezone": "Asia/Tokyo"}, "08"),
        ("In", "Z", {"timezone": "Europe/Helsinki"}, "10"),
    ],
)
def test_whose_clock(header, mark, options, hour, load):
    log = f"{header},Out,kWh\n2024-01-09T08:00{mark},2024-01-09T13:00{mark},9\n"
    (stay,) = stays(load(log, columns=COLUMNS, day="2024-01-09", **options))
    assert stay[0] == f"01 {hour}:00+0200"


def test_the_repeated_hour(load):
    log = "In,Out,kWh\n2024-10-27 02:40,2024-10-27 02:10,1\n2024-10-27 02:10,2024-10-27 02:40,1\n"
    start = "2024-10-27T00:00+02:00"
    case = load(log, {"time.start": start, "product.start": start}, columns=COLUMNS)
    assert [(own.departure - own.arrival).seconds for own in case.ev_sessions] == [1800, 1800]


def test_what_a_log_lacks_is_assumed_aloud(load):
    log = "Point,In,Out,kWh\nA,2025-06-01 08:00,2025-06-01 09:00,20\n"
    log += "A,2025-06-01 10:00,2025-06-01 15:00,9\nB,2025-06-03 10:00,2025-06-03 15:00,9\n"
    meters = {"meters": [{"id": name, "import_limit_kw": 22} for name in "AB"]}
    with pytest.warns(vppgen.CaseWarning, match=r"assuming p_charge_kw 7\.4, a meter per charger"):
        case = load(log, meters, columns=COLUMNS | {"Point": "id"})
    assert [(own.id, own.bus, own.p_charge_kw) for own in case.ev_sessions] == [
        ("A line2", "A", 20),
        ("A line3", "A", 7.4),
    ]
    # The charger B has no car on that day.
    assert [own.id for own in case.meters] == ["A"]
    with pytest.raises(vppgen.InputError, match=r"meters\[A\].id: is no load's or device's"):
        load(log, meters, columns=COLUMNS | {"Point": "id"}, defaults=KNOWN)


def test_faulty_rows(load):
    log = LOG + "2024-01-09 09:00,,4\n" * 3 + "2024-01-20 09:00,2024-01-20 10:00,-4\n"
    options = {"columns": COLUMNS, "day": "2024-01-09", "defaults": KNOWN, "timezone": BERLIN}
    with pytest.raises(vppgen.InputError, match=r"line 6 has no departure \(as do lines 7, 8\)"):
        load(log, **options)
    with pytest.warns(vppgen.CaseWarning) as caught:
        assert len(load(log, skip_faulty=True, **options).ev_sessions) == 3
    assert "other or unknown days: line 9 has no energy" in str(caught[1].message)
    with pytest.raises(vppgen.InputError, match="it is no charging log"):
        load("id,kWh\na,1\n", day="2024-01-09")


@pytest.mark.parametrize("options", [{}, {"day": "2025-06-01"}])
def test_each_sort_takes_its_own_defaults(options, load):
    stay = "depot,11,2025-06-01 08:00,2025-06-01 17:00"
    table = "id,bus,p_charge_kw,arrival,departure,energy_kwh,capacity_kwh,soc_initial\n"
    table += f"a,{stay},12,,\nb,{stay},,50,\nc,{stay},,,0.6\n"
    defaults = {"charging": "immediate", "capacity_kwh": 70, "soc_initial": 0.2, "cost_per_mwh": 3}
    a, b, c = load(table, defaults=defaults, **options).ev_sessions
    assert (a.energy_kwh, a.charging, a.capacity_kwh, a.cost_per_mwh) == (12, "immediate", None, 3)
    assert (b.capacity_kwh, b.soc_initial, b.charging, b.cost_per_mwh) == (50, 0.2, "even", 3)
    assert (c.capacity_kwh, c.soc_initial, c.energy_kwh) == (70, 0.6, None)
    with pytest.raises(vppgen.InputError, match=r"\[d\].energy_kwh.*line 5.*with soc_initial"):
        load(f"{table}d,{stay},12,,0.5\n", defaults=defaults, **options)


def test_defaults_that_fit_no_session(load):
    with pytest.warns(vppgen.CaseWarning, match='soc_initial in "defaults" fits no session'):
        load(LOG, columns=COLUMNS, day="2024-01-09", defaults=KNOWN | {"soc_initial": 0.2})


DUTCH = "Started,Ended,TotalEnergy,MaxPower\n2025-06-01 08:00,2025-06-01 12:00,9500,3700\n"
MAPPED = {"Started": "arrival", "Ended": "departure", "TotalEnergy": "energy_kwh"}


@pytest.mark.parametrize(
    "options",
    [
        {"defaults": {"charging": "even"}},
        {"columns": {"TotalEnergy": "energy_kwh"}},
        {"columns": MAPPED},
        {"columns": MAPPED, "factors": {"energy_kwh": 0.001}},
    ],
)
def test_a_recognised_log_by_energy_keeps_its_units(options, load):
    (car,) = load(DUTCH, **options).ev_sessions
    assert (car.energy_kwh, car.p_charge_kw, car.capacity_kwh) == (9.5, 3.7, None)
    (car,) = load(DUTCH).ev_sessions
    assert (car.energy_kwh, car.capacity_kwh) == (None, 60)


@pytest.mark.parametrize(
    ("name", "day", "first"),
    [
        ("norway_residential.csv", "2019-05-01", ("01 03:02+0200", "01 13:07", 21.5)),
        ("acn_caltech_2021-05.json", "2021-05-09", ("01 17:20+0200", "01 19:52", 2.276)),
        ("netherlands_public_2018.csv", "2018-05-01", ("01 06:18+0200", "01 15:57", 18.664)),
    ],
)
def test_real_logs_by_energy(name, day, first, load):
    log = real_data(f"ev-sessions/{name}")
    found = stays(load(log, day=day, defaults={"charging": "even"}))
    assert (*first[:2], pytest.approx(first[2])) in found
    assert [own[:2] for own in found] == [own[:2] for own in stays(load(log, day=day))]


def test_a_real_log_that_is_not_recognised(load):
    path = real_data("history/acn_jpl_workplace_2018_2021.csv.gz")
    lines = gzip.decompress(path.read_bytes()).decode().splitlines(keepends=True)[:2000]
    columns = {"Start": "arrival", "End": "departure", "Energy": "energy_kwh"}
    case = load("".join(lines), columns=columns, day="2018-10-17", timezone="America/Los_Angeles")
    day = pd.read_csv(path).query("Start < '2018-10-18' and End > '2018-10-17'")
    assert [own.energy_kwh for own in case.ev_sessions] == pytest.approx(day.Energy.tolist())
    assert [f"{own.arrival:%T}" for own in case.ev_sessions] == day.Start.str[11:].tolist()
