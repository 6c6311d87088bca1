"""Free MPS, in the subset that all common readers take to mean the same."""

from collections.abc import Iterator, Sequence

from vppgen.formats.numbers import spelled
from vppgen.program.program import Problem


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
        *_bound_lines(problem, columns),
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
        own = [f" {column} objective {costs[at]}", *entries[starts[at] : starts[at + 1]]]
        yield f"\n {column} ".join(own)
    if marked:
        yield " MARKER 'MARKER' 'INTEND'"


def _bound_lines(problem: Problem, columns: Sequence[str]) -> Iterator[str]:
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
