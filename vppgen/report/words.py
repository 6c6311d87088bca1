"""Numbers and products as people read them."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from vppgen.case.fields import Case

_DIRECTIONS = {"up": "upward", "down": "downward", "symmetric": "symmetric"}


def percent(share: float) -> str:
    return f"{share * 100:.12g}%"


def kilowatts(power_kw: float, down: bool = False) -> str:
    """`down` is for offers, which rounding must not raise."""
    return f"{math.floor(power_kw * 100 + 1e-4) / 100 if down else power_kw:,.2f} kW"


def amount(money: float | None) -> str:
    if money is None or math.isnan(money):
        return "-"
    return "infinite" if math.isinf(money) else f"{round(money, 4) + 0.0:,.4f}"


def product_phrase(case: "Case") -> str:
    from vppgen.case.timeline import Timeline

    timeline = Timeline.of(case)
    start, end = timeline.edge(0), timeline.edge(timeline.steps)
    until = f"{end:%H:%M}" if end.date() == start.date() else f"{end:%Y-%m-%d %H:%M}"
    return f"{_DIRECTIONS[case.product.direction]} reserve, {start:%Y-%m-%d %H:%M} to {until}"
