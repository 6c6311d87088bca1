"""Faults in buffers and constraints, and how they and the new series are kept, read and moved."""

import pandas as pd
import pytest

import vppgen
from tests.days import short_day
from tests.operation.plants import pump
from tests.own_rules import chp, engine, fuel, rule, tank, term
from tests.pasts import plain_case
from tests.support import faults_of
from vppgen.case.fields import case_hash


def works(**changes):
    contract = rule(
        "contract", term("generators"), term("buffers", "chp", factor=0.5), at_most=[5, 6, 7, 8]
    )
    tables = {"generators": [engine()], "buffers": [tank(), chp(gain=[2, 2, 3, 2])]}
    tables |= {"heat_pumps": [pump(t_min_c=[17, 18, 20, 20])], "constraints": [contract, fuel(9)]}
    return short_day(tables | {"network": {"import_limit_kw": [9, 8, 7, 6]}} | changes)


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        (
            "constraints.fuel.terms.0.table",
            "generator",
            "fuel].term 1: unknown table 'generator'; did you mean 'generators'",
        ),
        (
            "constraints.contract.terms.1.id",
            "chb",
            "term 2: buffers has no id 'chb'; did you mean 'chp'",
        ),
        (
            "constraints.fuel.terms.0.quantity",
            "energy_kwh",
            "a schedule of generators has p_kw, q_kvar",
        ),
        ("constraints.fuel.terms.0.factr", 2, "constraints.fuel.terms[row 1].factr: unknown key"),
        ("constraints.fuel.terms", [], "is empty"),
        ("constraints.fuel.terms", "p_kw", "must be a list of terms"),
        ("constraints.fuel.at_most", None, "a constraint needs a bound"),
        ("constraints.fuel.at_most", [1, 2, 3, 4], "one number and not a series"),
        ("constraints.contract.at_least", [0, 7, 0, 0], "7 is above at_most (6) at 11:00"),
        ("constraints.contract.at_most", [1, 2], "the list has 2 values"),
        ("constraints.contract.id", "fuel", "duplicate id"),
        ("buffers.tank.gain", 0, "must be above 0, but is 0"),
        ("buffers.tank.usage_kw", [1, -1, 1, 1], "must not be negative, but reaches -1"),
        ("buffers.tank.loss_per_h", 2, "1% an hour is 0.01"),
        ("buffers.tank.level_min", 20, "for 20% write 0.2"),
        (
            "heat_pumps.pump.t_max_c",
            [22, 22, 22, 20.5],
            "21 is above t_max_c (20.5) in the last step",
        ),
        ("heat_pumps.pump.cop", "cop", "unknown profile 'cop'"),
        ("generators.engine.p_min_kw", 101, "101 is above p_nom_kw (100)"),
        ("network.import_limit_kw", -1, "must not be negative"),
    ],
)
def test_faults(path, value, cause):
    (fault,) = faults_of(works(), {path: value})
    assert cause in str(fault)


@pytest.mark.parametrize(
    ("path", "value", "doubt"),
    [
        ("buffers.tank.usage_kw", 200, "cannot cover usage_kw"),
        ("constraints.fuel.terms.0.table", "batteries", "the sum of fuel is always 0"),
    ],
)
def test_slips(path, value, doubt):
    with pytest.warns(vppgen.CaseWarning, match=doubt):
        vppgen.load_case(works(), {path: value})


@pytest.mark.parametrize(("name", "tables"), [("a.h5", False), ("a.json", False), ("a.json", True)])
def test_saving_loses_nothing(name, tables, tmp_path):
    case = vppgen.load_case(works())
    vppgen.save_case(case, tmp_path / name, tables=tables)
    assert case_hash(vppgen.load_case(tmp_path / name)) == case_hash(case)


def test_frames_are_taken_back():
    case = vppgen.load_case(works())
    frames = {name: case.table(name) for name in ("buffers", "constraints", "heat_pumps")}
    assert case_hash(vppgen.load_case(works(**frames))) == case_hash(case)


def test_series_come_from_files_and_move_with_the_date():
    times = pd.date_range("2024-03-29", periods=72, freq="h", tz="Europe/Berlin")
    case = plain_case(88, 0, 24, zone="Europe/Berlin", generators=[engine()])
    case["network"] = {"export_limit_kw": pd.Series(range(72), times)}
    case["constraints"] = [rule("contract", term("generators"), at_most=list(range(24)))]
    moved = vppgen.load_case(case, date="2024-03-31")
    assert moved.network.export_limit_kw[:23] == tuple(range(48, 71))
    assert moved.constraints[0].at_most == (0, 1, *range(3, 24))


def test_a_term_has_all_stays_of_a_daily_car():
    car = {"id": "car", "bus": "lot", "arrival": "18:00", "departure": "07:00"}
    case = plain_case(3, 0, 24, ev_sessions=[car | {"p_charge_kw": 11, "energy_kwh": 20}])
    case["constraints"] = [rule("fuse", term("ev_sessions", "car", "charge_kw"), at_most=4)]
    assert [each.id for each in vppgen.load_case(case).constraints[0].terms] == ["car", "car (2)"]


def test_a_state_sets_a_buffers_start_and_not_its_target():
    state = pd.DataFrame({"table": "buffers", "id": ["tank", "chp"], "energy_kwh": [2, 90]})
    first, second = vppgen.load_case(works(heat_pumps=[]), state=state).buffers
    assert (first.level_initial, first.level_final, second.level_initial) == (0.2, 0.5, 0.9)
    with pytest.raises(vppgen.InputError, match="it holds 10 kWh"):
        vppgen.load_case(works(), state=state.assign(energy_kwh=11))
