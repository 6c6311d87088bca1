"""What a schedule and a simulation say in the terminal."""

from collections.abc import Mapping
from typing import Any


def schedule_lines(summary: Mapping[str, Any]) -> list[str]:
    return [f"{key}: {summary[key]}" for key in ("cost", "holds")]


def simulation_lines(summary: Mapping[str, Any]) -> list[str]:
    return [f"{key}: {value}" for key, value in summary.items() if isinstance(value, float)]
