"""The capacity over values of any fields of a case."""

import json
import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from vppgen import settings
from vppgen.case.fields import Case
from vppgen.case.reading import CaseSource, case_and_notes, case_hash
from vppgen.compiled import Model
from vppgen.errors import CaseWarning, InfeasibleError, InputError
from vppgen.estimators.chains import SamplerName
from vppgen.execution.running import Running, runtime
from vppgen.files import PathLike, json_text, listed, staged
from vppgen.model.plant import compile_plant
from vppgen.studies.capacity import CAPACITY_KEYS, CapacitySettings, Method, capacity_of
from vppgen.tables.escaping import defused
from vppgen.version import __version__

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_POINTS = 10_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Sweep:
    """The answer of `sweep`."""

    paths: tuple[str, ...]
    _rows: list[dict[str, Any]] = field(repr=False)
    _provenance: dict[str, Any] = field(repr=False)

    @property
    def table(self) -> "pd.DataFrame":
        """One row per point: its values, its `status` and the keys of `estimate_capacity`."""
        import pandas as pd

        return pd.DataFrame(self._rows)

    def summary(self) -> dict[str, Any]:
        notes = [
            f"at {', '.join(f'{path}={row[path]}' for path in self.paths)}: {warning}"
            for row in self._rows
            for warning in row["warnings"]
        ]
        return self._provenance | {"rows": self._rows, "warnings": notes}

    def plot(self) -> "Figure":
        """The capacity against the first path, with a line for each choice of the others."""
        from vppgen.report.decision_charts import sweep_chart

        return sweep_chart(self.paths, self._rows)

    def write(self, folder: PathLike) -> list[Path]:
        """Write `sweep.csv`, `sweep.json` and `sweep.png`."""

        def cell(value: object) -> object:
            if isinstance(value, str):
                return defused(value)
            return json.dumps(value) if isinstance(value, list | dict) else value

        with staged(folder) as scratch:
            self.table.astype(object).map(cell).to_csv(scratch / "sweep.csv", index=False)
            (scratch / "sweep.json").write_text(json_text(self.summary()), encoding="utf-8")
            self.plot().savefig(scratch / "sweep.png", dpi=150)
            return listed(scratch, folder)

    def _repr_html_(self) -> str:
        from vppgen.report.notebook import card

        shown = self.table[[*self.paths, "status", "capacity_kw", "offer_kw", "cov"]]
        return card({"warnings": self.summary()["warnings"]}, shown, self.plot())


def sweep(
    case: CaseSource | Model,
    over: Mapping[str, Iterable[object]],
    *,
    overrides: Mapping[str, object] | None = None,
    method: Method = "subset",
    samples: int | None = None,
    sampler: SamplerName = "adaptive",
    gap: float = settings.GAP,
    **running: Unpack[Running],
) -> Sweep:
    """`estimate_capacity` for every combination of values: `{"product.ramp_minutes": [1, 5]}`.

    All points use the same random numbers. One whose forecast is infeasible keeps its row.
    """
    source, rows = case.case if isinstance(case, Model) else case, []
    points = _points(over)
    with runtime(**running) as how:
        # All are checked before any is solved.
        cases = [_case_at(source, dict(overrides or {}), point) for point in points]
        hashes = [case_hash(own) for own in cases]
        if len(set(hashes)) < len(hashes):
            note = (
                "some points are the same case: is a value given twice, or a field under two paths?"
            )
            warnings.warn(note, CaseWarning, stacklevel=2)
        chosen = [
            CapacitySettings.checked(compile_plant(own), method, samples, sampler, gap, how.choice)
            for own in cases
        ]
        done = how.counter("sweep", len(points))
        for point, own, its_settings in zip(points, cases, chosen, strict=True):
            done(0)
            try:
                found, _ = capacity_of(compile_plant(own), its_settings, how)
                rows.append(point | {"status": "ok"} | found.summary())
            except InfeasibleError as error:
                reason = " ".join(str(error).split())
                rows.append(
                    point
                    | {"status": "infeasible"}
                    | dict.fromkeys(CAPACITY_KEYS)
                    | {"warnings": [reason]}
                )
            done(1)
    provenance = {
        "format_version": 1,
        "version": __version__,
        "name": cases[0].name,
        "case_hashes": hashes,
        "seed": how.seed,
        "settings": vars(chosen[0]) | {"samples": samples},
    }
    return Sweep(paths=tuple(over), _rows=rows, _provenance=provenance)


def _points(over: Mapping[str, Iterable[object]]) -> list[dict[str, Any]]:
    if not over or any(
        isinstance(own, str) or not isinstance(own, Iterable) for own in over.values()
    ):
        raise InputError(
            "a sweep needs a list of values for each path, such as product.ramp_minutes"
        )
    # NumPy's numbers become plain ones.
    lists = [
        [getattr(value, "tolist", lambda own=value: own)() for value in values]
        for values in over.values()
    ]
    if not 1 <= (count := math.prod(map(len, lists))) <= _MOST_POINTS:
        raise InputError(f"a sweep must have from 1 to {_MOST_POINTS:,} points, not {count:,}")
    return [dict(zip(over, values, strict=True)) for values in product(*lists)]


def _case_at(source: CaseSource, overrides: dict[str, object], point: dict[str, Any]) -> Case:
    fixed = {path: value for path, value in overrides.items() if path not in point}
    try:
        case, notes = case_and_notes(source, fixed | point)
    except InputError as error:
        place = ", ".join(f"{path}={value}" for path, value in point.items())
        raise InputError(error.faults, f"{error.source or 'the case'} with {place}") from None
    for note in notes:
        warnings.warn(note, CaseWarning, stacklevel=3)
    return case
