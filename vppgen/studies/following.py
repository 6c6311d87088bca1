"""A plan at the forecast, in the case's own steps: the bids that pay under it, and its baseline."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Flags, Floats
from vppgen.errors import SolverError
from vppgen.model.block import Plan
from vppgen.runtime.running import each_part
from vppgen.runtime.samples import total_statistics
from vppgen.settings import Settings
from vppgen.solvers.lattice import Lattice
from vppgen.solvers.statistics import Statistics
from vppgen.studies.choosing import Chooser, lattice_of
from vppgen.studies.offers import DIGITS_KW, Blocks, DayOffers, digest
from vppgen.studies.plan import Planner


class Followed(NamedTuple):
    """At the forecast."""

    bids_kw: Floats
    """Of any size, if the plan's are."""
    x: Floats
    """The cheapest schedule that holds them and the awards, with the day's columns."""
    spent: Floats
    """As `Chooser.spent` has it, for the quantities that were to be priced."""
    statistics: Statistics


def followed(
    planner: Planner,
    offers: DayOffers,
    settings: Settings,
    given_kw: Floats | None = None,
    priced_kw: Floats | None = None,
    meanwhile: Callable[[], object] = lambda: None,
) -> Followed:
    """Unless they are given, each block bids what pays best of its offers, or with no expected
    prices all that it can. By default the bids are what is priced."""
    day, planned, awarded_kw = planner.day, offers.planned, planner.awarded_kw
    offers_kw = np.array([row["offer_kw"] or 0.0 for row in offers.rows])
    sizes = lattice_of(day.lots)
    if not (planned.is_whole or sizes.floor(offers_kw).any()):
        sizes = lattice_of(day.lots, 0.0)
    most_kw = sizes.floor(offers_kw) if given_kw is None else given_kw
    # Even what costs nothing is not bid for no pay. So a price of 0 closes a product.
    most_kw = most_kw * (planner.pay_per_kw > 0)
    pay_per_kw = planner.pay_per_kw if planner.expects_prices and given_kw is None else None
    blocks = Blocks(day, planner.boundaries)
    task = partial(
        _followed, blocks, planned.plan, awarded_kw, most_kw, sizes, pay_per_kw, priced_kw
    )
    inputs = digest(planned.plan.offsets, awarded_kw, most_kw)
    decisive = day.identity, inputs, str(priced_kw is None)
    count = len(offers.blocks)
    found = each_part(task, count, settings, "baseline", *decisive, meanwhile=meanwhile)
    x = np.zeros(day.program.matrix.shape[1])
    # A block's own last levels stand, as a switched pump may miss those at which the next begins.
    for columns, block in found[::-1]:
        x[columns] = block.x
    bids_kw = np.concatenate([block.bids_kw for _, block in found])
    spent = np.sum([block.spent for _, block in found], axis=0)
    return Followed(bids_kw, x, spent, total_statistics(block for _, block in found))


def _followed(
    blocks: Blocks,
    plan: Plan,
    awarded_kw: Floats,
    most_kw: Floats,
    sizes: Lattice,
    pay_per_kw: Floats | None,
    priced_kw: Floats | None,
    settings: Settings,
    number: int,
) -> tuple[Flags, Followed]:
    """With the day's columns that are its own."""
    block = blocks(plan, number, keeps_lots=True)
    is_own = block.period.block_of_lots == number
    chooser = Chooser(
        block, block.program, block.parameters_of(block.usual_sample), settings.solving
    )
    bids_kw, held_kw = most_kw[is_own], awarded_kw[is_own]
    if pay_per_kw is not None:
        sizes = Lattice(sizes.minimum[is_own], sizes.step[is_own])
        chosen_kw = chooser.best(pay_per_kw[is_own], held_kw, bids_kw, sizes)
        bids_kw = np.minimum(chosen_kw.round(DIGITS_KW), bids_kw)
    if (best := chooser.holding(held_kw + bids_kw)) is None:
        raise SolverError(f"the block from {block.lots[0].start:%H:%M} has no baseline")
    all_kw = held_kw + (bids_kw if priced_kw is None else priced_kw[is_own])
    priced = best if np.array_equal(all_kw, held_kw + bids_kw) else chooser.holding(all_kw)
    spent = np.array(chooser.spent(priced, all_kw))
    return block.is_own_column, Followed(bids_kw, best.x, spent, chooser.statistics)
