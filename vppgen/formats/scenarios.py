"""The two-stage problem as one file: a copy of the plant for each sample, and the quantities and
the baseline once for all.

    min  first-stage costs · (q, b) + mean of costs_s · y_s,  with  A·(q, b, y_s) against rhs_s.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import sparse

from vppgen import limits
from vppgen.arrays import Floats, Ints
from vppgen.case.baseline import is_chosen
from vppgen.errors import InputError
from vppgen.files import PathLike, json_text, listed, staged
from vppgen.formats.name_table import name_rows, write_name_table
from vppgen.formats.problem_file import Format, named_bytes
from vppgen.model.plant import Plant
from vppgen.program.program import Problem
from vppgen.settings import MOST_SAMPLES, RunSettings
from vppgen.settings.checks import FORMAT, Count
from vppgen.uncertainty.auctions import expected_pay_per_kw
from vppgen.version import __version__

KIND, VERSION = "vppgen-scenarios", 1
Objective: TypeAlias = Literal["capacity", "profit", "cost"]
_PHRASES = {
    "capacity": "minus the reserve, in kW",
    "profit": "the mean cost less the expected pay",
    "cost": "the mean cost of holding the quantity",
}


@dataclass(frozen=True)
class Scenarios:
    """What `write_scenarios` wrote."""

    files: list[Path] = field(repr=False)
    size: dict[str, int]
    objective: Objective
    first_stage: list[dict[str, Any]] = field(repr=False)
    """Each shared column's `name`, its `role` (`quantity` or `baseline`), `start` and `end`. A
    quantity also has its `product` and `direction`."""

    @property
    def objective_phrase(self) -> str:
        return _PHRASES[self.objective]


@dataclass(frozen=True)
class _Stages:
    """Which of a sample's columns and rows stand once, and which in every scenario."""

    shared_columns: Ints
    shared_rows: Ints
    columns: Ints
    rows: Ints

    @classmethod
    def of(cls, plant: Plant) -> "_Stages":
        program = plant.program
        shared = np.append(program.reserve_columns, plant.export_kw[0, 0, :, 0])
        rows, columns = map(np.arange, program.matrix.shape)
        others = np.setdiff1d(columns, shared), np.setdiff1d(rows, program.quantity_rows)
        return cls(shared, program.quantity_rows, *others)

    def joined(self, problems: list[Problem]) -> Problem:
        first, count = problems[0], len(problems)
        head, body = first.matrix[self.shared_rows], first.matrix[self.rows]
        linking = sparse.vstack([body[:, self.shared_columns]] * count)
        apart = sparse.block_diag([body[:, self.columns]] * count)
        parts: list[list[Any]] = [[head[:, self.shared_columns], None], [linking, apart]]

        def by_row(name: str) -> Any:
            parts = [getattr(problem, name)[self.rows] for problem in problems]
            return np.concatenate([getattr(first, name)[self.shared_rows], *parts])

        def by_column(name: str, merge: Any) -> Any:
            values = np.array([getattr(problem, name) for problem in problems])
            shared = merge(values[:, self.shared_columns], axis=0)
            return np.append(shared, values[:, self.columns])

        return Problem(
            matrix=sparse.csr_array(sparse.block_array(parts)),
            sense=by_row("sense"),
            rhs=by_row("rhs"),
            lower=by_column("lower", np.max),
            upper=by_column("upper", np.min),
            objective=by_column("objective", np.sum) / count,
            integer=by_column("integer", np.any),
        )


def write_scenarios(
    plant: Plant,
    folder: PathLike,
    count: int,
    quantities_kw: Floats | None,
    seed: int,
    format: Format,
    relax: bool,
    awarded_kw: Floats | float = 0.0,
) -> Scenarios:
    FORMAT("format", format)
    count, seed = Count(1, MOST_SAMPLES)("scenarios", count), RunSettings(seed).seed
    # The file chooses the baseline itself, unless it is the user's.
    plant = plant.without_baseline() if is_chosen(plant.case) else plant
    program, stages = plant.program, _Stages.of(plant)
    if count > (most := limits.SCENARIO_NONZEROS // program.matrix.nnz):
        raise InputError(f"{count:,} scenarios of this case would not fit; the limit is {most:,}")
    drawn = plant.space.latin_hypercube(count, seed)
    parameters = plant.parameters(drawn)
    held_kw = awarded_kw + (0.0 if quantities_kw is None else quantities_kw)
    parameters[:, program.quantity_parameters] = held_kw
    objective, pay_per_kw = _objective(plant, quantities_kw is not None)
    has_costs = objective != "capacity" and "cost" in program.objectives
    problem = stages.joined(
        [program.problem("cost" if has_costs else "capacity", row, relax) for row in parameters]
    )
    problem.objective[: len(pay_per_kw)] = -pay_per_kw

    first_stage, table = _first_stage(plant), list(_name_rows(plant, stages, count))
    columns, rows = ([row[0] for row in table if row[1] == kind] for kind in ("column", "row"))
    size = {"rows": len(rows), "columns": len(columns), "integers": int(problem.integer.sum())}
    size["nonzeros"] = problem.matrix.nnz
    listing = {
        "format": KIND,
        "format_version": VERSION,
        "version": __version__,
        "name": plant.case.name,
        "case_hash": plant.identity,
        "model": f"scenarios.{format}",
        "scenarios": count,
        "seed": seed,
        "objective": objective,
        "first_stage": first_stage,
        "samples": [
            plant.space.record(drawn, at).model_dump(mode="json", exclude_defaults=True)
            for at in range(count)
        ],
    }
    with staged(folder) as scratch:
        content = named_bytes(format, problem, rows, columns, f"{count} scenarios")
        (scratch / f"scenarios.{format}").write_bytes(content)
        (scratch / "scenarios.json").write_text(json_text(listing), encoding="utf-8")
        write_name_table(scratch / "scenario_names.csv", table, "scenario")
        return Scenarios(listed(scratch, folder), size, objective, first_stage)


def _objective(plant: Plant, has_quantities: bool) -> tuple[Objective, Floats]:
    """With what a kW of each lot earns in it."""
    hours = np.array([lot.hours for lot in plant.lots])
    if has_quantities:
        return "cost", 0 * hours
    if (pay_per_kw := expected_pay_per_kw(plant.period.timeline, plant.lots)) is not None:
        return "profit", pay_per_kw
    # The most kW·h, which for blocks of one length reads as the sum of kW.
    return "capacity", hours / hours.mean()


def _first_stage(plant: Plant) -> list[dict[str, Any]]:
    program, edge = plant.program, plant.period.timeline.edge
    quantities = [
        {"name": program.column_names[column], "role": "quantity"}
        | lot.labels()
        | {"product": lot.product.name}
        for column, lot in zip(program.reserve_columns.tolist(), plant.lots, strict=True)
    ]
    return quantities + [
        {"name": _baseline_name(step), "role": "baseline"}
        | {"start": edge(step).isoformat(), "end": edge(step + 1).isoformat()}
        for step in plant.steps
    ]


def _baseline_name(step: int) -> str:
    return f"v_baseline__t{step + 1}"


def _name_rows(plant: Plant, stages: _Stages, count: int) -> Iterator[tuple[Any, ...]]:
    """As `name_rows`, with the scenario last."""
    of_sample, width = list(name_rows(plant)), plant.program.matrix.shape[1]
    for step, column in enumerate(stages.shared_columns[len(plant.lots) :].tolist()):
        _, kind, index, _, *meaning = of_sample[column]
        of_sample[column] = (_baseline_name(step), kind, index, "baseline", *meaning)
    for shared, repeated in (
        (stages.shared_columns, stages.columns),
        (width + stages.shared_rows, width + stages.rows),
    ):
        places = [(at, 0) for at in shared.tolist()]
        places += [(at, scenario) for scenario in range(1, count + 1) for at in repeated.tolist()]
        for index, (at, scenario) in enumerate(places):
            name, kind, _, *meaning = of_sample[at]
            suffix = f"_w{scenario}" if scenario else ""
            yield f"{name}{suffix}", kind, index, *meaning, scenario or None
