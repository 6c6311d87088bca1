"""Presets, and blocks by the clock."""

import json
import warnings

import jsonschema
import pytest

import vppgen
from tests.days import battery, preset_day, roof_day
from tests.support import faults_of
from vppgen.case.blocks import lots_of
from vppgen.case.timeline import Timeline
from vppgen.generated import schema_text

SPRING, AUTUMN = "2025-03-30T00:00", "2025-10-26T00:00"


def rules(case):
    own = case.product
    return own.direction, own.block_hours, own.sustain_minutes, own.power_ratio, own.opposite_share


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ch-fcr", ("symmetric", 4, 27.5, 1.25, 0)),
        ("ch-afrr", ("both", 4, 240, 1, 0)),
        ("ch-mfrr", ("both", 4, 240, 1, 0)),
        ("de-fcr", ("symmetric", 4, 27.5, 1.25, 0)),
        ("de-afrr", ("both", 4, 60, 1, 0)),
        ("de-mfrr", ("both", 4, 60, 1, 0)),
        ("fi-fcr-n", ("symmetric", 1, 60, 1.34, 0)),
        ("se-fcr-n", ("symmetric", 1, 60, 1.34, 0)),
        ("fi-fcr-d", ("both", 1, 20, 1, 0.2)),
        ("se-fcr-d", ("both", 1, 20, 1, 0.2)),
    ],
)
def test_a_preset_fills_the_product(name, expected):
    case = vppgen.load_case(preset_day(name) | {"batteries": [battery(10, 5)]})
    assert (rules(case), case.product.duration_hours) == (expected, 24)


@pytest.mark.parametrize("way", ["case.json", "case.h5", "model.h5", "override"])
def test_own_fields_win_even_where_they_are_the_defaults(way, tmp_path):
    own = {"sustain_minutes": None, "block_hours": None, "power_ratio": 1, "duration_hours": 2}
    case = vppgen.load_case(preset_day("fi-fcr-n", **own) | {"batteries": [battery(10, 5)]})
    if way == "model.h5":
        vppgen.compile_case(case).write(tmp_path)
        again = vppgen.load_model(tmp_path / way).case
    elif way == "override":
        again = vppgen.load_case(case, {"name": "mill"})
    else:
        again = vppgen.load_case(vppgen.save_case(case, tmp_path / way)[0])
    assert (again, rules(again)) == (case, ("symmetric", None, None, 1, 0))


@pytest.mark.parametrize("saved_as", [None, "case.json", "case.h5"])
def test_only_what_was_filled_follows_a_new_preset_and_day(saved_as, tmp_path):
    """The case's own 60 minutes happen to be the old preset's too."""
    case = vppgen.load_case(
        preset_day("de-afrr", sustain_minutes=60) | {"batteries": [battery(10, 5)]}
    )
    source = vppgen.save_case(case, tmp_path / saved_as)[0] if saved_as else case
    changed = vppgen.load_case(source, {"product.preset": "fi-fcr-d", "product.start": AUTUMN})
    assert (rules(changed), changed.product.duration_hours) == (("both", 1, 60, 1, 0.2), 25)


@pytest.mark.parametrize(
    ("name", "start", "zone", "hours"),
    [
        ("de-fcr", SPRING, "Europe/Berlin", [3, 4, 4, 4, 4, 4]),
        ("de-fcr", AUTUMN, "Europe/Berlin", [5, 4, 4, 4, 4, 4]),
        ("de-fcr", "2025-10-25T22:00", "UTC", [5, 4, 4, 4, 4, 4]),
        ("fi-fcr-n", "2025-03-30T01:00", "Europe/Helsinki", [1] * 23),
        ("fi-fcr-n", "2025-10-26T01:00", "Europe/Helsinki", [1] * 25),
    ],
)
def test_blocks_follow_the_markets_clock(name, start, zone, hours):
    with warnings.catch_warnings(action="error"):
        fuel = {"generators.mill.cost_per_mwh": 10}
    case = vppgen.load_case(preset_day(name, start=start, zone=zone), fuel)
    assert [lot.hours for lot in lots_of(Timeline.of(case))] == hours


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (preset_day("fi-fcr-n", zone="Europe/Helsinki"), "23:00 in Europe/Stockholm.*only 1 h"),
        (preset_day("de-afrr", zone="UTC", duration_hours=8), "02:00 .* no block of de-afrr"),
    ],
)
def test_a_start_by_the_wrong_clock_is_warned_of(case, words):
    with pytest.warns(vppgen.CaseWarning, match=words):
        vppgen.load_case(case)


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (roof_day(block_hours=3), "block_hours: blocks of 3 h do not fill the period of 4 h"),
        (roof_day(block_hours=8), "block_hours: blocks of 8 h do not fill the period of 4 h"),
        (roof_day(block_hours=0.5), "block_hours: 0.5 h is not a whole number of 60-minute steps"),
        (preset_day("de-afrr", start=SPRING, duration_hours=24), "such a day has 23 h"),
        (preset_day("de-afr"), "not 'de-afr'; did you mean 'de-afrr'?"),
        (preset_day(["de-afrr"]), "product.preset: must be text"),
        (preset_day("de-afrr", zone="Europe/Bonn"), "is not an IANA time zone"),
        (
            roof_day(direction="symmetric")
            | {"market": {"price_per_mwh": 9, "reserve_price_per_mw_h": {"up": 1, "down": 2}}},
            "must be one series, as the product is symmetric",
        ),
        (
            roof_day() | {"market": {"price_per_mwh": 9, "reserve_price_per_mw_h": {"up": 1}}},
            "reserve_price_per_mw_h.down: is missing",
        ),
    ],
)
def test_one_fault(case, cause):
    (fault,) = faults_of(case)
    assert cause in str(fault)


def test_the_schema_asks_for_a_products_rules_only_without_a_preset():
    schema = jsonschema.Draft202012Validator(json.loads(schema_text(vppgen.Case)))
    assert [schema.is_valid(preset_day(name)) for name in ("de-afrr", None)] == [True, False]
