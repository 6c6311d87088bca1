"""A case on another date, and cars by time of day."""

import json
from datetime import time

import openpyxl
import pandas as pd
import pytest

import vppgen
from tests.days import preset_day
from tests.support import CASES, faults_of
from vppgen.case.timeline import Timeline
from vppgen.readers.loading import case_and_notes

SPRING, AUTUMN = "2025-03-30", "2025-10-26"
CAR = {"id": "van", "bus": "pool", "p_charge_kw": 11, "energy_kwh": 26}


def hourly_day(start="2025-06-02T00:00", **tables):
    """Each hour's price is its number."""
    return preset_day("de-afrr", start=start) | {"market": {"price_per_mwh": [*range(24)]}} | tables


def prices(case):
    return Timeline.of(case).values(case.market.price_per_mwh)


def stays(case):
    zone = Timeline.of(case).local
    return {
        car.id: " ".join(f"{end.astimezone(zone):%d %H:%M}" for end in (car.arrival, car.departure))
        for car in case.ev_sessions
    }


@pytest.mark.parametrize("own_length", [{}, {"product.duration_hours": 24}])
@pytest.mark.parametrize(
    ("date", "hours"),
    [
        ("2025-01-15", [*range(24)]),
        (SPRING, [0, 1, *range(3, 24)]),
        (AUTUMN, [0, 1, 2, *range(2, 24)]),
    ],
)
def test_lists_and_cars_move_by_the_clock(date, hours, own_length):
    car = CAR | {"arrival": "2025-06-02T08:00+02:00", "departure": "2025-06-02T16:30"}
    case = vppgen.load_case(hourly_day(ev_sessions=[car]), own_length, date=date)
    assert (prices(case), case.product.duration_hours) == (hours, len(hours))
    assert stays(case) == {"van": f"{date[-2:]} 08:00 {date[-2:]} 16:30"}


def test_lists_that_begin_before_the_period_keep_their_place():
    early = {"product.start": "2025-06-02T08:00", "product.duration_hours": 4}
    assert prices(vppgen.load_case(hourly_day(), early, date=AUTUMN)) == [8, 9, 10, 11]


def test_what_a_file_states_with_dates_stays_where_it_is(tmp_path):
    """The file need not have the case's own day."""
    stamps = pd.date_range("2025-10-25", periods=72, freq="h", tz="Europe/Berlin")
    pd.DataFrame({"time": stamps, "price": range(72)}).to_csv(tmp_path / "spot.csv", index=False)
    (tmp_path / "cars.csv").write_text(
        "id,arrival,departure\nvan,2025-10-27 08:00,2025-10-27 09:00"
    )
    defaults = {key: value for key, value in CAR.items() if key != "id"}
    raw = hourly_day(
        market={"price_per_mwh": {"file": str(tmp_path / "spot.csv")}},
        ev_sessions={"file": str(tmp_path / "cars.csv"), "defaults": defaults},
    )
    case = vppgen.load_case(raw, date=AUTUMN)
    assert prices(case) == [*range(24, 49)]
    assert case.ev_sessions[0].arrival.day == 27


@pytest.mark.parametrize(
    ("date", "cause"), [("31.12.2025", "must be a date such as"), (SPRING, "does not exist")]
)
def test_a_date_that_cannot_be_is_refused(date, cause):
    with pytest.raises(vppgen.InputError, match=cause):
        vppgen.load_case(hourly_day("2025-06-02T02:00"), date=date)


def test_a_sheet_by_time_of_day_gives_what_one_with_dates_does():
    folder = CASES / "wrong" / "45-cars-by-time-of-day"
    expected_kw = json.loads((folder / "expected.json").read_text("utf-8"))["right"]["capacity_kw"]
    for date in (None, "2026-01-07"):
        case = vppgen.load_case(folder / "case.json", date=date)
        assert vppgen.solve(case).capacity_kw == pytest.approx(expected_kw, abs=1e-3)


@pytest.mark.parametrize(
    ("arrival", "departure", "expected"),
    [
        ("18:00", "7:00", {"van": "25 18:00 26 07:00", "van (2)": "26 18:00 27 07:00"}),
        ("8:15 AM", "5:00 PM", {"van": "26 08:15 26 17:00"}),
        ("00:00", "24:00", {"van": "26 00:00 27 00:00"}),
        (time(22), time(0), {"van": "26 22:00 27 00:00"}),
    ],
)
@pytest.mark.parametrize("where", ["case", "workbook"])
def test_each_stay_in_the_period_is_a_session(arrival, departure, expected, where, tmp_path):
    cars = [CAR | {"arrival": arrival, "departure": departure}]
    if where == "workbook":
        book = openpyxl.Workbook()
        for row in (["id", "arrival", "departure", "energy_kwh"], ["van", arrival, departure, 26]):
            book.active.append(row)
        book.save(tmp_path / "cars.xlsx")
        cars = {"file": str(tmp_path / "cars.xlsx"), "defaults": {"bus": "pool", "p_charge_kw": 11}}
    assert stays(vppgen.load_case(hourly_day(ev_sessions=cars), date=AUTUMN)) == expected


@pytest.mark.parametrize(
    ("arrival", "departure", "cause"),
    [
        ("08:00", "2025-06-02T16:00", "both arrival and departure as times of day"),
        ("08:00", "08:00", "arrives when it departs"),
        ("08:00", "25:30", "on the case's clock"),
        ("08:00Z", "16:00Z", "on the case's clock"),
    ],
)
def test_unclear_times_of_day_are_refused(arrival, departure, cause):
    (fault,) = faults_of(
        hourly_day(ev_sessions=[CAR | {"arrival": arrival, "departure": departure}])
    )
    assert (fault.id, cause in fault.message) == ("van", True)


def test_steps_that_cannot_fill_a_day_of_25_hours_are_told_why():
    case = preset_day("de-afrr")
    case["time"]["step_minutes"] = 120
    with pytest.raises(vppgen.InputError, match="as the clocks change, its period would last 25 h"):
        vppgen.load_case(case, date=AUTUMN)
    assert (
        vppgen.load_case(case, {"time.step_minutes": 60}, date=AUTUMN).product.duration_hours == 25
    )


def stored_model(case, folder, **loading):
    vppgen.compile_case(vppgen.load_case(case, **loading)).write(folder)
    return folder / "model.h5"


def test_a_stored_case_does_not_take_its_stamped_values_to_another_date(tmp_path):
    stamps = pd.date_range("2025-06-01", periods=24 * 30, freq="h", tz="Europe/Berlin")
    pd.DataFrame({"time": stamps, "EUR/MWh": stamps.day}).to_csv(tmp_path / "spot.csv", index=False)
    case = hourly_day(market={"price_per_mwh": {"file": str(tmp_path / "spot.csv")}})
    assert set(prices(vppgen.load_case(case, date="2025-06-20"))) == {20}
    for stored in (stored_model(case, tmp_path), vppgen.load_case(case)):
        with pytest.raises(vppgen.InputError, match=r"only what .*spot\.csv gave market"):
            vppgen.load_case(stored, date="2025-06-20")
        replaced = vppgen.load_case(stored, {"market.price_per_mwh": 7}, date="2025-06-20")
        assert set(prices(replaced)) == {7}


def test_a_measured_stay_does_not_move_to_another_date(tmp_path):
    case = hourly_day(ev_sessions=[CAR | {"arrival": "18:00", "departure": "07:00"}])
    state = pd.DataFrame({"table": ["ev_sessions"], "id": ["van"], "energy_kwh": [20]})
    with pytest.raises(vppgen.InputError, match=r"what the state gave ev_sessions\.van"):
        vppgen.load_case(stored_model(case, tmp_path, state=state), date="2025-06-03")


def test_a_stored_case_moves_only_what_its_files_gave_no_dates(tmp_path):
    def moved(day):
        car = CAR | {"arrival": f"{day}08:00", "departure": f"{day}16:00"}
        pd.DataFrame([car]).to_csv(cars := tmp_path / "cars.csv", index=False)
        pd.DataFrame({"EUR/MWh": range(24)}).to_csv(spot := tmp_path / "spot.csv", index=False)
        case = hourly_day(
            ev_sessions={"file": str(cars)}, market={"price_per_mwh": {"file": str(spot)}}
        )
        return vppgen.load_case(stored_model(case, tmp_path), date="2025-06-03")

    assert stays(moved("")) == {"van": "03 08:00 03 16:00"}
    with pytest.raises(vppgen.InputError, match=r"only what .*cars\.csv gave ev_sessions"):
        moved("2025-06-02T")


@pytest.mark.parametrize(("date", "count"), [("2025-06-03", 1), ("2025-06-04", 0), (SPRING, 0)])
def test_a_list_that_reaches_the_new_date_draws_a_warning(date, count):
    _, notes = case_and_notes(hourly_day(market={"price_per_mwh": [*range(48)]}), date=date)
    assert sum("set product.start instead" in note for note in notes) == count


def test_a_daily_stay_in_the_skipped_hour_has_no_part_in_that_day():
    car = CAR | {"energy_kwh": 5, "arrival": "02:30", "departure": "03:15"}
    assert stays(vppgen.load_case(hourly_day(ev_sessions=[car]), date=SPRING)) == {
        "van": "31 02:30 31 03:15"
    }
