"""The grid: linear DistFlow.

Balances at each bus (4a–b, 6, 7), voltage drops (4c), voltage limits (5a), and ratings (5b)
as polygons.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vppgen.arrays import Ints
from vppgen.case.constraints import COUPLINGS
from vppgen.case.fields import Case, grid_of
from vppgen.case.grid import LIMITS, Network, roots_of
from vppgen.model.device_groups import DeviceGroup, Table, positions
from vppgen.model.meters import Demand
from vppgen.model.period import Period, along
from vppgen.program.builder import Builder, Terms, Value, times
from vppgen.program.names import Axes
from vppgen.program.program import Program, Role


class Exports(NamedTuple):
    """Their columns."""

    total_kw: Ints
    by_coupling_kw: dict[str, Ints]


def add_network(
    builder: Builder, period: Period, groups: Sequence[DeviceGroup], demand: Demand
) -> Exports:
    """Join devices and loads to the coupling points."""
    network, limits = grid_of(period.timeline.case), period.timeline.case.network or Network()
    bus_at: dict[str, int] = defaultdict(int)
    axes, couplings = period.axes, Table.of(COUPLINGS, period)
    if network is not None:
        buses = Table.of("buses", period)
        axes, bus_at = buses.axes, {bus.id: at for at, bus in enumerate(network.buses)}
    load_bus = positions(demand.table.texts("bus"), bus_at)
    roots = positions([*roots_of(limits)] or [""], bus_at)
    is_root = np.array([row.branch is None for row in couplings.rows], dtype=bool)

    def add_exports(name: str, rows: Sequence[Any], of_rows: Axes) -> Ints:
        inwards, outwards = (
            _most_kw(builder, period, name, rows, of_rows, field) for field in LIMITS
        )
        return builder.columns(f"{name}_p", of_rows, times(inwards, -1.0), outwards, role=Role.GRID)

    def add_balance(kind: str, unit: str, of_roots: Ints) -> Ints:
        total = demand.total(f"{kind}_{unit}", load_bus, axes.shape[0])
        drawn = total.value(builder, f"load_{kind}", replace(axes, states=None))
        balance = builder.rows(f"balance_{kind}", axes, [], "==", drawn, role=Role.GRID)
        builder.add_terms(balance[roots], [(-1.0, of_roots)])
        for group in groups:
            at_bus = balance[positions(group.table.texts("bus"), bus_at)]
            builder.add_terms(at_bus, group.injection_kw if kind == "p" else group.injection_kvar)
        return balance

    of_roots = export_kw = add_exports("pcc", [limits], period.axes)
    if couplings.rows:
        of_roots = (of_couplings := add_exports("coupling", couplings.rows, couplings.axes))[
            is_root
        ]
        total = builder.rows(
            "balance_pcc", period.axes, [(-1.0, export_kw)], "==", 0.0, role=Role.GRID
        )
        builder.add_terms(total, [(1.0, of_roots)])
    p_balance = add_balance("p", "kw", of_roots)
    if network is None:
        return Exports(export_kw, {})
    names = tuple(row.id for row in couplings.rows if row.branch is None)
    per_root = replace(couplings.axes, owners=names) if names else period.axes
    q_balance = add_balance(
        "q", "kvar", builder.columns("pcc_q", per_root, -np.inf, role=Role.GRID)
    )
    flow_p = _add_branches(builder, network, buses, bus_at, p_balance, q_balance)
    if not is_root.all():
        _add_feeders(builder, network, couplings, of_couplings, flow_p)
    return Exports(export_kw, {row.id: of_couplings[[at]] for at, row in enumerate(couplings.rows)})


def export_balance(case: Case, program: Program) -> Ints:
    """The rows that determine the plant's export."""
    if (network := grid_of(case)) is None:
        return program.rows("balance_p")
    if network.couplings:
        return program.rows("balance_pcc")
    return program.rows("balance_p")[[bus.id == network.pcc_bus for bus in network.buses]]


def _most_kw(
    builder: Builder, period: Period, name: str, rows: Sequence[Any], axes: Axes, field: str
) -> Value:
    given = [getattr(row, field) for row in rows]
    limit = period.series([series or 0.0 for series in given])
    family, per_step = f"{name}_{field.removesuffix('_kw')}", replace(axes, states=None)
    is_given = along(0, [series is not None for series in given])
    endless = np.where(is_given, 0.0, np.inf)
    return [times(limit.value(builder, family, per_step), 1.0 * is_given), endless]


def _add_feeders(
    builder: Builder, network: Network, couplings: Table, export_kw: Ints, flow_p: Ints
) -> None:
    """A grid that hangs on another exports what its branch carries away from it."""
    place = {branch.id: at for at, branch in enumerate(network.branches)}
    feeders = [place.get(row.branch, 0) for row in couplings.rows]
    pairs = zip(couplings.rows, feeders, strict=True)
    away = along(
        0, [1.0 if network.branches[at].from_bus == row.bus else -1.0 for row, at in pairs]
    )
    terms: Terms = [(1.0, export_kw), (-away, flow_p[feeders])]
    hangs = along(0, [row.branch is not None for row in couplings.rows])
    builder.rows("coupling_flow", couplings.axes, terms, "==", 0.0, where=hangs, role=Role.GRID)


def _add_branches(
    builder: Builder,
    network: Network,
    buses: Table,
    bus_at: dict[str, int],
    p_balance: Ints,
    q_balance: Ints,
) -> Ints:
    """Returns the columns of their active power."""
    branches = Table.of("branches", buses.period)
    start, end = (positions(branches.texts(field), bus_at) for field in ("from_bus", "to_bus"))
    flow_p, flow_q = (
        builder.columns(name, branches.axes, -np.inf, role=Role.GRID)
        for name in ("flow_p", "flow_q")
    )
    for balance, flow in ((p_balance, flow_p), (q_balance, flow_q)):
        builder.add_terms(balance[start], [(-1.0, flow)])
        builder.add_terms(balance[end], [(1.0, flow)])

    margin_pu = buses.period.timeline.case.model.voltage_margin_pu
    roots = roots_of(network)
    fixed_squared = along(0, [roots.get(bus.id, 0.0) ** 2 for bus in network.buses])
    voltage = builder.columns(
        "voltage_squared",
        buses.axes,
        (buses["v_min_pu"] + margin_pu) ** 2,
        (buses["v_max_pu"] - margin_pu) ** 2,
        where=fixed_squared == 0,
        role=Role.GRID,
    )
    # Stated in kW·ohm: in per unit, a short cable's coefficient is one that solvers drop as zero.
    end_weight = 500 * buses["nominal_kv"][end] ** 2
    start_weight = end_weight / branches["ratio"] ** 2
    builder.rows(
        "voltage_drop",
        branches.axes,
        [
            (end_weight, voltage[end]),
            (-start_weight, voltage[start]),
            (branches["r_ohm"], flow_p),
            (branches["x_ohm"], flow_q),
        ],
        "==",
        start_weight * fixed_squared[start] - end_weight * fixed_squared[end],
        role=Role.GRID,
    )
    _add_ratings(builder, branches, flow_p, flow_q)
    return flow_p


def _add_ratings(builder: Builder, branches: Table, flow_p: Ints, flow_q: Ints) -> None:
    options = branches.period.timeline.case.model
    half_side = np.pi / options.flow_segments
    turn = half_side if options.flow_polygon == "inner" else 0.0
    angle = along(3, 2 * half_side * np.arange(options.flow_segments) + turn)
    # Rounding gives exact zeros on the axes.
    cosine, sine = np.round(np.cos(angle), 14), np.round(np.sin(angle), 14)
    builder.rows(
        "rating",
        replace(branches.axes, segments=options.flow_segments),
        [(cosine, flow_p), (sine, flow_q)],
        "<=",
        branches["rating_kva"] * (1 - options.rating_margin) * np.cos(turn),
        where=~np.isnan(branches["rating_kva"]),
        role=Role.GRID,
    )
