"""The arrays on which the compiled kernel works. Power is injection, so up is positive."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vppgen.arrays import Floats, Ints

Records: TypeAlias = np.ndarray[Any, Any]

UNLIMITED = 1e30
"""Stands for infinity where it may be multiplied by 0."""
UP, DOWN = 0, 1
SIGNS = (1.0, -1.0)
AVAILABLE, NORMAL, ALERT = 0, 1, 2
"""What a check decides. The last two are the Nordic states."""


def _floats(*names: str) -> list[tuple[str, type]]:
    return [(name, np.float64) for name in names]


_IN_A_STEP = _floats(
    "scheduled_kw",
    "low_kw",
    "high_kw",
    # An on/off device takes no power between these two.
    "gap_low_kw",
    "gap_high_kw",
    "up_kw_per_min",
    "down_kw_per_min",
    # Moves that together swing as far as the voltage limits allow.
    "witness_up_kw",
    "witness_down_kw",
    # The level's fall for each kWh injected, and its rise for each kWh drawn.
    "out_gain",
    "in_gain",
    "retention",
    "inflow",
    "floor_start",
    "floor_end",
    "ceiling_start",
    "ceiling_end",
)
EQUATIONS = np.dtype(_IN_A_STEP)
DEVICE = np.dtype(
    [
        *_IN_A_STEP,
        *_floats("level", "drift_per_h", "out_kwh", "in_kwh"),
        # The schedule with trades; that with the Nordic shift; and that with the call.
        *_floats("traded_kw", "base_kw", "power_kw"),
        *_floats("shift_up_share", "shift_down_share", "is_battery"),
        # The range that its level allows just now, and room for the kernel's notes.
        *_floats("least_kw", "most_kw", "cap_kw", "start_kw", "best_kw", "kept_kw"),
        *_floats("level_now"),
        ("first_entry", np.int64),
        ("end_entry", np.int64),
    ]
)
ENTRY = np.dtype([("row", np.int64), *_floats("factor", "kink")])
"""A device uses factor·P + kink·max(P, 0) of a shared limit."""
CHECK = np.dtype(
    [("decides", np.int64), ("way", np.int64), ("while_on", np.int64), ("hours", np.float64)]
)
MOMENT = np.dtype(
    _floats(
        "time_s",
        "seconds",
        "is_in_band",
        # The way in which the Nordic rule asks for a shift, and its integral until this time.
        "shift_sign",
        "shift_sum_s",
        "is_alert",
        "missing_up",
        "missing_down",
        # These two are the devices' sums, without the loads.
        "base_kw",
        "power_kw",
        "stored_kwh",
    )
)


class Pool(NamedTuple):
    """The devices at one time."""

    devices: Records
    order: Ints
    """Ranges of power by rising cost: 2i where device i draws, and 2i + 1 where it injects."""
    entries: Records
    """Of the limits that devices share, device by device."""
    slack_kw: Floats
    """Of each such limit."""


class Duty(NamedTuple):
    """What the awards ask in one step. A layer is the products of one ramp time, fastest first."""

    ramp_minutes: Floats
    """By layer."""
    sustain_h: Floats
    """By way."""
    checks: Records
    checked_kw: Floats
    """Indexed [check, layer]."""
    shift_kw: Floats
    """Of the Nordic rule, upward and downward."""
    mean_s: float
    is_nordic: bool
    """Whether that rule acts on this day, so that the baseline may change with no notice."""
