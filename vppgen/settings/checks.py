"""What a setting may be. Each check is called with the setting's name and its value."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from vppgen.errors import InputError


@dataclass(frozen=True)
class Choice:
    choices: tuple[str, ...]

    def __call__(self, name: str, value: Any) -> Any:
        if value not in self.choices:
            raise InputError(f"{name} must be one of {', '.join(self.choices)}, not {value!r}")
        return value


@dataclass(frozen=True)
class Count:
    least: int
    most: int

    def __call__(self, name: str, value: object) -> int:
        if not isinstance(value, Integral) or not self.least <= int(value) <= self.most:
            span = f"from {self.least} to {self.most:,}"
            raise InputError(f"{name} must be a whole number {span}, not {value!r}")
        return int(value)


@dataclass(frozen=True)
class Number:
    least: float
    most: float
    unit: str = ""

    def __call__(self, name: str, value: object) -> float:
        if not isinstance(value, Real) or not self.least <= float(value) <= self.most:
            name = f"{name} ({self.unit})" if self.unit else name
            span = f"from {self.least:g} to {self.most:g}"
            raise InputError(f"{name} must be a number {span}, not {value!r}")
        return float(value)


Check = Callable[[str, Any], Any]
QUANTITY = Number(0, 1e12, "kW")
FORMAT = Choice(("mps", "lp"))
MARKET = Choice(("cleared", "pay-as-bid"))
