"""The CPLEX LP format, in the subset that all common readers take to mean the same."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from vppgen.arrays import Floats
from vppgen.formats.numbers import spelled
from vppgen.program.program import Problem

# Keeps lines well under the 510 characters that CPLEX reads.
_TERMS_PER_LINE = 3
_RELATIONS = {"L": "<=", "G": ">=", "E": "="}


def lp_text(problem: Problem, rows: Sequence[str], columns: Sequence[str], comment: str) -> str:
    integers = [f" {columns[at]}" for at in np.flatnonzero(problem.integer).tolist()]
    lines = [
        f"\\ {comment}",
        "Minimize",
        # Naming every column here makes all readers number them as we do.
        f" objective: {_wrapped(_terms(problem.objective, columns))}",
        "Subject To",
        *_row_lines(problem, rows, columns),
        "Bounds",
        *_bound_lines(problem, columns),
        *(["General", *integers] if integers else []),
        "End\n",
    ]
    return "\n".join(lines)


def _terms(coefficients: Floats, columns: Iterable[str]) -> list[str]:
    signs = np.where(coefficients < 0, "-", "+").tolist()
    parts = zip(signs, spelled(np.abs(coefficients)), columns, strict=True)
    return [f"{sign} {size} {column}" for sign, size, column in parts]


def _wrapped(terms: list[str]) -> str:
    starts = range(0, len(terms), _TERMS_PER_LINE)
    return "\n   ".join(" ".join(terms[start : start + _TERMS_PER_LINE]) for start in starts)


def _row_lines(problem: Problem, rows: Sequence[str], columns: Sequence[str]) -> Iterator[str]:
    matrix = problem.matrix
    terms = _terms(matrix.data, (columns[at] for at in matrix.indices.tolist()))
    starts = matrix.indptr.tolist()
    described = zip(rows, problem.sense.tolist(), spelled(problem.rhs), strict=True)
    for at, (row, sense, rhs) in enumerate(described):
        own = terms[starts[at] : starts[at + 1]] or [f"0 {columns[0]}"]
        yield f" {row}: {_wrapped(own)} {_RELATIONS[sense]} {rhs}"


def _bound_lines(problem: Problem, columns: Sequence[str]) -> Iterator[str]:
    bounds = zip(columns, spelled(problem.lower), spelled(problem.upper), strict=True)
    for column, lower, upper in bounds:
        if lower == upper:
            yield f" {column} = {lower}"
        elif (lower, upper) == ("-inf", "inf"):
            yield f" {column} free"
        else:
            yield f" {lower} <= {column} <= {'+inf' if upper == 'inf' else upper}"
