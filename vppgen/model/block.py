"""One block of a day under a plan: the paper's problem again, with a single capacity.

It is cut from the day's program, so that blocks which meet at their edges are a schedule of that.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from vppgen.arrays import Flags, Floats, Ints
from vppgen.case.blocks import Lot
from vppgen.case.fields import Case
from vppgen.model.cache import LocalCache
from vppgen.model.plant import Plant, compile_plant, parameters_by
from vppgen.model.stores import Reach, Stores
from vppgen.program.names import Family
from vppgen.program.program import Role
from vppgen.program.transforms import (
    in_steps,
    renumbered,
    with_bounds,
    with_parameters,
    without_idle_parameters,
)
from vppgen.settings.tolerances import TOLERANCES
from vppgen.uncertainty.samples import Samples


@dataclass(frozen=True)
class Plan:
    offsets: Floats
    """Of each store's level from its idle one, at each edge between two blocks: [store, edge]."""
    shares: Floats
    """Of each lot in its block's capacity."""
    has_bands: bool
    """Whether switched devices may miss their levels by a little."""
    is_followable: bool = False
    """Whether real schedules are known to follow it on extreme days."""


@dataclass(frozen=True)
class Boundaries:
    """Where a day's blocks meet, and the levels that its stores can have there."""

    stores: Stores
    reach: Reach
    steps: Ints
    """The last of each block but the last."""
    parameter_families: tuple[Family, ...]
    last_draws: LocalCache[tuple[int, ...], list[Samples]] = field(
        default_factory=LocalCache, compare=False
    )

    @classmethod
    def of(cls, day: Plant) -> "Boundaries":
        stores = Stores.of(day)
        reach, families = Reach(day.program, stores.columns), day.program.parameter_families
        return cls(stores, reach, day.period.block_ends[:-1], families)

    def levels(self, plan: Plan, samples: Samples, parameters: Floats, count: int) -> Floats:
        """At so many edges from the first, as [sample, store, edge]."""
        steps = self.steps[:count]
        wanted = self.stores.idle(samples, steps) + plan.offsets[:, :count]
        levels = self.reach.nearest(parameters, wanted, steps)
        # With no errors, the plan is a real schedule's already.
        return self.stores.on_real_courses(samples, levels, steps) if plan.has_bands else levels


@dataclass(frozen=True, kw_only=True)
class Block(Plant):
    """Its samples are the day's. Its parameters are those of the day that it uses, then the
    levels at its start and its end where those lie within the day."""

    number: int
    plan: Plan
    boundaries: Boundaries
    used_parameters: Ints
    is_own_column: Flags
    """Of the day's."""
    whole_bids: Callable[[Floats], Floats] | None = None
    """Those of its lots, given what they can hold; NaN if they miss an award."""

    @property
    def lots(self) -> list[Lot]:
        return [lot for lot in self.period.lots if lot.block == self.number]

    @property
    def steps(self) -> range:
        return _steps_of(self.lots)

    @property
    def shares(self) -> Floats:
        """Of its own lots."""
        return np.asarray(self.plan.shares[self.period.block_of_lots == self.number])

    def quantities_kw(self, quantity_kw: float) -> Floats:
        return np.where(self.period.block_of_lots == self.number, self.plan.shares * quantity_kw, 0)

    @property
    def survives_extreme_days(self) -> bool:
        return self.plan.is_followable

    def bids_alike(self, low_kw: float, high_kw: float) -> bool:
        bids = self.whole_bids
        return bool(bids and (bids(self.shares * low_kw) == bids(self.shares * high_kw)).all())

    def draws(self, count: int, *seed: int) -> list[Samples]:
        kept, key = self.boundaries.last_draws, (count, *seed)
        if (found := kept.get(key)) is None:
            kept.clear()
            found = kept[key] = super().draws(count, *seed)
        return found

    @cached_property
    def identity(self) -> str:
        plan = hashlib.sha256(self.plan.offsets.tobytes() + self.plan.shares.tobytes())
        return f"{self.period.case_hash} {self.number} {plan.hexdigest()}"

    def of_case(self, case: Case) -> "Block":
        return block_of(day := compile_plant(case), Boundaries.of(day), self.plan, self.number)

    def parameters(self, samples: Samples) -> Floats:
        of_day = parameters_by(self.rules, self.boundaries.parameter_families, samples)
        count = min(self.number + 1, len(self.boundaries.steps))
        levels = self.boundaries.levels(self.plan, samples, of_day, count)
        at_its_edges = levels[:, :, max(self.number - 1, 0) :].transpose(2, 0, 1)
        return np.hstack([of_day[:, self.used_parameters], *at_its_edges])


def _steps_of(lots: list[Lot]) -> range:
    return range(lots[0].steps.start, max(lot.steps.stop for lot in lots))


def block_of(
    day: Plant, boundaries: Boundaries, plan: Plan, number: int, keeps_lots: bool = False
) -> Block:
    """Its one quantity stands for all its lots, each with its share, unless it `keeps_lots`."""
    program, lots = day.program, np.flatnonzero(day.period.block_of_lots == number)
    steps, reserve = _steps_of([day.lots[at] for at in lots]), day.program.reserve_columns
    has_row, has_column = (
        in_steps(families, steps) for families in (program.row_families, program.column_families)
    )
    kept = lots if keeps_lots else lots[:1]
    has_column[reserve] = has_row[program.quantity_rows] = False
    has_column[reserve[kept]] = has_row[program.quantity_rows[kept]] = True
    inner = [step for step in (steps.start - 1, steps[-1]) if step in boundaries.steps]
    has_column[boundaries.stores.columns[:, inner]] = True
    cut = (part := day.sliced(has_row, has_column)).program
    if not keeps_lots:
        merged = np.asarray(program.matrix[:, reserve[lots]] @ plan.shares[lots])
        merged[program.quantity_rows[lots]] = 1.0
        (column,) = cut.reserve_columns.tolist()
        middle = sparse.csr_array(merged[has_row, None])
        parts = [cut.matrix[:, :column], middle, cut.matrix[:, column + 1 :]]
        cut = replace(cut, matrix=sparse.csr_array(sparse.hstack(parts)))

    levels = renumbered(boundaries.stores.columns[:, inner].T, has_column)
    roles, band = cut.column_roles.copy(), np.zeros(levels.shape)
    if steps.start:
        roles[levels[0]] = Role.PLAIN
    if steps[-1] in inner:
        band[-1] = TOLERANCES.answers.boundary_band + (
            boundaries.stores.band if plan.has_bands else 0.0
        )
    cut = replace(cut, column_roles=roles)
    cut, planned = with_parameters(cut, "planned_level", levels.size)
    cut = with_bounds(cut, levels.ravel(), planned + -band.ravel(), planned + band.ravel())
    cut, used = without_idle_parameters(cut)

    of_plant = {each.name: getattr(part, each.name) for each in fields(Plant)}
    of_plant.update(program=cut, notes=())
    return Block(
        **of_plant,
        number=number,
        plan=plan,
        boundaries=boundaries,
        is_own_column=has_column,
        used_parameters=used[used < program.parameter_count],
    )
