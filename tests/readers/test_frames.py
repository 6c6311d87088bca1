"""pandas in, pandas out."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import vppgen
from tests.random_cases import random_case
from tests.support import AWKWARD_IDS, CASES, LV97, STREET, car, faults_of, solar_plant
from vppgen.case.fields import TABLES
from vppgen.readers.inlining import table_owner

HOURS = pd.date_range("2025-06-01", periods=24, freq="h", tz="Europe/Berlin")
PRICES = pd.Series(np.arange(24.0), HOURS)
HOMES = sorted((CASES / "homes").glob("home*.json"))


def prices(series, **changes):
    case = vppgen.load_case(solar_plant(market={"price_per_mwh": series}), changes)
    return case.market.price_per_mwh[:2]


@pytest.mark.parametrize(
    "series",
    [
        PRICES,
        PRICES.tz_convert("UTC"),
        PRICES[::-1],
        PRICES.astype("Int64"),
        PRICES.resample("15min").ffill(),
        PRICES.set_axis(HOURS.astype(str)),
        PRICES.set_axis(pd.IntervalIndex.from_arrays(HOURS, HOURS + pd.Timedelta("1h"))),
        PRICES.to_frame("anything"),
        PRICES.rename_axis("time").reset_index(name="price"),
        {"file": pd.DataFrame({"a": 0, "b": PRICES / 2}), "column": "b", "factor": 2},
        PRICES.mask(PRICES == 3),
    ],
    ids=range(11),
)
def test_a_time_index_is_aligned_by_instant(series):
    assert prices(series) == (10, 11)


def test_times_without_an_offset():
    naive = PRICES.tz_localize(None)
    for series in (naive, naive.to_period()):
        assert prices(series, **{"time.timezone": "Europe/Berlin"}) == (10, 11)
    assert prices({"file": naive, "timezone": "UTC"}) == (8, 9)
    with pytest.raises(vppgen.InputError, match="has times without a UTC offset"):
        prices(naive)


def test_the_repeated_hour():
    hours = pd.date_range("2025-10-26", periods=25, freq="h", tz="Europe/Berlin")
    start = dict.fromkeys(("time.start", "product.start"), "2025-10-26T02:00+02:00")
    assert prices(pd.Series(range(25), hours), **start) == (2, 3)


@pytest.mark.parametrize(
    ("series", "words"),
    [
        (PRICES.mask(PRICES == 11), r"no value for the step at 2025-06-01T11:00:00\+02:00"),
        (PRICES.drop(HOURS[11]), "no value for the step at 2025-06-01T11:00"),
        (PRICES.shift(freq="2D"), "its values run from 2025-06-03"),
        (PRICES.set_axis(HOURS.time), "no date with a time"),
        (PRICES.set_axis(HOURS - HOURS[0]), "no date with a time"),
        (PRICES.rename("price (CHF/MWh)"), '"factor"'),
        (pd.DataFrame({"a": PRICES, "b": PRICES}), "several columns"),
        (pd.Series([1, np.nan]), "has no value at 2025-06-01T11:00"),
        (pd.Series([1, np.inf]), "must be a finite number"),
        (pd.Series([], dtype=float), "has no numbers"),
    ],
    ids=range(10),
)
def test_faulty_series(series, words):
    with pytest.raises(vppgen.InputError, match=words):
        prices(series)


def test_without_times_the_values_are_the_steps():
    assert prices(pd.Series([5, 6, np.nan], index=[7, 8, 9], name="day")) == (5, 6)
    with pytest.raises(ValueError, match="only load_case can align"):
        vppgen.Case(**solar_plant(market={"price_per_mwh": PRICES}))


def test_every_series_is_aligned():
    sun, past = PRICES / 100, {"distribution": "empirical", "values": PRICES.mask(PRICES > 2)}
    roofs = [{"id": "pv", "bus": "roof", "p_nom_kw": 100, "profile": sun}]
    raw = solar_plant(generators=roofs, meters=[{"id": "roof", "feed_in_per_mwh": PRICES}])
    changes = {"profiles": pd.DataFrame({"sun": sun, 7: 1.0, "day": 2.0}), "profiles.air": PRICES}
    case = vppgen.load_case(raw, changes | {"uncertainty.price": past})
    assert case.generators[0].profile == case.profiles["sun"] == tuple(sun[10:])
    assert case.meters[0].feed_in_per_mwh == case.profiles["air"] == tuple(range(10, 24))
    assert (case.profiles["7"], case.profiles["day"]) == ((1,) * 14, (2,) * 14)
    assert case.uncertainty.price.values == (0, 1, 2)
    assert roofs[0]["profile"] is sun


def test_the_series_of_a_sample_are_aligned():
    case = vppgen.load_case(
        solar_plant(profiles={"sun": [0.5, 0.5]}), {"generators.0.profile": "sun"}
    )
    for sample, capacity_kw in (
        ({"generation": -PRICES / 100}, 44.5),
        ({"profiles": {"sun": PRICES / 50}}, 20),
        ({"profiles": pd.DataFrame({"sun": PRICES / 50})}, 20),
    ):
        assert vppgen.solve(case, sample=sample).capacity_kw == pytest.approx(capacity_kw)


ROOFS = pd.DataFrame(
    {"id": [7, 8], "bus": [1.0, 2.0], "P nom (kW)": [4, 5], "profile": np.float32([0.95, np.nan])}
)


@pytest.mark.parametrize(
    "frame",
    [
        ROOFS,
        ROOFS.set_index("id"),
        ROOFS.set_index("id", drop=False),
        ROOFS.set_index(["bus", "id"]),
        ROOFS.set_index("id").rename_axis(None),
        ROOFS.set_index("id").rename_axis("roof"),
        ROOFS.convert_dtypes(),
        ROOFS.astype({"bus": "category"}).reindex([0, 5, 1]),
    ],
    ids=range(8),
)
def test_tables_are_read_as_files_are(frame):
    with pytest.warns(vppgen.CaseWarning) as caught:
        roofs = vppgen.load_case(solar_plant(generators=frame)).generators
    assert ["generators 8 have no profile" in str(note.message) for note in caught] == [True]
    found = [(own.id, own.bus, own.p_nom_kw, own.profile) for own in roofs]
    assert found == [("7", "1", 4, 0.95), ("8", "2", 5, 1)]


def test_a_list_in_a_cell():
    frame = ROOFS.assign(profile=[[0.5, 1, pd.NA], np.array([0.25, 1, np.nan])])
    roofs = vppgen.load_case(solar_plant(generators=frame)).generators
    assert [own.profile for own in roofs] == [(0.5, 1, None), (0.25, 1, None)]


def test_faults_and_overrides_reach_the_rows():
    raw = solar_plant(generators=ROOFS)
    changes = {"generators.8.p_nom_kw": 9, "generators.defaults.cost_per_mwh": 2}
    roof = vppgen.load_case(raw, changes | {"generators.8.profile": PRICES / 100}).generators[1]
    assert (roof.p_nom_kw, roof.cost_per_mwh, roof.profile[0]) == (9, 2, 0.1)
    assert str(faults_of(raw, {"generators.8.p_nom_kw": -1})[0]).startswith(
        "generators[8].p_nom_kw (the DataFrame of generators, line 2): must be greater"
    )
    for frame, words in (
        (ROOFS.rename(columns={"profile": "profil"}), "did you mean 'profile'"),
        (ROOFS.assign(profile=pd.Series([PRICES, 1], dtype=object)), "a Series in a cell"),
        (pd.concat({"a": ROOFS}, axis=1), "several levels of headers"),
        (ROOFS.assign(profile=True), "unknown profile 'True'"),
    ):
        assert words in faults_of(solar_plant(generators=frame))[0].message


def test_a_log_in_a_dataframe():
    log = pd.DataFrame({"departure": HOURS[[12, 15]], "kWh": 9}, HOURS[[8, 9]].rename("arrival"))
    log.index -= pd.Timedelta("3D")
    log["departure"] -= pd.Timedelta("3D")
    sessions = {"file": log, "columns": {"kWh": "energy_kwh"}, "day": "2025-05-29"}
    cars = vppgen.load_case(solar_plant(ev_sessions=sessions)).table("ev_sessions")
    assert cars.arrival.tolist() == list(HOURS[[8, 9]])


def test_tables_come_back_by_id_and_profiles_by_time():
    case = vppgen.load_case(STREET)
    assert case.table("generators").p_nom_kw.to_dict() == {"house_roof": 12, "barn_roof": 50}
    assert case.table("batteries").loc["cellar", "soc_initial"] == 0.5
    assert case.table("profiles").loc[pd.Timestamp("2025-04-15T09:00Z"), "sun"] == 0.66
    assert case.table("meters").export_limit_kw.sum() == 0
    with pytest.raises(vppgen.InputError, match="did you mean 'batteries'"):
        case.table("battery")


def through_frames(case, profiles=None):
    raw = case.model_dump(mode="json") | {"profiles": profiles or case.table("profiles")}
    for name in TABLES:
        table_owner(raw, name)[name] = case.table(name)
    return vppgen.load_case(raw)


@pytest.mark.parametrize("source", [STREET, LV97, *HOMES], ids=lambda path: path.stem)
def test_frames_load_again_to_an_equal_case(source):
    case = vppgen.load_case(source)
    assert through_frames(case) == case


@pytest.mark.parametrize("seed", range(5))
def test_random_cases_load_again(seed):
    case = vppgen.load_case(random_case(seed)[0])
    assert through_frames(case) == case


def test_awkward_cells_load_again():
    names = [*AWKWARD_IDS, "'=y", " a", "-1", "007", "NA", "1"]
    loads = [{"id": name, "bus": name, "p_kw": 1, "profile": name} for name in names]
    loads += [{"id": str(at), "bus": "b", "p_kw": 1, "profile": [at, 2, None]} for at in (2, 3)]
    loads += [{"id": "plain", "bus": "b", "p_kw": 1}]
    cars = [car("a", 11), car("b", 11, arrival="2025-06-01T08:00", departure="2025-06-01T18:00Z")]
    raw = solar_plant(loads=loads, ev_sessions=cars, profiles={name: [1, 2] for name in names})
    raw["meters"] = [{"id": "lot"}]
    case = vppgen.load_case(raw, {"time.timezone": "Europe/Berlin"})
    assert through_frames(case, case.profiles) == case


def test_a_case_without_frames_loads_without_pandas():
    script = f"import sys, vppgen; vppgen.load_case({json.dumps(str(STREET))}); "
    subprocess.run(
        [sys.executable, "-c", script + "assert 'pandas' not in sys.modules"], check=True
    )
