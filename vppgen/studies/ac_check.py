"""What the linear model's schedules do in an AC power flow, and the margins that would mend it."""

import math
import warnings
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.fields import Case
from vppgen.case.grid import Network, roots_of
from vppgen.case.uncertainty import ERROR_KINDS, AbsenceKind
from vppgen.errors import InputError, VppgenError
from vppgen.model.plant import Plant
from vppgen.program.program import Goal
from vppgen.report.words import DIRECTIONS, kilowatts
from vppgen.runtime.preparation import prepared_route
from vppgen.runtime.running import Counter
from vppgen.runtime.samples import SampleSolver
from vppgen.settings import Settings
from vppgen.solvers.answers import Session
from vppgen.uncertainty.samples import Samples

# Newton's method needs some reactance even in a switch. Per unit on 1 MVA.
_LEAST_REACTANCE = 1e-7
_NOTICEABLE, _SAME_KW = 1e-5, 1e-3
_MARGIN_GRAINS = {"rating_margin": 0.005, "voltage_margin_pu": 0.001}


class Flow(NamedTuple):
    export_kw: float
    voltages_pu: Floats
    loads_kva: Floats
    """Each branch's larger current, as the power that it would carry at nominal voltage."""


class PowerFlow:
    def __init__(self, network: Network) -> None:
        import pandapower as pp

        place = {bus.id: at for at, bus in enumerate(network.buses)}
        kv = np.array([bus.nominal_kv for bus in network.buses])
        self.starts = np.array([place[branch.from_bus] for branch in network.branches])
        self.ends = np.array([place[branch.to_bus] for branch in network.branches])
        impedances_ohm = np.array([(branch.r_ohm, branch.x_ohm) for branch in network.branches])
        r_pu, x_pu = impedances_ohm.T / kv[self.ends] ** 2
        x_pu = np.copysign(np.maximum(abs(x_pu), _LEAST_REACTANCE + 1e-6 * r_pu), x_pu)

        self._net = net = pp.create_empty_network()
        pp.create_buses(net, len(kv), kv)
        roots = roots_of(network)
        self.roots = np.array([place[bus] for bus in roots])
        for bus, voltage_pu in roots.items():
            pp.create_ext_grid(net, place[bus], voltage_pu)
        pp.create_sgens(net, np.arange(len(kv)), 0.0)
        # A line is a transformer of ratio 1, so one kind of element serves for all.
        pp.create_transformers_from_parameters(
            net,
            self.starts,
            self.ends,
            sn_mva=1.0,
            vn_hv_kv=kv[self.starts] * [branch.ratio for branch in network.branches],
            vn_lv_kv=kv[self.ends],
            vkr_percent=100 * r_pu,
            vk_percent=100 * np.copysign(np.hypot(r_pu, x_pu), x_pu),
            pfe_kw=0.0,
            i0_percent=0.0,
        )

    def solve(self, injected_kva: np.ndarray) -> Flow | None:
        """None if it does not converge."""
        import pandapower as pp

        net = self._net
        net.sgen["p_mw"], net.sgen["q_mvar"] = injected_kva.real / 1000, injected_kva.imag / 1000
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                pp.runpp(net, init="flat", numba=False, max_iteration=30, tolerance_mva=1e-7)
        except pp.LoadflowNotConverged:
            return None
        results = net.res_trafo
        loads_mva = [
            np.hypot(results[f"p_{end}_mw"], results[f"q_{end}_mvar"]) / results[f"vm_{end}_pu"]
            for end in ("hv", "lv")
        ]
        export_kw = -1000 * float(net.res_ext_grid.p_mw.sum())
        voltages_pu = net.res_bus.vm_pu.to_numpy(copy=True)
        return Flow(export_kw, voltages_pu, 1000 * np.array(loads_mva).max(axis=0))


def require_ac(case: Case) -> None:
    if case.network is None or not case.network.branches:
        raise InputError("the AC check needs a network with branches")
    if not find_spec("pandapower"):
        raise VppgenError("the AC check needs `pip install 'vppgen[pandapower]'`")


def _relaxed_capacity_kw(session: Session, _: int) -> float:
    return 0.0 if (answer := session.solve_relaxed()) is None else -answer.value


def ac_check(
    plant: Plant, holding: Samples, quantity_kw: float, count: int, settings: Settings
) -> tuple[dict[str, Any], list[str]]:
    """The findings and warnings. Samples with little reserve test the swing; those with much, or
    with an extreme error, load the grid most."""
    total = len(holding)
    route = prepared_route(plant, "capacity", settings, total, total)
    with SampleSolver(plant, route, settings, _relaxed_capacity_kw, "ranking", total) as solver:
        ranked = np.argsort(solver(holding), kind="stable")
    kinds = [
        kind for kind in plant.errors_that_act if not isinstance(ERROR_KINDS.get(kind), AbsenceKind)
    ]
    errors = plant.space.sizes(holding, kinds).values()
    extremes = [end for sizes in errors for end in (sizes.argmin(), sizes.argmax())]
    chosen = plant.parameters(holding[np.unique([*ranked[:count], *ranked[-count:], *extremes])])
    chosen[:, plant.program.quantity_parameters] = quantity_kw

    # With prices, the plant would run the cheapest schedule that holds the quantity.
    goal: Goal = "capacity" if plant.case.market is None else "cost"
    session = prepared_route(plant, goal, settings, len(chosen), 1).session(chosen[0])
    assert plant.case.network is not None
    findings = _Findings(plant, plant.case.network)
    done = Counter(settings.running.progress, "AC check", len(chosen))
    for parameters in chosen:
        session.load(parameters)
        if (answer := session.solve_integer(settings.solving.gap)) is None:
            raise VppgenError("a sample that holds the quantity has no schedule for the AC check")
        findings.add(_activated_by(quantity_kw, session.whole_solution(answer, True), plant))
        done(1)
    return findings.summary(len(chosen), quantity_kw)


def _activated_by(quantity_kw: float, x: Floats, plant: Plant) -> Floats:
    """The grid's columns, with each activation cut back to the quantity. No cost keeps a schedule
    from swinging further, which would hide the losses."""
    x, export_kw = x.copy(), x[plant.export_kw]
    swing_kw = abs(export_kw - export_kw[:, :1])
    needed_kw = np.pad(plant.swings_kw(quantity_kw), ((1, 0), (0, 0)))[None, :, :, None]
    share = np.minimum(needed_kw / np.maximum(swing_kw, 1e-9), 1)
    for name in ("pcc_p", "coupling_p", "pcc_q", "flow_p", "flow_q", "voltage_squared"):
        if len(at := plant.program.columns(name)):
            x[at[at >= 0]] = (x[at[:, :1]] + share * (x[at] - x[at[:, :1]]))[at >= 0]
    return x


class _Findings:
    def __init__(self, plant: Plant, network: Network) -> None:
        self._plant, self._network = plant, network
        self._flow = PowerFlow(network)
        self._ratings_kva = np.array([branch.rating_kva or np.inf for branch in network.branches])
        self._limits_pu = np.array([(bus.v_min_pu, bus.v_max_pu) for bus in network.buses]).T
        self._is_pcc = np.isin(np.arange(len(network.buses)), self._flow.roots)
        self._swings_kw: list[Floats] = []
        """For each schedule: [real or linear, activated state, step]."""
        self._worst: dict[str, tuple[float, str]] = {}
        self._margins = {key: getattr(plant.case.model, key) for key in _MARGIN_GRAINS}
        self._flows = self._diverged = 0

    def add(self, x: Floats) -> None:
        def values(family: str) -> Floats:
            return np.append(x, 0.0)[self._plant.program.columns(family)[..., 0]]

        # What the branches and the coupling point carry away from a bus, its devices inject.
        flow_kva = values("flow_p") + 1j * values("flow_q")
        export_kw, is_root = (
            values("pcc_p"),
            [row.branch is None for row in self._network.couplings],
        )
        of_roots_kw = values("coupling_p")[is_root] if is_root else export_kw
        injected_kva = np.zeros((len(self._is_pcc), *export_kw[0].shape), dtype=complex)
        np.add.at(injected_kva, self._flow.starts, flow_kva)
        np.subtract.at(injected_kva, self._flow.ends, flow_kva)
        injected_kva[self._flow.roots] += of_roots_kw + 1j * values("pcc_q")
        linear_pu = np.sqrt(values("voltage_squared").clip(0))
        real_kw = np.full(export_kw[0].shape, np.nan)

        timeline, states = self._plant.period.timeline, self._plant.period.axes.states or ()
        for state, step in product(range(len(states)), self._plant.steps):
            self._flows += 1
            if (real := self._flow.solve(injected_kva[:, state, step])) is None:
                self._diverged += 1
                continue
            real_kw[state, step] = real.export_kw
            self._note_limits(real, f"at {timeline.edge(step):%H:%M} in {states[state]}")
            self._widen_margins(real, linear_pu[:, state, step], abs(flow_kva[:, state, step]))
        signs = np.array([[activation.sign] for activation in self._plant.period.activations])
        exports_kw = np.array([real_kw, export_kw[0]])
        self._swings_kw.append((exports_kw[:, 1:] - exports_kw[:, :1]) * signs)

    def _note_limits(self, real: Flow, when: str) -> None:
        voltages_pu = np.where(self._is_pcc, np.nan, real.voltages_pu)
        for key, badness, rows in (
            ("min_voltage", -voltages_pu, self._network.buses),
            ("max_voltage", voltages_pu, self._network.buses),
            ("max_loading", real.loads_kva / self._ratings_kva, self._network.branches),
        ):
            if key == "max_loading" and np.isinf(self._ratings_kva).all():
                continue
            at = int(np.nanargmax(badness))
            if key not in self._worst or badness[at] > self._worst[key][0]:
                self._worst[key] = float(badness[at]), f"{rows[at].id} {when}"

    def _widen_margins(self, real: Flow, linear_pu: Floats, linear_kva: Floats) -> None:
        """Where a limit is broken, by the linear model's error there."""
        real_pu, real_kva = real.voltages_pu, real.loads_kva
        model = self._plant.case.model
        over = real_kva > self._ratings_kva * (1 + _NOTICEABLE)
        capped_kva = np.minimum(linear_kva, self._ratings_kva * (1 - model.rating_margin))
        outside = ~self._is_pcc & (abs(real_pu - np.clip(real_pu, *self._limits_pu)) > _NOTICEABLE)
        errors = 1 - capped_kva[over] / real_kva[over], abs(real_pu - linear_pu)[outside]
        for error, (key, grain) in zip(errors, _MARGIN_GRAINS.items(), strict=True):
            needed = round(math.ceil(error.max(initial=0) / grain) * grain, 3)
            self._margins[key] = max(self._margins[key], needed)

    def summary(self, samples: int, quantity_kw: float) -> tuple[dict[str, Any], list[str]]:
        swings, warnings = self._swings(quantity_kw)
        found = {
            "samples": samples,
            "power_flows": self._flows,
            "diverged": self._diverged,
        } | swings
        for key, unit in (("min_voltage", "_pu"), ("max_voltage", "_pu"), ("max_loading", "")):
            value, place = self._worst.get(key, (None, None))
            found |= {key + unit: value and abs(value), f"{key}_at": place}

        if self._diverged:
            cause = "the grid cannot carry those schedules"
            warnings.insert(0, f"{self._diverged} AC power flows have no solution: {cause}")
        warnings += margin_warnings(self._plant.case, [self._margins])
        return found | self._margins, warnings

    def _swings(self, quantity_kw: float) -> tuple[dict[str, Any], list[str]]:
        """Each way's least real swing, against the power that the quantity needs that way."""
        plant, (real_kw, linear_kw) = self._plant, np.concatenate(self._swings_kw, axis=2)
        sold_kw, sales = plant.quantities_kw(1.0), plant.period.lot_of_sales
        found: dict[str, Any] = {
            f"{figure}_swing_{way}_kw": None
            for way in ("up", "down")
            for figure in ("min", "needed")
        }
        sellable_kw, warnings = [], []
        for way, at in plant.period.fullest.items():
            per_kw = np.tile(plant.swings_kw(1.0)[at], len(self._swings_kw))
            if not (is_needed := per_kw > 0).any():
                continue
            # With blocks of several lengths, the step that keeps the least of what it needs.
            kept = np.where(is_needed, real_kw[at] / np.maximum(per_kw, 1e-12), np.nan)
            step = int(np.nanargmin(kept)) if np.isfinite(kept).any() else int(per_kw.argmax())
            found[f"needed_swing_{way}_kw"] = needed_kw = float(per_kw[step]) * quantity_kw
            if np.isnan(kept[step]):
                continue
            found[f"min_swing_{way}_kw"] = least_kw = float(real_kw[at, step])
            # In kW of this way's own offers; or of the whole, if this way has none of its own.
            lots = sales[:, step % sales.shape[1]]
            share = sum(
                float(sold_kw[lot]) for lot in lots if plant.period.lots[lot].direction == way
            )
            sellable_kw.append(float(kept[step]) * (share or 1.0))
            if least_kw < needed_kw * (1 - _NOTICEABLE) - _SAME_KW:
                warnings.append(
                    f"with losses, the {DIRECTIONS[way]} swing at the coupling point falls to "
                    f"{kilowatts(least_kw)}, where {kilowatts(needed_kw)} are needed"
                )
        swung = ~np.isnan(real_kw) & (linear_kw > _SAME_KW)
        error = float(abs(real_kw[swung] / linear_kw[swung] - 1).max(initial=0))
        overall = {"min_swing_kw": min(sellable_kw, default=None), "max_swing_error": error}
        return overall | found, warnings


def margin_warnings(case: Case, findings: Sequence[Mapping[str, Any]]) -> list[str]:
    """With the margins that mend all these findings."""
    widest = {key: max((found[key] for found in findings), default=0.0) for key in _MARGIN_GRAINS}
    flags = " ".join(
        f"--set model.{key}={margin:g}"
        for key, margin in widest.items()
        if margin > getattr(case.model, key)
    )
    return [f"the real grid passes its limits; study it again with {flags}"] if flags else []
