"""Where stores start and end, and a compiled day that is patched to another date or state."""

import json
import os
from datetime import timedelta

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import vppgen
from tests.days import battery_day, invoked, offers_kw, quick_day, short_day
from tests.random_cases import random_day
from tests.support import write_json
from vppgen.model.plant import compile_plant
from vppgen.readers.loading import case_and_notes

PUMP = {"id": "pump", "bus": "home", "p_max_kw": 3, "cop": 3, "ambient_c": 5}
PUMP |= {"resistance_k_per_kw": 5, "capacitance_kwh_per_k": 9}
PUMP |= {"t_min_c": 20, "t_max_c": 22, "t_target_c": 21}


def with_battery(**fields):
    """Of 100 kWh and 30 kW, for four hours."""
    case = battery_day()
    case["batteries"][0] |= fields
    return case


def levels(case, column="energy_kwh"):
    schedule = vppgen.solve(case, quantity_kw=0).schedule
    return schedule.query("state == 'disp'")[column].dropna().tolist()


def test_a_battery_that_starts_low_keeps_its_last_block():
    """It can give 10 kWh upward at either end, unless it may end half full."""
    low = with_battery(soc_initial=0.1)
    low["product"]["direction"] = "up"
    assert offers_kw(quick_day(low))[-1] == pytest.approx(10, abs=0.01)
    low["batteries"][0]["soc_final"] = 0.5
    assert offers_kw(quick_day(low))[-1] > 30
    assert levels(low)[-1] == pytest.approx(50)


@pytest.mark.parametrize(
    ("fields", "last_kwh"),
    [
        ({"soc_initial": 0, "soc_final": 1, "p_charge_kw": 10, "charge_efficiency": 0.9}, 36),
        ({"soc_final": 0, "p_discharge_kw": 4, "discharge_efficiency": 0.8}, 30),
        ({"soc_final": 1, "soc_max": 0.8}, 80),
    ],
)
def test_an_end_out_of_reach_is_approached_and_warned_of(fields, last_kwh):
    case, (note,) = case_and_notes(with_battery(**fields))
    assert (levels(case)[-1], "soc_final of store" in note) == (pytest.approx(last_kwh), True)


@pytest.mark.parametrize(
    "limit",
    [{"meters": [{"id": "pool", "import_limit_kw": 5}]}, {"network": {"import_limit_kw": 5}}],
)
def test_an_end_that_a_shared_limit_forbids_is_approached_too(limit):
    case = with_battery(soc_final=1) | limit
    assert levels(case)[-1] == pytest.approx(50 + 4 * 5, abs=1e-3)
    for answer in (vppgen.solve(case), quick_day(case)):
        assert sum("soc_final of store (at 0.7)" in text for text in answer.warnings) == 1


@pytest.mark.parametrize("sustain_minutes", [None, 30])
def test_a_cold_building_warms_as_fast_as_it_can(sustain_minutes):
    raw = short_day({"heat_pumps": [PUMP | {"t_initial_c": 17}]}, sustain_minutes=sustain_minutes)
    case, (note,) = case_and_notes(raw)
    assert levels(case, "temperature_c")[0] == pytest.approx(17 + (5 - 17) / 45 + 1)
    assert "t_initial_c of pump (17) is outside" in note


def stores():
    car = {"bus": "lot", "p_charge_kw": 11, "arrival": "08:00", "departure": "16:00"}
    cars = [car | {"id": "7", "capacity_kwh": 50}, car | {"id": "van", "energy_kwh": 40}]
    return with_battery() | {"heat_pumps": [PUMP], "ev_sessions": cars}


STATE = "table,id,soc,temperature_c,energy_kwh\nbatteries,store,0.25,,\nheat_pumps,pump,,20.5,\n"
STATE += "ev_sessions,7,,,40\nev_sessions,van,,,4\n"


@pytest.mark.parametrize(
    "text",
    [
        STATE,
        "Measured at 10:00\n\n" + STATE.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        STATE.replace("0.25", "25%").replace("batteries", "Battery").replace("soc", " SoC "),
        STATE.replace("soc", "SoC (%)").replace("0.25", "25"),
    ],
)
def test_a_measured_state_is_the_start_and_never_the_target(text, tmp_path):
    (tmp_path / "state.csv").write_text(text, encoding="utf-8-sig")
    case, notes = case_and_notes(stores(), state=tmp_path / "state.csv")
    (battery,), (pump,), (car, van) = case.batteries, case.heat_pumps, case.ev_sessions
    assert (battery.soc_initial, battery.soc_final, pump.t_initial_c) == (0.25, 0.5, 20.5)
    assert (car.soc_initial, van.energy_kwh, van.arrival.hour, notes) == (0.8, 36, 10, [])
    assert vppgen.load_case(vppgen.save_case(case, tmp_path / "case.h5")[0]) == case


def test_a_store_that_the_state_lacks_is_named():
    state = pd.DataFrame({"table": ["batteries"], "id": ["store"], "energy_kwh": [10.0]})
    with pytest.warns(vppgen.CaseWarning) as caught:
        case = vppgen.load_case(stores(), state=state)
    assert (case.batteries[0].soc_initial, case.heat_pumps[0].t_initial_c) == (0.1, None)
    assert [str(note.message).split(",")[0] for note in caught] == [
        "the state lacks the heat_pumps pump",
        "the state lacks the ev_sessions 7",
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STATE.replace("store", "stoer"), "no device of the case; did you mean 'store'"),
        (STATE.replace("0.25", "25"), "write per cent as 45%"),
        (STATE.replace("0.25,,", "0.25,,80"), "its energy_kwh makes it 0.8"),
        (STATE.replace("0.25", "low"), "'low' under soc"),
        (STATE.replace(",,20.5,", ",0.5,,"), "takes temperature_c, not soc"),
        (STATE.replace("heat_pumps", "generators"), "the table must be"),
        (STATE + "batteries,store,0.3,,\n", "is given twice"),
        (STATE.replace(",4\n", ",41\n"), "must be from 0 to 40"),
        ("id,soc\nstore,0.2\n", "needs the columns table and id"),
    ],
)
def test_a_faulty_state_is_refused(text, cause, tmp_path):
    (tmp_path / "state.csv").write_text(text)
    with pytest.raises(vppgen.InputError, match=cause):
        vppgen.load_case(stores(), state=tmp_path / "state.csv")


def test_commands_take_a_date_and_a_state(tmp_path):
    (tmp_path / "state.csv").write_text("table,id,soc\nbatteries,store,0.1\n")
    case = write_json(tmp_path / "case.json", with_battery())
    flags = ["--date", "2025-07-01", "--state", tmp_path / "state.csv", "--json", "--workers", 1]
    day = json.loads(invoked("day", case, *flags, "--steps", 1, "-o", tmp_path).stdout)
    assert day["offers"][0]["start"] == "2025-07-01T10:00:00+02:00"
    assert vppgen.load_day(tmp_path).case.batteries[0].soc_initial == 0.1


def random_state(case, rng):
    rows = [("batteries", row.id, rng.uniform(), None) for row in case.batteries]
    rows += [("heat_pumps", row.id, None, rng.uniform(18, 24)) for row in case.heat_pumps]
    return pd.DataFrame(rows, columns=["table", "id", "soc", "temperature_c"])


@pytest.mark.parametrize("seed", range(int(os.environ.get("VPPGEN_TEST_SEEDS", 20))))
def test_a_patched_day_equals_one_compiled_afresh(seed):
    (raw, _), rng = random_day(seed), np.random.default_rng(seed)
    case = vppgen.load_case(raw)
    forecasts = {
        f"profiles.{name}": (np.array(values) * rng.uniform(0.5, 1, len(values))).tolist()
        for name, values in case.profiles.items()
    }
    day = case.product.start.date() + timedelta(days=int(rng.integers(1, 60)))
    state = random_state(case, rng) if case.batteries or case.heat_pumps else None
    other = vppgen.load_case(case, forecasts, date=day, state=state)
    compiled = compile_plant(case)
    patched, afresh = compiled.patched(other), compile_plant(other)
    assert patched.program.matrix is compiled.program.matrix
    assert patched.program.fingerprint == afresh.program.fingerprint
    drawn = afresh.space.latin_hypercube(3, seed)
    for goal in ("capacity", "cost"):
        for pair in zip(patched.parameters(drawn), afresh.parameters(drawn), strict=True):
            one, two = patched.program.problem(goal, pair[0]), afresh.program.problem(goal, pair[1])
            for vector in ("rhs", "lower", "upper", "objective"):
                assert np.array_equal(getattr(one, vector), getattr(two, vector))


@pytest.mark.parametrize(
    "change", [{"batteries.store.charge_efficiency": 0.9}, {"product.duration_hours": 2}]
)
def test_another_structure_is_compiled_afresh(change):
    case = vppgen.load_case(with_battery())
    other = vppgen.load_case(case, change)
    assert (
        compile_plant(case).patched(other).program.fingerprint
        == vppgen.compile_case(other).fingerprint
    )


def test_an_exported_model_takes_another_days_levels_and_prices_as_parameters(tmp_path):
    today = with_battery() | {"heat_pumps": [PUMP]}
    changes = {"market.price_per_mwh": [5, 80, 20, 300], "heat_pumps.pump.ambient_c": -3}
    changes |= {"heat_pumps.pump.t_initial_c": 19, "batteries.store.soc_initial": 0.2}
    changes["batteries.store.soc_final"] = 0.7
    vppgen.compile_case(today).write(tmp_path / "today")
    vppgen.compile_case(vppgen.load_case(today, changes)).write(tmp_path / "then")
    with (
        h5py.File(tmp_path / "today/model.h5") as old,
        h5py.File(tmp_path / "then/model.h5") as new,
    ):
        values = dict(zip(new["parameters/name"].asstr(), new["parameters/value"], strict=True))
        assert [values[f"battery_{end}_kwh__store"] for end in ("initial", "final")] == [20, 70]
        for name, vector in old["vectors"].items():
            parts = [vector["patch_map"][part][()] for part in ("data", "indices", "indptr")]
            patch_map = sparse.csr_array(tuple(parts), shape=vector["patch_map/shape"][()])
            patched = vector["constant"][()] + patch_map @ np.array(list(values.values()))
            assert patched == pytest.approx(new[f"vectors/{name}/value"][()])
