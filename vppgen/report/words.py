"""Numbers and products as people read them."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, NamedTuple

from vppgen.errors import some_of

if TYPE_CHECKING:
    from vppgen.case.fields import Case

Rows = Sequence[Mapping[str, Any]]
DIRECTIONS = {
    "up": "upward",
    "down": "downward",
    "symmetric": "symmetric",
    "both": "upward and downward",
}
_DAYS_NAMED = 5
_LEAST_KW_IN_MW = 100
COST_PARTS = {
    "energy": "Lost energy sales",
    "tariff": "Grid tariff",
    "feed_in": "Feed-in tariff, against the price",
    "wear": "Battery wear",
    "discomfort": "Discomfort",
    "generation": "Running the generators",
    "buffers": "Running the buffers",
    "reactive": "Reactive power",
}


class PowerUnit(NamedTuple):
    """Markets count in MW, in which a few homes' reserve cannot be read."""

    name: str
    kw: float
    decimals: int

    @classmethod
    def of(cls, largest_kw: float, steps_kw: Sequence[float] = ()) -> "PowerUnit":
        """With decimals enough for whole numbers of these steps."""
        unit = cls("MW", 1000, 3) if largest_kw >= _LEAST_KW_IN_MW else cls("kW", 1, 2)
        needed = (len(unit.exact(step_kw).partition(".")[2]) for step_kw in steps_kw)
        return unit._replace(decimals=max([unit.decimals, *needed]))

    def exact(self, power_kw: float) -> str:
        return f"{power_kw / self.kw:,.6f}".rstrip("0").rstrip(".")

    def floored(self, power_kw: float) -> str:
        """Rounding must neither raise an offer nor hide one."""
        last_kw = self.kw / 10**self.decimals
        shown_kw = math.floor(power_kw / last_kw + 1e-6) * last_kw
        return f"<{self.exact(last_kw)}" if power_kw and not shown_kw else self.exact(shown_kw)


def grouped(rows: Rows, key: str) -> dict[str, list[Mapping[str, Any]]]:
    """In the order in which they come. Rows without the key are under ""."""
    groups: dict[str, list[Mapping[str, Any]]] = {}
    for row in rows:
        groups.setdefault(row.get(key, ""), []).append(row)
    return groups


def percent(share: float) -> str:
    return f"{share * 100:.12g}%"


def floored_kw(offer_kw: float) -> float:
    """To two decimals. Rounding must not raise an offer."""
    return math.floor(offer_kw * 100 + 1e-4) / 100


def kilowatts(power_kw: float, down: bool = False) -> str:
    """`down` is for offers."""
    return f"{floored_kw(power_kw) if down else power_kw:,.2f} kW"


def amount(money: float | None, decimals: int = 4) -> str:
    if money is None or math.isnan(money):
        return "-"
    return "infinite" if math.isinf(money) else f"{round(money, decimals) + 0.0:,.{decimals}f}"


def money_decimals(total: float) -> int:
    return 0 if abs(total) >= 100 else 2


def per_mw_h(price_per_kw: float, hours: float) -> float:
    """From a price for the whole of these hours."""
    return price_per_kw * 1000 / hours


def hourly_amount(price_per_kw: float | None, hours: float) -> str:
    """Per MW and hour, to the cent."""
    return amount(price_per_kw and per_mw_h(price_per_kw, hours), 2)


def signed(number: float, decimals: int) -> str:
    return f"{round(number, decimals) + 0.0:,.{decimals}f}".replace("-", "−")


def label(name: str) -> str:
    """Of a table or a kind of error."""
    from vppgen.case.fields import TABLES
    from vppgen.case.uncertainty import ERROR_KINDS

    source, _, subject = name.partition(".")
    if subject:
        return f"Cars of {subject}" if source == "fleets" else f"Error of {subject}"
    return TABLES[name].kind.plural.capitalize() if name in TABLES else ERROR_KINDS[name].label


def counted(count: int, table: str) -> str:
    from vppgen.case.fields import TABLES

    return f"{count:,} {TABLES[table].kind.singular if count == 1 else TABLES[table].kind.plural}"


def figure(number: float) -> str:
    """To about two digits."""
    return f"{number:,.{(abs(number) < 10) + (abs(number) < 1)}f}".replace("-", "−")


def product_phrase(case: "Case") -> str:
    return f"{reserve_phrase(case)}, {period_phrase(case)}"


def reserve_phrase(case: "Case") -> str:
    if case.products[1:]:
        return " and ".join(product.id for product in case.products)
    return f"{DIRECTIONS[str((case.products or [case.product])[0].direction)]} reserve"


def period_phrase(case: "Case") -> str:
    from vppgen.case.timeline import Timeline

    timeline = Timeline.of(case)
    start, end = timeline.edge(0), timeline.edge(timeline.steps)
    until = f"{end:%H:%M}" if end.date() == start.date() else f"{end:%Y-%m-%d %H:%M}"
    return f"{start:%Y-%m-%d %H:%M} to {until}"


def headline(case: "Case", summary: Mapping[str, Any]) -> str:
    """The offer, its period, reliability and price, in one sentence."""
    offer_kw, risk = summary["offer_kw"], percent(summary["settings"]["curve"]["risk"])
    terms = f"{reserve_phrase(case)} from {period_phrase(case)}"
    if summary["errors_that_act"]:
        terms += f" at {percent(case.product.reliability)} reliability"
    elif offer_kw:
        terms += " only if the forecast holds, as no forecast error acts on it"
    if offer_kw is None:
        return f"The samples or past errors are too few to support an offer of {terms}."
    if offer_kw == 0:
        return f"The plant can promise no {terms}."
    promise = f"The plant can promise {kilowatts(offer_kw, down=True)} of {terms}"
    prices = (
        row["price_risk"] for row in summary["curve"] if row["quantity_kw"] >= offer_kw - 1e-9
    )
    if not math.isfinite(price := next(prices, math.inf)):
        if summary["curve"][-1]["quantity_kw"] < offer_kw:
            return f"{promise}; the curve of prices ends before that."
        return f"{promise}; no price covers {risk} of outcomes, since fewer can hold that much."
    money = f"{price:,.{2 if price >= 1 else 3}f} {case.currency}"
    hourly = f"{hourly_amount(price, case.product.duration_hours)} {case.currency} per MW and hour"
    ceiling = f"no kW of it costs more than {money} for the whole period, which is {hourly}"
    return (
        f"{promise}, and in {risk} of outcomes {ceiling}. {baseline_cost_phrase(summary)}".strip()
    )


def baseline_cost_phrase(summary: Mapping[str, Any]) -> str:
    if (cost := summary.get("baseline_cost", 0.0)) < 0.005:
        return ""
    money = f"{amount(cost, 2)} {summary['currency']}"
    return f"On top of that, following the baseline costs {money} on average, which bids add."


def baseline_phrase(summary: Mapping[str, Any]) -> str:
    """Its range, and the offer without it if that is known. A day's offers are averaged."""
    ends = dict.fromkeys(signed(end(summary["baseline_kw"]), 2) for end in (min, max))
    phrase = f"fixed, at {' to '.join(ends)} kW of export"
    fixed_kw, free_kw = offers_both_ways(summary)
    if free_kw is None:
        return phrase
    if "offers" not in summary:
        return f"{phrase}; with a free one the offer is {kilowatts(free_kw, down=True)}"
    means = (kilowatts(mean_kw or 0.0, down=True) for mean_kw in (fixed_kw, free_kw))
    return "{}; the offers average {}, and {} with a free one".format(phrase, *means)


def offers_both_ways(summary: Mapping[str, Any]) -> tuple[float | None, float | None]:
    """With the baseline fixed, and free. For a day, the mean over time of all its offers."""
    if not (rows := summary.get("offers")):
        return summary["offer_kw"], summary["free_offer_kw"]
    starts, ends = (
        [datetime.fromisoformat(row[edge]) for row in rows] for edge in ("start", "end")
    )
    shares = [
        (end - start) / (max(ends) - min(starts)) for start, end in zip(starts, ends, strict=True)
    ]
    fixed_kw, free_kw = (
        sum(share * (row[key] or 0.0) for share, row in zip(shares, rows, strict=True))
        for key in ("offer_kw", "free_offer_kw")
    )
    return fixed_kw, free_kw


def rules_phrase(rules: Mapping[str, Any]) -> str:
    """Which of its preset's rules a plant is under, from an answer's `rules`."""
    if "products" in rules:
        return "\n".join(map(rules_phrase, filter(None, rules["products"].values())))
    demands = [f"{rules['power_ratio']:g} kW of power for each kW sold"]
    if rules["opposite_share"]:
        demands.append(f"{rules['opposite_share']:g} kW the other way")
    if rules["for"] != "generators":
        minutes = rules["sustain_minutes"]
        demands.append(
            f"energy for {'the whole period' if minutes is None else f'{minutes:g} min'}"
        )
    fields = " and ".join(rules["own_fields"])
    exception = f", with the case's own {fields}" if fields else ""
    return f"Rules of {rules['preset']} for {rules['for']}{exception}: {', '.join(demands)}."


def shown_reliability(history: Mapping[str, Any]) -> str:
    """Rounded down, so that it claims no more than the days show."""
    return percent(math.floor(1e4 * history["shown_reliability"]) / 1e4)


def basis_phrase(errors_that_act: Sequence[str], history: Mapping[str, Any] | None) -> str:
    if not errors_that_act:
        return (
            "No forecast error acts on the reserve, so the offer holds only if the forecast does."
        )
    if history is None:
        return (
            "The reliability is only as good as the declared errors. With a history of forecasts "
            "and actual values, vppgen learns them, and `backtest` puts the offers to the test."
        )
    shown = shown_reliability(history)
    tail = (
        "the tail beyond is extrapolated" if history["extrapolated"] else "nothing is extrapolated"
    )
    # Stored answers may be older than some of the keys.
    excluded = len(history.get("excluded_days", ()))
    others = {"cannot be used": len(history["skipped_days"]) - excluded, "excluded": excluded}
    aside = ", ".join(f"{count:,} more {why}" for why, count in others.items() if count)
    return (
        f"It rests on {history['days']:,} past days from {history['first_day']} to "
        f"{history['last_day']}{f' ({aside})' if aside else ''}, which can show "
        f"a reliability of {shown} by themselves; {tail}.{_deciding_phrase(history)}"
    )


def _deciding_phrase(history: Mapping[str, Any]) -> str:
    if not (days := history.get("deciding_days")):
        return ""
    named = ", ".join(
        f"{day} (an outage)" if day in history["outage_days"] else day for day in days[:_DAYS_NAMED]
    )
    if more := len(days[_DAYS_NAMED:]):
        named += f" and {more:,} more"
    return f" The days that decide it, the worst first: {named}."


def own_offline_phrase(meters: Sequence[Any]) -> str:
    return some_of(f"{meter.id} ({percent(meter.offline)})" for meter in meters)


def error_phrase(kind: str, error: Any) -> str:
    if error.correlation_hours is None:
        return _shape_phrase(kind, error)
    return f"{_shape_phrase(kind, error)}; by step, with a memory of {error.correlation_hours:g} h"


def _shape_phrase(kind: str, error: Any) -> str:
    def size(value: float | None) -> str:
        return "none" if value is None else error_size(kind, value)

    if error.distribution == "uniform":
        return f"uniform from {size(error.low)} to {size(error.high)}"
    if error.distribution == "empirical":
        span = f"from {size(min(error.values))} to {size(max(error.values))}"
        return f"as {len(error.values):,} past errors, {span}"
    shape = "normal"
    if error.distribution == "student_t":
        shape = f"Student's t with {error.dof:g} degrees of freedom"
    elif error.distribution == "truncated_normal":
        shape = f"normal, with the limits {size(error.low)} and {size(error.high)}"
    name, width = ("scale", error.scale) if error.std is None else ("standard deviation", error.std)
    return f"{shape}, {name} {size(width)}" + (f", mean {size(error.mean)}" if error.mean else "")


def error_size(kind: str, value: float) -> str:
    from vppgen.case.uncertainty import ERROR_KINDS

    unit = ERROR_KINDS[kind].unit if kind in ERROR_KINDS else ""
    return f"{value * (100 if unit == '%' else 1):.3g}{unit}".replace("-", "−")
