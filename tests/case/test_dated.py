"""From local times to instants."""

import subprocess
import sys
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.days import battery_day
from tests.support import write_json
from vppgen.case.dated import clock_seconds, instants, moment_at, possible_instants


# Dublin's standard time is summer's, Havana changes at midnight and Lord Howe by half an hour, and
# Samoa skipped a day in 2011.
@pytest.mark.parametrize(
    "name",
    ["Europe/Berlin", "Europe/Dublin", "America/Havana", "Australia/Lord_Howe", "Pacific/Apia"],
)
@pytest.mark.parametrize("year", [2011, 2150])
def test_every_half_hour_of_a_year_is_where_zoneinfo_has_it(name, year):
    zone = ZoneInfo(name)
    clock_s = clock_seconds(datetime(year, 1, 2)) + 1800.0 * np.arange(365 * 48)
    moments = list(map(moment_at, clock_s.tolist()))
    folds_s = np.array(
        [[time.replace(tzinfo=zone, fold=fold).timestamp() for time in moments] for fold in (0, 1)]
    )
    assert np.array_equal(instants(clock_s, zone), folds_s[0])
    folds_s[:, folds_s[0] > folds_s[1]] = np.nan
    assert np.array_equal(possible_instants(clock_s, zone), folds_s, equal_nan=True)


def test_local_times_in_a_case_and_its_files_need_no_pandas(tmp_path):
    car = {"id": "van", "bus": "lot", "p_charge_kw": 11, "energy_kwh": 20}
    raw = battery_day() | {"ev_sessions": [car | {"arrival": "18:00", "departure": "11:00"}]}
    raw["time"] |= {"start": "2025-06-02T10:00", "timezone": "Europe/Zurich"}
    raw["product"]["start"] = "2025-06-02T10:00"
    hours = "".join(f"2025-10-26 {hour:02}:00,60\n" for hour in sorted([2, *range(24)]))
    (tmp_path / "prices.csv").write_text("time,price\n" + hours)
    raw["market"] = {"price_per_mwh": {"file": "prices.csv", "timezone": "Europe/Zurich"}}
    script = "import sys, vppgen; vppgen.load_case(sys.argv[1], date='2025-10-26'); "
    script += "assert 'pandas' not in sys.modules"
    case = write_json(tmp_path / "case.json", raw)
    subprocess.run([sys.executable, "-c", script, case], check=True)
