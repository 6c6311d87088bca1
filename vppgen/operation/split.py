"""Splits a call among the devices in merit order, and says how far each may move."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from vppgen.arrays import DataFrame, Floats, data_frame
from vppgen.errors import InfeasibleError, InputError, some_of
from vppgen.model.plant import Plant
from vppgen.operation.dispatch import Dispatch
from vppgen.operation.duties import Duties
from vppgen.operation.equations import Equations
from vppgen.operation.exact_split import exact_split
from vppgen.operation.records import DOWN, SIGNS, UNLIMITED, UP, Duty, Pool, Records

if TYPE_CHECKING:
    import pandas as pd

# The least time for which a store must be able to give its part.
_HELD_HOURS = 1 / 60
# A schedule holds its awards only to the solver's tolerance.
_MET_KW = 1e-4


def rooms_kw(equations: Equations, duty: Duty, pool: Pool) -> Floats:
    """How far each device could move if it alone did, as [way, device]."""
    from vppgen.operation import merit_order

    found = np.zeros((2, len(pool.devices)))
    merit_order.rooms(pool, duty, equations.hours, found)
    return found


def add_witnesses(equations: Equations, duties: Duties, levels: Floats) -> None:
    """Merit order reaches all that a plant has, unless its limits weigh the devices differently."""
    for step in range(len(equations.table)) if equations.limits.weighs_devices else ():
        duty = duties.at(step)._replace(sustain_h=np.full(2, _HELD_HOURS))
        pool = equations.pool(step, levels[step])
        pool.slack_kw[equations.limits.ties_devices] = UNLIMITED
        equations.find_witnesses(step, rooms_kw(equations, duty, pool))


class Splitter:
    def __init__(self, plant: Plant, dispatch: Dispatch) -> None:
        import pandas as pd

        self._timeline, self._x = plant.period.timeline, dispatch.x
        self._equations = equations = Equations(
            plant, dispatch, plant.space.single(plant.usual_sample)
        )
        self._duties = Duties(plant, dispatch.awarded_kw)
        ends = equations.level_signs * np.append(dispatch.x, 0.0)[equations.level_columns]
        self._levels = np.vstack([equations.initial, ends[:-1]])
        self._index = pd.MultiIndex.from_tuples(equations.labels, names=["table", "id"])
        self._stores = {equations.labels[at]: at for at in np.flatnonzero(equations.is_store)}
        add_witnesses(equations, self._duties, self._levels)
        # Loads the compiled code, so that no call waits for it.
        self._answer(0, 0.0, self._levels[0])

    def split(
        self, step: int, call_kw: float, levels: Mapping[tuple[str, str], float] | None = None
    ) -> "pd.Series[float]":
        """The devices' own powers. `levels` are in kWh or °C, and by default the schedule's at
        the step's start."""
        import pandas as pd

        if not 0 <= step < self._timeline.steps:
            raise InputError(f"the step must be from 0 to {self._timeline.steps - 1}, not {step}")
        if not math.isfinite(call_kw):
            raise InputError(f"the call must be a number of kW, not {call_kw}")
        powers_kw, reactive_kvar = self._equations.table["scheduled_kw"][step], None
        if call_kw or levels:
            devices, missing_kw = self._answer(step, call_kw, self._now(step, levels or {}))
            powers_kw = devices["power_kw"]
            if (is_short := abs(missing_kw) > _MET_KW) and (
                exact := self._exact(step, call_kw, devices)
            ):
                powers_kw, reactive_kvar = exact
            elif is_short:
                raise InfeasibleError(
                    f"a call of {call_kw:g} kW cannot be met at {self._timeline.edge(step):%H:%M}; "
                    f"the devices can give {round(call_kw - missing_kw, 6):g} kW"
                )
        found = pd.Series(self._equations.signs * powers_kw + 0.0, self._index, name="p_kw")
        if reactive_kvar is not None:
            found.attrs["q_kvar"] = dict(
                zip(self._equations.labels, reactive_kvar.tolist(), strict=True)
            )
        return found

    def _exact(
        self, step: int, call_kw: float, devices: Records
    ) -> tuple[Floats, Floats | None] | None:
        """With the reactive powers, if those are not the schedule's."""
        base_kw, minutes = devices["base_kw"], self._duties.at(step).ramp_minutes.max()
        ranges_kw = np.array(
            [
                np.maximum(devices["least_kw"], base_kw - devices["down_kw_per_min"] * minutes),
                np.minimum(devices["most_kw"], base_kw + devices["up_kw_per_min"] * minutes),
            ]
        )
        export_kw = self._x[self._equations.plant.export_kw[0, 0, step, 0]] + call_kw
        return exact_split(self._equations, self._x, step, export_kw, ranges_kw)

    def setpoints(self) -> DataFrame:
        """A row for each step and device. A range is what the device could keep up for the awards'
        time if it alone moved, and a cost is that of its first kW."""
        import pandas as pd

        equations, steps = self._equations, range(self._timeline.steps)
        pools = (equations.pool(at, self._levels[at]) for at in steps)
        found_kw = np.array(
            [rooms_kw(equations, self._duties.at(at), pool) for at, pool in enumerate(pools)]
        )
        powers_kw = equations.table["scheduled_kw"]
        drawing, injecting = np.moveaxis(equations.costs_per_mwh, 2, 0)
        times = pd.to_datetime([self._timeline.edge(step) for step in steps], utc=True)
        numbers = {
            "p_kw": equations.signs * powers_kw,
            "up_kw": found_kw[:, UP],
            "up_cost_per_mwh": np.where(powers_kw.round(6) < 0, drawing, injecting),
            "down_kw": found_kw[:, DOWN],
            "down_cost_per_mwh": -np.where(powers_kw.round(6) > 0, injecting, drawing),
        }
        return data_frame(
            {"time": times.tz_convert(self._timeline.local).repeat(len(self._index))}
            | {
                name: np.tile(self._index.get_level_values(name), len(steps))
                for name in ("table", "id")
            }
            | {name: values.ravel() + 0.0 for name, values in numbers.items()}
        )

    def _now(self, step: int, levels: Mapping[tuple[str, str], float]) -> Floats:
        if unknown := [label for label in levels if label not in self._stores]:
            raise InputError(f"the schedule has no store {some_of(unknown)}")
        if unread := [label for label, level in levels.items() if not math.isfinite(level)]:
            raise InputError(f"the level of {some_of(unread)} is not a number")
        found: Floats = self._levels[step].copy()
        places = [self._stores[label] for label in levels]
        found[places] = self._equations.level_signs[places] * list(levels.values())
        return found

    def _answer(self, step: int, call_kw: float, levels: Floats) -> tuple[Records, float]:
        from vppgen.operation import merit_order

        pool, duty = self._equations.pool(step, levels), self._duties.at(step)
        # A store that is found outside its limits goes no further, but is not driven back.
        for limit, widest in (("floor", np.minimum), ("ceiling", np.maximum)):
            beyond = widest(levels - pool.devices[f"{limit}_start"], 0)
            for edge in ("start", "end"):
                pool.devices[f"{limit}_{edge}"] += beyond
        # The call names no product, so it is taken for the fastest that were awarded.
        way = UP if call_kw > 0 else DOWN
        so_far_kw = self._duties.by_layer(self._duties.sold_kw[step, way]).cumsum()
        so_far_kw = np.append(so_far_kw[:-1].clip(max=abs(call_kw)), abs(call_kw))
        layers_kw = SIGNS[way] * np.diff(so_far_kw, prepend=0.0)
        hours = self._equations.hours
        missing_kw = merit_order.answer(
            pool, layers_kw, duty.ramp_minutes, duty.sustain_h, hours, min(_HELD_HOURS, hours)
        )
        return pool.devices, missing_kw
