from datetime import date

import pytest

from tests.support import faults_of, solar_plant
from vppgen.case.timeline import is_day_off


@pytest.mark.parametrize(
    ("country", "days_off", "working_days"),
    [
        ("CH", "04-18 04-21 06-09 08-01 12-26", "05-01 06-19 08-15"),
        ("CH-GE", "04-18 09-11 12-31", "12-26"),
        ("SE", "06-20 12-24 12-31", "04-17 06-19 12-23"),
        ("DK", "04-17 12-24", "05-01"),
        ("DE", "10-03 12-24", "06-19 08-08 10-31"),
        ("DE-Augsburg", "06-19 08-08", "10-31"),
        ("de-augsburg", "08-08", "10-31"),
        ("DE-Baden-Württemberg", "01-06", "08-08"),
        ("GB", "04-21 08-25", "03-17"),
        (None, "06-21 06-22", "12-25"),
    ],
)
def test_days_of_2025(country, days_off, working_days):
    for days, expected in ((days_off, True), (working_days, False)):
        found = [is_day_off(date.fromisoformat(f"2025-{day}"), country) for day in days.split()]
        assert found == [expected] * len(found)


@pytest.mark.parametrize("country", ["DE-Atlantis", "XX", "SE-AB-C"])
def test_an_unknown_place_is_refused(country):
    (fault,) = faults_of(solar_plant(), {"time.country": country})
    assert "is no code of a country or region" in fault.message
