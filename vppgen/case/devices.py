"""The fields of loads and of each kind of device. `model/devices/` has their equations."""

import math
from collections.abc import Callable
from functools import partial
from operator import gt, lt
from typing import Any, Literal

from pydantic import model_serializer

from vppgen.case.kinds import (
    IDLE_STORAGE,
    STORAGE_QUANTITIES,
    WITHOUT_RAMPS,
    Kind,
    Row,
    Slip,
    above,
    below,
    idle,
    is_one_way_in_vain,
    needs_energy,
    never_gives,
    signed,
    unusual,
    usual,
    without_power,
)
from vppgen.case.values import (
    Efficiency,
    Instant,
    NonNegative,
    Number,
    Positive,
    Series,
    Share,
    Text,
)

# Beyond this, the solver's tolerance on a binary is worth whole kW.
_MOST_KW_PER_KWH = 10_000
_MOST_KW_AT_LOW_VOLTAGE = 2000
# As a share of one step at a charger's full power.
_NOTICEABLE_LOAD = 0.5


def _large_for_its_bus(name: str) -> Slip:
    def test(row: Any, around: Any) -> bool:
        return row.bus in around.low_voltage and abs(getattr(row, name)) > _MOST_KW_AT_LOW_VOLTAGE

    return unusual(name, test, "W for kW")


class Connected(Row):
    bus: Text
    """Where it connects. Without a `network` this only names the meter."""
    meter: Text | None = None
    """The meter that it is behind; none means one named after its bus."""


class Load(Connected):
    """Demand that cannot be controlled."""

    kind = Kind(
        "load",
        "load",
        "loads",
        rows_per_step=1,
        slips=[
            _large_for_its_bus("p_kw"),
            below("p_kw", 0.05, "MW for kW")._replace(needs_all_rows=True),
        ],
    )

    p_kw: Number
    """Active power drawn."""
    q_kvar: Number = 0.0
    """Reactive power drawn."""
    profile: Series = 1.0
    """Factor on both."""


class Device(Connected):
    ramp_up_kw_per_min: NonNegative | None = None
    """How fast its own power can rise on activation; none means no limit."""
    ramp_down_kw_per_min: NonNegative | None = None
    """How fast its own power can fall on activation; none means no limit."""


class ReactiveDevice(Device):
    reactive_cost_per_mvarh: NonNegative = 0.0
    """Cost of reactive power in either direction."""


class Generator(ReactiveDevice):
    """A generator that can be curtailed, such as a solar roof. Its own power is its output."""

    kind = Kind(
        "generator",
        "generator",
        "generators",
        quantities=("p_kw", "q_kvar"),
        ordered=[("p_min_kw", "p_nom_kw")],
        slips=[
            *usual("p_nom_kw", 0.1, 1e6),
            _large_for_its_bus("p_nom_kw"),
            Slip(
                lambda row, around: max(around.timeline.values(row.profile)) > 1.5,
                "the profile of the generators {rows} exceeds 1 and is clipped there; "
                "it should be a share of p_nom_kw, not kW or percent",
            ),
            without_power("p_nom_kw"),
            idle(never_gives, "the profile is 0 throughout"),
            WITHOUT_RAMPS,
        ],
    )

    p_nom_kw: NonNegative
    """Rated power."""
    q_nom_kvar: NonNegative = 0.0
    """Largest reactive power in either direction."""
    profile: Series = 1.0
    """Capacity factor, clipped to 0…1."""
    cost_per_mwh: Number = 0.0
    """Cost of output."""
    p_min_kw: NonNegative = 0.0
    """Smallest output while it runs. It is off where less is available."""


def _check_time_constant(pump: "HeatPump", checker: Any) -> None:
    hours = pump.resistance_k_per_kw * pump.capacitance_kwh_per_k
    if checker.case.time.step_minutes / 60 > hours:
        raise ValueError(
            f"times resistance_k_per_kw gives R·C = {hours:g} h, less than one step, "
            "so the temperature would oscillate; shorten time.step_minutes"
        )


def _check_target(pump: "HeatPump", checker: Any) -> None:
    for side, name, is_outside in (("below", "t_min_c", lt), ("above", "t_max_c", gt)):
        limit_c = checker.series_if_sound(pump, name)[-1]
        if is_outside(pump.t_target_c, limit_c):
            when = "" if isinstance(getattr(pump, name), float) else " in the last step"
            raise ValueError(f"{pump.t_target_c:g} is {side} {name} ({limit_c:g}){when}")


def _starts_outside(pump: "HeatPump", around: Any) -> bool:
    if pump.t_initial_c is None:
        return False
    low_c, high_c = (around.timeline.values(limit)[0] for limit in (pump.t_min_c, pump.t_max_c))
    return not low_c <= pump.t_initial_c <= high_c


class HeatPump(ReactiveDevice):
    """A heat pump and its building. Its own power is its consumption."""

    kind = Kind(
        "heat_pump",
        "heat pump",
        "heat pumps",
        quantities=("p_kw", "q_kvar", "temperature_c"),
        ordered=[("p_min_kw", "p_max_kw"), ("t_min_c", "t_max_c"), ("q_min_kvar", "q_max_kvar")],
        rules={
            "capacitance_kwh_per_k": _check_time_constant,
            "cop": signed("cop", may_be_zero=False),
            "t_target_c": _check_target,
        },
        slips=[
            *usual("p_max_kw", 0.03, 900),
            above("t_target_c", 60, "°F or K for °C"),
            below("resistance_k_per_kw", 0.02, "K/W for K/kW"),
            Slip(
                lambda row, around: max(around.timeline.values(row.ambient_c)) > 55,
                "ambient_c of the heat pumps {rows} is above 55: °F or K for °C?",
            ),
            Slip(
                _starts_outside,
                "heat_pumps.t_initial_c of {rows} is outside t_min_c and t_max_c, so those yield "
                "until the building can be back within them",
                "t_initial_c",
            ),
            without_power("p_max_kw"),
            idle(
                lambda row, around: row.t_min_c == row.t_max_c and needs_energy(around),
                "t_min_c equals t_max_c",
            ),
            WITHOUT_RAMPS,
        ],
    )

    p_max_kw: NonNegative
    """Largest electric power."""
    p_min_kw: NonNegative = 0.0
    """Smallest electric power while it runs."""
    cop: Series
    """Heat delivered, or removed, per unit of electricity. No sample changes it."""
    resistance_k_per_kw: Positive
    """Thermal resistance R of the building."""
    capacitance_kwh_per_k: Positive
    """Thermal capacitance C. R·C, in hours, must be at least one step."""
    t_min_c: Series
    """Lowest comfortable indoor temperature, at a step's end. No sample changes it."""
    t_max_c: Series
    """Highest comfortable indoor temperature, likewise."""
    t_target_c: Number
    """Indoor temperature at the end, within the comfort limits."""
    t_initial_c: Number | None = None
    """Indoor temperature at the start; none means the target."""
    t_end_band_k: NonNegative = 0.0
    """How far above the target the period may end, or below it when cooling."""
    ambient_c: Series
    """Outdoor temperature."""
    q_min_kvar: Number = 0.0
    """Least reactive power drawn."""
    q_max_kvar: Number = 0.0
    """Most reactive power drawn."""
    discomfort_cost_per_kh: NonNegative = 0.0
    """Cost per kelvin and hour away from the target."""
    mode: Literal["heating", "cooling"] = "heating"
    """Whether its power warms the building or cools it."""


def _check_loss(buffer: "Buffer", checker: Any) -> None:
    if buffer.loss_per_h * checker.case.time.step_minutes / 60 > 1:
        raise ValueError("would lose more than the whole level in one step; 1% an hour is 0.01")


def _cannot_keep_up(buffer: "Buffer", around: Any) -> bool:
    """Whether it runs empty even at full power."""
    timeline, level_kwh = around.timeline, buffer.level_initial * buffer.capacity_kwh
    for gain, usage_kw in zip(*map(timeline.values, (buffer.gain, buffer.usage_kw)), strict=True):
        net_kw = gain * buffer.p_max_kw - usage_kw - buffer.loss_per_h * level_kwh
        level_kwh = min(level_kwh + timeline.step_hours * net_kw, buffer.capacity_kwh)
        if level_kwh < -1e-9 * buffer.capacity_kwh:
            return True
    return False


class Buffer(Device):
    """A device that fills a store which something else drains, such as a hot-water tank or a CHP
    unit. Its own power is its consumption, or as a generator its output."""

    kind = Kind(
        "buffer",
        "buffer",
        "buffers",
        quantities=("p_kw", "energy_kwh"),
        ordered=[("p_min_kw", "p_max_kw")],
        rules={
            "gain": signed("gain", may_be_zero=False),
            "usage_kw": signed("usage_kw"),
            "loss_per_h": _check_loss,
        },
        slips=[
            *usual("p_max_kw", 0.03, 1e6),
            *usual("capacity_kwh", 0.05, 1e8),
            _large_for_its_bus("p_max_kw"),
            above("loss_per_h", 0.45, "percent for a share, or per day for per hour"),
            Slip(
                _cannot_keep_up,
                "buffers: {rows} cannot cover usage_kw even at full power, so the level falls "
                "under 0 by what is missing; is usage_kw in W, or in litres?",
            ),
            Slip(
                lambda row, _: row.level_initial < row.level_min,
                "buffers.level_initial of {rows} is under level_min, so it runs at full power "
                "until it is back there",
            ),
            without_power("p_max_kw"),
            idle(lambda row, around: row.level_min == 1 and needs_energy(around), "level_min is 1"),
            WITHOUT_RAMPS,
        ],
    )

    role: Literal["load", "generator"] = "load"
    """Whether it draws power while it fills the store, or gives power, as a CHP unit does."""
    p_max_kw: NonNegative
    """Largest electric power."""
    p_min_kw: NonNegative = 0.0
    """Smallest electric power while it runs."""
    gain: Series = 1.0
    """What the store gains per kWh of electricity, such as a COP. No sample changes it."""
    usage_kw: Series = 0.0
    """What is taken from the store. The error of the loads acts on it."""
    capacity_kwh: Positive
    """What the store holds when full."""
    loss_per_h: NonNegative = 0.0
    """Share of the level that is lost in an hour."""
    level_min: Share = 0.0
    """Lowest level, as a share of the capacity. It yields to what full power can reach."""
    level_initial: Share = 0.5
    """Level at the start."""
    level_final: Share | None = None
    """Least level at the end, which yields likewise; none means `level_initial`."""
    cost_per_mwh: Number = 0.0
    """Cost of its electric energy beside the market's, such as a CHP unit's fuel."""

    def starting_at(self, level: float) -> dict[str, float]:
        """The fields that change. The level does not become its target."""
        final = self.level_initial if self.level_final is None else self.level_final
        return {"level_initial": min(max(level, 0.0), 1.0), "level_final": final}


def _check_power(name: str, store: "Storage", _: Any) -> None:
    if getattr(store, name) > _MOST_KW_PER_KWH * max(store.capacity_kwh or math.inf, 1):
        raise ValueError(
            f"is over {_MOST_KW_PER_KWH:,} times capacity_kwh, too much to solve "
            "reliably; for no limit, give the power that fills the store in one step"
        )


def _start_outside(name: str, side: str, is_outside: Callable[[float, float], bool]) -> Slip:
    def test(store: Any, around: Any) -> bool:
        is_stated = store.capacity_kwh is not None and store.is_in(around.timeline)
        return is_stated and is_outside(store.soc_initial, getattr(store, name))

    return Slip(
        test,
        f"{{table}}.soc_initial of {{rows}} is {side} {name}, so that limit moves to the start for "
        "the whole period, and the store may return there",
        "soc_initial",
    )


_STARTS_OUTSIDE = [_start_outside("soc_min", "under", lt), _start_outside("soc_max", "over", gt)]
_STORAGE_ORDER = [("soc_min", "soc_max"), ("q_min_kvar", "q_max_kvar")]
_STORAGE_RULES = {name: partial(_check_power, name) for name in ("p_charge_kw", "p_discharge_kw")}


class Storage(ReactiveDevice):
    capacity_kwh: Positive
    """Energy when full."""
    p_charge_kw: NonNegative
    """Largest charging power, on the grid side."""
    p_discharge_kw: NonNegative
    """Largest discharging power, on the grid side."""
    charge_efficiency: Efficiency = 0.95
    """Energy stored per energy drawn."""
    discharge_efficiency: Efficiency = 0.95
    """Energy delivered per energy released."""
    soc_initial: Share = 0.5
    """State of charge at the start. The two limits widen to include it, with a warning."""
    soc_min: Share = 0.0
    """Lowest state of charge."""
    soc_max: Share = 1.0
    """Highest state of charge."""
    q_min_kvar: Number = 0.0
    """Least reactive power injected."""
    q_max_kvar: Number = 0.0
    """Most reactive power injected."""
    cost_per_mwh: Number = 0.0
    """Wear, on both charge and discharge."""


def _misses_its_end(battery: "Battery", around: Any) -> bool:
    reached = battery.reachable_soc(around.timeline.steps * around.timeline.step_hours)
    return battery.soc_final is not None and not math.isclose(reached, battery.soc_final)


class Battery(Storage):
    """A stationary battery. Own power: discharge − charge."""

    kind = Kind(
        "battery",
        "battery",
        "batteries",
        quantities=STORAGE_QUANTITIES,
        ordered=_STORAGE_ORDER,
        rules=_STORAGE_RULES,
        slips=[
            *usual("capacity_kwh", 0.2, 1e7),
            _large_for_its_bus("p_charge_kw"),
            unusual(
                "p_charge_kw", lambda row, _: row.p_charge_kw > 50 * row.capacity_kwh, "W for kW"
            ),
            unusual(
                "p_charge_kw",
                lambda row, _: 0 < row.p_charge_kw < row.capacity_kwh / 200,
                "MW for kW, or Wh for kWh",
            ),
            above("cycles_per_day", 50, "per year for per day"),
            *_STARTS_OUTSIDE,
            *IDLE_STORAGE,
            idle(
                is_one_way_in_vain,
                "p_charge_kw or p_discharge_kw is 0; a battery that works one way serves only "
                "that direction, and only with product.sustain_minutes",
            ),
            Slip(
                _misses_its_end,
                "batteries.soc_final of {rows} is out of reach, for the limits of charge, power "
                "or cycles in this period, so it ends as near as it can",
                "soc_final",
            ),
        ],
    )

    soc_final: Share | None = None
    """State of charge at the end, or the nearest that it can reach; none means `soc_initial`."""
    cycles_per_day: NonNegative | None = None
    """Most discharge in dispatch, in capacities per 24 hours; none means no limit."""

    @property
    def mean_discharge_kw(self) -> float:
        """The most over a period that its power and its cycles allow."""
        cycles = math.inf if self.cycles_per_day is None else self.cycles_per_day
        return min(self.p_discharge_kw, cycles * self.capacity_kwh / 24)

    def reachable_soc(self, hours: float) -> float:
        """The nearest to `soc_final` that its own power and limits allow in that time."""
        start, per_kw = self.soc_initial, hours / self.capacity_kwh
        least = start - per_kw * self.mean_discharge_kw / self.discharge_efficiency
        most = start + per_kw * self.p_charge_kw * self.charge_efficiency
        least, most = max(least, min(self.soc_min, start)), min(most, max(self.soc_max, start))
        return start if self.soc_final is None else min(max(self.soc_final, least), most)


# What a session by energy may still say of the battery, since it says nothing new.
_NO_BATTERY = {"p_discharge_kw": 0, "q_min_kvar": 0, "q_max_kvar": 0, "min_charge_rate_per_h": 0}
_NO_BATTERY |= {"charge_efficiency": 1, "discharge_efficiency": 1}
BATTERY_FIELDS = ("capacity_kwh", "soc_initial", "soc_min", "soc_max", *_NO_BATTERY)
ENERGY_FIELDS = ("energy_kwh", "charging")
ENDS = ("arrival", "departure")


def _check_sort(session: "EvSession", _: Any) -> None:
    if session.energy_kwh is None:
        return
    given = {
        name: getattr(session, name) for name in BATTERY_FIELDS if name in session.model_fields_set
    }
    if extra := [
        name for name, value in given.items() if value not in (None, _NO_BATTERY.get(name))
    ]:
        raise ValueError(
            f"cannot go with {', '.join(extra)}: a session has an energy or a battery, not both"
        )


def _check_battery(session: "EvSession", _: Any) -> None:
    if session.energy_kwh is None and session.capacity_kwh is None:
        raise ValueError("is missing; give it, or energy_kwh for a session by energy")


def _check_charging(session: "EvSession", _: Any) -> None:
    if session.energy_kwh is None and session.charging != "even":
        raise ValueError("needs energy_kwh; a session with a battery has min_charge_rate_per_h")


def _check_departure(session: "EvSession", checker: Any) -> None:
    if checker.moment(session.departure) < checker.moment_if_sound(session.arrival):
        raise ValueError(f"is before the arrival ({session.arrival.isoformat()})")


def _misses_the_period(session: "EvSession", around: Any) -> bool:
    start, end = map(around.timeline.steps_after_start, (session.arrival, session.departure))
    return bool(start >= around.timeline.steps or end <= 0)


def _loses_its_load(session: "EvSession", around: Any) -> bool:
    """Whether a car with a battery, which draws only in whole steps, loses more than a little."""
    if session.capacity_kwh is None or session.soc_initial >= session.soc_max:
        return False
    timeline = around.timeline
    start, end = map(timeline.steps_after_start, (session.arrival, session.departure))
    whole = len(timeline.steps_within(session.arrival, session.departure))
    lost_steps = min(end, timeline.steps) - max(start, 0) - whole
    pace_kw = min(session.min_charge_rate_per_h * session.capacity_kwh, session.p_charge_kw)
    if not whole:
        return bool(lost_steps > 0 and pace_kw > 0)
    return bool(lost_steps * pace_kw > _NOTICEABLE_LOAD * session.p_charge_kw)


class EvSession(Storage):
    """One stay of a car, by energy or with a battery. Own power: discharge − charge."""

    kind = Kind(
        "ev",
        "car",
        "cars",
        quantities=STORAGE_QUANTITIES,
        ordered=_STORAGE_ORDER,
        rules={
            **_STORAGE_RULES,
            "arrival": lambda session, checker: checker.moment(session.arrival),
            "departure": _check_departure,
            "energy_kwh": _check_sort,
            "capacity_kwh": _check_battery,
            "charging": _check_charging,
        },
        slips=[
            *usual("capacity_kwh", 0.2, 2000),
            *usual("p_charge_kw", 0.1, 1500),
            above("energy_kwh", 2000, "Wh for kWh"),
            Slip(
                _misses_the_period,
                "no EV session lies in the product's period: are the dates right?",
                needs_all_rows=True,
            ),
            Slip(
                _loses_its_load,
                "ev_sessions: the charging of {rows} is left out where the stay covers only part "
                "of a step, so the offer may be too high; give energy_kwh, or use shorter steps",
            ),
            *_STARTS_OUTSIDE,
            *IDLE_STORAGE,
            idle(lambda row, _: row.energy_kwh == 0, "energy_kwh is 0"),
        ],
    )

    capacity_kwh: Positive | None = None  # type: ignore[assignment]
    """Energy when full. Give this or `energy_kwh`."""
    p_discharge_kw: NonNegative = 0.0
    """Largest discharging power; 0 for a car that cannot feed back."""
    arrival: Instant
    """When it is plugged in. It gives reserve only in steps wholly within the stay."""
    departure: Instant
    """When it is unplugged."""
    min_charge_rate_per_h: NonNegative = 0.0
    """Share of the capacity that it must gain per hour plugged in, on average."""

    energy_kwh: NonNegative | None = None
    """What it draws from the grid over the whole stay, in place of all that describes a battery."""
    charging: Literal["even", "immediate"] = "even"
    """How it would draw `energy_kwh` if left alone: over the whole stay, or at once."""

    @model_serializer(mode="wrap")
    def _own_fields(self, serialize: Any) -> Any:
        """The fields without the other sort's defaults, which would be read back as given."""
        others = ENERGY_FIELDS if self.energy_kwh is None else BATTERY_FIELDS
        fields = serialize(self).items()
        return {
            name: value
            for name, value in fields
            if name not in others or name in self.model_fields_set
        }

    def is_in(self, timeline: Any) -> bool:
        if self.energy_kwh is None:
            return bool(timeline.steps_within(self.arrival, self.departure))
        start, end = map(timeline.steps_after_start, (self.arrival, self.departure))
        return bool(max(start, 0) < min(end, timeline.steps))
