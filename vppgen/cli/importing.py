"""The commands that make cases from other files."""

from pathlib import Path
from typing import Any

import click

import vppgen as api
from vppgen.cli import display, options

_frame = options.combined(
    options.path(
        "-o",
        "--output",
        metavar="CASE",
        default="case.json",
        help="A .json, with its tables beside it, or an .h5.",
    ),
    click.option("--day", help="Of the product, as 2024-05-14."),
    click.option("--start", default="08:00", help="Of the product."),
    click.option("--hours", default=4.0, help="Of the product."),
    click.option("--timezone", default="UTC", help="The case's clock, such as Europe/Zurich."),
    options.path("--prices", metavar="FILE", help="Day-ahead prices, such as a download."),
    click.option("--price-column", metavar="PART", help="Of a header in that file."),
    options.overrides,
    click.option("--force", is_flag=True, help="Overwrite files."),
    options.as_json,
)


@click.group("import")
def import_() -> None:
    """Make a case from another tool's grid."""


@import_.command()
@options.path("source")
@click.option("--ext-grid", metavar="INDEX|NAME", help="The coupling point, if there are several.")
@options.choice("--bus-ids", ["index", "name"], "What the case calls a bus.")
@click.option("--profiles", is_flag=True, help="Take SimBench's time series, heat pumps and cars.")
@_frame
def pandapower(source: Path, output: Path, force: bool, as_json: bool, **chosen: Any) -> None:
    """From a net saved by pandapower's to_json or to_excel."""
    _write(api.import_pandapower(source, **chosen), output, force, as_json)


@import_.command("swiss-pdg")
@options.path("sources", metavar="SOURCE...", nargs=-1, required=True)
@click.option("--grid", metavar="ID", help="Such as 2703-23_0_4, if the files cover several.")
@options.choice("--heat-pump-power", ["thermal", "electric"], "What Nominal_power_kW means.")
@options.choice("--ratings", ["s_nom", "three-phase"], "Of lines: as in the files, or times √3.")
@click.option("--transformer-kva", type=float, help="Limit the exchange to this.")
@click.option("--data-timezone", default="UTC", help="Of the hours in the tables.")
@_frame
def swiss_pdg(
    sources: tuple[Path, ...], output: Path, force: bool, as_json: bool, **chosen: Any
) -> None:
    """From Swiss-PDGs and SwissDN-DERs files, or folders of them."""
    _write(api.import_swiss_pdg(*sources, **chosen), output, force, as_json)


def _write(imported: "api.Imported | api.Merged", output: Path, force: bool, as_json: bool) -> None:
    from vppgen.case.fields import table_counts

    path = output if output.suffix and not output.is_dir() else output / "case.json"
    files, counts = imported.write(path, overwrite=force), table_counts(imported.case)
    summary = {"case": str(path), "files": list(map(str, files)), "counts": counts}
    lines = [display.counts_line(counts), *(f"- {note}" for note in imported.notes)]
    display.show(as_json, summary | {"notes": imported.notes}, [*lines, display.files_line(files)])


@click.command()
@click.argument("cases", metavar="CASE[@BUS]...", nargs=-1, required=True)
@options.path("-o", "--output", metavar="OUT", required=True, help="A .json or an .h5.")
@click.option("--name", help="Of the pool.")
@options.changes
@click.option("--force", is_flag=True, help="Overwrite it.")
@options.as_json
def merge(cases: tuple[str, ...], output: Path, force: bool, as_json: bool, **chosen: Any) -> None:
    """Join cases into one pool.

    Each grid keeps its own coupling point, or CASE@BUS hangs it on a bus of the first case.
    --set and --date change each case before it joins.
    """
    _write(api.merge(*cases, **chosen), output, force, as_json)


@click.command()
@options.path("source", metavar="IN")
@options.path("target", metavar="OUT")
@click.option("--tables", is_flag=True, help="Put the tables in CSV files beside a JSON case.")
@click.option("--force", is_flag=True, help="Let --tables overwrite files.")
@options.changes
@options.as_json
def convert(
    source: Path, target: Path, tables: bool, force: bool, as_json: bool, **changes: Any
) -> None:
    """Write a case as .json or .h5, with what its other files hold inlined."""
    case = options.loaded(source, **changes)
    files = api.save_case(case, target, tables=tables, overwrite=force or not tables)
    display.show(as_json, {"files": list(map(str, files))}, [display.files_line(files)])
