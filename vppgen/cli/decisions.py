"""The commands that lead from a curve to a decision."""

import warnings
from pathlib import Path
from typing import Any, cast

import click

import vppgen as api
from vppgen.cli import display, options
from vppgen.cli.running import resumable
from vppgen.errors import CaseWarning
from vppgen.files import check_writable
from vppgen.report.backtest_words import foresight_phrase, verdict as backtest_verdict
from vppgen.report.words import kilowatts, percent
from vppgen.settings import AC_SAMPLES, CapacitySettings, RunSettings, SolverSettings


def _values(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, list[Any]]:
    over: dict[str, list[Any]] = {}
    for assignment in given:
        path, _equals, text = (part.strip() for part in assignment.partition("="))
        if not path or not text:
            raise click.BadParameter(
                f"'{assignment}' is not of the form product.ramp_minutes=1,2,5"
            )
        if path in over:
            raise click.BadParameter(f"{path} is given twice")
        over[path] = options.json_or_text(f"[{text}]")
        if not isinstance(over[path], list):
            over[path] = [options.json_or_text(part.strip()) for part in text.split(",")]
    return over


@click.command()
@click.option(
    "--over",
    metavar="PATH=A,B,…",
    multiple=True,
    required=True,
    callback=_values,
    help="A field and its values. Repeat it for a grid.",
)
@options.of(CapacitySettings)
@options.study
def sweep(case: "api.Case", output: Path, as_json: bool, **chosen: Any) -> None:
    """The capacity for each value of a field, with the same random numbers."""
    check_writable(output)
    # From the file again, since other values may need other parts of its data files.
    source, changes = click.get_current_context().meta["case_source"]
    with (
        resumable(case, output, chosen) as arguments,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", CaseWarning)
        result = api.sweep(source, **changes, **arguments)
        files = result.write(output)
    summary = result.summary()
    notes = (str(warning.message) for warning in caught if warning.category is CaseWarning)
    summary["warnings"] += dict.fromkeys(notes)
    table = [[*result.paths, "offer", "capacity", "error"]]
    for row in summary["rows"]:
        found = [row["status"], "", ""]
        if row["status"] == "ok":
            offer = "none" if row["offer_kw"] is None else kilowatts(row["offer_kw"], down=True)
            error = "" if row["cov"] is None else f"± {row['cov']:.1%}"
            found = [offer, kilowatts(row["capacity_kw"]), error]
        table.append([*(str(row[path]) for path in result.paths), *found])
    display.show(as_json, summary, [*display.aligned(table), "", display.files_line(files)])


@click.command()
@options.path("case_file", metavar="CASE_OR_DIR")
@click.option("--quantity", "quantity_kw", type=float, help="The reserve to try, kW; for a case.")
@options.awards("Try these under their schedule's plan; `all` is every bid of the folder.")
@click.option("--samples", type=int, help="[default: 20 / (1 - reliability)]")
@click.option("--ac", is_flag=True, help="Run schedules through pandapower's AC power flow.")
@click.option(
    "--ac-samples", default=AC_SAMPLES, help="Of the tightest, and as many of the roomiest."
)
@options.rolling
@options.of(SolverSettings, but=("gap", "solver"))
@options.running
@options.changes
@options.of(RunSettings, "seed", "workers")
@options.as_json
def verify(case_file: Path, output: Path | None, as_json: bool, **chosen: Any) -> None:
    """Try a quantity, a folder's offers, or awards on fresh samples."""
    from vppgen.studies.verify import to_verify

    changes = {name: chosen.pop(name) for name in options.CHANGES}
    RunSettings.among(chosen)
    awards = list(chosen.pop("awards")) or None
    if not case_file.is_dir():
        source: Any = options.loaded(case_file, **changes)
        case, output = source, output or Path(f"{case_file.stem}.out")
    elif any(changes.values()):
        raise click.UsageError(
            "--set changes a case, as do --date and --state; a folder's offers stay as they are"
        )
    else:
        source, stored = case_file, cast(Any, to_verify(case_file, None, []))
        case, output = stored.case, output or case_file
    with resumable(case, output, chosen) as arguments:
        result = api.verify(source, awards=awards, **arguments)
    is_day = isinstance(result, api.DayVerification)
    lines = _blocks_verified(result.rows) if is_day else _verified(result)
    display.show(as_json, result.summary(), lines)


def _blocks_verified(rows: list[dict[str, Any]]) -> list[str]:
    table = [["from", *rows[0]["offers_kw"], "failed", "verdict"]]
    for row in rows:
        offers = (kilowatts(offer_kw, down=True) for offer_kw in row["offers_kw"].values())
        verdict = "consistent with" if row["consistent"] else "falls short of"
        verdict += f" {percent(row['required_reliability'])}"
        if not row["errors_that_act"]:
            verdict = "fails even as forecast" if row["failures"] else "no error acts on it"
        failed = f"{row['failures']:,} of {row['samples']:,}"
        table.append([row["start"][11:16], *offers, failed, verdict])
    worth = [
        f"From {row['start'][11:16]}: {foresight_phrase(row['rolling'])}"
        for row in rows
        if row["rolling"]
    ]
    checks = [
        line
        for row in rows
        if row["ac"]
        for line in _ac_lines(f"From {row['start'][11:16]}, in", row["ac"])
    ]
    return [*display.aligned(table), *worth, *checks]


def _verified(result: "api.Verification") -> list[str]:
    verdict = "is consistent with" if result.consistent else "falls short of"
    if result.reliability_lower_bound >= result.required_reliability and not result.history:
        verdict = "confirms"
    lines = [
        f"{kilowatts(result.quantity_kw)} failed in {result.failures:,} of {result.samples:,} "
        f"samples, which {verdict} {percent(result.required_reliability)}.",
        f"Reliability  {result.reliability:.3%}, and at least "
        f"{result.reliability_lower_bound:.3%} with 95% confidence",
    ]
    if not result.errors_that_act:
        outcome = "does not hold" if result.failures else "holds"
        lines = [
            f"{kilowatts(result.quantity_kw)} {outcome} at the forecast. No forecast error acts on "
            "the reserve, so this says nothing of its reliability."
        ]
    if result.rolling:
        lines.append(foresight_phrase(result.rolling))
    return lines + (_ac_lines("In", result.ac) if result.ac else [])


def _ac_lines(lead: str, ac: dict[str, Any]) -> list[str]:
    """A figure is missing where no power flow had a solution, or nothing is rated."""
    samples = "1 sample" if ac["samples"] == 1 else f"{ac['samples']} samples"
    table = [
        [
            f"Swing {way}",
            f"at least {kilowatts(ac[f'min_swing_{way}_kw'])}, where "
            f"{kilowatts(ac[f'needed_swing_{way}_kw'])} are needed",
        ]
        for way in ("up", "down")
        if ac[f"min_swing_{way}_kw"] is not None
    ]
    if table:
        table.append(["Swing error", f"up to {ac['max_swing_error']:.1%} of the linear model's"])
    if ac["min_voltage_pu"] is not None:
        lowest = f"{ac['min_voltage_pu']:.4f} p.u. ({ac['min_voltage_at']})"
        highest = f"{ac['max_voltage_pu']:.4f} ({ac['max_voltage_at']})"
        table.append(["Voltage", f"from {lowest} to {highest}"])
    if ac["max_loading"] is not None:
        table.append(["Loading", f"up to {ac['max_loading']:.1%} ({ac['max_loading_at']})"])
    heading = f"{lead} {ac['power_flows']:,} AC power flows of {samples}:"
    return ["", heading, *display.aligned(table)] if table else []


@click.command()
@click.option("--from", "first_day", metavar="DATE", required=True, help="The first day.")
@click.option("--to", "last_day", metavar="DATE", required=True, help="The last day.")
@options.rolling
@options.path("--results", metavar="FILE", help="Auction results, which add revenue.")
@click.option("--samples", type=int, help="For each day, where declared errors act on top.")
@options.study
def backtest(case: "api.Case", output: Path, as_json: bool, **chosen: Any) -> None:
    """Make each past day's offer from what was known then, and see whether it held."""
    from vppgen.studies.backtest import backtest_of

    check_writable(output)
    with resumable(case, output, chosen) as arguments:
        result = backtest_of(case, click.get_current_context().meta["whole_series"], **arguments)
        files = result.write(output)
    summary = result.summary()
    display.show(as_json, summary, [*backtest_verdict(summary), "", display.files_line(files)])
