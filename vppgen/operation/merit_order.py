"""Moves devices in merit order, within their levels' limits. Nothing here allocates.

    d level / dt = drift − out_gain · max(P, 0) + in_gain · max(−P, 0)

Importing it imports Numba, so import it late.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from vppgen.arrays import Floats
from vppgen.operation.records import (
    DOWN,
    SIGNS,
    UNLIMITED,
    UP,
    Duty,
    Pool,
    Records,
)

TIE_KW = 1e-6
ROUNDING_KW = 1e-10
# What a day of additions may leave between a level and its schedule.
_ROUNDING_LEVEL = 5e-7
_MOST_SWITCHES_TRIED = 8
_TRADE_ROUNDS = 4
# For each of Python's own two, Numba would compile a function once more.
NO, YES = cast(bool, np.False_), cast(bool, np.True_)

_Function = TypeVar("_Function", bound=Callable[..., Any])
_CHECKSUM = zlib.crc32(Path(__file__).read_bytes())


def compiled(function: _Function) -> _Function:
    """Numba's cache sees a change only in the function's own file, and goes by its name. So the
    name tells this file's state, for those that call into it."""
    function.__qualname__ += f"_{_CHECKSUM:x}"
    try:
        return cast(_Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # No folder for the cache can be written.
        return cast(_Function, numba.njit(error_model="numpy")(function))


@compiled
def level_rate(device: Any, power_kw: float) -> Any:
    return -power_kw * (device["out_gain"] if power_kw > 0 else device["in_gain"])


@compiled
def _power_kw(device: Any, rate: float) -> Any:
    return -rate / (device["out_gain"] if rate < 0 else device["in_gain"])


@compiled
def _limits(device: Any, left_h: float) -> tuple[float, float]:
    """Of the level, with so long left of the step: those at its end must stay within reach."""
    rise = (device["drift_per_h"] + level_rate(device, device["low_kw"])) * left_h
    fall = (device["drift_per_h"] + level_rate(device, device["high_kw"])) * left_h
    floor, ceiling = device["floor_end"], device["ceiling_end"]
    return (
        max(floor - rise, min(device["floor_start"], floor)),
        min(ceiling - fall, max(device["ceiling_start"], ceiling)),
    )


@compiled
def _is_in_gap(device: Any, power_kw: float) -> Any:
    return device["gap_low_kw"] + TIE_KW < power_kw < device["gap_high_kw"] - TIE_KW


@compiled
def _set(device: Any, power_kw: float, entries: Records, slack_kw: Floats) -> None:
    before_kw, device["power_kw"] = device["power_kw"], power_kw
    for at in range(device["first_entry"], device["end_entry"] if power_kw != before_kw else 0):
        entry, more_out_kw = entries[at], max(power_kw, 0.0) - max(before_kw, 0.0)
        slack_kw[entry["row"]] -= (
            entry["factor"] * (power_kw - before_kw) + entry["kink"] * more_out_kw
        )


@compiled
def _use(entry: Any, power_kw: float, sign: float) -> Any:
    """Of a shared limit, by the next kW from this power in this way."""
    is_out = power_kw > 0 or (power_kw == 0 and sign > 0)
    return sign * (entry["factor"] + entry["kink"] * is_out)


@compiled
def _shared_room_kw(device: Any, sign: float, entries: Records, slack_kw: Floats) -> float:
    room_kw, power_kw = UNLIMITED, device["power_kw"]
    for at in range(device["first_entry"], device["end_entry"]):
        entry, to_zero_kw = entries[at], 0.0
        factor, left_kw = _use(entry, power_kw, sign), max(slack_kw[entry["row"]], 0.0)
        if entry["kink"] and sign * power_kw < 0 and factor * abs(power_kw) <= left_kw:
            to_zero_kw, left_kw = abs(power_kw), left_kw - factor * abs(power_kw)
            factor = _use(entry, 0.0, sign)
        if factor > 0 and factor * (room_kw - to_zero_kw) > left_kw:
            room_kw = to_zero_kw + left_kw / factor
    return room_kw


@compiled
def _room_kw(device: Any, sign: float, minutes: float, hours: float, left_h: float) -> Any:
    """How much further it can move within these minutes, and keep it up for these hours."""
    base_kw = device["base_kw"]
    if sign > 0:
        room_kw = min(device["most_kw"] - base_kw, device["up_kw_per_min"] * minutes)
    else:
        room_kw = min(base_kw - device["least_kw"], device["down_kw_per_min"] * minutes)
    if hours > 0 and room_kw > 0:
        floor, ceiling = _limits(device, left_h)
        spare = max(device["level"] - floor if sign > 0 else ceiling - device["level"], 0.0)
        lasting_kw = _power_kw(device, level_rate(device, base_kw) - sign * spare / hours)
        room_kw = min(room_kw, sign * (lasting_kw - base_kw))
    return room_kw - sign * (device["power_kw"] - base_kw)


@compiled
def sweep(
    pool: Pool, sign: float, rest_kw: float, minutes: float, hours: float, left_h: float, cap: bool
) -> float:
    """Takes from the cheapest first, with `cap` no further than `cap_kw`. Returns the rest."""
    devices, order, entries, slack_kw = pool
    for place in range(len(order)):
        if rest_kw <= ROUNDING_KW:
            break
        part = order[place if sign > 0 else len(order) - 1 - place]
        device = devices[part >> 1]
        power_kw = device["power_kw"]
        move_kw = min(rest_kw, _room_kw(device, sign, minutes, hours, left_h))
        if (part & 1) == (sign < 0):
            move_kw = min(move_kw, -sign * power_kw)
        if cap:
            move_kw = min(move_kw, sign * (device["cap_kw"] - power_kw))
        if move_kw <= 0:
            continue
        new_kw = power_kw + sign * min(move_kw, _shared_room_kw(device, sign, entries, slack_kw))
        if _is_in_gap(device, new_kw):
            new_kw = device["gap_low_kw"] if sign > 0 else device["gap_high_kw"]
        rest_kw -= sign * (new_kw - power_kw)
        _set(device, new_kw, entries, slack_kw)
    return rest_kw


@compiled
def _switch(
    pool: Pool,
    sign: float,
    rest_kw: float,
    minutes: float,
    hours: float,
    left_h: float,
    check: bool,
) -> float:
    """Switches one on/off device, and has others take back the overshoot."""
    devices, order, entries, slack_kw = pool
    tried = 0
    for place in range(len(order)):
        device = devices[order[place if sign > 0 else len(order) - 1 - place] >> 1]
        new_kw = device["gap_high_kw"] if sign > 0 else device["gap_low_kw"]
        jump_kw = sign * (new_kw - device["power_kw"])
        if device["gap_low_kw"] == device["gap_high_kw"] or jump_kw <= rest_kw:
            continue
        room_kw = _room_kw(device, sign, minutes, hours, left_h)
        if jump_kw > min(room_kw, _shared_room_kw(device, sign, entries, slack_kw)) + TIE_KW:
            continue
        if check:
            return 0.0
        for other in devices:
            other["kept_kw"] = other["power_kw"]
        _set(device, new_kw, entries, slack_kw)
        if sweep(pool, -sign, jump_kw - rest_kw, minutes, 0.0, left_h, check) <= TIE_KW:
            return 0.0
        for other in devices:
            _set(other, other["kept_kw"], entries, slack_kw)
        tried += 1
        if tried == _MOST_SWITCHES_TRIED:
            break
    return rest_kw


@compiled
def _move_together(
    pool: Pool, sign: float, share: float, minutes: float, hours: float, left_h: float
) -> bool:
    """Each from its start by this share of its witness, as devices must that a constraint ties to
    each other. Returns whether all limits allow that."""
    devices, _, entries, slack_kw = pool
    is_allowed = True
    for device in devices:
        _set(device, device["start_kw"], entries, slack_kw)
        move_kw = share * (device["witness_up_kw"] if sign > 0 else device["witness_down_kw"])
        if move_kw > 0:
            is_allowed &= move_kw <= _room_kw(device, sign, minutes, hours, left_h) + TIE_KW
            _set(device, device["start_kw"] + sign * move_kw, entries, slack_kw)
            is_allowed &= not _is_in_gap(device, device["power_kw"])
    for row in range(len(slack_kw)):
        is_allowed &= slack_kw[row] >= -TIE_KW
    return is_allowed


@compiled
def _move(
    pool: Pool,
    sign: float,
    layers_kw: Floats,
    ramp_minutes: Floats,
    hours: float,
    left_h: float,
    check: bool,
) -> float:
    """Returns what is missing. A `check` takes only what lasts the hours, and may overshoot.

    Where merit order falls short, it is tried again within a mix of its own result and the
    witness, then within the witness, and last along it.
    """
    devices, _, entries, slack_kw = pool
    for device in devices:
        device["start_kw"] = device["power_kw"]
    least_missing_kw, total_kw, witness_kw, beyond_kw = UNLIMITED, 0.0, 0.0, 0.0
    for attempt in range(3):
        missing_kw = total_kw = 0.0
        for layer in range(len(layers_kw)):
            rest_kw, minutes = layers_kw[layer], ramp_minutes[layer]
            total_kw += rest_kw
            for stage in range(0 if attempt else 2, 4):
                if rest_kw > ROUNDING_KW and not (check and stage & 1):
                    lasting_h = 0.0 if stage & 1 else hours
                    rest_kw = sweep(pool, sign, rest_kw, minutes, lasting_h, left_h, stage < 2)
            if rest_kw > TIE_KW:
                lasting_h = hours if check else 0.0
                rest_kw = _switch(pool, sign, rest_kw, minutes, lasting_h, left_h, check)
            missing_kw += rest_kw
        if missing_kw <= TIE_KW:
            return 0.0
        witness_kw = 0.0
        for device in devices:
            witness_kw += device["witness_up_kw"] if sign > 0 else device["witness_down_kw"]
            if missing_kw < least_missing_kw:
                device["best_kw"] = device["power_kw"]
        least_missing_kw = min(least_missing_kw, missing_kw)
        beyond_kw = witness_kw - (total_kw - least_missing_kw)
        if beyond_kw <= TIE_KW or attempt == 2:
            break
        kept = 0.0 if attempt else max(witness_kw - total_kw, 0.0) / beyond_kw
        for device in devices:
            swing_kw = device["witness_up_kw"] if sign > 0 else -device["witness_down_kw"]
            device["cap_kw"] = kept * device["best_kw"] + (1 - kept) * (
                device["base_kw"] + swing_kw
            )
            _set(device, device["start_kw"], entries, slack_kw)
    if beyond_kw > TIE_KW:
        moved_kw, so_far_kw, minutes = min(total_kw, witness_kw), 0.0, UNLIMITED
        for layer in range(len(layers_kw)):
            so_far_kw += layers_kw[layer]
            if so_far_kw > 0:
                minutes = min(minutes, ramp_minutes[layer] * total_kw / so_far_kw)
        lasting_h = hours if check else 0.0
        if _move_together(pool, sign, moved_kw / witness_kw, minutes, lasting_h, left_h):
            return total_kw - moved_kw
    for device in devices:
        _set(device, device["best_kw"], entries, slack_kw)
    return least_missing_kw


@compiled
def _repair(pool: Pool) -> None:
    """Brings the shared limits that are broken back, in merit order, as far as devices can."""
    devices, order, entries, slack_kw = pool
    for sign in SIGNS:
        for place in range(len(order)):
            part = order[place if sign > 0 else len(order) - 1 - place]
            device, move_kw = devices[part >> 1], 0.0
            for at in range(device["first_entry"], device["end_entry"]):
                factor = _use(entries[at], device["power_kw"], sign)
                left_kw = slack_kw[entries[at]["row"]]
                if factor < 0 and left_kw < -TIE_KW:
                    move_kw = max(move_kw, left_kw / factor)
            if not move_kw:
                continue
            power_kw = device["power_kw"]
            room_kw = device["most_kw"] - power_kw if sign > 0 else power_kw - device["least_kw"]
            if (part & 1) == (sign < 0):
                room_kw = min(room_kw, max(-sign * power_kw, 0.0))
            room_kw = min(room_kw, _shared_room_kw(device, sign, entries, slack_kw))
            new_kw = power_kw + sign * min(move_kw, room_kw)
            if _is_in_gap(device, new_kw):
                near_kw, new_kw = device["gap_low_kw"], device["gap_high_kw"]
                if sign < 0:
                    near_kw, new_kw = new_kw, near_kw
                if sign * (new_kw - power_kw) > room_kw + TIE_KW:
                    new_kw = near_kw
            _set(device, new_kw, entries, slack_kw)


@compiled
def near_base(
    devices: Records, entries: Records, slack_kw: Floats, left_h: float, hours: float
) -> bool:
    """By each device's own limits. Returns whether all are on it, within the shared limits."""
    is_on_base = True
    for at in range(len(devices)):
        device = devices[at]
        floor, ceiling = _limits(device, left_h - hours)
        idle = device["level"] + device["drift_per_h"] * hours
        base_kw, low_kw, high_kw = device["base_kw"], device["low_kw"], device["high_kw"]
        most_kw = _power_kw(device, (floor - idle) / hours)
        least_kw = _power_kw(device, (ceiling - idle) / hours)
        ending = idle + level_rate(device, base_kw) * hours
        if floor - _ROUNDING_LEVEL <= ending <= ceiling + _ROUNDING_LEVEL:
            least_kw, most_kw = min(least_kw, base_kw), max(most_kw, base_kw)
        most_kw, least_kw = min(max(most_kw, low_kw), high_kw), min(max(least_kw, low_kw), high_kw)
        if _is_in_gap(device, most_kw):
            most_kw = device["gap_low_kw"]
        if _is_in_gap(device, least_kw):
            least_kw = device["gap_high_kw"]
        device["least_kw"], device["most_kw"] = min(least_kw, most_kw), most_kw
        _set(device, min(max(base_kw, least_kw), most_kw), entries, slack_kw)
        is_on_base &= device["power_kw"] == base_kw
    for row in range(len(slack_kw)):
        is_on_base &= slack_kw[row] >= -TIE_KW
    return is_on_base


@compiled
def follow(pool: Pool, left_h: float, hours: float) -> float:
    """Puts each device as near its base as all limits allow for these hours. Returns by how much
    their sum is then under that of the bases."""
    if near_base(pool.devices, pool.entries, pool.slack_kw, left_h, hours):
        return 0.0
    _repair(pool)
    under_kw = 0.0
    for device in pool.devices:
        under_kw += device["base_kw"] - device["power_kw"]
    return under_kw


@compiled
def answer(
    pool: Pool,
    layers_kw: Floats,
    ramp_minutes: Floats,
    sustain_h: Floats,
    left_h: float,
    hours: float,
) -> float:
    """Sets the powers for a call, given by layer, which it uses up. Returns what is missing."""
    layers_kw[-1] += follow(pool, left_h, hours)
    total_kw = 0.0
    for call_kw in layers_kw:
        total_kw += call_kw
    if abs(total_kw) <= ROUNDING_KW:
        return 0.0
    way = UP if total_kw > 0 else DOWN
    # Calls in opposite ways cancel before any device moves.
    sign, so_far_kw, given_kw = SIGNS[way], 0.0, 0.0
    for layer in range(len(layers_kw)):
        so_far_kw += sign * layers_kw[layer]
        layers_kw[layer] = max(min(so_far_kw, abs(total_kw)) - given_kw, 0.0)
        given_kw += layers_kw[layer]
    return sign * _move(pool, sign, layers_kw, ramp_minutes, sustain_h[way], left_h, NO)


@compiled
def _at_rest(pool: Pool) -> None:
    """On the schedule with its trades, and with the whole range of power."""
    devices, _, entries, slack_kw = pool
    for device in devices:
        device["least_kw"], device["most_kw"] = device["low_kw"], device["high_kw"]
        device["base_kw"] = device["traded_kw"]
        _set(device, device["traded_kw"], entries, slack_kw)


@compiled
def lacking_kw(
    pool: Pool, way: int, layers_kw: Floats, ramp_minutes: Floats, hours: float, left_h: float
) -> float:
    _at_rest(pool)
    return _move(pool, SIGNS[way], layers_kw, ramp_minutes, hours, left_h, YES)


@compiled
def rooms(pool: Pool, duty: Duty, left_h: float, rooms_kw: Floats) -> None:
    """How far each device could move if it alone did, as [way, device]."""
    _at_rest(pool)
    for way in range(2):
        sign, minutes = SIGNS[way], duty.ramp_minutes[-1]
        for at in range(len(pool.devices)):
            device = pool.devices[at]
            room_kw = _room_kw(device, sign, minutes, duty.sustain_h[way], left_h)
            room_kw = min(room_kw, _shared_room_kw(device, sign, pool.entries, pool.slack_kw))
            if _is_in_gap(device, device["power_kw"] + sign * room_kw):
                edge_kw = device["gap_low_kw"] if sign > 0 else device["gap_high_kw"]
                room_kw = sign * (edge_kw - device["power_kw"])
            rooms_kw[way, at] = max(room_kw, 0.0)


@compiled
def trade(pool: Pool, wanted_kw: Floats, kept_kw: Floats, ramp_minutes: Floats) -> None:
    """Sets `traded_kw`, with as much of the wanted changes as leaves the power that must be kept,
    which is indexed [way, layer]. No level counts, so the signal cannot act on it."""
    devices = pool.devices
    for device in devices:
        device["traded_kw"] = device["scheduled_kw"]
    for way in range(2):
        sign, share = SIGNS[way], 1.0
        lacked_kw = lacking_kw(pool, way, kept_kw[way], ramp_minutes, 0.0, 0.0)
        _at_rest(pool)
        for at in range(len(devices)):
            change_kw = sign * max(sign * wanted_kw[at], 0.0)
            devices[at]["cap_kw"] = devices[at]["traded_kw"] + change_kw
        sweep(pool, sign, UNLIMITED, UNLIMITED, 0.0, 0.0, YES)
        for attempt in range(_TRADE_ROUNDS + 1):
            total_kw = 0.0
            for at in range(len(devices)):
                device = devices[at]
                if sign * wanted_kw[at] > 0:
                    change_kw = device["traded_kw"] if attempt else device["power_kw"]
                    change_kw = share * (change_kw - device["scheduled_kw"])
                    if _is_in_gap(device, device["scheduled_kw"] + change_kw):
                        change_kw = 0.0
                    device["traded_kw"] = device["scheduled_kw"] + change_kw
                    total_kw += sign * change_kw
            if total_kw <= 0:
                break
            over_kw = lacking_kw(pool, way, kept_kw[way], ramp_minutes, 0.0, 0.0) - lacked_kw
            if over_kw <= TIE_KW:
                break
            is_hopeless = attempt + 1 == _TRADE_ROUNDS or over_kw >= total_kw - TIE_KW
            share = 0.0 if is_hopeless else 1 - over_kw / total_kw
