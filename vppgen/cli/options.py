"""Options that several commands share."""

import json
import logging
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import wraps
from pathlib import Path
from typing import Any, TypeAlias

import click

import vppgen as api
from vppgen.settings import RunSettings, Section, SolverSettings, flag_of
from vppgen.settings.checks import FORMAT, Choice, Count

Command: TypeAlias = Callable[..., Any]
CHANGES = "overrides", "date", "state"
"""The arguments that `changes` gives a command."""


def combined(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def of(
    section: type[Section], *only: str, but: tuple[str, ...] = ()
) -> Callable[[Command], Command]:
    """The flags of a section of the settings."""

    def flag(option: Any) -> Callable[[Command], Command]:
        check = option.metadata["check"]
        number = int if isinstance(check, Count) else float
        kind = click.Choice(check.choices) if isinstance(check, Choice) else number
        return click.option(
            f"--{flag_of(option)}",
            option.name,
            type=kind,
            default=option.default,
            help=option.metadata["help"],
        )

    named = (option for option in fields(section) if not only or option.name in only)
    return combined(*(flag(option) for option in named if option.name not in but))


def path(*names: str, **details: Any) -> Callable[[Command], Command]:
    """An option or, with no dash, an argument that names a file or a folder."""
    declare = click.option if names[0].startswith("-") else click.argument
    return declare(*names, type=click.Path(path_type=Path), **details)


def choice(flag: str, choices: Sequence[str], help: str) -> Callable[[Command], Command]:
    """The first is the default."""
    return click.option(flag, type=click.Choice(choices), default=choices[0], help=help)


def awards(help: str, required: bool = False) -> Callable[[Command], Command]:
    return path(
        "--awards", metavar="FILE", multiple=True, required=required, help=f"{help} Repeatable."
    )


def _log_work(_: click.Context, __: click.Parameter, verbose: bool) -> None:
    if verbose:
        logging.basicConfig(format="%(relativeCreated)7.0f ms  %(message)s")
        logging.getLogger("vppgen").setLevel(logging.INFO)


def _overrides(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, object]:
    overrides: dict[str, object] = {}
    for assignment in given:
        path, equals, text = assignment.partition("=")
        if not equals or not path:
            raise click.BadParameter(f"'{assignment}' is not of the form product.ramp_minutes=2")
        overrides[path.strip()] = json_or_text(text)
    return overrides


def _quantities(_: click.Context, __: click.Parameter, given: str | None) -> object:
    try:
        numbers = [] if given is None else [float(part) for part in given.split(",")]
    except ValueError:
        raise click.BadParameter(f"'{given}' is not a number, or several with commas") from None
    return numbers if numbers[1:] else next(iter(numbers), None)


def json_or_text(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def loaded(
    case_file: "Path | api.Case", overrides: dict[str, object], date: str | None, state: Path | None
) -> "api.Case":
    from vppgen.readers.loading import case_and_notes

    whole: dict[Any, Any] = {}
    changes: dict[str, Any] = {"overrides": overrides, "date": date, "state": state}
    case, notes = case_and_notes(case_file, dated=whole, **changes)
    click.get_current_context().meta.update(
        case_notes=notes, whole_series=whole, case_source=(case_file, changes)
    )
    for note in notes:
        click.echo(f"Warning: {note}", err=True)
    return case


def _load_case(command: Command) -> Command:
    @wraps(command)
    def with_case(case_file: Path, **options: Any) -> Any:
        changes = {name: options.pop(name) for name in CHANGES}
        RunSettings.among(options)
        if "output" in options and options["output"] is None:
            options["output"] = Path(f"{case_file.stem}.out")
        return command(loaded(case_file, **changes), **options)

    return with_case


verbose = click.option(
    "-v",
    "--verbose",
    is_flag=True,
    expose_value=False,
    callback=_log_work,
    help="Log the work on stderr.",
)
as_json = combined(
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead."), verbose
)
workers = of(RunSettings, "workers")
overrides = click.option(
    "--set",
    "overrides",
    metavar="PATH=VALUE",
    multiple=True,
    callback=_overrides,
    help="Change a field of the case, such as product.ramp_minutes=2. Repeatable.",
)
changes = combined(
    overrides,
    click.option(
        "--date", metavar="DATE", help="Move the period, with the case's own lists and cars."
    ),
    path("--state", metavar="FILE", help="A table of the levels at which the stores start."),
)
case = combined(
    path("case_file", metavar="CASE"),
    changes,
    of(RunSettings, "seed", "workers"),
    as_json,
    _load_case,
)
output = path("-o", "--output", metavar="DIR", help="Output folder.  [default: <case stem>.out]")
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Run the chunks on this Dask scheduler's workers."
)
running = combined(output, scheduler)
rolling = click.option(
    "--rolling", is_flag=True, help="Decide step by step, without knowing later errors."
)
markup = combined(
    click.option(
        "--margin",
        type=float,
        default=0.0,
        metavar="SHARE",
        help="Raise each price by this, as 0.2.",
    ),
    click.option(
        "--floor",
        type=float,
        default=0.0,
        metavar="PRICE",
        help="The least to ask, per MW and hour.",
    ),
)
gap = of(SolverSettings, "gap")
solving = of(SolverSettings)
study = combined(solving, running, case)
format = choice("--format", FORMAT.choices, "Format of the problems.")
one_problem = combined(
    path("--sample", metavar="FILE", help="Forecast errors, as JSON.  [default: none]"),
    click.option(
        "--quantity",
        "quantity_kw",
        metavar="KW[,KW…]",
        callback=_quantities,
        help="Reserve in the cost problem; for a day, in every block and direction or in each.",
    ),
    click.option("--relax", is_flag=True, help="Let the binaries be fractional."),
)
