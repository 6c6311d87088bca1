"""The same exported problems on every solver that is installed."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from vppgen.arrays import DataFrame, Floats, data_frame
from vppgen.compiled import Model, plant_of
from vppgen.errors import SolverError
from vppgen.files import PathLike
from vppgen.formats.problem_file import Format
from vppgen.formats.solutions import BadSolutionError, Verdict
from vppgen.program.program import Goal, Problem, Program
from vppgen.readers.loading import CaseSource
from vppgen.report.results import Result, provenance, write_table
from vppgen.settings import BENCH_TIME_LIMIT_S, Progress, Settings
from vppgen.settings.checks import FORMAT, Count
from vppgen.solvers.answers import Answer
from vppgen.solvers.choice import BACKENDS, installed_backend
from vppgen.solvers.external.backends import Backend
from vppgen.solvers.external.claims import ClaimCheck
from vppgen.solvers.fast_path import FastPath


@dataclass(frozen=True)
class _Task:
    name: str
    goal: Goal
    problem: Problem
    reference: Answer | None
    """The built-in solver's answer."""


@dataclass(frozen=True)
class _Row:
    solver: str
    version: str
    start: str
    problem: str
    kind: str
    seconds: float
    status: str
    objective: float = math.nan
    deviation: float = math.nan
    price_per_kw: float = math.nan
    price_deviation: float = math.nan
    duals_valid: bool | None = None
    note: str = ""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Benchmark(Result):
    """The answer of `bench`."""

    versions: dict[str, str | None]
    """Of each solver; None where it is not installed."""
    _rows: list[_Row]
    _settings: dict[str, Any]

    @property
    def table(self) -> DataFrame:
        """One row per solver, start and problem."""
        return data_frame(map(asdict, self._rows))

    def summary(self) -> dict[str, Any]:
        found = {"solvers": self.versions, "rows": [asdict(row) for row in self._rows]}
        return provenance(format_version=1, settings=self._settings) | found

    def write(self, folder: PathLike) -> list[Path]:
        """Write `bench.csv` and `bench.json`."""
        return write_table(folder, "bench", self.table, self.summary())


def bench(
    case: CaseSource | Model,
    *,
    solvers: Sequence[str] = (),
    samples: int = 3,
    relax: bool = False,
    format: Format = "mps",
    gap: float = Settings.solving.gap,
    time_limit_s: float | None = BENCH_TIME_LIMIT_S,
    seed: int = 0,
    progress: Progress | None = None,
) -> Benchmark:
    """Time each solver, by default all that are found, and compare its answers.

    Each sample gives its capacity problem and its cost problem at half that capacity, as LPs
    and, unless `relax`, as MILPs.
    """
    Count(1, 10_000)("samples", samples)
    FORMAT("format", format)
    Settings.of(gap=gap, time_limit_s=time_limit_s, seed=seed)
    plant = plant_of(case, "`bench`")
    backends = {name: installed_backend(name) for name in solvers} or BACKENDS
    versions = {name: backend.version() for name, backend in backends.items()}
    runs = [
        (name, version, start)
        for name, version in versions.items()
        if version is not None
        for start in ("cold", "warm")[: 1 + backends[name].warm]
    ]
    drawn = plant.parameters(plant.space.latin_hypercube(samples, seed))
    groups = _task_groups(plant.program, drawn, relax, gap)

    rows: list[_Row] = []
    for name, version, start in runs:
        for tasks in groups:
            backend = backends[name](plant.program, time_limit_s, format)
            if start == "warm":
                # Another problem first, so that no timed solve starts from cold or from its answer.
                _measured(backend, tasks[0], gap)
            for task in tasks[1:]:
                kind = "MILP" if task.problem.integer.any() else "LP"
                measured = _measured(backend if start == "warm" else replace(backend), task, gap)
                rows.append(_Row(name, version, start, task.name, kind, **measured))
                if progress is not None:
                    progress("benchmark", len(rows), len(runs) * len(groups) * samples)
    chosen = {"samples": samples, "relax": relax, "format": format, "gap": gap, "seed": seed}
    settings = chosen | {"time_limit_s": time_limit_s}
    return Benchmark(versions=versions, _rows=rows, _settings=settings)


def _task_groups(program: Program, drawn: Floats, relax: bool, gap: float) -> list[list[_Task]]:
    """Problems of one goal and kind, each group led by that of the mean sample."""

    def tasks(goal: Goal, integer: bool) -> Iterator[_Task]:
        session = FastPath(program, goal).session(drawn[0])
        for number, parameters in enumerate(drawn):
            session.load(parameters)
            reference = session.solve_integer(gap) if integer else session.solve_relaxed()
            problem = program.problem(goal, parameters, relax=not integer)
            yield _Task(f"{goal}_s{number}", goal, problem, reference)

    drawn = np.vstack([drawn.mean(axis=0), drawn])
    kinds = (False,) if relax or not program.integer.any() else (False, True)
    groups = [list(tasks("capacity", integer)) for integer in kinds]
    if "cost" in program.objectives:
        drawn[:, program.quantity_parameters.item()] = [
            0.0 if task.reference is None else max(0.0, -task.reference.value / 2)
            for task in groups[-1]
        ]
        groups += [list(tasks("cost", integer)) for integer in kinds]
    return groups


def _measured(backend: Backend, task: _Task, gap: float) -> dict[str, Any]:
    check, reference = ClaimCheck(backend.program), task.reference
    begun = time.perf_counter()
    try:
        claim = backend.solve(task.problem, gap)
    except SolverError as error:
        return {"seconds": time.perf_counter() - begun, "status": "error", "note": str(error)}
    found: dict[str, Any] = {"seconds": time.perf_counter() - begun}
    found["status"] = claim.verdict.name.lower()
    if claim.verdict is Verdict.INFEASIBLE and reference is not None:
        return found | {"status": "wrong", "note": "calls a feasible problem infeasible"}
    is_lp = not task.problem.integer.any()
    if claim.verdict is not Verdict.OPTIMAL and (claim.x is None or is_lp):
        return found | {"note": claim.wording}
    try:
        x, found["objective"] = check.solution(task.problem, claim)
        if reference is not None:
            excess = found["objective"] - reference.value
            found["deviation"] = excess / max(abs(reference.value), 1.0)
        if is_lp and claim.duals is not None:
            if task.goal == "cost" and reference is not None:
                found["price_per_kw"] = float(claim.duals[backend.program.quantity_rows].item())
                found["price_deviation"] = found["price_per_kw"] - reference.price
            found["duals_valid"] = False
            check.prices(task.problem, x, claim.duals)
            found["duals_valid"] = True
    except BadSolutionError as error:
        return found | {"status": "wrong", "note": f"its answer {error}"}
    return found
