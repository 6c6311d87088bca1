"""All that programs may rely on, one item a line. `python -m tests.surface` adds what is new."""

import dataclasses
import inspect
import tempfile

import click

import vppgen
from tests.days import battery_day
from tests.pasts import day, roofs, weather
from tests.support import ROOT, behind_a_cable
from tests.tools import solve_batch
from vppgen.cli.commands import vppgen as commands

STORED = ROOT / "tests" / "stored" / "surface.txt"


def arguments(name, function):
    yield name
    for place, own in enumerate(inspect.signature(function).parameters.values()):
        if own.kind not in (own.VAR_KEYWORD, own.VAR_POSITIONAL):
            default = "" if own.default is own.empty else f"={own.default!r}"
            yield f"{name}({f'{place}: ' * (own.kind != own.KEYWORD_ONLY)}{own.name}{default})"


def python_names():
    for name in vppgen.__all__:
        yield name
        if inspect.isfunction(item := getattr(vppgen, name)):
            yield from arguments(name, item)
        elif item is vppgen.Case:
            yield from (f"Case.{field}" for field in item.model_fields)
            yield from arguments("Case.table", item.table)
        elif inspect.isclass(item) and not issubclass(item, Exception):
            fields = (
                [own.name for own in dataclasses.fields(item)]
                if dataclasses.is_dataclass(item)
                else []
            )
            for member in (own for own in [*dir(item), *fields] if not own.startswith("_")):
                is_method = inspect.isfunction(method := getattr(item, member, None))
                yield from (
                    arguments(f"{name}.{member}", method) if is_method else [f"{name}.{member}"]
                )


def flags(name, command):
    yield name
    for own in command.params:
        for flag in own.opts + own.secondary_opts if isinstance(own, click.Option) else ():
            yield f"{name} {flag}"
            yield from (f"{name} {flag} {choice}" for choice in getattr(own.type, "choices", ()))
    for word, inner in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {word}", inner)


def keys(name, value):
    for key, inner in value.items() if isinstance(value, dict) else ():
        yield f"{name}.{key}"
        if key not in ("solvers", "solves"):
            yield from keys(
                f"{name}.{key}", inner[0] if isinstance(inner, list) and inner else inner
            )


def output_keys():
    model = vppgen.compile_case(behind_a_cable(40))
    running = {"solver": "highs", "time_limit_s": None, "node_limit": None, "seed": 1, "workers": 1}
    running |= {"executor": None, "work_folder": None, "progress": None, "samples": 100}
    study = vppgen.run(model, steps=1, **running)
    with tempfile.TemporaryDirectory() as folder:
        model.write_batch(folder, 2, max_quantity_kw=1, steps=1, relax=True, expand=True)
        solve_batch("highs", ROOT / folder)
        collected = vppgen.collect(folder)
    whole_day = vppgen.day(battery_day(), steps=1, workers=1)
    with tempfile.TemporaryDirectory() as folder:
        vppgen.compile_day(whole_day).write_batch(folder, 1, expand=True)
        solve_batch("highs", ROOT / folder)
        collected_day = vppgen.collect(folder)
    answers = {
        "run": study,
        "capacity": vppgen.estimate_capacity(model, **running),
        "curve": vppgen.supply_curve(model, max_quantity_kw=1, steps=1, **running),
        "solve": vppgen.solve(model),
        "solve cost": vppgen.solve(model, quantity_kw=1),
        "sweep": vppgen.sweep(model, {"name": ["other"]}, **running),
        "verify": vppgen.verify(model, 1, **running),
        "backtest": vppgen.backtest(roofs(*weather(15)), day(13), day(14), rolling=True, workers=1),
        "capacity learnt": vppgen.estimate_capacity(roofs(*weather(15)), workers=1),
        "bid": vppgen.bid(study),
        "day": whole_day,
        "solve day": vppgen.solve(whole_day.case, quantity_kw=1),
        "verify day": vppgen.verify(whole_day, samples=1, workers=1),
        "bid day": vppgen.bid(whole_day, step_kw=10, workers=1),
        "collect": collected,
        "collect day": collected_day,
        "bench": vppgen.bench(model, solvers=["highs"], samples=1),
    }
    for name, answer in answers.items():
        yield from keys(f"key {name}", answer.summary())
    yield from (f"column schedule.{name}" for name in answers["solve"].schedule)
    for table in ("curves", "baseline", "levels"):
        yield from (f"column day.{table}.{name}" for name in getattr(whole_day, table))
    yield from (f"column samples.{name}" for name in study.capacity.samples)


def surface():
    return sorted({*python_names(), *flags("vppgen", commands), *output_keys()})


if __name__ == "__main__":
    lines = {*STORED.read_text("utf-8").splitlines(), *surface()}
    STORED.write_text("\n".join(sorted(lines)) + "\n", "utf-8")
