"""Files of the past: histories and the logs of fleets."""

import gzip
import json
import warnings
import zipfile

import jsonschema
import numpy as np
import pandas as pd
import pytest

import vppgen
from tests.pasts import ZONE, commuters, day, depot, plain_case, roofs, weather
from tests.support import ROOT, faults_of, real_data
from vppgen.case.fields import case_hash

GENERATORS = [{"id": "roofs", "bus": "pool", "p_nom_kw": 100, "profile": "sun"}]


def sunny_frame(days=120):
    """In quarter hours, through the change to summer time. The plant doubles."""
    times = pd.date_range("2024-01-01", periods=96 * days, freq="15min", tz="UTC", name="time")
    hours, installed = times.hour + times.minute / 60, np.linspace(50, 100, len(times))
    forecast = 0.6 * np.cos((hours.to_numpy() - 11) * np.pi / 12).clip(min=0) * installed
    return pd.DataFrame({"forecast": forecast, "actual": 0.9 * forecast, "kwp": installed}, times)


def learning_from(forecast, actual=None, **options):
    files = {"forecast": forecast, "actual": forecast if actual is None else actual}
    history = {part: {"file": file, "column": part} | options for part, file in files.items()}
    return plain_case(119, zone=ZONE, history={"sun": history}, generators=GENERATORS)


def notes_of(case):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        vppgen.load_case(case)
    return " ".join(str(own.message) for own in caught)


@pytest.mark.parametrize("kind", ["gz", "zip", "frame"])
def test_packed_files_gaps_clock_changes_and_growth_need_no_cleaning(kind, tmp_path):
    frame = sunny_frame()
    frame.loc[frame.index.hour < 3, "actual"] = np.nan
    frame = frame.drop(frame.loc["2024-02-10 11:15":"2024-02-11 11:00"].index)
    text, file = (
        frame.tz_convert(ZONE).tz_localize(None).to_csv().encode(),
        tmp_path / f"sun.{kind}",
    )
    if kind == "gz":
        file.write_bytes(gzip.compress(text))
    elif kind == "zip":
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("sun.csv", text)
    case = learning_from(frame if kind == "frame" else str(file), per="kwp")
    assert not notes_of(case)
    found = vppgen.estimate_capacity(case, workers=1)
    least = (frame.actual / frame.kwp)["2024-04-29 10:00":"2024-04-29 11:45"].resample("h").mean()
    assert found.offer_kw == pytest.approx(100 * least.min(), rel=0.002)
    assert found.history["skipped_days"] == ["2024-02-10", "2024-02-11"]


def test_damaged_archives_are_refused(tmp_path):
    (tmp_path / "cut.gz").write_bytes(gzip.compress(sunny_frame(9).to_csv().encode())[:-99])
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        archive.writestr("a.csv", "1")
        archive.writestr("b.csv", "2")
    for name, cause in (("cut.gz", "cannot be unpacked"), ("two.zip", "holds 2 files")):
        assert cause in faults_of(learning_from(str(tmp_path / name)))[0].message


@pytest.mark.parametrize("factor", [1000, 0.25])
def test_different_units_are_refused(factor):
    frame = sunny_frame()
    (fault,) = faults_of(learning_from(frame, frame * factor))
    assert f"{0.9 * factor:g} times the forecast; are they in different units" in fault.message


@pytest.mark.parametrize(("part", "code"), [(0, 9999), (1, 9999), (1, -999)])
def test_a_code_for_a_gap_is_refused(part, code):
    both = weather(40)
    both[part][20, 5] = code
    assert f"is {code} at {day(20)} 05:00" in faults_of(roofs(*both))[0].message


def test_a_unit_that_changes_is_named():
    def changed(factor):
        forecast, actual = weather(100)
        actual[90:] *= factor
        return roofs(forecast, actual)

    assert f"{day(90)} 00:00, and in 191 more hours" in faults_of(changed(1000))[0].message
    assert day(90) in notes_of(changed(30))
    assert f"for 5 days or more from {day(90)}" in notes_of(changed(0.001))
    assert not notes_of(changed(1))


def test_kelvin_against_celsius_is_refused():
    celsius = np.random.default_rng(0).normal(8, 5, 40)
    case = roofs(celsius, celsius + 273.15, market={"price_per_mwh": "sun"})
    assert "273 above the forecast" in faults_of(case)[0].message


@pytest.mark.parametrize(("hours", "side"), [(1, "later"), (-1, "earlier")])
def test_stamps_an_hour_apart_are_named(hours, side):
    frame = sunny_frame() / 100
    notes = notes_of(learning_from(frame, frame.shift(freq=f"{hours}h")))
    assert f"an hour apart, the actual ones {side}" in notes


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"history.sun.actual": [1, 2]}, "must be an object"),
        (
            {"history.sun": {"forecast": pd.Series([1.0]), "actual": pd.Series([1.0])}},
            "no time stamps",
        ),
        ({"history.sun.forecast.step_minutes": 0}, "greater than 0"),
        ({"history": 3}, "must be an object"),
        ({"product.start": "2025-01-01T12:00Z"}, "give it under `profiles`"),
        ({"time.country": "Atlantis"}, "no code of a country"),
        ({"fleets.0.log": []}, "has no sessions"),
        ({"fleets.0.log": "missing.csv"}, "cannot be read"),
        ({"fleets.0.log": pd.DataFrame({"arrival": ["2024-01-01"]})}, "no column for departure"),
        ({"fleets.0.log.0.departure": "2020-01-01T00:00"}, "session 1: departs before"),
        ({"fleets.0.log.0.energy_kwh": -1}, "greater than or equal to 0"),
    ],
)
def test_faults(changes, cause):
    case = roofs(*weather(20)) | {"fleets": depot(commuters([1] * 20), 0)["fleets"]}
    assert cause in faults_of(case, changes)[0].message


@pytest.mark.parametrize(("name", "tables"), [("a.json", False), ("a.json", True), ("a.h5", False)])
def test_converting_loses_nothing(name, tables, tmp_path):
    forecast, actual = weather(20)
    actual[3] = np.nan
    case = roofs(forecast, actual) | {
        "fleets": depot(pd.DataFrame(commuters([2] * 20)), 0)["fleets"]
    }
    case = vppgen.load_case(case)
    vppgen.save_case(case, tmp_path / name, tables=tables)
    assert case_hash(vppgen.load_case(tmp_path / name)) == case_hash(case)
    assert vppgen.load_case(case, {"fleets": case.table("fleets")}).fleets == case.fleets
    if name == "a.json" and not tables:
        schema = json.loads((ROOT / "schemas" / "case.schema.json").read_text("utf-8"))
        for own in (tmp_path / name, ROOT / "examples" / "history.json"):
            jsonschema.validate(json.loads(own.read_text()), schema)


def test_a_logs_faulty_rows_are_named(tmp_path):
    log = pd.DataFrame(commuters([2] * 20)).rename(columns={"energy_kwh": "kWh"})
    log.loc[5, "departure"] = None
    log.to_csv(tmp_path / "log.csv", index=False)
    case = depot({"file": str(tmp_path / "log.csv"), "columns": {"kWh": "energy_kwh"}}, 19)
    assert "left out 1 faulty rows: line 7 has no departure" in notes_of(case)
    assert len(vppgen.load_case(case).fleets[0].log) == 39


def test_the_norwegian_log():
    case = depot({"file": str(real_data("history/norway_residential_2018_2020.csv.gz"))}, 0)
    log = vppgen.load_case(case, {"time.timezone": "Europe/Oslo"}).fleets[0].log
    assert (len(log), log[0].arrival.isoformat()) == (6878 - 34, "2018-12-21T10:20:00+01:00")
