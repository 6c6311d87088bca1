"""Steps a pool through a signal, with the Nordic states. Nothing here allocates.

Importing it imports Numba, so import it late.
"""

from vppgen.arrays import Flags, Floats
from vppgen.operation.merit_order import (
    NO,
    ROUNDING_KW,
    TIE_KW,
    answer,
    compiled,
    follow,
    lacking_kw,
    level_rate,
    near_base,
    sweep,
)
from vppgen.operation.records import (
    ALERT,
    AVAILABLE,
    DOWN,
    NORMAL,
    SIGNS,
    UNLIMITED,
    UP,
    Duty,
    Pool,
    Records,
)

# A schedule holds its awards only to the solver's tolerance.
_HELD_SHARE = 1 - 1e-5
_CHECK_EVERY_S = 10.0


@compiled
def advance(devices: Records, hours: float) -> None:
    for device in devices:
        power_kw = device["power_kw"]
        device["level"] += (device["drift_per_h"] + level_rate(device, power_kw)) * hours
        device["out_kwh"] += max(power_kw, 0.0) * hours
        device["in_kwh"] += max(-power_kw, 0.0) * hours


@compiled
def _lacking_ahead_kw(
    pool: Pool, way: int, layers_kw: Floats, ramp_minutes: Floats, hours: float, left_h: float
) -> float:
    """With the room that the schedule itself takes meanwhile, within this step."""
    ahead_h = min(hours, left_h)
    for device in pool.devices:
        change = (device["drift_per_h"] + level_rate(device, device["scheduled_kw"])) * ahead_h
        device["level_now"] = device["level"]
        device["level"] += min(change, 0.0) if way == UP else max(change, 0.0)
    lack_kw = lacking_kw(pool, way, layers_kw, ramp_minutes, hours, left_h)
    for device in pool.devices:
        device["level"] = device["level_now"]
    return lack_kw


@compiled
def _check(pool: Pool, duty: Duty, left_h: float, is_on: Flags, missing: Floats) -> None:
    """Finds the largest share that is missing for each decision and way, and from that the Nordic
    states. A state that is on has checks of its own, as it ends later than it begins."""
    missing.fill(0.0)
    for at in range(len(duty.checks)):
        check, layers_kw = duty.checks[at], duty.checked_kw[at]
        decides, way = check["decides"], check["way"]
        if decides == AVAILABLE or check["while_on"] == is_on[decides, way]:
            hours, minutes = check["hours"], duty.ramp_minutes
            if decides == NORMAL:
                lack_kw = _lacking_ahead_kw(pool, way, layers_kw, minutes, hours, left_h)
            else:
                lack_kw = lacking_kw(pool, way, layers_kw, minutes, hours, left_h)
            if decides != AVAILABLE and lack_kw > 0:
                # The states are about energy. A lack of power sets off neither.
                lack_kw -= lacking_kw(pool, way, layers_kw, minutes, 0.0, left_h)
            total_kw = 0.0
            for layer_kw in layers_kw:
                total_kw += layer_kw
            if total_kw - lack_kw < _HELD_SHARE * total_kw:
                missing[decides, way] = max(missing[decides, way], lack_kw / total_kw)
    for decides in range(len(is_on)):
        for way in range(2):
            is_on[decides, way] = missing[decides, way] > 0


@compiled
def _set_bases(devices: Records, up_kw: float, down_kw: float) -> None:
    for device in devices:
        shift_kw = up_kw * device["shift_up_share"] - down_kw * device["shift_down_share"]
        device["base_kw"] = device["traded_kw"] + shift_kw


@compiled
def _cut_in_alert(devices: Records, is_alert: Flags) -> bool:
    """Stops the batteries whose baseline takes them further in. Returns whether there were any."""
    has_cut = False
    for device in devices:
        traded_kw = device["traded_kw"]
        if device["is_battery"] and traded_kw and is_alert[UP if traded_kw > 0 else DOWN]:
            device["traded_kw"], has_cut = 0.0, True
    return has_cut


@compiled
def _cut_at_limits(pool: Pool, left_h: float, hours: float) -> bool:
    """Cuts the bases that cannot be followed, unless other devices can make up for them.
    Returns whether it did."""
    under_kw = follow(pool, left_h, hours)
    sign = 1.0 if under_kw > 0 else -1.0
    if sweep(pool, sign, abs(under_kw), UNLIMITED, 0.0, left_h, NO) <= TIE_KW:
        return False
    follow(pool, left_h, hours)
    for device in pool.devices:
        traded_kw = device["traded_kw"] + device["power_kw"] - device["base_kw"]
        device["traded_kw"] = min(max(traded_kw, device["low_kw"]), device["high_kw"])
    return True


@compiled
def deliver(
    pool: Pool,
    duty: Duty,
    moments: Records,
    span: tuple[int, int, int],
    step_end_s: float,
    calls_kw: Floats,
    is_on: Flags,
    missing: Floats,
    trace_kw: Floats,
) -> None:
    """Goes through moments that lie in one step and quarter hour. `span` has the one from which
    the Nordic mean runs, the first, and the end. Calls are indexed [normal or alert, moment,
    layer], and are used up."""
    devices, _, entries, slack_kw = pool
    ramp_minutes, sustain_h = duty.ramp_minutes, duty.sustain_h
    oldest, first, end = span
    checked_s = -UNLIMITED
    for at in range(first, end):
        moment, before = moments[at], moments[at - 1]
        time_s, hours = moment["time_s"], moment["seconds"] / 3600
        left_h = (step_end_s - time_s) / 3600
        if time_s - checked_s >= _CHECK_EVERY_S:
            checked_s = time_s
            _check(pool, duty, left_h, is_on, missing)

        asked = (1.0 if is_on[NORMAL, DOWN] else 0.0) - (1.0 if is_on[NORMAL, UP] else 0.0)
        moment["shift_sign"] = moment["is_in_band"] * asked
        moment["shift_sum_s"] = before["shift_sum_s"] + before["shift_sign"] * before["seconds"]
        from_s = time_s - duty.mean_s
        while oldest < at and moments[oldest + 1]["time_s"] <= from_s:
            oldest += 1
        old = moments[oldest]
        old_sum_s = old["shift_sum_s"] + old["shift_sign"] * (from_s - old["time_s"])
        mean = (moment["shift_sum_s"] - old_sum_s) / duty.mean_s
        up_kw, down_kw = max(mean, 0.0) * duty.shift_kw[UP], max(-mean, 0.0) * duty.shift_kw[DOWN]

        # Under the Nordic rule the baseline needs no notice. A cut lasts as long as the span.
        has_cut = duty.is_nordic and _cut_in_alert(devices, is_on[ALERT])
        _set_bases(devices, up_kw, down_kw)
        if duty.is_nordic and (_cut_at_limits(pool, left_h, hours) or has_cut):
            # The awards may have leant on that power.
            _check(pool, duty, left_h, is_on, missing)
            _set_bases(devices, up_kw, down_kw)
        is_alert = 1 if is_on[ALERT, UP] or is_on[ALERT, DOWN] else 0
        moment["missing_up"], moment["missing_down"] = (
            missing[AVAILABLE, UP],
            missing[AVAILABLE, DOWN],
        )
        moment["is_alert"] = is_alert

        base_kw = stored_kwh = power_kw = 0.0
        for device in devices:
            base_kw += device["base_kw"]
            stored_kwh += device["is_battery"] * device["level"]
        # Mostly one sweep does it, which spares the calls of `answer`: half the time of a battery.
        rest_kw = UNLIMITED
        if len(ramp_minutes) == 1 and near_base(devices, entries, slack_kw, left_h, hours):
            call_kw, minutes = calls_kw[is_alert, at, 0], ramp_minutes[0]
            way = UP if call_kw > 0 else DOWN
            rest_kw = sweep(pool, SIGNS[way], abs(call_kw), minutes, sustain_h[way], left_h, NO)
        if rest_kw > ROUNDING_KW:
            answer(pool, calls_kw[is_alert, at], ramp_minutes, sustain_h, left_h, hours)
        advance(devices, hours)
        for place in range(len(devices)):
            power_kw += devices[place]["power_kw"]
            if len(trace_kw):
                trace_kw[at, place] = devices[place]["power_kw"]
        moment["base_kw"], moment["power_kw"], moment["stored_kwh"] = base_kw, power_kw, stored_kwh
