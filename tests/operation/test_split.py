"""A split against closed forms, and against an LP on the model's own rows."""

import json
from contextlib import suppress

import numpy as np
import pytest
from scipy.optimize import linprog

from tests.days import AFRR, FCR, battery, selling, short_day
from tests.operation.plants import dispatched, pump
from tests.support import CASES
from vppgen.errors import InfeasibleError, InputError
from vppgen.model.schedule import schedule_table
from vppgen.operation.split import Splitter
from vppgen.program.program import Role

CHEAP, DEAR = ("batteries", "cheap"), ("batteries", "dear")


def store(name, cost_per_mwh, **changes):
    return battery(100, 30) | {"id": name, "cost_per_mwh": cost_per_mwh} | changes


def splitter(awarded_kw=10, **tables):
    return Splitter(*dispatched(short_day(tables, sustain_minutes=60), awarded_kw))


@pytest.fixture(scope="module")
def two_stores():
    return splitter(batteries=[store("dear", 50), store("cheap", 5)])


@pytest.mark.parametrize(
    ("call_kw", "cheap_kwh", "expected_kw"),
    [
        (0, 50, [0, 0]),
        (20, 50, [0, 20]),
        (-40, 50, [-10, -30]),
        (20, 0, [20, 0]),
        (20, 8, [12, 8]),  # Only what lasts the hour, while the other has more.
        (50, 8, [30, 20]),
        (0, -3, [0, 0]),
    ],
)
def test_the_cheapest_store_gives_what_its_level_allows(
    two_stores, call_kw, cheap_kwh, expected_kw
):
    found = two_stores.split(1, call_kw, {CHEAP: cheap_kwh})
    assert found[[DEAR, CHEAP]].tolist() == pytest.approx(expected_kw)


def test_a_bad_call_is_refused_with_its_cause(two_stores):
    with pytest.raises(InfeasibleError, match="can give -60 kW"):
        two_stores.split(0, -61)
    with pytest.raises(InputError, match=r"no store .*chep"):
        two_stores.split(0, 1, {("batteries", "chep"): 1})
    with pytest.raises(InputError, match="from 0 to 3"):
        two_stores.split(4, 1)
    with pytest.raises(InputError, match="not nan"):
        two_stores.split(0, np.nan)


def test_stored_energy_costs_what_it_would_earn_later():
    engine = {"id": "engine", "bus": "pool", "p_nom_kw": 40, "cost_per_mwh": 90}
    tables = {"generators": [engine], "batteries": [store("cheap", 0, capacity_kwh=1000)]}
    found = splitter(0, **tables, market={"price_per_mwh": [20, 20, 80, 200]}).setpoints()
    assert str(found["time"][0]) == "2025-06-02 10:00:00+02:00"
    engine, cheap = found.iloc[0], found.iloc[1]
    assert (engine.p_kw, engine.up_kw, engine.down_kw) == pytest.approx((0, 40, 0))
    assert (cheap.p_kw, cheap.up_kw, cheap.down_kw) == pytest.approx((-30, 60, 0))
    assert engine.up_cost_per_mwh == pytest.approx(90)
    # Any value between the prices at which it charges and discharges is a dual.
    assert 20 - 1e-6 <= cheap.up_cost_per_mwh <= 80 + 1e-6


def test_a_slow_device_serves_only_the_slow_product():
    slow = store("cheap", 5, ramp_up_kw_per_min=4, ramp_down_kw_per_min=4)
    case = selling([FCR, AFRR], 4, batteries=[slow, store("dear", 50)])
    found = Splitter(*dispatched(case, 10))
    assert found.split(0, 10).tolist() == pytest.approx([2, 8])
    assert found.split(0, 20).tolist() == pytest.approx([12, 8])


def test_a_pump_switches_and_a_store_takes_back_the_overshoot():
    tables = {"heat_pumps": [pump(p_min_kw=3)], "batteries": [battery(100, 2)]}
    found = splitter(0, **tables)
    for step in range(4):
        before = found.split(step, 0)
        is_on = before["heat_pumps", "pump"] > 1
        sign = 1 if is_on else -1
        call_kw = sign * (2 - sign * before["batteries", "store"] + 1)
        after = found.split(step, call_kw, {("heat_pumps", "pump"): 21})
        assert after["heat_pumps", "pump"] == pytest.approx(0 if is_on else 3)
        assert after["batteries", "store"] == pytest.approx(0, abs=1e-9)


class StepProgram:
    """One step of the dispatch, with only the rows of meters and grid, and all else fixed."""

    def __init__(self, plant, dispatch, step):
        program = plant.program
        problem = program.problem("cost", plant.parameters_of(plant.usual_sample))
        is_row = program.row_roles == Role.GRID
        for limit in plant.meter_limits:
            is_row[limit.rows[limit.rows >= 0]] = True
        self.flows, is_free = [], np.zeros(len(dispatch.x), bool)
        for group in plant.groups:
            for factor, columns in group.readings.get("p_kw", []):
                for row, column in zip(group.table.rows, columns[:, 0, step, 0], strict=True):
                    if column >= 0:
                        self.flows.append(((group.table.name, row.id), factor, column))
                        is_free[column] = True
        for family in program.column_families:
            if family.present.any() and program.column_roles[family.first] == Role.GRID:
                is_free[(at := family.numbers[:, 0, step])[at >= 0]] = True
        is_row &= abs(problem.matrix) @ is_free > 0
        rhs = problem.rhs - problem.matrix @ (dispatch.x * ~is_free)
        matrix, is_equal = problem.matrix[:, is_free], problem.sense == "E"
        self.rows = [
            part for of in (~is_equal, is_equal) for part in (matrix[is_row & of], rhs[is_row & of])
        ]
        self.bounds, self.is_free = np.column_stack([problem.lower, problem.upper]), is_free
        self.export = (np.arange(len(is_free)) == plant.export_kw[0, 0, step, 0])[is_free]
        self.baseline_kw = dispatch.x[plant.export_kw[0, 0, step, 0]]

    def swing_kw(self, sign, powers_kw=None):
        bounds = self.bounds.copy()
        for label, factor, column in self.flows if powers_kw is not None else ():
            flow_kw = max(factor * powers_kw[label], 0)
            assert flow_kw <= bounds[column, 1] + 1e-6
            bounds[column] = flow_kw - 1e-7, flow_kw + 1e-7
        best = linprog(-1.0 * sign * self.export, *self.rows, bounds=bounds[self.is_free])
        assert best.success
        return best.x[self.export][0] - self.baseline_kw


def behind_meters():
    roofs = [
        {"id": name, "bus": "pool", "meter": name, "p_nom_kw": 20, "profile": 0.5} for name in "ab"
    ]
    return short_day(
        {
            "generators": roofs,
            "batteries": [
                store(name, cost, meter=name) for name, cost in zip("abc", (5, 9, 20), strict=True)
            ],
            "loads": [{"id": "hall", "bus": "pool", "meter": "a", "p_kw": 4}],
            "meters": [
                {"id": "a", "export_limit_kw": 15, "import_limit_kw": 12},
                {"id": "b", "inverter_kw": 18},
            ],
            "network": {"export_limit_kw": 55},
        },
        sustain_minutes=60,
    )


def weak_feeder():
    """The cheap store lies at the far end, where each kW moves the voltage most."""
    names = ["grid", "near", "far"]
    cables = [
        {"id": end, "from_bus": start, "to_bus": end, "r_ohm": r_ohm, "x_ohm": 0}
        for start, end, r_ohm in (("grid", "near", 0.2), ("near", "far", 0.8))
    ]
    network = {"pcc_bus": "grid", "buses": [{"id": name, "nominal_kv": 0.4} for name in names]}
    stores = [store("cheap", 5, bus="far"), store("dear", 50, bus="near")]
    tables = {"network": network | {"branches": cables}, "batteries": stores}
    return short_day(tables, sustain_minutes=60)


def congested():
    case = json.loads((CASES / "lv97-congested.json").read_text())
    case["product"] |= {"start": "2024-05-06T12:00:00+02:00", "duration_hours": 2}
    pumps = [row | {"p_min_kw": 0} for row in case["heat_pumps"]]
    return case | {"uncertainty": {}, "heat_pumps": pumps}


@pytest.mark.parametrize("case", [behind_meters, weak_feeder, congested])
def test_splits_keep_every_limit_and_reach_what_an_lp_does(case):
    plant, dispatch = dispatched(case(), 1)
    found, step = Splitter(plant, dispatch), StepProgram(plant, dispatch, 0)
    schedule = schedule_table(plant, dispatch.x).query("state == 'disp' and step == 1")
    assert found.split(0, 0).tolist() == pytest.approx(schedule["p_kw"][1:].tolist())
    for sign in (1, -1):
        most_kw = step.swing_kw(sign)
        for share in (0.3, 0.8, 0.9999):
            powers_kw = found.split(0, share * most_kw)
            assert step.swing_kw(sign, powers_kw) == pytest.approx(share * most_kw, abs=1e-4)
        # More takes other reactive powers, which only the devices of the last case have.
        with suppress(InfeasibleError):
            assert found.split(0, most_kw + sign * 0.01).attrs


def test_the_cheap_store_yields_to_the_voltage_no_more_than_it_must():
    plant, dispatch = dispatched(weak_feeder(), 1)
    room = (plant.case.network.buses[2].v_max_pu ** 2 - 1) * 500 * 0.4**2
    cheap_kw, dear_kw = Splitter(plant, dispatch).split(0, 25)
    assert (cheap_kw + dear_kw, 1.0 * cheap_kw + 0.2 * dear_kw) == pytest.approx((25, room))
