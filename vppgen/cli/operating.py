"""The commands that follow the auction."""

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

import vppgen as api
from vppgen.cli import display, options
from vppgen.cli.running import resumable
from vppgen.files import RESULTS, check_writable, require_own_folder
from vppgen.report.operation_words import schedule_lines, simulation_lines
from vppgen.settings import CapacitySettings, DaySettings, RunSettings, Settings


def _own_folder(given: Path | None, case_file: Path, what: str) -> Path:
    """By default the case's, or one within that if it holds a day or a run."""
    usual = case_file if case_file.is_dir() else Path(f"{case_file.stem}.out")
    folder = given or (usual / what if (usual / RESULTS).exists() else usual)
    require_own_folder(folder, what)
    check_writable(folder)
    return folder


@click.command()
@options.path("case_file", metavar="CASE_OR_DIR")
@options.awards("What the auctions gave, or `all` for every bid of the folder.", required=True)
@click.option("--from", "start", metavar="TIME", help="Plan again from this step, such as 14:00.")
@options.of(CapacitySettings)
@options.solving
@options.path("-o", "--output", metavar="DIR", help="[default: DIR/schedule, or <case stem>.out]")
@options.scheduler
@options.changes
@options.of(RunSettings, "seed", "workers")
@options.as_json
def schedule(
    case_file: Path, awards: tuple[Path, ...], output: Path | None, as_json: bool, **chosen: Any
) -> None:
    """The baseline, each device's schedule and its set-points for what was won."""
    from vppgen.operation.schedule import schedule_of
    from vppgen.studies.folders import finished

    overrides, date, state = (chosen.pop(name) for name in options.CHANGES)
    start, folder = chosen.pop("start"), case_file if case_file.is_dir() else None
    RunSettings.among(chosen)
    study = finished(folder) if folder else None
    if study and date:
        raise click.UsageError("--date moves a case; a folder's day stays as it is")
    case = (
        study.case
        if study and not overrides
        else options.loaded(study.case if study else case_file, overrides, date, None)
    )
    output = _own_folder(output, case_file, "schedule")
    with resumable(case, output, chosen) as arguments:
        capacity = CapacitySettings(
            *(arguments.pop(name) for name in ("method", "samples", "sampler"))
        )
        result = schedule_of(
            case, study, folder, list(awards), start, state, Settings.of(capacity, **arguments)
        )
        files = result.write(output)
    summary = result.summary()
    display.show(as_json, summary, [*schedule_lines(summary), "", display.files_line(files)])


@click.command()
@click.option("--from", "first_day", metavar="DATE", required=True, help="The first day.")
@click.option("--to", "last_day", metavar="DATE", required=True, help="The last day.")
@click.option("--trace", is_flag=True, help="Write trace.csv, with every value of the signal.")
@options.of(DaySettings, "risk", "price_samples")
@options.markup
@options.of(CapacitySettings)
@options.study
def simulate(case: "api.Case", output: Path, as_json: bool, **chosen: Any) -> None:
    """Bid, clear, schedule, deliver and settle, day after day."""
    from vppgen.operation.simulate import simulation_of

    context = click.get_current_context()
    is_given = context.get_parameter_source("output") is not ParameterSource.DEFAULT
    output = _own_folder(output if is_given else None, context.params["case_file"], "simulation")
    trace = chosen.pop("trace")
    with resumable(case, output, chosen) as arguments:
        result = simulation_of(case, context.meta["whole_series"], trace=trace, **arguments)
        files = result.write(output)
    summary = result.summary()
    display.show(as_json, summary, [*simulation_lines(summary), "", display.files_line(files)])
