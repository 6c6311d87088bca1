"""`product.baseline`: whether the export in dispatch is one series for all outcomes, and which."""

from collections.abc import Iterable

from vppgen.case.fields import DEVICE_TABLES, Case
from vppgen.case.products import FIXED, FREE
from vppgen.case.timeline import Timeline
from vppgen.case.values import Series


def has_baseline(case: Case) -> bool:
    return case.product.baseline != FREE


def baseline_of(case: Case) -> list[float] | None:
    """In kW for each step; None if it is free, or still to be chosen."""
    series = case.product.baseline
    return None if series in (FREE, FIXED) else Timeline.of(case).values(series)


def is_chosen(case: Case) -> bool:
    """Whether vppgen chooses it, or has done so."""
    return case.product.baseline == FIXED or (has_baseline(case) and case.product.baseline_chosen)


def is_one_block(case: Case) -> bool:
    """Stores that keep a baseline take up its errors, so no plan can fix their levels too."""
    has_stores = any(getattr(case, table) for table in DEVICE_TABLES if table != "generators")
    has_budgets = any(row.over == "period" for row in case.constraints)
    return has_baseline(case) and (has_stores or has_budgets)


def with_baseline(case: Case, series: Series, chosen: bool = False) -> Case:
    product = case.product.model_copy(update={"baseline": series, "baseline_chosen": chosen})
    return case.model_copy(update={"product": product})


def with_baseline_kw(case: Case, export_kw: Iterable[float]) -> Case:
    """With these values in the steps of its period."""
    before = (0.0,) * Timeline.of(case).first
    return with_baseline(case, (*before, *map(float, export_kw)), is_chosen(case))


def as_stated(case: Case) -> Case:
    """For other days or devices, for which a chosen baseline has to be chosen again."""
    return with_baseline(case, FIXED) if is_chosen(case) else case
