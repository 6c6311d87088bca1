"""The capacity over values of any fields of a case."""

import datetime
import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from vppgen.arrays import DataFrame, Figure, data_frame
from vppgen.case.baseline import as_stated
from vppgen.case.blocks import is_day
from vppgen.case.fields import Case, case_hash
from vppgen.compiled import Model
from vppgen.errors import CaseWarning, InfeasibleError, InputError
from vppgen.explanations.end_levels import with_reachable_ends
from vppgen.files import PathLike
from vppgen.model.block import Boundaries
from vppgen.model.plant import Plant, compile_plant
from vppgen.readers.loading import CaseSource, case_and_notes
from vppgen.readers.state import StateSource
from vppgen.report.results import Result, provenance, write_table
from vppgen.report.words import basis_phrase
from vppgen.runtime.running import each_part, with_workers
from vppgen.runtime.samples import Solved
from vppgen.settings import (
    CapacitySettings,
    Method,
    RunSettings,
    SamplerName,
    Settings,
    SolverSettings,
)
from vppgen.studies.capacity import (
    Capacity,
    capacity_of,
    solves_many_samples,
    with_free_offer,
    with_sample_count,
)
from vppgen.studies.fixed_baseline import settled
from vppgen.studies.learnt import history_of_blocks
from vppgen.studies.offers import offers_of
from vppgen.studies.plan import Planner

_VERSION = 1
_MOST_POINTS = 10_000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(Result):
    """The answer of `sweep`."""

    paths: tuple[str, ...]
    _rows: list[dict[str, Any]]
    _provenance: dict[str, Any]

    @property
    def table(self) -> DataFrame:
        """One row per point: its values, its `status` and the keys of `estimate_capacity`."""
        return data_frame(self._rows)

    def summary(self) -> dict[str, Any]:
        notes = [
            f"at {', '.join(f'{path}={row[path]}' for path in self.paths)}: {warning}"
            for row in self._rows
            for warning in row["warnings"]
        ]
        return self._provenance | {"rows": self._rows, "warnings": notes}

    def _gist(self) -> str:
        return f"of {len(self._rows):,} points over {', '.join(self.paths)}"

    def plot(self) -> Figure:
        """The capacity against the first path, with a line for each choice of the others."""
        from vppgen.report.decision_charts import sweep_chart

        return sweep_chart(self.paths, self._rows)

    def write(self, folder: PathLike) -> list[Path]:
        """Write `sweep.csv`, `sweep.json` and `sweep.png`."""
        return write_table(folder, "sweep", self.table, self.summary(), self.plot())


def sweep(
    case: CaseSource | Model,
    over: Mapping[str, Iterable[object]],
    *,
    overrides: Mapping[str, object] | None = None,
    date: datetime.date | str | None = None,
    state: "StateSource | None" = None,
    method: Method | None = None,
    samples: int | None = None,
    sampler: SamplerName | None = None,
    gap: float = Settings.solving.gap,
    seed: int = RunSettings.seed,
    workers: int | None = None,
    solver: str = SolverSettings.solver,
    **options: Any,
) -> Sweep:
    """`estimate_capacity` for every combination of values: `{"product.ramp_minutes": [1, 5]}`.

    All points use the same random numbers. One whose forecast is infeasible keeps its row.
    For a day, a row has its `offers`, and their mean over the day as `offer_kw`.
    """
    options |= {"seed": seed, "workers": workers, "solver": solver}
    source, points = case.case if isinstance(case, Model) else case, _points(over)
    source = as_stated(source) if isinstance(source, Case) else source
    settings = Settings.of(CapacitySettings(method, samples, sampler), gap=gap, **options)
    # All are checked before any is solved.
    cases = [
        _case_at(source, dict(overrides or {}), point, date=date, state=state) for point in points
    ]
    hashes = [case_hash(at_point) for at_point in cases]
    if len(set(hashes)) < len(hashes):
        note = "some points are the same case: is a value given twice, or a field under two paths?"
        warnings.warn(note, CaseWarning, stacklevel=2)
    is_many = False
    for at_point in cases:
        with_sample_count(plant := compile_plant(at_point), settings)
        is_many |= solves_many_samples(plant, settings)
    with with_workers(settings, cases[0]) as running:
        task = partial(_capacity_at, cases)
        found = each_part(task, len(cases), running, "sweep", *hashes, solves_many_samples=is_many)
    rows = [point | row for point, row in zip(points, found, strict=True)]
    seed, stored = settings.running.seed, settings.stored()["capacity"]
    origin = provenance(
        _VERSION, name=cases[0].name, case_hashes=hashes, seed=seed, settings=stored
    )
    return Sweep(paths=tuple(over), _rows=rows, _provenance=origin)


def _capacity_at(cases: list[Case], settings: Settings, point: int) -> dict[str, Any]:
    """Its row."""
    try:
        plant = settled(compile_plant(cases[point]))
        row = {"status": "ok"} | (_day_row if is_day(plant.case) else _lot_row)(plant, settings)
    except InfeasibleError as error:
        keys = (*Capacity._KEYS, "cold_resolves", "statistics")
        row = {"status": "infeasible"} | dict.fromkeys(keys)
        row["warnings"] = [" ".join(str(error).split())]
    return row


def _lot_row(plant: Plant, settings: Settings) -> dict[str, Any]:
    return with_free_offer(capacity_of(plant, settings)[0], plant, settings).summary()


def _day_row(plant: Plant, settings: Settings) -> dict[str, Any]:
    """The sizes are means over the day, of its directions together."""
    planner = Planner(plant, Boundaries.of(plant), np.zeros(len(plant.lots)), settings.solving)
    found = offers_of(planner, settings)
    facts, acting = [block.facts for block in found.blocks], list(plant.errors_that_act)
    weights = [lot.hours / plant.case.product.duration_hours for lot in plant.period.lots]
    sizes_kw = {
        key: float(np.dot([row[key] or 0.0 for row in found.rows], weights))
        for key in ("capacity_kw", "offer_kw")
    }
    history = history_of_blocks([block["history"] for block in facts])
    return (
        {key: value for key, value in facts[0].items() if key != "free_offer_kw"}
        | sizes_kw
        | {key: sum(block[key] for block in facts) for key in ("evaluations", "infeasible_samples")}
        | {"cov": None, "levels_kw": None, "gap": max(block["gap"] for block in facts)}
        | {"errors_that_act": acting, "history": history, "basis": basis_phrase(acting, history)}
        | Solved(
            warnings=tuple(found.warnings), statistics=planner.statistics + found.statistics
        ).summary()
        | {"offers": found.rows}
    )


def _points(over: Mapping[str, Iterable[object]]) -> list[dict[str, Any]]:
    are_lists = (
        isinstance(values, Iterable) and not isinstance(values, str) for values in over.values()
    )
    if not over or not all(are_lists):
        raise InputError(
            "a sweep needs a list of values for each path, such as product.ramp_minutes"
        )
    # NumPy's numbers become plain ones.
    lists = [
        [value.tolist() if hasattr(value, "tolist") else value for value in values]
        for values in over.values()
    ]
    if not 1 <= (count := math.prod(map(len, lists))) <= _MOST_POINTS:
        raise InputError(f"a sweep must have from 1 to {_MOST_POINTS:,} points, not {count:,}")
    return [dict(zip(over, values, strict=True)) for values in product(*lists)]


def _case_at(
    source: CaseSource, overrides: dict[str, object], point: dict[str, Any], **changes: Any
) -> Case:
    fixed = {path: value for path, value in overrides.items() if path not in point}
    try:
        case, notes = case_and_notes(source, fixed | point, **changes)
    except InputError as error:
        place = ", ".join(f"{path}={value}" for path, value in point.items())
        raise InputError(error.faults, f"{error.source or 'the case'} with {place}") from None
    case, moved = with_reachable_ends(case)
    for note in (*notes, *moved):
        warnings.warn(note, CaseWarning, stacklevel=3)
    return case
