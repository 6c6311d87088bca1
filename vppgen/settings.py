"""Defaults and checks of the settings that functions and commands share."""

from collections.abc import Collection
from numbers import Integral, Real

from vppgen.errors import InputError

GAP = 0.01
SAMPLES = 1000
STEPS = 30
RISK = 0.95
METHODS = ("subset", "monte-carlo")
SAMPLERS = ("adaptive", "metropolis")
PRICINGS = ("relaxed", "fixed")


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
