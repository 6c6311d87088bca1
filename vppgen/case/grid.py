"""The fields of the grid and of its meters, and the rule that each grid is a tree."""

from typing import Annotated, Any, Literal

from pydantic import Field

from vppgen.case.kinds import Kind, Row, Slip, above, below, signed, usual
from vppgen.case.values import NonNegative, Number, Positive, Record, Series, Share, Text
from vppgen.errors import Fault

LIMITS = ("import_limit_kw", "export_limit_kw")
_BUSES_NAMED = 8
_LOOPS_NAMED = 100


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
    if bus.id not in roots_of(case.network) and 0 <= room_pu < 2 * case.model.voltage_margin_pu:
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


def _check_fixed_voltage(coupling: "Coupling", _: Any) -> None:
    if coupling.branch is not None and coupling.voltage_pu != 1:
        raise ValueError("cannot go with branch: a grid that hangs on another takes its voltage")


class Coupling(Row):
    """Where one of a pool's grids meets the grid above it."""

    kind = Kind(
        "coupling",
        "coupling point",
        "coupling points",
        rows_per_step=2,
        rules={
            "voltage_pu": _check_fixed_voltage,
            **{name: signed(name) for name in LIMITS},
        },
    )

    bus: Text
    """The topmost bus of that grid."""
    voltage_pu: Positive = 1.0
    """The fixed voltage there. That bus's own limits do not apply."""
    import_limit_kw: Series | None = None
    """Largest import there, in every state."""
    export_limit_kw: Series | None = None
    """Largest export there, in every state."""
    branch: Text | None = None
    """If the grid hangs on another of the pool, the branch that feeds it. The limits are then those
    of that branch's active power, and the voltage is not fixed."""


class Network(Record):
    """Radial grids, each below a point of common coupling (PCC); or, with no buses, its limits."""

    pcc_bus: Text | None = None
    """The bus where the plant meets the upstream grid. Buses need it, or `couplings`."""
    pcc_voltage_pu: Positive = 1.0
    """The fixed voltage there. That bus's own limits do not apply."""
    import_limit_kw: Series | None = None
    """Largest import there, in every state."""
    export_limit_kw: Series | None = None
    """Largest export there, in every state."""
    buses: tuple[Bus, ...] = ()
    """The nodes."""
    branches: tuple[Branch, ...] = ()
    """Lines and transformers, which must join the buses into a tree below each PCC."""
    couplings: tuple[Coupling, ...] = ()
    """Several coupling points, in place of `pcc_bus` and its voltage. The plant's export is then
    their sum, which the two limits above bound."""


def roots_of(network: Network) -> dict[str, float]:
    """The buses whose voltage is fixed, with that voltage. It also takes a faulty network."""
    if not network.couplings:
        return {network.pcc_bus: network.pcc_voltage_pu} if network.pcc_bus else {}
    return {row.bus: row.voltage_pu for row in network.couplings if row.branch is None}


def tree_faults(network: Network) -> list[Fault]:
    """Every loop with its branches, every island with its buses, and every grid fed twice."""
    neighbours: dict[str, list[tuple[str, int]]] = {bus.id: [] for bus in network.buses}
    dangling = False
    for position, branch in enumerate(network.branches):
        if branch.from_bus in neighbours and branch.to_bus in neighbours:
            neighbours[branch.from_bus].append((branch.to_bus, position))
            neighbours[branch.to_bus].append((branch.from_bus, position))
        else:
            dangling = True

    roots, feeding = roots_of(network), dict[str, list[str]]()
    for coupling in (row for row in network.couplings if row.branch is None):
        feeding.setdefault(coupling.bus, []).append(coupling.id)
    faults: list[Fault] = []
    parent: dict[str, tuple[str, int] | None] = {}
    walked: set[int] = set()
    for root in (*(bus for bus in feeding if bus in neighbours), *neighbours):
        if root in parent:
            continue
        parent[root] = None
        part = [root]
        for bus in part:
            for other, position in neighbours[bus]:
                if position in walked:
                    continue
                walked.add(position)
                if other not in parent:
                    parent[other] = (bus, position)
                    part.append(other)
                    continue
                if len(faults) >= _LOOPS_NAMED:
                    continue
                loop = {position} | (_way_to_root(bus, parent) ^ _way_to_root(other, parent))
                names = ", ".join(network.branches[member].id for member in sorted(loop))
                message = f"closes a loop of the branches {names}; the grid must be radial"
                faults.append(Fault(message, "branches", network.branches[position].id, "to_bus"))
        # A branch to a mistyped bus, reported elsewhere, may be all that cuts an island off.
        fed_at = [bus for bus in part if bus in roots]
        if roots and roots.keys() <= neighbours.keys() and not fed_at and not dangling:
            names = ", ".join(part[:_BUSES_NAMED]) + (", ..." if part[_BUSES_NAMED:] else "")
            source = "a coupling point" if network.couplings else f"pcc_bus '{network.pcc_bus}'"
            message = f"is not connected to {source} (an island of {names})"
            faults.append(Fault(message, "buses", root, "id"))
        if len(fed_by := [name for bus in fed_at for name in feeding.get(bus, ())]) > 1:
            message = f"is in one grid with the coupling point {fed_by[0]}; a grid must have one"
            faults.append(Fault(message, "couplings", fed_by[1], "bus"))
    for coupling in network.couplings if feeding and not faults and not dangling else ():
        link = parent.get(coupling.bus)
        feeder = link and network.branches[link[1]].id
        if coupling.branch is not None and coupling.bus in parent and coupling.branch != feeder:
            instead = f"'{feeder}' does" if feeder else "a coupling point does"
            message = f"'{coupling.branch}' does not feed the bus '{coupling.bus}'; {instead}"
            faults.append(Fault(message, "couplings", coupling.id, "branch"))
    return faults


def _way_to_root(bus: str, parent: dict[str, tuple[str, int] | None]) -> set[int]:
    branches = set()
    while (link := parent[bus]) is not None:
        bus, position = link
        branches.add(position)
    return branches


def _check_named(meter: "Meter", checker: Any) -> None:
    if meter.id not in checker.meter_ids:
        hint = checker.hint(meter.id, checker.meter_ids)
        raise ValueError(f"is no load's or device's meter, nor the bus of one that has none{hint}")


def _is_feed_in_capped(meter: "Meter", around: Any) -> bool:
    timeline, market = around.timeline, around.timeline.case.market
    if meter.feed_in_per_mwh is None or market is None:
        return False
    tariff = market.tariff_per_mwh if meter.tariff_per_mwh is None else meter.tariff_per_mwh
    series = map(timeline.values, (meter.feed_in_per_mwh, market.price_per_mwh, tariff))
    return any(feed_in > price + tariff for feed_in, price, tariff in zip(*series, strict=True))


class Meter(Row):
    """Limits and tariffs for all that is behind it. Its id is their `meter`, else their `bus`."""

    kind = Kind(
        "meter",
        "meter",
        "meters",
        rows_per_step=4,
        bus_fields=(),
        rules={
            "id": _check_named,
            "tariff_per_mwh": lambda row, checker: checker.check_tariff(row),
        },
        slips=[
            *(
                slip
                for name in ("import_limit_kw", "export_limit_kw", "inverter_kw")
                for slip in usual(name, 0.1, 2500)
            ),
            above("offline", 0.5, "percent for a share, or the share online"),
            Slip(
                _is_feed_in_capped,
                "feed_in_per_mwh of the meters {rows} is above price plus tariff in some steps, "
                "and is capped there; is tariff_per_mwh missing?",
            ),
        ],
    )

    import_limit_kw: NonNegative | None = None
    """Largest net import. It yields to the loads, the heat pumps and the cars' own pace."""
    export_limit_kw: NonNegative | None = None
    """Largest net export."""
    inverter_kw: NonNegative | None = None
    """A hybrid inverter: the limit on generators and batteries together, in either direction."""
    tariff_per_mwh: Series | None = None
    """Charged on net import, in place of the market's."""
    feed_in_per_mwh: Series | None = None
    """Paid for net export in place of the price, up to price plus tariff."""
    offline: Share | None = None
    """The probability that its devices do not answer a call, in place of `uncertainty.offline`."""
