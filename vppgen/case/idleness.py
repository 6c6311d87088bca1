"""Warn of devices that can do nothing for the reserve, which is most likely a slip."""

from collections.abc import Callable
from typing import Any

from vppgen.case.kinds import Slip


def idle(test: Callable[[Any, Any], bool], cause: str) -> Slip:
    return Slip(
        lambda row, around: row.is_in(around.timeline) and test(row, around),
        f"{{table}}: {{rows}} can do nothing for the reserve, as {cause}",
    )


def without_power(*names: str) -> Slip:
    def test(row: Any, _: Any) -> bool:
        # With reactive power alone, it is meant to hold the voltage.
        reactive = (getattr(row, name, 0) for name in ("q_nom_kvar", "q_min_kvar", "q_max_kvar"))
        return not any(getattr(row, name) for name in names) and not any(reactive)

    return idle(test, f"{' and '.join(names)} {'are' if names[1:] else 'is'} 0")


WITHOUT_RAMPS = idle(
    lambda row, _: row.ramp_up_kw_per_min == row.ramp_down_kw_per_min == 0,
    "ramp_up_kw_per_min and ramp_down_kw_per_min are 0; for no limit, leave them out",
)


def needs_energy(around: Any) -> bool:
    return bool(around.timeline.case.product.sustain_minutes != 0)


def never_gives(generator: Any, around: Any) -> bool:
    """By its whole profile, since a solar roof at night is no slip."""
    case, profile = around.timeline.case, generator.profile
    if not generator.p_nom_kw or max(around.timeline.values(profile)) > 0:
        return False
    if isinstance(profile, str):
        profile = case.profiles.get(profile) or case.history[profile].forecast.values
    return isinstance(profile, float) or all((value or 0) <= 0 for value in profile)


def _is_stuck(store: Any, around: Any) -> bool:
    if store.capacity_kwh is None or not (store.p_charge_kw or store.p_discharge_kw):
        return False
    can_fill = store.p_charge_kw > 0 and store.soc_initial < store.soc_max
    can_drain = store.p_discharge_kw > 0 and store.soc_initial > store.soc_min
    return not can_fill and not can_drain and needs_energy(around)


IDLE_STORAGE = [
    without_power("p_charge_kw", "p_discharge_kw"),
    idle(
        _is_stuck,
        "there is neither charging (p_charge_kw is 0, or soc_initial is at soc_max) nor "
        "discharging (p_discharge_kw is 0, or soc_initial is at soc_min)",
    ),
    WITHOUT_RAMPS,
]


def is_one_way_in_vain(battery: Any, around: Any) -> bool:
    """It must end as it began, so only a call that need not be made good can move it."""
    if bool(battery.p_charge_kw) == bool(battery.p_discharge_kw) or _is_stuck(battery, around):
        return False
    if battery.soc_final not in (None, battery.soc_initial):
        return False
    product = around.timeline.case.product
    other_way = "up" if battery.p_charge_kw else "down"
    is_unwanted = product.direction == other_way and not product.opposite_share
    return product.sustain_minutes is None or is_unwanted
