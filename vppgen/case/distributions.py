"""The fields of each distribution that an error may have."""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Field

from vppgen.case.values import (
    NonNegative,
    Number,
    Positive,
    Profile,
    Record,
)


class _Shape(Record):
    correlation_hours: NonNegative | None = None
    """Gives each step its own error: those x hours apart correlate by exp(−x / this)."""


class Normal(_Shape):
    """A normally distributed forecast error."""

    distribution: Literal["normal"]
    """Selects this distribution."""
    std: NonNegative
    """Standard deviation."""
    mean: Number = 0.0
    """Mean."""


class Uniform(_Shape):
    """A uniformly distributed forecast error."""

    distribution: Literal["uniform"]
    """Selects this distribution."""
    low: Number
    """Smallest value."""
    high: Number
    """Largest value."""


class StudentT(_Shape):
    """A forecast error with heavy tails. Give either `std` or `scale`."""

    distribution: Literal["student_t"]
    """Selects this distribution."""
    dof: Annotated[float, Field(strict=True, ge=1, le=1e6)]
    """Degrees of freedom: the fewer, the heavier the tails."""
    std: NonNegative | None = None
    """Standard deviation, which exists for more than 2 degrees of freedom."""
    scale: NonNegative | None = None
    """Factor on a standard t variable."""
    mean: Number = 0.0
    """Centre."""


class TruncatedNormal(_Shape):
    """A normally distributed forecast error that keeps within limits."""

    distribution: Literal["truncated_normal"]
    """Selects this distribution."""
    std: Positive
    """Standard deviation before the cut."""
    mean: Number = 0.0
    """Mean before the cut."""
    low: Number | None = None
    """Smallest value; none means no limit."""
    high: Number | None = None
    """Largest value; none means no limit."""


class Empirical(_Shape):
    """A forecast error that is distributed as past ones were."""

    distribution: Literal["empirical"]
    """Selects this distribution."""
    values: Profile
    """Past errors in any order, or a `file` of them with the options of a profile."""


Error: TypeAlias = Normal | Uniform | StudentT | TruncatedNormal | Empirical
Distribution = Annotated[Error, Field(discriminator="distribution")]


def check_distribution(error: Any) -> None:
    kind = error.distribution
    if kind in ("uniform", "truncated_normal") and None not in (error.low, error.high):
        if error.low > error.high:
            raise ValueError(f"low ({error.low:g}) is above high ({error.high:g})")
    elif kind == "student_t":
        if (error.std is None) == (error.scale is None):
            raise ValueError("needs either std or scale")
        if error.std is not None and error.dof <= 2:
            raise ValueError(f"has no std with {error.dof:g} degrees of freedom; give its scale")
    elif kind == "empirical" and (len(error.values) < 2 or None in error.values):
        raise ValueError("needs at least two values, and none of them null")
