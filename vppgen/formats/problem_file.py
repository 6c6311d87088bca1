"""Write a problem as free MPS or as CPLEX LP, so that every solver reads the same."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from vppgen.arrays import Floats
from vppgen.errors import VppgenError
from vppgen.program.program import Problem, Program

# Keeps lines well under the 510 characters that CPLEX reads.
_TERMS_PER_LINE = 3
_RELATIONS = {"L": "<=", "G": ">=", "E": "="}
Format: TypeAlias = Literal["mps", "lp"]


def spelled(values: Floats) -> list[str]:
    # Values repeat across steps and states, and spelling them is the slow part of writing.
    distinct, position = np.unique(values + 0.0, return_inverse=True)
    texts = [repr(value).removesuffix(".0") for value in distinct.tolist()]
    return [texts[at] for at in position.tolist()]


def mps_text(problem: Problem, rows: Sequence[str], columns: Sequence[str], comment: str) -> str:
    rhs = zip(rows, spelled(problem.rhs), strict=True)
    lines = [
        "NAME vppgen FREE",
        f"* {comment}",
        "ROWS",
        " N objective",
        *(f" {sense} {row}" for sense, row in zip(problem.sense.tolist(), rows, strict=True)),
        "COLUMNS",
        *_column_lines(problem, rows, columns),
        "RHS",
        *(f" RHS {row} {value}" for row, value in rhs if value != "0"),
        "BOUNDS",
        *_mps_bound_lines(problem, columns),
        "ENDATA\n",
    ]
    return "\n".join(lines)


def _column_lines(problem: Problem, rows: Sequence[str], columns: Sequence[str]) -> Iterator[str]:
    matrix = problem.matrix.tocsc()
    numbered = zip(matrix.indices.tolist(), spelled(matrix.data), strict=True)
    entries = [f"{rows[row]} {value}" for row, value in numbered]
    starts, costs, integer = matrix.indptr.tolist(), spelled(problem.objective), problem.integer
    marked = False
    for at, column in enumerate(columns):
        if integer[at] != marked:
            marked = not marked
            yield f" MARKER 'MARKER' '{'INTORG' if marked else 'INTEND'}'"
        of_column = [f" {column} objective {costs[at]}", *entries[starts[at] : starts[at + 1]]]
        yield f"\n {column} ".join(of_column)
    if marked:
        yield " MARKER 'MARKER' 'INTEND'"


def _mps_bound_lines(problem: Problem, columns: Sequence[str]) -> Iterator[str]:
    bounds = zip(columns, spelled(problem.lower), spelled(problem.upper), strict=True)
    for column, lower, upper in bounds:
        has_lower, has_upper = lower != "-inf", upper != "inf"
        if lower == upper:
            yield f" FX BND {column} {lower}"
        elif not has_lower and not has_upper:
            yield f" FR BND {column}"
        else:
            yield f" LO BND {column} {lower}" if has_lower else f" MI BND {column}"
            yield f" UP BND {column} {upper}" if has_upper else f" PL BND {column}"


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
        *_lp_bound_lines(problem, columns),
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
        of_row = terms[starts[at] : starts[at + 1]] or [f"0 {columns[0]}"]
        yield f" {row}: {_wrapped(of_row)} {_RELATIONS[sense]} {rhs}"


def _lp_bound_lines(problem: Problem, columns: Sequence[str]) -> Iterator[str]:
    bounds = zip(columns, spelled(problem.lower), spelled(problem.upper), strict=True)
    for column, lower, upper in bounds:
        if lower == upper:
            yield f" {column} = {lower}"
        elif (lower, upper) == ("-inf", "inf"):
            yield f" {column} free"
        else:
            yield f" {lower} <= {column} <= {'+inf' if upper == 'inf' else upper}"


def problem_bytes(format: Format, program: Program, problem: Problem) -> bytes:
    comment = f"fingerprint {program.fingerprint}"
    return named_bytes(format, problem, program.row_names, program.column_names, comment)


def named_bytes(
    format: Format, problem: Problem, rows: Sequence[str], columns: Sequence[str], comment: str
) -> bytes:
    _check_exportable(problem)
    writer = mps_text if format == "mps" else lp_text
    return writer(problem, rows, columns, comment).encode("ascii")


def write_problem(path: Path, program: Program, problem: Problem) -> None:
    path.write_bytes(problem_bytes("lp" if path.suffix == ".lp" else "mps", program, problem))


def _check_exportable(problem: Problem) -> None:
    """Readers differ on these, and some read them as something else."""
    numbers = np.concatenate([problem.matrix.data, problem.rhs, problem.objective])
    if not np.isfinite(numbers).all() or not (problem.lower <= problem.upper).all():
        raise VppgenError("the problem has a number that is not finite, or crossed bounds")
