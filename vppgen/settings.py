"""Defaults and checks of the settings that functions and commands share."""

from collections.abc import Collection
from numbers import Integral, Real

from vppgen.errors import InputError

GAP = 0.01
SAMPLES = 1000
FEWEST_SAMPLES = 10
STEPS = 30
RISK = 0.95
BENCH_TIME_LIMIT_S = 60.0
METHODS = ("subset", "monte-carlo")
SAMPLERS = ("adaptive", "metropolis")
PRICINGS = ("relaxed", "fixed")
BUILT_IN_SOLVERS = ("highs", "highs-only")
SOLVERS = (*BUILT_IN_SOLVERS, "gurobi", "gurobi_cl", "cbc", "glpk", "scip")
MARKETS = ("cleared", "pay-as-bid")
AC_SAMPLES = 5
FORMATS = ("mps", "lp")
_MOST_PROBLEMS = 50_000_000


def check_choice(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def check_count(name: str, value: int, least: int, most: int) -> None:
    if not isinstance(value, Integral) or not least <= value <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")


def check_number(name: str, value: object, least: float, most: float) -> None:
    if not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}")


def check_quantity(name: str, quantity_kw: float) -> None:
    check_number(f"{name} (kW)", quantity_kw, 0, 1e12)


def check_gap(gap: float) -> None:
    check_number("gap (a share: 0.01 is 1%)", gap, 0, 1)


def check_seed(seed: int) -> None:
    check_count("seed", seed, 0, 2**63 - 1)


def check_workers(workers: int | None) -> None:
    if workers is not None:
        check_count("workers", workers, 1, 4096)


def check_risk(risk: float) -> None:
    check_number("risk (a share: 0.95 is 95%)", risk, 0, 1)


def check_time_limit(time_limit_s: float | None) -> None:
    if time_limit_s is not None:
        check_number("time-limit (seconds)", time_limit_s, 1e-6, 1e6)


def check_curve_size(samples: int, steps: int) -> None:
    check_count("steps", steps, 1, 10_000)
    check_count("samples", samples, 1, 1_000_000)
    if samples * (steps + 1) > _MOST_PROBLEMS:
        raise InputError(f"samples × (steps + 1) must be at most {_MOST_PROBLEMS:,}")
