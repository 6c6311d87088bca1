"""The recipe: devices, grid, product and market make one program."""

import logging
import math
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.fields import DEVICE_TABLES, Case
from vppgen.case.timeline import Timeline
from vppgen.case.uncertainty import ERROR_KINDS, Sample
from vppgen.errors import Fault, InputError
from vppgen.model.fleet import Fleet, Period, Table
from vppgen.model.loads import add_loads
from vppgen.model.market import add_market
from vppgen.model.network import add_network
from vppgen.model.product import add_product
from vppgen.program.builder import Builder, Rule
from vppgen.program.program import Goal, Program
from vppgen.uncertainty.samples import Samples
from vppgen.uncertainty.space import SampleSpace


@dataclass(frozen=True)
class Plant:
    """A program, with the way into it from samples and the way back to devices."""

    case: Case
    program: Program
    rules: tuple[Rule, ...]
    period: Period
    fleets: tuple[Fleet, ...]
    export_kw: Ints
    cost_parts: dict[str, Ints]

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
        return np.hstack(
            [
                own.reshape(len(own), math.prod(own.shape[1:]))
                for own in (rule(samples) for rule in self.rules)
            ]
        )

    def parameters_of(self, sample: Sample, quantity_kw: float = 0.0) -> Floats:
        parameters: Floats = self.parameters(self.space.single(sample))[0]
        parameters[self.program.quantity_parameters] = quantity_kw
        return parameters

    def require_market(self) -> None:
        if self.case.market is None:
            message = "is missing; costs and prices need at least market.price_per_mwh"
            raise InputError([Fault(message, field="market")])


def compile_plant(case: Case) -> Plant:
    """Compile a case that has passed `load_case`."""
    builder = Builder()
    period = Period(Timeline.of(case))
    demand = add_loads(builder, Table.of("loads", period))
    fleets = tuple(
        import_module(f"vppgen.model.devices.{table}").add(builder, Table.of(table, period))
        for table in DEVICE_TABLES
    )
    export_kw = add_network(builder, period, fleets, demand)
    quantity_rows, quantity_parameters = add_product(builder, period, export_kw)
    goals: list[Goal] = ["capacity"]
    if case.market is not None:
        add_market(builder, case.market, export_kw, fleets, demand)
        goals.append("cost")
    program = builder.program(goals, quantity_rows, quantity_parameters)
    logging.getLogger(__name__).info(
        "compiled %s: %d rows, %d columns", case.name, *program.matrix.shape
    )
    return Plant(case, program, tuple(builder.rules), period, fleets, export_kw, builder.cost_parts)
