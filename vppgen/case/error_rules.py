"""Rules for the forecast errors. Each raises a ValueError that says what is wrong."""

from typing import Any

import numpy as np

from vppgen.case.fields import Correlation, Uncertainty

_ROUNDING = 1e-9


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
