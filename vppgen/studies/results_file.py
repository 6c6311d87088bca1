"""`results.h5`: every sample of a study and its answer."""

import json
from typing import Any

import h5py
import numpy as np

from vppgen.case.fields import Case, ids_of, kinds_of
from vppgen.case.uncertainty import AbsenceKind
from vppgen.estimators.quantiles import Level
from vppgen.files import PathLike, json_text
from vppgen.formats.hdf5 import creating, fixed_width, get, get_samples, opening, put, put_samples
from vppgen.model.plant import compile_plant
from vppgen.runtime.samples import Evaluations, Status
from vppgen.solvers.statistics import Statistics
from vppgen.studies.capacity import Capacity
from vppgen.studies.curve import SupplyCurve
from vppgen.uncertainty.samples import Samples
from vppgen.uncertainty.space import SampleSpace

KIND, VERSION = "vppgen-results", 1


def write_results(
    path: PathLike, case: Case, summary: dict[str, Any], capacity: Capacity, supply: SupplyCurve
) -> None:
    with creating(path, KIND, VERSION, case) as file:
        file["summary"] = json_text(summary)
        for kind in kinds_of(case).values():
            if isinstance(kind, AbsenceKind):
                ids = fixed_width(ids_of(case, kind.table))
                put(file, **{f"{kind.table.removesuffix('s')}_ids": ids})

        solved = capacity._solved
        group = _step_group(file, "capacity", solved.samples, capacity)
        put(group, capacity_kw=solved.capacity_kw, bound_kw=solved.bound_kw)
        put(group, status=solved.status.astype(np.uint8))
        group["status"].attrs.update({status.name.lower(): int(status) for status in Status})
        for number, level in enumerate(capacity._levels, start=1):
            place = group.create_group(f"levels/{number}")
            place.attrs.update(probability=level.probability, threshold_kw=level.threshold)
            put(place, evaluation=level.evaluations)

        put_curve(file, supply)


def put_curve(file: h5py.File, supply: SupplyCurve) -> None:
    group = _step_group(file, "curve", supply._samples, supply)
    put(group, quantity_kw=supply.quantities_kw)
    put(group, price_per_kw=supply.prices_per_kw, cost=supply.costs)


def get_curve(file: h5py.File, case: Case, risk: float) -> SupplyCurve:
    group = file["curve"]
    return SupplyCurve(
        quantities_kw=group["quantity_kw"][()],
        prices_per_kw=group["price_per_kw"][()],
        costs=group["cost"][()],
        **_notes(group),
        _risk=risk,
        _samples=get_samples(group, SampleSpace(case)),
        _currency=case.currency,
        _hours=case.product.duration_hours,
    )


def read_results(path: PathLike) -> tuple[Case, dict[str, Any], Capacity, SupplyCurve]:
    with opening(path, KIND, VERSION) as (file, case):
        summary = json.loads(file["summary"][()])
        group, space = file["capacity"], SampleSpace(case)
        capacity_kw, bound_kw, status = get(group, "capacity_kw", "bound_kw", "status")
        solved = Evaluations(get_samples(group, space), capacity_kw, bound_kw, status.astype(int))
        levels = []
        for number in sorted(group["levels"], key=int):
            place = group["levels"][number]
            members = place["evaluation"][()]
            probability, threshold = place.attrs["probability"], place.attrs["threshold_kw"]
            levels.append(Level(probability, solved.capacity_kw[members], members, threshold))
        # The first release wrote neither these nor the estimator.
        errors = summary.get("errors_that_act")
        capacity = Capacity(
            **{key: summary[key] for key in ("capacity_kw", "offer_kw", "cov", "gap")},
            estimator=summary.get("estimator", summary["settings"]["capacity"]["method"]),
            errors_that_act=list(compile_plant(case).errors_that_act if errors is None else errors),
            history=summary.get("history"),
            **{key: summary.get(key) for key in ("rules", "baseline_kw", "free_offer_kw")},
            **_notes(group),
            _space=space,
            _levels=tuple(levels),
            _solved=solved,
        )
        supply = get_curve(file, case, summary["settings"]["curve"]["risk"])
    return case, summary, capacity, supply


def _step_group(
    file: h5py.File, name: str, samples: Samples, step: Capacity | SupplyCurve
) -> h5py.Group:
    group = file.create_group(name)
    group.attrs.update(warnings=json.dumps(step.warnings), cold_resolves=step.cold_resolves)
    group.attrs["statistics"] = step.statistics.stored()
    put_samples(group, samples)
    return group


def _notes(group: h5py.Group) -> dict[str, Any]:
    warnings = tuple(json.loads(group.attrs["warnings"]))
    # The first release counted the fallbacks alone.
    counts: dict[str, Any] = {"fallbacks": int(group.attrs.get("cold_resolves", 0))}
    counts |= json.loads(group.attrs.get("statistics", "{}"))
    return {"warnings": warnings, "statistics": Statistics(**counts)}
