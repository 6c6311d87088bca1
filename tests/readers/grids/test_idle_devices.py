"""The warning that a device can do nothing, against what the solver gets from it."""

import itertools

import pytest

import vppgen
from tests.support import solar_plant
from vppgen.readers.loading import case_and_notes

STAY = {"arrival": "2025-06-01T10:00:00+02:00", "departure": "2025-06-01T13:00:00+02:00"}
STORE = {"capacity_kwh": 40, "p_charge_kw": 10, "p_discharge_kw": 10}
HOUSE = {"cop": 3, "resistance_k_per_kw": 5, "capacitance_kwh_per_k": 10, "ambient_c": 0}
SOUND = {
    "generators": {"p_nom_kw": 10},
    "heat_pumps": HOUSE | {"p_max_kw": 4, "t_min_c": 20, "t_target_c": 21, "t_max_c": 22},
    "batteries": STORE,
    "ev_sessions": STAY | {"p_charge_kw": 10},
}


def warnings_and_capacity_kw(table, changes, **product):
    row = {"id": "it", "bus": "roof"} | SOUND[table] | changes
    raw = solar_plant(**{"generators": [], table: [row]})
    raw["product"] |= {"direction": "down", "sustain_minutes": 15} | product
    case, notes = case_and_notes(raw)
    warnings = [note for note in notes if f"{table}: it can do nothing" in note]
    return warnings, vppgen.solve(case).capacity_kw


@pytest.mark.parametrize(
    ("table", "sound", "idle"),
    [
        ("generators", {}, {"p_nom_kw": 0}),
        ("generators", {}, {"profile": [0, 0]}),
        ("generators", {}, {"ramp_up_kw_per_min": 0, "ramp_down_kw_per_min": 0}),
        ("heat_pumps", {}, {"p_max_kw": 0}),
        ("heat_pumps", {}, {"t_min_c": 21, "t_max_c": 21}),
        ("batteries", {}, {"soc_min": 0.5, "soc_max": 0.5}),
        ("ev_sessions", {"capacity_kwh": 40}, {"p_charge_kw": 0}),
        ("ev_sessions", {"capacity_kwh": 40}, {"soc_initial": 1}),
        ("ev_sessions", {"energy_kwh": 8}, {"energy_kwh": 0}),
    ],
)
def test_an_idle_device_is_named_with_its_field(table, sound, idle):
    warnings, capacity_kw = warnings_and_capacity_kw(table, sound)
    assert (warnings, capacity_kw > 0.1) == ([], True)
    (warning,), capacity_kw = warnings_and_capacity_kw(table, sound | idle)
    assert all(field in warning for field in idle)
    assert capacity_kw == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("powers_kw", [(0, 0), (0, 10), (10, 0)])
def test_a_battery_that_lacks_a_direction_draws_the_warning_just_if_it_gives_nothing(powers_kw):
    for soc, direction, minutes in itertools.product((0, 1), ("up", "down"), (None, 0, 15)):
        changes = {"p_charge_kw": powers_kw[0], "p_discharge_kw": powers_kw[1], "soc_initial": soc}
        warnings, capacity_kw = warnings_and_capacity_kw(
            "batteries", changes, direction=direction, sustain_minutes=minutes
        )
        assert len(warnings) == (capacity_kw < 1e-6), (soc, direction, minutes)


def test_a_compensator_a_roof_at_night_and_a_car_that_comes_later_draw_none():
    later = {key: own.replace("T1", "T2") for key, own in STAY.items()} | {"energy_kwh": 0}
    for table, row in (
        ("generators", {"p_nom_kw": 0, "q_nom_kvar": 5}),
        ("generators", {"profile": "sun"}),
        ("ev_sessions", later),
    ):
        raw = solar_plant(**{table: [{"id": "it", "bus": "roof"} | SOUND[table] | row]})
        raw["profiles"] = {"sun": [0, 0, 0.5]}
        assert not [note for note in case_and_notes(raw)[1] if "can do nothing" in note]
