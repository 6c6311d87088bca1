"""What the commands print."""

import logging
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from textwrap import wrap
from typing import Any

import click

import vppgen as api
from vppgen.files import json_text, writing
from vppgen.report.words import (
    amount,
    baseline_phrase,
    hourly_amount,
    kilowatts,
    percent,
    product_phrase,
    rules_phrase,
)
from vppgen.settings import Progress


def show(as_json: bool, summary: Mapping[str, Any], lines: Sequence[str]) -> None:
    if rules := summary.get("rules"):
        lines = [*rules_phrase(rules).splitlines(), *lines]
    with writing("the standard output"):
        click.echo(json_text(summary).rstrip() if as_json else "\n".join(lines))
    shown = click.get_current_context().meta.get("case_notes", ())
    for warning in (text for text in summary.get("warnings", ()) if text not in shown):
        click.echo(f"Warning: {warning}", err=True)


@contextmanager
def progress_bars() -> Iterator[Progress | None]:
    if not sys.stderr.isatty() or logging.getLogger("vppgen").isEnabledFor(logging.INFO):
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bars:
        tasks = {"": bars.add_task("Preparing", total=None)}

        def advance(step: str, done: int, expected: int) -> None:
            if "" in tasks:
                bars.remove_task(tasks.pop(""))
            if step not in tasks:
                tasks[step] = bars.add_task(f"Working on the {step}")
            bars.update(tasks[step], completed=done, total=expected)

        yield advance


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def counts_line(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{name}: {count:,}" for name, count in counts.items())


def files_line(files: Sequence[Path]) -> str:
    return f"Wrote {', '.join(file.name for file in files)} in {files[0].parent}"


def warn_of_old_bids(folder: Path) -> None:
    if (folder / "bids.csv").exists():
        click.echo(f"Warning: the bids in {folder} are from an earlier run", err=True)


def solution_lines(case: "api.Case", solution: "api.Solution") -> list[str]:
    given = solution.quantity_kw
    held = ", ".join(
        f"{quantity_kw:g}"
        for quantity_kw in (given if isinstance(given, Sequence) else [given or 0])
    )
    held += " kW"
    blocks = [
        [lot["start"][11:16], lot["direction"], kilowatts(lot["reserve_kw"])]
        + ([f"{amount(lot['price_per_kw'])} {case.currency}/kW"] if "price_per_kw" in lot else [])
        for lot in solution.blocks or ()
    ]
    parts = ["", "The sum of:", *aligned(blocks)] if blocks else []
    if solution.status == "infeasible":
        demand = f"holds {held} of reserve" if solution.quantity_kw else None
        heading = f"Infeasible: no schedule {demand or 'keeps all limits, even without reserve'}."
        return [heading, *(f"  {reason}" for reason in solution.reasons)]
    if solution.quantity_kw is None:
        bound = f"none above {solution.bound_kw:.3f} kW"
        return [f"Capacity  {solution.capacity_kw:.3f} kW ({bound})", *parts]
    currency = case.currency
    return [
        f"Cost   {solution.cost:.4f} {currency} (none below {solution.cost_bound:.4f} {currency})",
        f"Price  {amount(solution.price_per_kw)} {currency}/kW at {held}",
        *parts,
    ]


def capacity_lines(case: "api.Case", capacity: "api.Capacity") -> list[str]:
    offer = "none" if capacity.offer_kw is None else kilowatts(capacity.offer_kw, down=True)
    error = "" if capacity.cov is None else f" ± {capacity.cov:.1%}"
    terms = f"at {percent(case.product.reliability)} reliability (95% lower confidence bound)"
    if capacity.history:
        terms = f"at {percent(case.product.reliability)} reliability in the long run"
    if not capacity.errors_that_act:
        terms = "only if the forecast holds, as no forecast error acts on it"
    return [
        f"{case.name}: {product_phrase(case)}",
        f"Offer     {offer} {terms}",
        f"Capacity  {kilowatts(capacity.capacity_kw)}{error} (best estimate)",
        *([f"Baseline  {baseline_phrase(capacity.summary())}"] if capacity.baseline_kw else ()),
        f"Samples   {capacity.evaluations:,} solved, {capacity.infeasible_samples:,} infeasible, "
        f"gap {capacity.gap:.2%}",
        *(wrap(capacity.basis, 90) if capacity.errors_that_act else ()),
    ]


def curve_lines(
    case: "api.Case", curve: list[dict[str, float]], risk: float, most_rows: int | None = None
) -> list[str]:
    count = min(most_rows or len(curve), len(curve))
    hours, at_risk = case.product.duration_hours, f"risk {percent(risk)}"
    table = [["kW", "mean", "5%", "median", at_risk, "shortfall", "median/MW/h", "risk/MW/h"]]
    for at in range(count):
        row = curve[round(at * (len(curve) - 1) / (count - 1))]
        prices = (amount(row[f"price_{key}"]) for key in ("mean", "p05", "p50", "risk"))
        hourly = (hourly_amount(row[f"price_{key}"], hours) for key in ("p50", "risk"))
        shortfall = f"{row['shortfall_share']:.1%}"
        table.append([f"{row['quantity_kw']:.2f}", *prices, shortfall, *hourly])
    widths = [2 + max(map(len, column)) for column in zip(*table, strict=True)]
    unit = f"{case.currency} per kW for the whole period, then per MW and hour"
    lines = ("".join(map(str.rjust, cells, widths)) for cells in table)
    return [f"Price of the last kW, in {unit}:", *lines]


def collected_day_lines(result: "api.Collected") -> list[str]:
    def size(kw: float | None) -> str:
        return "none" if kw is None else kilowatts(kw, down=True)

    sizes = {"offer": "offer_kw", "capacity": "capacity_kw", "the day's offer": "day_offer_kw"}
    table = [["block", "product", "direction", *sizes]]
    table += [
        [f"{row['start'][11:16]}-{row['end'][11:16]}", row["product"], row["direction"]]
        + [size(row[key]) for key in sizes.values()]
        for row in result.offers or ()
    ]
    terms = f"at {percent(result.case.product.reliability)} reliability"
    return [
        f"{result.case.name}, under the day's plan {terms}:",
        *aligned(table),
    ]


def first_stage_lines(scenarios: "api.Scenarios") -> list[str]:
    def span(role: str) -> str:
        names = [column["name"] for column in scenarios.first_stage if column["role"] == role]
        return f"{names[0]} to {names[-1]} ({len(names)} columns)" if names[1:] else names[0]

    return [
        f"It minimises {scenarios.objective_phrase}.",
        f"First stage, as scenarios.json lists it: {span('quantity')}, and {span('baseline')}",
    ]


def bench_lines(result: "api.Benchmark") -> list[str]:
    def largest(values: Any) -> str:
        return "-" if values.isna().all() else f"{values.abs().max():.0e}"

    table = [["solver", "start", "kind", "median s", "objective", "price", "duals", "status"]]
    rows = result.table
    for (solver, start, kind), runs in rows.groupby(["solver", "start", "kind"], sort=False):
        run = f"{solver} {result.versions[str(solver)]}", str(start), str(kind)
        seconds = "-" if (runs.status == "error").all() else f"{runs.seconds.median():.3f}"
        deviations = largest(runs.deviation), largest(runs.price_deviation)
        duals = runs.duals_valid.dropna()
        proven = f"{duals.sum()}/{len(duals)}" if len(duals) else "-"
        counts = runs.status.value_counts(sort=False)
        statuses = ", ".join(f"{count} {status}" for status, count in counts.items())
        table.append([*run, seconds, *deviations, proven, statuses])
    failed = rows[rows.status.isin(["error", "wrong"])].drop_duplicates("solver")
    missing = [name for name, version in result.versions.items() if version is None]
    return [
        *aligned(table),
        "",
        "objective, price: the largest deviation from --solver highs-only. duals: proven optimal.",
        *(f"{row.solver}: {row.note}" for row in failed.itertuples()),
        *([f"Not found: {', '.join(missing)}"] if missing else []),
    ]
