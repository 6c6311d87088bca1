"""The recipe: devices, grid, product and market make one program."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.fields import ERROR_KINDS, Case, Sample
from vppgen.case.timeline import Timeline
from vppgen.errors import Fault, InputError
from vppgen.model.devices.generators import add_generators
from vppgen.model.devices.heat_pumps import add_heat_pumps
from vppgen.model.devices.storage import add_batteries, add_ev_sessions
from vppgen.model.fleet import Fleet, Period, Table
from vppgen.model.loads import add_loads
from vppgen.model.market import add_market
from vppgen.model.network import add_network
from vppgen.model.product import add_product
from vppgen.program.builder import Builder, Rule
from vppgen.program.program import Goal, Program
from vppgen.uncertainty.samples import Samples, SampleSpace


@dataclass(frozen=True)
class Plant:
    """A program, with the way into it from samples and the way back to devices."""

    case: Case
    program: Program
    rules: tuple[Rule, ...]
    period: Period
    fleets: tuple[Fleet, ...]
    export_kw: Ints

    @cached_property
    def space(self) -> SampleSpace:
        return SampleSpace(self.case)

    @cached_property
    def errors_that_act(self) -> tuple[str, ...]:
        """The kinds that vary, and patch something that can restrict the reserve."""
        restricts = self.program.restricting_parameters()
        return tuple(
            kind
            for kind in ERROR_KINDS
            if np.ptp(self.parameters(self.space.extremes(8.0, [kind])), axis=0)[restricts].any()
        )

    def parameters(self, samples: Samples) -> Floats:
        """One row per sample, at quantity 0. All clipping happens here; the rest is linear."""
        return np.hstack([rule(samples) for rule in self.rules])

    def parameters_of(self, sample: Sample, quantity_kw: float = 0.0) -> Floats:
        parameters: Floats = self.parameters(Samples.single(sample, self.case))[0]
        parameters[self.program.quantity_parameter] = quantity_kw
        return parameters

    def require_market(self) -> None:
        if self.case.market is None:
            message = "is missing; costs and prices need at least market.price_per_mwh"
            raise InputError([Fault(message, field="market")])


def compile_plant(case: Case) -> Plant:
    """Compile a case that has passed `load_case`."""
    builder = Builder()
    period = Period(Timeline.of(case))
    demand = add_loads(builder, Table("loads", "load", case.loads, period))
    fleets = (
        add_generators(builder, Table("generators", "generator", case.generators, period)),
        add_heat_pumps(builder, Table("heat_pumps", "heat_pump", case.heat_pumps, period)),
        add_batteries(builder, Table("batteries", "battery", case.batteries, period)),
        add_ev_sessions(builder, period),
    )
    export_kw = add_network(builder, period, fleets, demand)
    quantity_row, quantity_parameter = add_product(builder, period, export_kw)
    goals: list[Goal] = ["capacity"]
    if case.market is not None:
        add_market(builder, case.market, export_kw, fleets, demand)
        goals.append("cost")
    program = builder.program(goals, quantity_row, quantity_parameter)
    return Plant(case, program, tuple(builder.rules), period, fleets, export_kw)
