"""The commands. Each imports what it needs when it runs, so that help is instant."""

from pathlib import Path
from typing import Any

import click

import vppgen as api
from vppgen.cli import decisions, display, importing, operating, options, toolchains, trading
from vppgen.cli.running import resumable
from vppgen.errors import InfeasibleError
from vppgen.files import check_writable
from vppgen.report.limit_words import cause_lines, constraint_lines, gain_lines
from vppgen.report.words import baseline_cost_phrase
from vppgen.settings import CapacitySettings, CurveSettings
from vppgen.version import __version__


@click.group(
    commands=[
        toolchains.compile_,
        toolchains.collect,
        toolchains.bench,
        importing.import_,
        importing.convert,
        importing.merge,
        decisions.sweep,
        decisions.verify,
        decisions.backtest,
        trading.day,
        trading.bid,
        operating.schedule,
        operating.simulate,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__)
@options.verbose
def vppgen() -> None:
    """How much reserve power a virtual power plant can promise, and at what price.

    Exit codes: 0 done, 2 bad input, 3 no solution, 1 anything else.
    """


@vppgen.command()
@options.path("folder", metavar="DIR")
@options.choice(
    "--example",
    ["street", "homes", "history", "store", "lv97"],
    "A small grid, a market day for homes in a spreadsheet, a synthetic history, a battery in "
    "two markets, or 97 buses.",
)
@options.as_json
def init(folder: Path, example: str, as_json: bool) -> None:
    """Write a ready example as DIR/case.json."""
    from vppgen.readers.examples import write_example

    path = write_example(example, folder)
    command = "day" if example in ("homes", "store") else "run"
    display.show(as_json, {"case": str(path)}, [f"Wrote {path}. Next: vppgen {command} {path}"])


@vppgen.command()
@options.case
def validate(case: "api.Case", as_json: bool, **_: Any) -> None:
    """Check a case, report all its faults, and say how its files were read."""
    from vppgen.case.fields import readings_of, table_counts

    counts, readings = table_counts(case), readings_of(case)
    lines = [f"{case.name} is valid.", display.counts_line(counts), *readings.text_lines()]
    notes = click.get_current_context().meta["case_notes"]
    summary = {"counts": counts, "readings": readings.rows(), "warnings": notes}
    display.show(as_json, summary, lines)


@vppgen.command()
@options.one_problem
@options.solving
@options.of(CurveSettings, "pricing")
@options.path(
    "--schedule", metavar="FILE", help="Write each device's schedule here, as CSV or .json."
)
@options.path("--duals", metavar="FILE", help="Write the rows' duals that are not 0 here, as CSV.")
@options.case
def solve(
    case: "api.Case", schedule: Path | None, duals: Path | None, as_json: bool, **chosen: Any
) -> None:
    """Solve one sample: its capacity or, with --quantity, its cost."""
    del chosen["seed"], chosen["workers"]
    solution = api.solve(case, **chosen)
    summary = solution.summary()
    for path, write in ((schedule, solution.write_schedule), (duals, solution.write_duals)):
        if path is not None and solution.status != "infeasible":
            write(path)
        elif path is not None and path.exists():
            summary["warnings"].append(f"{path} is from an earlier solve; this one has no schedule")
    display.show(as_json, summary, display.solution_lines(case, solution))
    if solution.status == "infeasible":
        raise click.exceptions.Exit(InfeasibleError.exit_code)


@vppgen.command()
@options.of(CapacitySettings)
@options.study
def capacity(case: "api.Case", output: Path, as_json: bool, **chosen: Any) -> None:
    """Step 1: the reserve that is there at the product's reliability."""
    with resumable(case, output, chosen) as arguments:
        result = api.estimate_capacity(case, **arguments)
    display.show(as_json, result.summary(), display.capacity_lines(case, result))


@vppgen.command()
@options.of(CurveSettings)
@options.study
def curve(case: "api.Case", output: Path, as_json: bool, **chosen: Any) -> None:
    """Step 2: the price of reserve against its quantity."""
    with resumable(case, output, chosen) as arguments:
        summary = api.supply_curve(case, **arguments).summary()
    display.show(as_json, summary, display.curve_lines(case, summary["curve"], chosen["risk"]))


@vppgen.command()
@options.running
@options.of(CapacitySettings, but=("samples",))
@options.of(CurveSettings, but=("samples",))
@click.option("--samples", type=int, help="For both steps.  [default: as capacity and curve]")
@options.solving
@options.case
def run(case: "api.Case", output: Path, as_json: bool, **chosen: Any) -> None:
    """Both steps, with a report and all results in a folder."""
    check_writable(output)
    with resumable(case, output, chosen, "vppgen.report.page", "h5py") as arguments:
        study = api.run(case, **arguments)
        files = study.write(output)
    summary = study.summary()
    display.warn_of_old_bids(output)
    first = display.capacity_lines(case, study.capacity)
    second = display.curve_lines(case, summary["curve"], chosen["risk"], most_rows=7)
    second += filter(None, [baseline_cost_phrase(summary)])
    gains = cause_lines(study.explanation["infeasible_because"])
    gains += gain_lines(study.explanation["grid_limits"])
    gains += constraint_lines(study.explanation["constraints"], case.currency)
    display.show(as_json, summary, [*first, "", *gains, *second, "", display.files_line(files)])
