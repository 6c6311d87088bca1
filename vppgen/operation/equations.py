"""The devices' equations in one sample, read from the compiled program."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from vppgen.arrays import Flags, Floats, Ints
from vppgen.errors import SolverError
from vppgen.model.device_groups import MWH_PER_KWH, DeviceGroup, Level
from vppgen.model.plant import Plant
from vppgen.model.stores import Stores
from vppgen.operation.dispatch import Dispatch
from vppgen.operation.records import DEVICE, EQUATIONS, SIGNS, UNLIMITED, Pool, Records
from vppgen.operation.shared_limits import shared_limits
from vppgen.program.builder import Numbers, Rule, Value, value_at
from vppgen.program.program import Role
from vppgen.uncertainty.samples import Samples

MARKET_COSTS = ("energy", "tariff", "feed_in")
"""The parts of a plant's costs that are not the devices' own."""


class Equations:
    """Arrays are indexed [step, device], with the devices in the order of the plant's groups."""

    def __init__(self, plant: Plant, dispatch: Dispatch, sample: Samples) -> None:
        self.plant, self.sample, self.hours = plant, sample, plant.period.hours
        self.parameters: Floats = plant.parameters(sample)[0]
        self.groups = [group for group in plant.groups if group.table.rows]
        self.labels = [(g.table.name, row.id) for g in self.groups for row in g.table.rows]
        program, count = plant.program, len(self.labels)
        shape = plant.period.timeline.steps, count
        self.table: Records = np.zeros(shape, EQUATIONS)
        self.out_columns, self.in_columns, self.level_columns = np.full((3, *shape), -1)
        self.initial, self.signs = np.zeros(count), np.ones(count)
        """A sign turns an injection into the device's own power."""
        self.level_signs = np.ones(count)
        """Injecting lowers every level here, so a CHP unit's or a cooled room's is negated."""
        self.is_planned: Flags = np.ones(count, dtype=bool)
        self.unplanned: list[tuple[slice, Level]] = []
        # A missing column has the index -1, which then reads as 0.
        self._rhs = np.append(program.rhs.at(self.parameters), UNLIMITED)
        lower, upper = (bound.at(self.parameters) for bound in (program.lower, program.upper))
        first = 0
        for group in self.groups:
            devices = slice(first, first := first + len(group.table.rows))
            self._read_power(group, devices)
            self._read_level(group, devices)
        table = self.table
        self.is_store: Flags = self.level_columns[0] >= 0
        for name, of_out, of_in in (
            ("scheduled_kw", dispatch.x, dispatch.x),
            ("low_kw", lower, upper),
            ("high_kw", upper, lower),
        ):
            out_kw, in_kw = np.append(of_out, 0.0), np.append(of_in, 0.0)
            table[name] = out_kw[self.out_columns] - in_kw[self.in_columns]

        is_kept = np.isin(program.column_roles, [Role.PLAIN, Role.LEVEL])
        self.idle_x = np.where(is_kept, dispatch.x.clip(lower, upper), 0)
        """The schedule's reactive powers and levels, with no active power."""
        for columns in (self.out_columns, self.in_columns):
            self.idle_x[columns[columns >= 0]] = 0.0
        flows = np.array([self.out_columns[0], self.in_columns[0]])
        ranges_kw = np.array([table["low_kw"], table["high_kw"]])
        self.limits = shared_limits(plant, self.parameters, self.idle_x, flows, ranges_kw)
        self._entries, self._starts = self.limits.entries()

        self.costs_per_mwh = self._marginal_costs(dispatch)
        """Of one more MWh injected, as [step, device, while it draws or injects]."""
        parts = np.flatnonzero(flows[::-1].T >= 0)
        costs = self.costs_per_mwh.reshape(len(table), -1)[:, parts]
        self._orders: Ints = parts[np.argsort(costs, axis=1, kind="stable")]

    def pool(self, step: int, levels: Floats) -> Pool:
        """At the step's start, with each device's base on its schedule."""
        devices, of_step = np.zeros(len(levels), DEVICE), self.table[step]
        _numbers(devices)[:, : EQUATIONS.itemsize // 8] = _numbers(of_step)
        devices["level"] = levels
        devices["drift_per_h"] = (
            (of_step["retention"] - 1) * levels + of_step["inflow"]
        ) / self.hours
        devices["traded_kw"] = devices["base_kw"] = of_step["scheduled_kw"]
        devices["first_entry"], devices["end_entry"] = self._starts[:-1], self._starts[1:]
        order = np.ascontiguousarray(self._orders[step])
        return Pool(devices, order, self._entries, self.limits.room_kw[step].copy())

    def find_witnesses(self, step: int, rooms_kw: Floats) -> None:
        """The moves, each within its room, that swing furthest. The model's activated states
        would not do, as they may lean on another reactive power."""
        of_step, limits = self.table[step], self.limits
        powers_kw = of_step["scheduled_kw"]
        used_kw = limits.matrix @ powers_kw + limits.kinks @ powers_kw.clip(min=0)
        slack_kw = (limits.room_kw[step] - used_kw).clip(0, UNLIMITED)
        for name, sign, room_kw in zip(("up", "down"), SIGNS, rooms_kw, strict=True):
            matrix = limits.uses(sign)
            if (matrix @ room_kw <= slack_kw).all() and not limits.ties_devices.any():
                continue
            rows = LinearConstraint(matrix, ub=slack_kw)
            best = milp(-np.ones(len(room_kw)), bounds=Bounds(0, room_kw), constraints=rows)
            if best.x is None:
                raise SolverError(f"the grid's room for a call was not found: {best.message}")
            of_step[f"witness_{name}_kw"] = best.x

    def _read_power(self, group: DeviceGroup, devices: slice) -> None:
        table, rows = self.table[:, devices], group.table.rows
        for factor, columns in group.injection_kw:
            (self.out_columns if factor > 0 else self.in_columns)[:, devices] = _by_step(columns)
        sign = self.signs[devices] = np.where(np.ravel(group.is_load), -1.0, 1.0)
        least_kw = sign * np.array([getattr(row, "p_min_kw", 0.0) for row in rows])
        table["gap_low_kw"], table["gap_high_kw"] = least_kw.clip(max=0), least_kw.clip(min=0)
        # The model holds a device that cannot answer by ramps of 0.
        ramps = [
            self.plant.program.rows(f"{group.table.prefix}_ramp_{way}") for way in ("up", "down")
        ]
        answers = np.any([(self._rhs[at[:, 1:, :, 0]] > 0).any(axis=1) for at in ramps], axis=0).T
        rates = [group.table[f"ramp_{way}_kw_per_min"].ravel() for way in ("up", "down")]
        for way, rate in zip(("up", "down"), np.where(sign > 0, rates, rates[::-1]), strict=True):
            table[f"{way}_kw_per_min"] = np.fmin(rate, UNLIMITED) * answers

    def _read_level(self, group: DeviceGroup, devices: slice) -> None:
        table, program = self.table[:, devices], self.plant.program
        table["out_gain"] = table["in_gain"] = table["retention"] = 1.0
        table["floor_start"] = table["floor_end"] = -UNLIMITED
        table["ceiling_start"] = table["ceiling_end"] = UNLIMITED
        for level in group.levels.values():
            assert level.course is not None
            columns = self.level_columns[:, devices] = _by_step(level.columns)
            rows = program.balances(columns.ravel())
            signs = self.level_signs[devices]
            for name, way, flows in (("out", 1, self.out_columns), ("in", -1, self.in_columns)):
                flow = flows[:, devices]
                fall = way * program.matrix[rows, flow.ravel().clip(min=0)] / self.hours
                fall = np.where(flow < 0, 1.0, np.reshape(fall, flow.shape))
                table[f"{name}_gain"], signs[fall[0] < 0] = abs(fall), -1.0
            table["retention"] = self._at(level.course.retention)
            self.initial[devices] = signs * self._at(level.course.initial)[0]
            table["inflow"] = signs * self._rhs[rows].reshape(columns.shape)
            table["inflow"][0] -= table["retention"][0] * self.initial[devices]
            for edge, limits in zip(("start", "end"), level.course.limits, strict=True):
                floor, ceiling = map(self._at, limits)
                table[f"floor_{edge}"] = np.where(signs > 0, floor, -ceiling)
                table[f"ceiling_{edge}"] = np.where(signs > 0, ceiling, -floor)
            self.is_planned[devices] = level.is_planned
            if not level.is_planned:
                self.unplanned.append((devices, level))

    def _at(self, value: Value | Rule) -> Floats:
        if callable(value):
            return np.asarray(value(self.sample)[0].T)
        numbers: Numbers = value_at(value, self.parameters)
        return _by_step(numbers * np.ones((1, 1, 1, 1)))

    def _marginal_costs(self, dispatch: Dispatch) -> Floats:
        """Each device's own cost, and the worth of the level that it gives up."""
        costs = np.zeros(len(dispatch.x) + 1)
        for name, part in self.plant.cost_parts.items():
            if name not in MARKET_COSTS:
                costs[:-1] += part.at(self.parameters) / self.hours
        place = {label: at for at, label in enumerate(self.labels)}
        values = np.zeros(self.table.shape)
        stores = zip(Stores.of(self.plant).labels, dispatch.level_values, strict=True)
        for (table, name, state), of_store in stores:
            if state in self.plant.period.states:
                values[:, place[table, name]] += of_store
        values *= self.level_signs
        drawing = values * self.table["in_gain"] - costs[self.in_columns]
        injecting = values * self.table["out_gain"] + costs[self.out_columns]
        drawing = np.where(self.in_columns < 0, injecting, drawing)
        # A store must stop charging before it discharges, even where its energy is a burden.
        injecting = np.where(self.out_columns < 0, drawing, np.maximum(drawing, injecting))
        return np.asarray(np.stack([drawing, injecting], axis=2) / MWH_PER_KWH)


def _by_step(values: np.ndarray) -> np.ndarray:
    return values[:, 0, :, 0].T


def _numbers(records: Records) -> Floats:
    return records.view(np.float64).reshape(len(records), records.itemsize // 8)
