"""The commands that deal with other solvers' files."""

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

import vppgen as api
from vppgen.cli import display, options
from vppgen.files import check_writable
from vppgen.settings import (
    BENCH_TIME_LIMIT_S,
    OTHER_SOLVERS,
    OWN_SIMPLEX,
    CurveSettings,
    RunSettings,
)

_OF_SOURCE = ("case_file", "output", *options.CHANGES, "seed", "workers")
_case_or_folder = options.combined(
    options.path("case_file", metavar="CASE_OR_DIR"),
    options.path(
        "-o", "--output", metavar="DIR", help="[default: <case stem>.out, or a folder within DIR]"
    ),
    options.changes,
    options.of(RunSettings, "seed", "workers"),
    options.as_json,
)


def _opened(chosen: dict[str, Any], what: str) -> "tuple[api.Case | api.Day, Path]":
    """The case or the day, and the output's folder. Their options are taken out of `chosen`."""
    from vppgen.studies.folders import finished

    file, output = chosen.pop("case_file"), chosen.pop("output")
    changes = {name: chosen.pop(name) for name in options.CHANGES}
    RunSettings.among(chosen)
    del chosen["workers"]
    if not file.is_dir():
        return options.loaded(file, **changes), output or Path(f"{file.stem}.out")
    if any(changes.values()):
        raise click.UsageError("--set, --date and --state change a case; a folder stays as it is")
    done = finished(file)
    if click.get_current_context().get_parameter_source("seed") is ParameterSource.DEFAULT:
        chosen["seed"] = done.summary()["seed"]
    return done if isinstance(done, api.Day) else done.case, output or file / what


@click.command("compile")
@options.format
@options.one_problem
@click.option(
    "--samples", type=int, help="Also write a batch of this many samples; for a day, in each block."
)
@click.option("--max-quantity", "max_quantity_kw", type=float, help="Cost problems up to this, kW.")
@click.option(
    "--steps", type=int, help=f"Steps up to that quantity.  [default: {CurveSettings.steps}]"
)
@click.option("--expand", is_flag=True, help="Write each problem of the batch as a whole file.")
@click.option(
    "--scenarios",
    type=int,
    help="Write one problem, in which so many samples share the quantities and the baseline.",
)
@_case_or_folder
def compile_(as_json: bool, **chosen: Any) -> None:
    """Write the capacity and the cost problem, a batch or a two-stage problem, for any solver."""
    given = {
        name: value
        for name, value in chosen.items()
        if name not in _OF_SOURCE and value is not None and value is not False
    }
    what = _what_to_write(given)
    source, output = _opened(chosen, what)
    is_day = isinstance(source, api.Day)
    if is_day and "max_quantity_kw" in given:
        raise click.UsageError(
            "a day's batch takes no --max-quantity: its blocks share one cost, so no block has a "
            "curve of its own. --scenarios with --quantity gives that cost"
        )
    model: api.Model | api.DayModel
    if isinstance(source, api.Day):
        model = api.compile_case(source.case) if what == "model" else api.compile_day(source)
    else:
        model = api.compile_case(source)
    more: dict[str, Any] = {}
    if what == "scenarios":
        written = model.write_scenarios(output, seed=chosen["seed"], **given)
        size, files = written.size, written.files
        more = {"objective": written.objective, "first_stage": written.first_stage}
    else:
        if what == "batch":
            files = model.write_batch(output, seed=chosen["seed"], **given)
        else:
            assert isinstance(model, api.Model)
            files = model.write(output, **given)
        size = model.size | ({"integers": 0} if chosen["relax"] else {})
    if "max_quantity_kw" in given and size["integers"]:
        more["warnings"] = [
            "MILPs have no duals, so prices will take a second batch; with --relax they take one"
        ]
    lines = [
        display.counts_line(size),
        *(display.first_stage_lines(written) if what == "scenarios" else ()),
    ]
    summary = size | {"files": list(map(str, files))} | more
    display.show(as_json, summary, [*lines, display.files_line(files)])


def _what_to_write(given: dict[str, Any]) -> str:
    is_batch = "samples" in given
    if "scenarios" in given and given.keys() & {"samples", "sample"}:
        raise click.UsageError(
            "--scenarios draws its own samples, and takes no --samples or --sample"
        )
    if not is_batch and given.keys() & {"max_quantity_kw", "steps", "expand"}:
        raise click.UsageError("--max-quantity, --steps and --expand need --samples")
    if is_batch and given.keys() & {"sample", "quantity_kw"}:
        raise click.UsageError("a batch (--samples) takes no --sample or --quantity")
    if "steps" in given and "max_quantity_kw" not in given:
        raise click.UsageError("--steps needs --max-quantity, such as `vppgen capacity` gives")
    return "batch" if is_batch else "scenarios" if "scenarios" in given else "model"


@click.command()
@options.path("folder", metavar="DIR")
@options.of(CurveSettings, "risk")
@options.gap
@options.path(
    "--fix-integers",
    "second_folder",
    metavar="NEW_DIR",
    help="Write a second batch here, of LPs with these solutions' integers, for prices.",
)
@options.workers
@options.as_json
def collect(folder: Path, second_folder: Path | None, as_json: bool, **chosen: Any) -> None:
    """Check a batch's solutions, and turn them into capacities and a curve, or a day's offers."""
    from vppgen.exchange.collecting import NO_DUALS_IN_MILPS, collect

    if second_folder is not None:
        check_writable(second_folder)
    with display.progress_bars() as progress:
        result = collect(folder, progress=progress, **chosen)
    summary = result.summary()
    lines = [f"All {summary['problems']:,} solutions in {folder} hold."]
    if result.capacity is not None:
        lines += ["", *display.capacity_lines(result.case, result.capacity)]
    if result.offers is not None:
        lines += ["", *display.collected_day_lines(result)]
    if result.supply is not None:
        lines += ["", *display.curve_lines(result.case, summary["curve"], chosen["risk"])]
    if second_folder is not None:
        files = result.write_fixed_batch(second_folder)
        summary["files"] = [str(file) for file in files]
        summary["warnings"].remove(NO_DUALS_IN_MILPS)
        lines += ["", display.files_line(files), "Solve and collect that batch for the prices."]
    display.show(as_json, summary, lines)


@click.command()
@options.format
@click.option(
    "--solver",
    "solvers",
    type=click.Choice([OWN_SIMPLEX, "highs", *OTHER_SOLVERS]),
    multiple=True,
    help=f"Repeatable; {OWN_SIMPLEX} is the block simplex.  [default: all that are found]",
)
@click.option("--samples", default=3, help="Each gives a capacity and a cost problem.")
@click.option("--relax", is_flag=True, help="Leave out the MILPs.")
@options.gap
@click.option("--time-limit", "time_limit_s", default=BENCH_TIME_LIMIT_S, help="Seconds per solve.")
@_case_or_folder
def bench(as_json: bool, **chosen: Any) -> None:
    """Time every solver found on the same problems, and compare their answers."""
    source, output = _opened(chosen, "bench")
    check_writable(output)
    with display.progress_bars() as progress:
        result = api.bench(source, progress=progress, **chosen)
    files = result.write(output)
    lines = [*display.bench_lines(result), "", display.files_line(files)]
    display.show(as_json, result.summary(), lines)
