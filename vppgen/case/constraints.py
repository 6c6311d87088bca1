"""The user's own constraints: bounds on sums of the schedule's columns."""

import json
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from vppgen.case.kinds import Kind, Row, Slip
from vppgen.case.values import Number, Record, Series, Text

BOUNDS = {"at_most": 1.0, "at_least": -1.0}
"""Each with the sign that makes it an upper bound."""
PCC = "pcc"
"""The schedule's table for the export at the coupling point."""
COUPLINGS = "couplings"
"""That for the export of each grid, where there are several."""


class Term(Record):
    """A factor times a column of the schedule, for one device or summed over a table."""

    table: Text
    """A table of devices, such as `batteries`; `pcc` for the plant's export; or `couplings` for
    that of each grid."""
    id: Text | None = None
    """One of its rows; none means all."""
    quantity: Text
    """`p_kw`, the device's own power, or another column that the schedule has for the table."""
    factor: Number = 1.0
    """Multiplies the quantity."""


def terms_from_cell(terms: object) -> Any:
    """A cell of a table holds them as JSON."""
    if not isinstance(terms, str):
        return terms
    try:
        return json.loads(terms)
    except (ValueError, RecursionError):
        raise ValueError("must be a list of terms, which a cell holds as JSON") from None


def _check_terms(constraint: "Constraint", checker: Any) -> None:
    if not constraint.terms:
        raise ValueError("is empty; a constraint needs a term, with a table and a quantity")
    checker.check_terms(constraint)


def _check_bounded(constraint: "Constraint", _: Any) -> None:
    if constraint.at_most is None and constraint.at_least is None:
        raise ValueError("is missing; a constraint needs a bound, at_most or at_least")


def _check_total(constraint: "Constraint", _: Any) -> None:
    is_series = (isinstance(getattr(constraint, name), str | tuple) for name in BOUNDS)
    if constraint.over == "period" and any(is_series):
        raise ValueError("is 'period', so each bound must be one number and not a series")


def _has_no_effect(constraint: "Constraint", around: Any) -> bool:
    case = around.timeline.case
    return not any(
        term.factor and (term.table in (PCC, COUPLINGS) or getattr(case, term.table))
        for term in constraint.terms
    )


class Constraint(Row):
    """A rule of your own: a sum of terms stays between two bounds, of which one will do."""

    kind = Kind(
        "constraint",
        "constraint",
        "constraints",
        rows_per_step=2,
        bus_fields=(),
        ordered=[("at_least", "at_most")],
        rules={"terms": _check_terms, "at_most": _check_bounded, "over": _check_total},
        slips=[
            Slip(
                _has_no_effect,
                "constraints: the sum of {rows} is always 0, as each term has an empty table or "
                "a factor of 0",
            )
        ],
    )

    terms: Annotated[tuple[Term, ...], BeforeValidator(terms_from_cell)]
    """What is summed."""
    over: Literal["step", "period"] = "step"
    """`step`: in every step and state. `period`: summed over the steps times hours, in dispatch."""
    at_most: Series | None = None
    """The upper bound. Over the period it is one number, in kWh for terms in kW."""
    at_least: Series | None = None
    """The lower bound, likewise."""
