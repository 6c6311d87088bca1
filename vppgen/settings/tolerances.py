"""Every tolerance, by the stage that uses it. They are fixed, as each relies on the others."""

from typing import NamedTuple


class Answers(NamedTuple):
    absolute_gap: float = 1e-6
    """Allowed between a schedule and its bound, on top of the relative gap."""
    tie_kw: float = 1e-6
    """Capacities closer than this are equal."""
    smallest_priced_kw: float = 1e-3
    """At exactly 0 the dual could be anything from 0 up to the first kW's price."""
    left_step_kw: float = 1e-4
    """At a kink any price between the two slopes is a dual. This much lower, only the left is."""
    linear_piece: float = 1e-8
    """Two prices lie on one piece if they differ by less, also over all the kW between them."""
    boundary_band: float = 1e-7
    """How far a block may end from its planned level, which may lie at the edge of its reach."""
    binding_dual: float = 1e-7
    """From which an explanation names a limit."""


class Presolve(NamedTuple):
    violation: float = 1e-9
    """A lazy row that is passed by more joins the problem."""
    noise: float = 1e-11
    """Of a substituted coefficient, against the row's largest."""


class BlockSimplex(NamedTuple):
    primal: float = 1e-9
    dual: float = 1e-10
    cost_noise: float = 1e-13
    smallest_pivot: float = 1e-9
    tableau_zero: float = 1e-11
    rounding: float = 1e-14
    perturbation: float = 1e-9
    """Of the costs: far under any solver's tolerance, and far over rounding errors."""
    tied_cost: float = 1e-6
    """A reduced cost under this may be the perturbation's alone."""
    tied_step: float = 1e-7
    """The longest step that prices only such columns."""


class WarmHighs(NamedTuple):
    dual: float = 1e-9
    """At HiGHS's own 1e-7, the columns' parts of the gap add up to more than the check allows."""


class Integers(NamedTuple):
    diving_kw: float = 1e-8
    """How far a schedule may be from allowing a binary's value."""
    feasibility: float = 1e-7
    """Asked of any branch and bound."""
    feasibility_on_retry: float = 1e-9
    integrality: float = 1e-8
    absolute_gap: float = 1e-7


class Certificates(NamedTuple):
    """For the built-in solvers' answers."""

    primal: float = 2e-7
    dual: float = 1e-7
    duality_gap: float = 2e-7
    infeasibility: float = 1e-7
    """The least that a proof must show, against its largest multiplier."""


class Claims(NamedTuple):
    """For other solvers' answers, which keep to their defaults and to the digits printed."""

    primal: float = 5e-6
    dual: float = 1e-6
    integrality: float = 1e-5
    digits: float = 1e-7
    edge: float = 1e-5
    """The share of a quantity within which it is feasible or not by tolerance."""
    small_price: float = 1e-5
    price_digits: float = 1e-3
    """These two hold at the smallest quantity, where interior point methods leave four digits."""


class Tolerances(NamedTuple):
    answers: Answers = Answers()
    presolve: Presolve = Presolve()
    block_simplex: BlockSimplex = BlockSimplex()
    warm_highs: WarmHighs = WarmHighs()
    integers: Integers = Integers()
    certificates: Certificates = Certificates()
    claims: Claims = Claims()
    smallest_coefficient: float = 1e-12
    """HiGHS drops any below it."""


TOLERANCES = Tolerances()
