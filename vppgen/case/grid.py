"""The fields of the grid."""

from typing import Annotated, Any, Literal

from pydantic import Field

from vppgen.case.kinds import Kind, Row, above, below
from vppgen.case.values import (
    NonNegative,
    Number,
    Positive,
    Record,
    Text,
)


class ModelOptions(Record):
    """How the grid's limits enter the linear model."""

    flow_segments: Annotated[int, Field(strict=True, ge=3, le=360)] = 16
    """Sides of the polygon that stands for a rating's circle."""
    flow_polygon: Literal["inner", "outer"] = "inner"
    """`inner` never exceeds a rating; `outer`, the paper's, can at its corners."""
    rating_margin: Annotated[float, Field(strict=True, ge=0, lt=1)] = 0.0
    """Share of every rating that stays unused. `verify --ac` suggests one."""
    voltage_margin_pu: Annotated[float, Field(strict=True, ge=0, le=0.5)] = 0.0
    """Distance kept from every voltage limit. `verify --ac` suggests one."""


def _check_voltage_room(bus: "Bus", checker: Any) -> None:
    case, room_pu = checker.case, bus.v_max_pu - bus.v_min_pu
    if bus.id != case.network.pcc_bus and 0 <= room_pu < 2 * case.model.voltage_margin_pu:
        raise ValueError("leaves no room above v_min_pu for twice model.voltage_margin_pu")


class Bus(Row):
    """A node of the grid."""

    kind = Kind(
        "bus",
        "bus",
        "buses",
        rows_per_step=2,
        bus_fields=(),
        ordered=[("v_min_pu", "v_max_pu")],
        rules={"v_max_pu": _check_voltage_room},
        slips=[above("nominal_kv", 225, "V for kV")],
    )

    nominal_kv: Annotated[float, Field(strict=True, ge=0.001, le=10_000)]
    """Nominal line-to-line voltage."""
    v_min_pu: NonNegative = 0.9
    """Lowest voltage allowed."""
    v_max_pu: Positive = 1.1
    """Highest voltage allowed."""
    x: Number | None = None
    """Position on a map, eastwards."""
    y: Number | None = None
    """Position on a map, northwards."""


class Branch(Row):
    """A line or transformer. It may point either way."""

    kind = Kind(
        "branch",
        "branch",
        "branches",
        rows_per_step=1,
        bus_fields=("from_bus", "to_bus"),
        slips=[below("rating_kva", 5, "MVA for kVA")],
    )

    from_bus: Text
    """One end."""
    to_bus: Text
    """The other end."""
    r_ohm: NonNegative
    """Resistance, referred to the `to_bus` side."""
    x_ohm: Number
    """Reactance, referred to the `to_bus` side."""
    rating_kva: Positive | None = None
    """Largest apparent power; none means no limit."""
    ratio: Annotated[float, Field(strict=True, ge=0.01, le=100)] = 1.0
    """Off-nominal ratio: without load, the per-unit voltage at `from_bus` over that at `to_bus`."""


class Network(Record):
    """A radial grid below one point of common coupling (PCC); or, with no buses, its limits."""

    pcc_bus: Text | None = None
    """The bus where the plant meets the upstream grid. Needed if there are buses."""
    pcc_voltage_pu: Positive = 1.0
    """The fixed voltage there. That bus's own limits do not apply."""
    import_limit_kw: NonNegative | None = None
    """Largest import there, in every state."""
    export_limit_kw: NonNegative | None = None
    """Largest export there, in every state."""
    buses: tuple[Bus, ...] = ()
    """The nodes."""
    branches: tuple[Branch, ...] = ()
    """Lines and transformers, which must join the buses into one tree."""

    @property
    def root(self) -> str:
        """`pcc_bus`, where there are buses."""
        assert self.pcc_bus is not None
        return self.pcc_bus
