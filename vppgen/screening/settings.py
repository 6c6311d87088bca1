"""Every number that steers screening. They are fixed, as the offer's confidence rests on them.

α is the probability of failure, and N the option `samples`. The method is in
docs/method/screening.md, and benchmarks/screening_heuristics.py shows what each part is for.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class ScreeningSettings:
    # The draws and the bracket
    stream: int = 6
    """Of random numbers, beside the seed."""
    tail_draws: float = 0.4
    """Times N: the draws that are expected below the quantile."""
    fewest_tail_draws: int = 20
    most_draws: int = 5_000_000
    most_bytes: int = 100_000_000
    """Of all draws."""
    solves: float = 0.4
    """Times N: the most draws that the bracket solves."""
    fewest_solves: int = 100
    solves_at_a_time: int = 10
    residuals_kept: int = 20
    confidence: float = 0.975
    """Above 95%, which leaves room for a residual larger than any that was seen."""
    steepest_tail: float = 3.0
    """For the standard error, the slope below the quantile is at most so many times that above."""
    audited: int = 20
    material_share: float = 0.03
    """Of the capacity: the most that the bracket or the inner bound may leave open, and what an
    audited or exploratory sample must lose to count as a failure."""

    # The surrogate
    new_cut_share: float = 1e-3
    """A cut is kept if the surrogate was higher by this share."""
    knots: tuple[float, ...] = (-7, -5, -4, -3.5, -3, -2.5, -2, -1, 0, 1, 2, 2.5, 3, 3.5, 4, 5, 7)
    """The normal scores at which each error's effect is tabulated."""
    fine_knots: tuple[float, ...] = (-7, *(eighths / 8 for eighths in range(-40, 41)), 7)
    """Limits that yield have kinks. Where parameters are few, each counts and knots cost little."""
    few_parameters: int = 3000
    cuts_at_a_time: int = 16
    """So many share one pass over the draws."""

    # Diversified pools, which are smooth and whose solves are dear
    small_unit_share: float = 0.05
    """Of the capacity: no unit of such a pool gives as much."""
    audited_if_diversified: int = 2

    # Stress tests
    stress_past_quantile: float = 0.5
    """In standard deviations, for probes of steps and for extreme days."""
    steps_at_a_time: int = 16

    # The search for outages
    outage_tail_draws: int = 20
    """The draws that are expected to show a failure of probability α."""
    fewest_outage_tail_draws: int = 3
    most_outage_numbers: int = 100_000_000
    solves_by_step: int = 200
    solves_by_schedule: int = 20
    extreme_day_share: float = 0.9
    """What the inner bound must reach on extreme days, which lie under the quantile. A pool that
    falls short of it anywhere is not diversified."""
    false_alarms: int = 30
    """So many in a row end the search."""
    small_false_alarms: int = 3
    """Among many units the inner bound stays a little short, though nothing is lost."""
    small_alarm_share: float = 0.5
    """Of the way from the median to the quantile."""

    # Exploratory samples
    exploring_deviations: float = 1.2
    """Their spread brings the quantile this near, so that one in nine meets a failure."""
    exploring_past_quantile: float = 1.8
    """In standard deviations: the furthest that they go."""
    wide_coordinates: int = 24
    """A sample far out in hundreds of units and steps at once shows nothing that happens."""
    exploring_at_a_time: int = 64
    exploring_rounds: int = 20
    quiet_samples: int = 56
    """So many in a row with no new failure end the search."""
    surprise_share: float = 0.8
    """Of the capacity, or of the surrogate value if that is less. Under it lies a new failure."""
    bisections: int = 8


SCREENING = ScreeningSettings()
CHECK_OF_CHAINS = replace(
    SCREENING, tail_draws=0.05, solves=1.0, fewest_solves=400, small_unit_share=0.0
)
"""For the check of subset simulation, which also follows where screening has failed. With few
draws in the tail and many solves, the bracket closes even on a poor surrogate."""
