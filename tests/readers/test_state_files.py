"""A state as people and spreadsheets write it."""

import unicodedata

import pytest

import vppgen
from tests.days import battery_day

HEADER = "table,id,soc,temperature_c,energy_kwh\n"
PUMP = {"id": "Müller", "bus": "home", "p_max_kw": 3, "cop": 3, "ambient_c": 5}
PUMP |= {"resistance_k_per_kw": 5, "capacitance_kwh_per_k": 9}
PUMP |= {"t_min_c": 20, "t_max_c": 22, "t_target_c": 21}


def with_state(rows, folder):
    (folder / "state.csv").write_text(HEADER + rows, "utf-8")
    return vppgen.load_case(battery_day() | {"heat_pumps": [PUMP]}, state=folder / "state.csv")


@pytest.mark.parametrize(
    "rows",
    [
        "batteries,store,,,25 kWh\nheat_pumps,Müller,,20.5 °C,\n",
        ",,-,[°C],kWh\nbatteries,store,0.25,,25\nheat_pumps,Müller,,20.5,\n",
        "batteries,store,,,25000 Wh\nheat_pumps,Müller,,20.5,\n",
        ",,,,MWh\nbatteries,store,,,0.025\nheat_pumps,Müller,,20.5,\n",
        ",,%,,\nbatteries,store,25,,\nheat_pumps,Müller,,20.5,\n",
        unicodedata.normalize("NFD", "batteries,store,25 %,,\nheat_pumps,Müller,,20.5,\n"),
    ],
)
def test_units_and_accents_as_they_are_typed(rows, tmp_path):
    case = with_state(rows, tmp_path)
    assert (case.batteries[0].soc_initial, case.heat_pumps[0].t_initial_c) == (0.25, 20.5)


@pytest.mark.parametrize(
    ("rows", "cell"),
    [
        ("batteries,store,,,25 kW\n", "kW"),
        ("batteries,store,,,25%\n", "%"),
        ("heat_pumps,Müller,,69 °F,\n", "°F"),
    ],
)
def test_another_unit_is_refused(rows, cell, tmp_path):
    with pytest.raises(vppgen.InputError, match=f"line 2: the file gives .*{cell}"):
        with_state(rows, tmp_path)
