"""The kinds of forecast error: their distributions in a case, and their values in a sample."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import AfterValidator, Field, WithJsonSchema

from vppgen.case.values import Day, NonNegative, Number, Positive, Profile, Record, Series, Text

_ROUNDING = 1e-9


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


@dataclass(frozen=True)
class ErrorKind:
    """A number that equations read from the samples, and that `Sample` has under the same name."""

    label: str
    unit: str = "%"


@dataclass(frozen=True, kw_only=True)
class AbsenceKind(ErrorKind):
    """A share: each row of a table is absent independently with that probability, or with its
    own, if it has a field of the kind's name."""

    table: str
    noun: str
    sample_field: str
    array: str
    """Its flags in `results.h5`, one column per row."""
    count_column: str
    needs_rows: bool = False
    """The matrix has room for it only where the case declares it."""


_ABSENT_CARS = AbsenceKind(
    "Absent cars",
    table="ev_sessions",
    noun="EV session",
    sample_field="absent_ev_sessions",
    array="ev_absent",
    count_column="absent_ev_count",
)


_OFFLINE = AbsenceKind(
    "Offline meters",
    table="meters",
    noun="meter",
    sample_field="offline_meters",
    array="meter_offline",
    count_column="offline_meter_count",
    needs_rows=True,
)


def _not_a_name(error: object) -> object:
    if isinstance(error, str):
        raise ValueError(f"must be a number or a list of numbers, not the text '{error}'")
    return error


Steps = Annotated[
    Series,
    AfterValidator(_not_a_name),
    WithJsonSchema(
        {
            "title": "number or list",
            "anyOf": [{"type": "number"}, {"type": "array", "items": {"type": ["number", "null"]}}],
        }
    ),
]


class _Errors(Record):
    # New kinds go last: the order decides the random numbers.
    load: Annotated[Distribution | None, ErrorKind("Demand")] = None
    """Relative error e: every load is multiplied by max(0, 1 + e)."""
    generation: Annotated[Distribution | None, ErrorKind("Generation")] = None
    """Relative error e: capacity factors are multiplied by 1 + e and clipped to 0…1."""
    temperature: Annotated[Distribution | None, ErrorKind("Outdoor temperature", " K")] = None
    """Added to every ambient temperature, in K."""
    price: Annotated[Distribution | None, ErrorKind("Energy price", " per MWh")] = None
    """Added to every market price, per MWh."""
    ev_no_show: Annotated[Distribution | None, _ABSENT_CARS] = None
    """A share, clipped to 0…1: each EV session is absent independently with this probability."""
    offline: Annotated[Distribution | None, _OFFLINE] = None
    """A share, likewise: the devices behind an offline meter do not answer a call."""


ERROR_KINDS: dict[str, ErrorKind] = {
    name: field.metadata[0] for name, field in _Errors.model_fields.items()
}


class Correlation(Record):
    """How errors move together, as a Gaussian copula. Each keeps its own distribution."""

    errors: tuple[Literal[*ERROR_KINDS], ...]  # type: ignore[valid-type]
    """The matrix's rows and columns. All other errors are independent."""
    matrix: tuple[tuple[Number, ...], ...]
    """Symmetric and positive semidefinite, with ones on its diagonal."""


class Uncertainty(_Errors):
    """Forecast errors. Each acts on all devices alike."""

    correlation: Correlation | None = None
    """None means that they are independent."""


class Sample(Record):
    """One outcome of the forecast errors. The empty sample is the forecast.

    A list gives each step its own value, from `time.start` on.
    """

    load: Steps = 0.0
    """Relative error of all loads."""
    generation: Steps = 0.0
    """Relative error of all capacity factors."""
    temperature: Steps = 0.0
    """Error of all ambient temperatures, in K."""
    price: Steps = 0.0
    """Error of all market prices, per MWh."""
    absent_ev_sessions: tuple[Text, ...] = ()
    """Ids of the sessions that do not take place."""
    offline_meters: tuple[Text, ...] = ()
    """Ids of the meters whose devices do not answer. Needs some `offline` in the case."""
    profiles: dict[Text, Profile] = Field(default_factory=dict)
    """What named profiles really were. They replace the forecast, and the errors act on top."""
    fleet_day: Day | None = None
    """The day of the logs whose sessions the fleets have; none means the last like day known."""


def check_correlation(uncertainty: Uncertainty, correlation: Correlation) -> None:
    names, count = correlation.errors, len(correlation.errors)
    if not count or len(set(names)) < count:
        raise ValueError("errors must name each of the correlated errors once")
    if absent := [name for name in names if getattr(uncertainty, name) is None]:
        raise ValueError(f"names {', '.join(absent)}, which has no distribution")
    if [len(row) for row in correlation.matrix] != [count] * count:
        raise ValueError(f"the matrix must have {count} rows of {count} numbers, one per error")
    matrix = np.array(correlation.matrix)
    for demand, is_wrong in (
        ("have ones on its diagonal", np.diag(abs(matrix.diagonal() - 1) > _ROUNDING)),
        ("be symmetric", abs(matrix - matrix.T) > _ROUNDING),
        ("hold numbers from -1 to 1", abs(matrix) > 1 + _ROUNDING),
    ):
        for row, column in np.argwhere(is_wrong):
            raise ValueError(
                f"the matrix must {demand}, but has {matrix[row, column]:g} "
                f"for {names[row]} and {names[column]}"
            )
    if (least := np.linalg.eigvalsh(matrix).min()) < -_ROUNDING:
        raise ValueError(
            f"the matrix is not positive semidefinite (it has the eigenvalue {least:.3g}): "
            "no errors can have all these correlations at once"
        )
