"""A problem as a file that solvers read."""

from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from vppgen.errors import VppgenError
from vppgen.formats.lp import lp_text
from vppgen.formats.mps import mps_text
from vppgen.program.program import Problem, Program

Format: TypeAlias = Literal["mps", "lp"]


def problem_bytes(format: Format, program: Program, problem: Problem) -> bytes:
    _check_exportable(problem)
    writer = mps_text if format == "mps" else lp_text
    comment = f"fingerprint {program.fingerprint}"
    return writer(problem, program.row_names, program.column_names, comment).encode("ascii")


def write_problem(path: Path, program: Program, problem: Problem) -> None:
    path.write_bytes(problem_bytes("lp" if path.suffix == ".lp" else "mps", program, problem))


def _check_exportable(problem: Problem) -> None:
    """Readers differ on these, and some read them as something else."""
    numbers = np.concatenate([problem.matrix.data, problem.rhs, problem.objective])
    if not np.isfinite(numbers).all() or not (problem.lower <= problem.upper).all():
        raise VppgenError("the problem has a number that is not finite, or crossed bounds")
