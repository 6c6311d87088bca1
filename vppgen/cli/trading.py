"""The commands of a trader's morning."""

from pathlib import Path
from textwrap import wrap
from typing import Any

import click
from click.core import ParameterSource

import vppgen as api
from vppgen.cli import bid_lines, display, options
from vppgen.cli.running import resumable
from vppgen.errors import InputError
from vppgen.files import check_writable
from vppgen.report.limit_words import cause_lines, constraint_lines, gain_lines
from vppgen.report.words import baseline_phrase, percent, product_phrase
from vppgen.settings import CapacitySettings, DaySettings
from vppgen.settings.checks import MARKET


@click.command()
@options.awards("What earlier auctions gave, or `all` for the output folder's bids.")
@options.of(CapacitySettings)
@options.of(DaySettings)
@options.study
def day(
    case: "api.Case", awards: tuple[Path, ...], output: Path, as_json: bool, **chosen: Any
) -> None:
    """Offers for all blocks and directions, with their prices, the plan and a report."""
    check_writable(output)
    if click.get_current_context().get_parameter_source("steps") is ParameterSource.DEFAULT:
        chosen["steps"] = None
    sources = [output / "bids.json" if str(file) == "all" else file for file in awards]
    if output / "bids.json" in sources and not (output / "bids.json").exists():
        raise InputError(f"--awards all needs the bids in {output}; run `vppgen bid` first")
    if sources:
        from vppgen.case.timeline import Timeline
        from vppgen.readers.awards import read_awards

        # Saved work belongs to the quantities, whatever their file is called.
        chosen["awards"] = read_awards(sources, Timeline.of(case)).tolist()
    with resumable(case, output, chosen, "vppgen.report.day", "pandas", "h5py") as arguments:
        arguments["awards"] = sources
        result = api.day(case, **arguments)
        files = result.write(output)
    display.warn_of_old_bids(output)
    summary = result.summary()
    terms = f"each at {percent(case.product.reliability)} reliability"
    lines = [
        f"{case.name}: {product_phrase(case)} ({summary['timezone']})",
        f"Offers, {terms if summary['errors_that_act'] else 'only if the forecast holds'}:",
        *bid_lines.of_day(case, summary),
        *([f"The baseline is {baseline_phrase(summary)}."] if "baseline_kw" in summary else ()),
        *(wrap(summary["basis"], 90) if summary["history"] else ()),
        "",
        *cause_lines(result.explanation["infeasible_because"]),
        *gain_lines(result.explanation["grid_limits"]),
        *constraint_lines(result.explanation["constraints"], result.case.currency),
        f"{display.files_line(files)}. Next: vppgen bid {output}",
    ]
    display.show(as_json, summary, lines)


@click.command()
@options.path("folder", metavar="DIR")
@options.choice(
    "--format",
    ("csv", "regelleistung", "reservebid"),
    "Also write regelleistung.net's JSON, or IEC 62325-451-7 XML. Nothing is sent.",
)
@click.option("--sender", metavar="EIC", help="Your own code, for reservebid.")
@click.option(
    "--zone", metavar="ZONE", help="Its EIC code or name.  [default: the preset's only one]"
)
@click.option(
    "--step-kw", type=float, help="Quantities are its multiples.  [default: preset, or 1]"
)
@click.option("--minimum-kw", type=float, help="The smallest bid.  [default: preset, or 0]")
@click.option(
    "--market",
    type=click.Choice(MARKET.choices),
    help="Whether all get the clearing price, or each its own.  [default: preset, or cleared]",
)
@click.option(
    "--divisible/--all-or-nothing",
    default=None,
    help="Rungs that add up, or alternatives of which one is taken whole.  [default: they add up]",
)
@click.option(
    "--risk", type=float, help="Share of outcomes that a price covers.  [default: the run's]"
)
@options.markup
@options.path(
    "--placed",
    metavar="FILE",
    help="regelleistung.net's list of your bids, so that they are changed and not doubled.",
)
@options.path("-o", "--output", metavar="DIR", help="[default: the same folder]")
@options.workers
@options.as_json
def bid(folder: Path, output: Path | None, as_json: bool, **chosen: Any) -> None:
    """Turn a run or a day into ladders of bids up to its offers."""
    with display.progress_bars() as progress:
        result = api.bid(folder, progress=progress, **chosen)
    output = output or (folder if folder.is_dir() else folder.parent)
    summary, files = result.following(output).summary(), result.write(output)
    display.show(as_json, summary, [*bid_lines.of_bids(summary), "", display.files_line(files)])
