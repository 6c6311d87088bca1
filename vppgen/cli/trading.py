"""The commands of a trader's morning."""

from pathlib import Path
from textwrap import wrap
from typing import Any

import click
from click.core import ParameterSource

import vppgen as api
from vppgen.cli import display, options
from vppgen.cli.running import resumable
from vppgen.files import check_writable
from vppgen.report.limit_words import gain_lines
from vppgen.report.words import amount, kilowatts, percent, product_phrase
from vppgen.settings import CapacitySettings, DaySettings
from vppgen.settings.checks import MARKET

_MOST_BIDS_SHOWN = 12


@click.command()
@options.path(
    "--awards",
    metavar="FILE",
    multiple=True,
    help="What earlier auctions gave, or `all` for the output folder's bids. Repeatable.",
)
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
    summary, by_block = result.summary(), dict[str, list[str]]()
    for row in result.offers:
        offer = "none" if row["offer_kw"] is None else kilowatts(row["offer_kw"], down=True)
        by_block.setdefault(row["start"], [_block(row)]).append(offer)
    table = [
        ["block", *dict.fromkeys(row["direction"] for row in result.offers)],
        *by_block.values(),
    ]
    terms = f"each at {percent(case.product.reliability)} reliability"
    lines = [
        f"{case.name}: {product_phrase(case)} ({summary['timezone']})",
        f"Offers, {terms if summary['errors_that_act'] else 'only if the forecast holds'}:",
        *display.aligned(table),
        *(wrap(summary["basis"], 90) if summary["history"] else ()),
        "",
        *gain_lines(result.explanation["grid_limits"]),
        f"{display.files_line(files)}. Next: vppgen bid {output}",
    ]
    display.show(as_json, summary, lines)


def _block(row: dict[str, Any]) -> str:
    return f"{row['start'][11:16]} to {row['end'][11:16]}"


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
@options.path("-o", "--output", metavar="DIR", help="[default: the same folder]")
@options.workers
@options.as_json
def bid(folder: Path, output: Path | None, as_json: bool, **chosen: Any) -> None:
    """Turn a run or a day into ladders of bids up to its offers."""
    with display.progress_bars() as progress:
        result = api.bid(folder, progress=progress, **chosen)
    files = result.write(output or (folder if folder.is_dir() else folder.parent))
    summary = result.summary()
    lines = _ladders(summary) if result.offers[1:] else _ladder(summary)
    display.show(as_json, summary, [*lines, "", display.files_line(files)])


def _ladder(summary: dict[str, Any]) -> list[str]:
    if not (rows := summary["bids"]):
        return ["No bid."]
    shown = [*rows[:-1][:: -(-len(rows) // _MOST_BIDS_SHOWN)], rows[-1]]
    table = [["kW", f"{summary['currency']}/kW", f"{summary['currency']}/MW/h"]] + [
        [f"{row['quantity_kw']:,g}", amount(row["price_per_kw"]), f"{row['price_per_mw_h']:,.2f}"]
        for row in shown
    ]
    such_as = ", such as" if len(shown) < len(rows) else ""
    return [
        f"{len(rows):,} bids for a {summary['market']} market{such_as}:",
        *display.aligned(table),
    ]


def _ladders(summary: dict[str, Any]) -> list[str]:
    prices: dict[tuple[str, str], list[str]] = {}
    for row in summary["bids"]:
        prices.setdefault((row["start"], row["direction"]), []).append(
            f"{row['price_per_mw_h']:,.2f}"
        )
    table = [["block", "direction", "kW", "bids", f"{summary['currency']}/MW/h"]]
    for offer in summary["offers"]:
        found = ["none", "0", f"{kilowatts(offer['shortfall_kw'])} short"]
        if asked := prices.get((offer["start"], offer["direction"])):
            span = " to ".join(dict.fromkeys([asked[0], asked[-1]]))
            found = [f"{offer['bid_kw']:,g}", f"{len(asked):,}", span]
        table.append([_block(offer), offer["direction"], *found])
    heading = f"{len(summary['bids']):,} bids for a {summary['market']} market:"
    return [heading, *display.aligned(table)]
