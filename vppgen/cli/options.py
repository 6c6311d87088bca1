"""Options that several commands share."""

import json
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import click

from vppgen import settings

if TYPE_CHECKING:
    from vppgen.case.fields import Case

Command: TypeAlias = Callable[..., Any]


def combined(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _overrides(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, object]:
    overrides: dict[str, object] = {}
    for assignment in given:
        path, equals, text = assignment.partition("=")
        if not equals or not path:
            raise click.BadParameter(f"'{assignment}' is not of the form product.ramp_minutes=2")
        overrides[path.strip()] = json_or_text(text)
    return overrides


def json_or_text(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def loaded(case_file: Path, overrides: dict[str, object]) -> "Case":
    from vppgen.case.reading import case_and_notes

    case, notes = case_and_notes(case_file, overrides)
    click.get_current_context().meta.update(case_notes=notes, case_source=(case_file, overrides))
    for note in notes:
        click.echo(f"Warning: {note}", err=True)
    return case


def _load_case(command: Command) -> Command:
    @wraps(command)
    def with_case(case_file: Path, overrides: dict[str, object], **options: Any) -> Any:
        settings.check_seed(options["seed"])
        settings.check_workers(options["workers"])
        if "output" in options and options["output"] is None:
            options["output"] = Path(f"{case_file.stem}.out")
        return command(loaded(case_file, overrides), **options)

    return with_case


as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead.")
workers = click.option("--workers", type=int, help="Worker processes.  [default: all cores]")
overrides = click.option(
    "--set",
    "overrides",
    metavar="PATH=VALUE",
    multiple=True,
    callback=_overrides,
    help="Change a field of the case, such as product.ramp_minutes=2. Repeatable.",
)
case = combined(
    click.argument("case_file", metavar="CASE", type=click.Path(path_type=Path)),
    overrides,
    click.option("--seed", default=0, help="Seed of the random samples."),
    workers,
    as_json,
    _load_case,
)
output = click.option(
    "-o",
    "--output",
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="Output folder.  [default: <case stem>.out]",
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Run the chunks on this Dask scheduler's workers."
)
running = combined(output, scheduler)
gap = click.option(
    "--gap",
    default=settings.GAP,
    help="Accept schedules proven this close to the best; 0 is exact.",
)
pricing = click.option(
    "--pricing",
    type=click.Choice(settings.PRICINGS),
    default="relaxed",
    help="Take prices from the relaxation, or with the best schedule's binaries fixed.",
)
risk = click.option("--risk", default=settings.RISK, help="The quantile reported as price_risk.")
format = click.option(
    "--format", type=click.Choice(settings.FORMATS), default="mps", help="Format of the problems."
)
_solver = click.option(
    "--solver",
    type=click.Choice(settings.SOLVERS),
    default="highs",
    help="highs runs vppgen's own simplex first, and HiGHS where needed; highs-only, HiGHS alone. "
    "The others get each problem whole, which is much slower.",
)
limits = combined(
    click.option(
        "--time-limit", "time_limit_s", type=float, help="Seconds per solve.  [default: none]"
    ),
    click.option(
        "--node-limit",
        type=int,
        help="Nodes per branch and bound.  [default: none for solve; else by the plant's size]",
    ),
)
solving = combined(gap, _solver, limits)
one_problem = combined(
    click.option(
        "--sample",
        metavar="FILE",
        type=click.Path(path_type=Path),
        help="Forecast errors, as JSON.  [default: none]",
    ),
    click.option("--quantity", "quantity_kw", type=float, help="Reserve in the cost problem, kW."),
    click.option("--relax", is_flag=True, help="Let the binaries be fractional."),
)
estimator = combined(
    click.option(
        "--method", type=click.Choice(settings.METHODS), default="subset", help="The estimator."
    ),
    click.option(
        "--sampler",
        type=click.Choice(settings.SAMPLERS),
        default="adaptive",
        help="How the chains of subset simulation move; the paper uses metropolis.",
    ),
)
capacity_samples = click.option(
    "--samples",
    type=int,
    help="Per level for subset (1000); in all for monte-carlo (9 / (1 - reliability)).",
)
curve = combined(
    click.option(
        "--max-quantity",
        "max_quantity_kw",
        type=float,
        help="End of the curve, kW.  [default: the reliable capacity]",
    ),
    click.option("--steps", default=settings.STEPS, help="Steps from 0 to the end of the curve."),
    risk,
    pricing,
)
