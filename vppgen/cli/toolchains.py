"""The commands that deal with other solvers' files."""

from pathlib import Path
from typing import Any

import click

import vppgen as api
from vppgen.cli import display, options
from vppgen.files import check_writable
from vppgen.settings import BENCH_TIME_LIMIT_S, OTHER_SOLVERS, CurveSettings


@click.command("compile")
@options.output
@options.format
@options.one_problem
@click.option("--samples", type=int, help="Also write a batch of this many samples.")
@click.option("--max-quantity", "max_quantity_kw", type=float, help="Cost problems up to this, kW.")
@click.option(
    "--steps", type=int, help=f"Steps up to that quantity.  [default: {CurveSettings.steps}]"
)
@click.option("--expand", is_flag=True, help="Write each problem of the batch as a whole file.")
@options.case
def compile_(case: "api.Case", output: Path, as_json: bool, seed: int, **chosen: Any) -> None:
    """Write the capacity and the cost problem, or a batch, for any solver."""
    del chosen["workers"]
    given = {
        name: value for name, value in chosen.items() if value is not None and value is not False
    }
    is_batch, has_costs = "samples" in given, "max_quantity_kw" in given
    if not is_batch and given.keys() & {"max_quantity_kw", "steps", "expand"}:
        raise click.UsageError("--max-quantity, --steps and --expand need --samples")
    if is_batch and given.keys() & {"sample", "quantity_kw"}:
        raise click.UsageError("a batch (--samples) takes no --sample or --quantity")
    if "steps" in given and not has_costs:
        raise click.UsageError("--steps needs --max-quantity, such as `vppgen capacity` gives")
    model = api.compile_case(case)
    if is_batch:
        files = model.write_batch(output, seed=seed, **given)
    else:
        files = model.write(output, **given)
    size = model.size | ({"integers": 0} if chosen["relax"] else {})
    summary: dict[str, Any] = size | {"files": [str(file) for file in files]}
    if has_costs and size["integers"]:
        summary["warnings"] = [
            "MILPs have no duals, so prices will take a second batch; with --relax they take one"
        ]
    display.show(as_json, summary, [display.counts_line(size), display.files_line(files)])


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
    """Check a batch's solutions, and turn them into capacities and a supply curve."""
    from vppgen.exchange.collecting import NO_DUALS_IN_MILPS, collect

    if second_folder is not None:
        check_writable(second_folder)
    with display.progress_bars() as progress:
        result = collect(folder, progress=progress, **chosen)
    summary = result.summary()
    lines = [f"All {summary['problems']:,} solutions in {folder} hold."]
    if result.capacity is not None:
        lines += ["", *display.capacity_lines(result.case, result.capacity)]
    if result.supply is not None:
        lines += ["", *display.curve_lines(result.case, summary["curve"], chosen["risk"])]
    if second_folder is not None:
        files = result.write_fixed_batch(second_folder)
        summary["files"] = [str(file) for file in files]
        summary["warnings"].remove(NO_DUALS_IN_MILPS)
        lines += ["", display.files_line(files), "Solve and collect that batch for the prices."]
    display.show(as_json, summary, lines)


@click.command()
@options.output
@options.format
@click.option(
    "--solver",
    "solvers",
    type=click.Choice(["highs", *OTHER_SOLVERS]),
    multiple=True,
    help="Repeatable.  [default: all that are found]",
)
@click.option("--samples", default=3, help="Each gives a capacity and a cost problem.")
@click.option("--relax", is_flag=True, help="Leave out the MILPs.")
@options.gap
@click.option("--time-limit", "time_limit_s", default=BENCH_TIME_LIMIT_S, help="Seconds per solve.")
@options.case
def bench(case: "api.Case", output: Path, as_json: bool, **chosen: Any) -> None:
    """Time every solver found on the same problems, and compare their answers."""
    del chosen["workers"]
    check_writable(output)
    with display.progress_bars() as progress:
        result = api.bench(case, progress=progress, **chosen)
    files = result.write(output)
    lines = [*display.bench_lines(result), "", display.files_line(files)]
    display.show(as_json, result.summary(), lines)
