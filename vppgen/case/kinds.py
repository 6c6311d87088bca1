"""What is known of each kind of row, in one record: its names, its rules, and its likely slips."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, NamedTuple, TypeAlias

from vppgen.case.values import Record, Text

Rule: TypeAlias = Callable[[Any, Any], object]
"""Given a row and `rules.Checker`, it raises a ValueError that says what is wrong."""


STORAGE_QUANTITIES = "p_kw", "q_kvar", "charge_kw", "discharge_kw", "energy_kwh"
QUANTITIES = *STORAGE_QUANTITIES, "temperature_c"
"""The columns of every schedule."""


class Slip(NamedTuple):
    """A value that is allowed, but more likely a slip of units than true."""

    test: Callable[[Any, Any], bool]
    """Given a row and `slips.Surroundings`."""
    warning: str
    """`{table}` and `{rows}` are filled in."""
    shown: str | None = None
    """A field whose value follows each row's id."""
    needs_all_rows: bool = False


@dataclass(frozen=True)
class Kind:
    prefix: str
    """Starts the names of its rows and columns in exported files."""
    singular: str
    plural: str
    rows_per_step: int = 7
    """At most, in the matrix, for each state."""
    bus_fields: Sequence[str] = ("bus",)
    quantities: Sequence[str] = ("p_kw",)
    """The columns that a schedule has for such a device, which constraints may name."""
    ordered: Sequence[tuple[str, str]] = ()
    """Pairs of fields of which the first may not exceed the second, in any step."""
    rules: Mapping[str, Rule] = field(default_factory=dict)
    """By the field that takes the blame."""
    slips: Sequence[Slip] = ()


class Row(Record):
    kind: ClassVar[Kind]

    id: Text
    """Unique within its table."""

    def is_in(self, timeline: Any) -> bool:
        """Whether it has a part in the period."""
        return True


@cache
def field_kinds(record: type[Record]) -> dict[str, str]:
    """By field: `series`, `time`, or its type in JSON, such as `string` or `number`."""
    kinds = {}
    for name, schema in record.model_json_schema()["properties"].items():
        options = schema.get("anyOf", [schema])
        is_series = any(option.get("title") == "series" for option in (schema, *options))
        plain = "time" if schema.get("title") == "time" else options[0].get("type", "")
        kinds[name] = "series" if is_series else plain
    return kinds


@cache
def series_fields(record: type[Record]) -> tuple[str, ...]:
    return tuple(name for name, kind in field_kinds(record).items() if kind == "series")


def signed(name: str, may_be_zero: bool = True) -> Rule:
    """The rule for a series that must not be negative, or must be above 0."""

    def check(row: Any, checker: Any) -> None:
        lowest = min(checker.series_if_sound(row, name), default=1.0)
        if lowest < 0 or (lowest == 0 and not may_be_zero):
            demand = "not be negative" if may_be_zero else "be above 0"
            verb = "is" if isinstance(getattr(row, name), float) else "reaches"
            raise ValueError(f"must {demand}, but {verb} {lowest:g}")

    return check


def unusual(name: str, test: Callable[[Any, Any], bool], cause: str) -> Slip:
    return Slip(test, f"{{table}}.{name} of {{rows}} is unusual: {cause}?", name)


def below(name: str, least: float, cause: str) -> Slip:
    return unusual(name, lambda row, _: 0 < abs(getattr(row, name) or 0) < least, cause)


def above(name: str, most: float, cause: str) -> Slip:
    return unusual(name, lambda row, _: abs(getattr(row, name) or 0) > most, cause)


def usual(name: str, least: float, most: float) -> list[Slip]:
    """The slips of a field in kW or kWh that lies outside its usual range."""
    unit = "Wh" if name.endswith("kwh") else "W"
    return [below(name, least, f"M{unit} for k{unit}"), above(name, most, f"{unit} for k{unit}")]


def used_fields(record: type[Record], rows: list[dict[str, Any]]) -> list[str]:
    return [name for name in record.model_fields if any(name in row for row in rows)]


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
    return all(product.sustain_minutes != 0 for product in around.products)


def never_gives(generator: Any, around: Any) -> bool:
    """Whether its whole profile is 0, since a solar roof at night is no slip."""
    if not generator.p_nom_kw or max(around.timeline.values(generator.profile)) > 0:
        return False
    return bool(max(around.timeline.all_values(generator.profile)) <= 0)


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
    """Whether a one-way battery is idle: only a call that need not be made good can move it."""
    if bool(battery.p_charge_kw) == bool(battery.p_discharge_kw) or _is_stuck(battery, around):
        return False
    if battery.soc_final not in (None, battery.soc_initial):
        return False
    other_way = "up" if battery.p_charge_kw else "down"
    return all(
        product.sustain_minutes is None
        or (product.direction == other_way and not product.opposite_share)
        for product in around.products
    )
