"""The grid: linear DistFlow.

Balances at each bus (4a–b, 6, 7), voltage drops (4c), voltage limits (5a), and ratings (5b)
as polygons.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vppgen.arrays import Ints
from vppgen.case.fields import grid_of
from vppgen.case.grid import Network
from vppgen.model.device_groups import DeviceGroup, Table, positions
from vppgen.model.meters import Demand
from vppgen.model.period import Period, along
from vppgen.program.builder import Builder, Value, times
from vppgen.program.names import Axes
from vppgen.program.program import Role


def add_network(
    builder: Builder, period: Period, groups: Sequence[DeviceGroup], demand: Demand
) -> Ints:
    """Join devices and loads to the coupling point. Returns the columns of its export in kW."""
    network, limits = grid_of(period.timeline.case), period.timeline.case.network or Network()
    if network is None:
        axes, pcc = period.axes, 0
        bus_at: dict[str, int] = defaultdict(int)
    else:
        buses = Table.of("buses", period)
        bus_at = {bus.id: position for position, bus in enumerate(network.buses)}
        axes, pcc = buses.axes, bus_at[network.root]
    load_bus = positions(demand.table.texts("bus"), bus_at)

    def most_kw(way: str) -> Value:
        if (limit := getattr(limits, f"{way}_limit_kw")) is None:
            return np.inf
        return period.series([limit]).value(builder, f"pcc_{way}_limit", Axes(steps=axes.steps))

    def add_balance(kind: str, unit: str, inwards: Value, outwards: Value) -> tuple[Ints, Ints]:
        bounds = times(inwards, -1.0), outwards
        export = builder.columns(f"pcc_{kind}", period.axes, *bounds, role=Role.GRID)
        total = demand.total(f"{kind}_{unit}", load_bus, axes.shape[0])
        drawn = total.value(builder, f"load_{kind}", replace(axes, states=None))
        balance = builder.rows(f"balance_{kind}", axes, [], "==", drawn, role=Role.GRID)
        builder.add_terms(balance[pcc], [(-1.0, export)])
        for group in groups:
            at_bus = balance[positions(group.table.texts("bus"), bus_at)]
            builder.add_terms(at_bus, group.injection_kw if kind == "p" else group.injection_kvar)
        return balance, export

    p_balance, export_kw = add_balance("p", "kw", most_kw("import"), most_kw("export"))
    if network is not None:
        q_balance, _ = add_balance("q", "kvar", np.inf, np.inf)
        _add_branches(builder, network, buses, bus_at, p_balance, q_balance)
    return export_kw


def _add_branches(
    builder: Builder,
    network: Network,
    buses: Table,
    bus_at: dict[str, int],
    p_balance: Ints,
    q_balance: Ints,
) -> None:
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
    is_pcc = along(0, np.arange(len(network.buses)) == bus_at[network.root])
    voltage = builder.columns(
        "voltage_squared",
        buses.axes,
        (buses["v_min_pu"] + margin_pu) ** 2,
        (buses["v_max_pu"] - margin_pu) ** 2,
        where=~is_pcc,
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
        network.pcc_voltage_pu**2 * (start_weight * is_pcc[start] - end_weight * is_pcc[end]),
        role=Role.GRID,
    )
    _add_ratings(builder, branches, flow_p, flow_q)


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
