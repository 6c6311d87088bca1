"""The capacity over values of any fields of a case."""

import datetime
import json
import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from vppgen.arrays import DataFrame, Figure, data_frame
from vppgen.case.blocks import require_one_lot
from vppgen.case.fields import Case
from vppgen.case.reading import CaseSource, case_and_notes, case_hash
from vppgen.case.sources.state import StateSource
from vppgen.compiled import Model
from vppgen.errors import CaseWarning, InfeasibleError, InputError
from vppgen.execution.running import each_part, with_workers
from vppgen.explanations.end_levels import with_reachable_ends
from vppgen.files import PathLike
from vppgen.model.plant import compile_plant
from vppgen.report.results import Result, provenance, write_table
from vppgen.settings import CapacitySettings, Method, SamplerName, Settings
from vppgen.studies.capacity import Capacity, capacity_of, solves_many_samples, with_sample_count

_VERSION = 1
_MOST_POINTS = 10_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Sweep(Result):
    """The answer of `sweep`."""

    paths: tuple[str, ...]
    _rows: list[dict[str, Any]] = field(repr=False)
    _provenance: dict[str, Any] = field(repr=False)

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
    **options: Any,
) -> Sweep:
    """`estimate_capacity` for every combination of values: `{"product.ramp_minutes": [1, 5]}`.

    All points use the same random numbers. One whose forecast is infeasible keeps its row.
    """
    source, points = case.case if isinstance(case, Model) else case, _points(over)
    settings = Settings.of(CapacitySettings(method, samples, sampler), gap=gap, **options)
    # All are checked before any is solved.
    cases = [
        _case_at(source, dict(overrides or {}), point, date=date, state=state) for point in points
    ]
    hashes = [case_hash(own) for own in cases]
    if len(set(hashes)) < len(hashes):
        note = "some points are the same case: is a value given twice, or a field under two paths?"
        warnings.warn(note, CaseWarning, stacklevel=2)
    is_many = False
    for own in cases:
        require_one_lot(own, "`sweep`")
        with_sample_count(plant := compile_plant(own), settings)
        is_many |= solves_many_samples(plant, settings)
    with with_workers(settings, cases[0]) as running:
        task = partial(_capacity_at, cases)
        found = each_part(task, len(cases), running, "sweep", *hashes, solves_many_samples=is_many)
    rows = [point | json.loads(own.item()) for point, (own,) in zip(points, found, strict=True)]
    seed, stored = settings.running.seed, settings.stored()["capacity"]
    origin = provenance(
        _VERSION, name=cases[0].name, case_hashes=hashes, seed=seed, settings=stored
    )
    return Sweep(paths=tuple(over), _rows=rows, _provenance=origin)


def _capacity_at(cases: list[Case], settings: Settings, point: int) -> tuple[np.ndarray]:
    """Its row as JSON, in which form it can be saved."""
    try:
        capacity, _ = capacity_of(compile_plant(cases[point]), settings)
        row = {"status": "ok"} | capacity.summary()
    except InfeasibleError as error:
        keys = (*Capacity._KEYS, "cold_resolves", "statistics")
        row = {"status": "infeasible"} | dict.fromkeys(keys)
        row["warnings"] = [" ".join(str(error).split())]
    return (np.array(json.dumps(row)),)


def _points(over: Mapping[str, Iterable[object]]) -> list[dict[str, Any]]:
    are_lists = (isinstance(own, Iterable) and not isinstance(own, str) for own in over.values())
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
