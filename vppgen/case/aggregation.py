"""Sub-pools and longer steps, for a day's plan and its prices. Offers never rest on them."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from vppgen.case.blocks import block_steps
from vppgen.case.fields import DEVICE_TABLES, Case, Place, meter_ids, with_lists
from vppgen.case.rules import rule_faults
from vppgen.case.timeline import Timeline
from vppgen.case.values import Series

_LONGEST_STEP_MINUTES = 60
# The time that a whole day takes grows faster than the pool, and little is lost by parting it.
_MOST_METERS = 25
_TABLES = (*DEVICE_TABLES, "loads")


def coarsened(case: Case) -> Case:
    """The case in the longest steps, up to an hour, that fit its blocks. Series become means."""
    timeline = Timeline.of(case)
    common = math.gcd(*map(len, block_steps(timeline)))
    for factor in range(int(_LONGEST_STEP_MINUTES / case.time.step_minutes + 1e-9), 1, -1):
        if not common % factor and not rule_faults(coarse := _coarsened(timeline, factor)):
            return coarse
    return case


def _coarsened(timeline: Timeline, factor: int) -> Case:
    def means(_: Place, series: Series) -> tuple[float, ...]:
        return tuple(np.reshape(timeline.values(series), (-1, factor)).mean(axis=1).tolist())

    case = with_lists(timeline.case, means)
    clock = {"start": case.product.start, "step_minutes": factor * case.time.step_minutes}
    # Within a longer step, a pump that is switched can run at any mean power.
    pumps = tuple(pump.model_copy(update={"p_min_kw": 0.0}) for pump in case.heat_pumps)
    return case.model_copy(update={"time": case.time.model_copy(update=clock), "heat_pumps": pumps})


def sub_pools(case: Case) -> list[Case]:
    """Pools of about equal size and mix, which together are the case. Any network binds all its
    meters into one."""
    sizes: dict[str, dict[str, float]] = {table: defaultdict(float) for table in DEVICE_TABLES}
    for table, of_table in sizes.items():
        for row in getattr(case, table):
            numbers = vars(row).items()
            power_kw = (value for name, value in numbers if name.startswith("p_") and value)
            of_table[row.meter or row.bus] += max(power_kw, default=0.0)
    meters, with_devices = meter_ids(case), set().union(*sizes.values())
    if case.network is not None or (count := -(-len(with_devices) // _MOST_METERS)) <= 1:
        return [case]
    # By the kinds of device that a meter has, then by their power; and dealt to and fro.
    meters.sort(
        key=lambda name: (
            [name in of_kind for of_kind in sizes.values()],
            sum(of_kind.get(name, 0.0) for of_kind in sizes.values()),
        )
    )
    pool_of = {
        name: at % count if at // count % 2 else count - 1 - at % count
        for at, name in enumerate(meters)
    }
    parts: list[dict[str, list[Any]]] = [
        {table: [] for table in (*_TABLES, "meters")} for _ in range(count)
    ]
    for table in _TABLES:
        for row in getattr(case, table):
            parts[pool_of[row.meter or row.bus]][table].append(row)
    for meter in (meter for meter in case.meters if meter.id in pool_of):
        parts[pool_of[meter.id]]["meters"].append(meter)
    return [
        case.model_copy(update={table: tuple(rows) for table, rows in part.items()})
        for part in parts
    ]
