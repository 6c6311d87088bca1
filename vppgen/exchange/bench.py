"""The same exported problems on every solver that is installed."""

import math
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from vppgen.arrays import DataFrame, Floats, data_frame
from vppgen.case.blocks import require_one_lot
from vppgen.compiled import Model
from vppgen.errors import SolverError
from vppgen.exchange.days import DayModel, compile_day
from vppgen.exchange.own_simplex import OwnSimplex
from vppgen.files import PathLike
from vppgen.formats.problem_file import Format
from vppgen.formats.solutions import BadSolutionError, Verdict
from vppgen.model.plant import Plant
from vppgen.program.program import Goal, Problem, Program
from vppgen.readers.loading import CaseSource
from vppgen.report.results import Result, provenance, write_table
from vppgen.settings import BENCH_TIME_LIMIT_S, OWN_SIMPLEX, Progress, Settings
from vppgen.settings.checks import FORMAT, Count
from vppgen.solvers.answers import Answer
from vppgen.solvers.choice import BACKENDS, installed_backend
from vppgen.solvers.external.backends import Backend
from vppgen.solvers.external.claims import ClaimCheck
from vppgen.solvers.fast_path import FastPath
from vppgen.studies.compiling import plant_for
from vppgen.studies.day_answer import Day
from vppgen.studies.folders import finished
from vppgen.version import __version__

_Solver: TypeAlias = Backend | OwnSimplex


@dataclass(frozen=True)
class _Task:
    name: str
    goal: Goal
    parameters: Floats
    problem: Problem
    reference: Answer | None
    """HiGHS's answer to the reduced problem."""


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
    case: CaseSource | Model | Day | DayModel,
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
    and, unless `relax`, as MILPs. A day, or its folder, gives those of each block under its plan.
    The solver `vppgen` is the block simplex.
    """
    Count(1, 10_000)("samples", samples)
    FORMAT("format", format)
    solving = Settings.of(gap=gap, time_limit_s=time_limit_s, seed=seed).solving
    count, parts = _parts(case)
    names = list(dict.fromkeys(solvers)) or [OWN_SIMPLEX, *BACKENDS]
    backends = {
        name: installed_backend(name) if solvers else BACKENDS[name]
        for name in names
        if name != OWN_SIMPLEX
    }
    versions = {
        name: backends[name].version() if name in backends else __version__ for name in names
    }
    runs = [
        (name, version, start)
        for name, version in versions.items()
        if version is not None
        for start in ("cold", "warm")[: 1 + (name == OWN_SIMPLEX or backends[name].warm)]
    ]
    rows: list[_Row] = []
    for block, plant in parts:
        drawn = plant.parameters(plant.space.latin_hypercube(samples, seed))
        groups = _task_groups(plant.program, drawn, block, relax, gap)
        for (name, version, start), tasks in product(runs, groups):
            solver: _Solver
            if name == OWN_SIMPLEX:
                solver = OwnSimplex(plant, solving)
            else:
                solver = backends[name](plant.program, time_limit_s, format)
            # Another problem first, so that no timed solve starts from cold or from its answer.
            # It also loads the block simplex's code.
            if start == "warm" or name == OWN_SIMPLEX:
                _measured(solver, plant.program, tasks[0], gap)
            for task in tasks[1:]:
                kind = "MILP" if task.problem.integer.any() else "LP"
                timed = solver if start == "warm" else replace(solver)
                measured = _measured(timed, plant.program, task, gap)
                rows.append(_Row(name, version, start, task.name, kind, **measured))
                if progress is not None:
                    progress("benchmark", len(rows), count * len(runs) * len(groups) * samples)
    chosen = {"samples": samples, "relax": relax, "format": format, "gap": gap, "seed": seed}
    settings = chosen | {"time_limit_s": time_limit_s}
    return Benchmark(versions=versions, _rows=rows, _settings=settings)


def _parts(source: CaseSource | Model | Day | DayModel) -> tuple[int, Iterable[tuple[str, Plant]]]:
    """How many there are, and each with its name as a block."""
    if isinstance(source, str | os.PathLike) and Path(source).is_dir():
        source = done if isinstance(done := finished(source), Day) else done.case
    if isinstance(source, Day | DayModel):
        model = source if isinstance(source, DayModel) else compile_day(source)
        return len(model._tags), zip(model._tags, model._blocks(), strict=True)
    plant = plant_for(source)
    require_one_lot(plant.case, "`bench`", takes_folder=True)
    return 1, [("", plant)]


def _task_groups(
    program: Program, drawn: Floats, block: str, relax: bool, gap: float
) -> list[list[_Task]]:
    """Problems of one goal and kind, each group led by that of the mean sample."""

    def tasks(goal: Goal, integer: bool) -> Iterator[_Task]:
        session = FastPath(program, goal).session(drawn[0])
        for number, parameters in enumerate(drawn):
            session.load(parameters)
            reference = session.solve_integer(gap) if integer else session.solve_relaxed()
            problem = program.problem(goal, parameters, relax=not integer)
            name = "_".join(filter(None, [goal, block, f"s{number}"]))
            yield _Task(name, goal, parameters.copy(), problem, reference)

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


def _measured(solver: _Solver, program: Program, task: _Task, gap: float) -> dict[str, Any]:
    check, reference, is_lp = ClaimCheck(program), task.reference, not task.problem.integer.any()
    begun, price, note = time.perf_counter(), math.nan, ""
    try:
        if isinstance(solver, OwnSimplex):
            claim, price, note = solver.solve(task.goal, task.parameters, is_lp)
        else:
            claim = solver.solve(task.problem, gap)
    except SolverError as error:
        return {"seconds": time.perf_counter() - begun, "status": "error", "note": str(error)}
    found: dict[str, Any] = {"seconds": time.perf_counter() - begun, "note": note}
    found["status"] = claim.verdict.name.lower()
    if claim.verdict is Verdict.INFEASIBLE and reference is not None:
        return found | {"status": "wrong", "note": "calls a feasible problem infeasible"}
    if claim.verdict is not Verdict.OPTIMAL and (claim.x is None or is_lp):
        return found | {"note": claim.wording}
    try:
        x, found["objective"] = check.solution(task.problem, claim)
        if reference is not None:
            excess = found["objective"] - reference.value
            found["deviation"] = excess / max(abs(reference.value), 1.0)
        if is_lp and claim.duals is not None:
            price = float(claim.duals[program.quantity_rows].item())
        if is_lp and task.goal == "cost" and reference is not None:
            found |= {"price_per_kw": price, "price_deviation": price - reference.price}
        if is_lp and claim.duals is not None:
            found["duals_valid"] = False
            check.prices(task.problem, x, claim.duals)
            found["duals_valid"] = True
    except BadSolutionError as error:
        return found | {"status": "wrong", "note": f"its answer {error}"}
    return found
