"""What a schedule and a simulation say, in the terminal and at the top of their pages."""

from collections.abc import Mapping
from datetime import datetime
from textwrap import wrap
from typing import Any

from vppgen.report.backtest_words import share
from vppgen.report.day_clock import Clock
from vppgen.report.words import amount, kilowatts, money_decimals, percent

SOURCES = {
    "capacity_revenue": ("Capacity", 1),
    "energy_revenue": ("Energy", 1),
    "activation_revenue": ("Activation", 1),
    "device_cost": ("Devices", -1),
    "penalties": ("Penalties", -1),
}
"""The parts of a profit, each with its label and its sign."""
YEAR_DAYS = 365
# Fewer leave out a whole season.
_FEW_DAYS = 275
_MOST_SHORTFALLS = 12
_LINE = 96


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def energy(energy_kwh: float) -> str:
    if energy_kwh >= 10_000:
        return f"{energy_kwh / 1000:,.1f} MWh"
    if 0 < energy_kwh < 0.01:
        return "under 0.01 kWh"
    return f"{energy_kwh:,.{0 if energy_kwh >= 100 else 2}f} kWh"


def money(total: float, currency: str) -> str:
    return f"{amount(total, money_decimals(total))} {currency}"


def clock_of(summary: Mapping[str, Any]) -> Clock:
    return Clock.over(summary["baseline"], summary["end"])


def schedule_verdict(summary: Mapping[str, Any]) -> str:
    if not (count := len(summary["awards"])):
        return "Nothing is awarded in this period, so the schedule holds no reserve."
    is_uncertain = summary["errors_that_act"]
    terms = f"at {percent(summary['reliability'])} reliability"
    if short := sum(bool(award["shortfall_kw"]) for award in summary["awards"]):
        which = f"{short:,} of {count:,} awards" if count > 1 else "The award"
        terms = terms if is_uncertain else "even as forecast"
        return f"{which} cannot be held in full {terms}. This schedule misses least."
    which = f"All {count:,} awards hold" if count > 1 else "The award holds"
    return f"{which} {terms if is_uncertain else 'if the forecast does'}."


def cost_phrase(summary: Mapping[str, Any]) -> str:
    if (cost := summary["cost"]) is None:
        return "The case has no energy market, so the schedule has no cost."
    verb, total = "earns" if cost < 0 else "costs", money(abs(cost), summary["currency"])
    return f"At the forecast the schedule {verb} {total}, before any pay for reserve."


def schedule_lines(summary: Mapping[str, Any]) -> list[str]:
    clock = clock_of(summary)
    short = [
        f"  {clock.span(row['start'], row['end'])}, {row['product']} {row['direction']}: "
        f"{kilowatts(row['shortfall_kw'])} missing of {kilowatts(row['awarded_kw'])}"
        for row in sorted(summary["awards"], key=lambda row: clock.elapsed_hours(row["start"]))
        if row["shortfall_kw"]
    ]
    if more := len(short[_MOST_SHORTFALLS:]):
        short[_MOST_SHORTFALLS:] = [f"  and {more:,} more, which the report lists"]
    exports_kw = [row["export_kw"] for row in summary["baseline"]]
    span = dict.fromkeys(f"{amount(end(exports_kw), 2)} kW" for end in (min, max))
    start, end = (f"{clock.edges[at]:%Y-%m-%d %H:%M}" for at in (0, -1))
    return [
        f"{summary['name']}: schedule, {start} to {end} ({summary['timezone']})",
        schedule_verdict(summary),
        *short,
        f"The baseline to declare is an export of {' to '.join(span)}.",
        cost_phrase(summary),
    ]


def per_mw_year(summary: Mapping[str, Any], total: float) -> float | None:
    """Skipped days do not count."""
    mw_years = summary["power_kw"] / 1000 * summary["days"] / YEAR_DAYS
    return total / mw_years if mw_years else None


def days_phrase(summary: Mapping[str, Any]) -> str:
    first, last, skipped = summary["first_day"], summary["last_day"], summary["skipped_because"]
    if first == last:
        return str(first)
    aside = f", with {len(skipped):,} more skipped" if skipped else ""
    return f"{plural(summary['days'], 'day')} from {first} to {last}{aside}"


def profit_verdict(summary: Mapping[str, Any]) -> list[str]:
    """The first is the main one."""
    profit, currency, days = summary["profit"], summary["currency"], plural(summary["days"], "day")
    verb, noun = ("lost", "a loss of ") if round(profit, 2) < 0 else ("earned", "")
    found = [f"The plant {verb} {money(abs(profit), currency)} in {days}."]
    if yearly := per_mw_year(summary, abs(profit)):
        basis = f", extrapolated from {days}" if summary["days"] < YEAR_DAYS else ""
        if summary["days"] < _FEW_DAYS:
            basis = f", extrapolated from only {days}: other seasons will differ"
        found.append(f"That is {noun}{amount(yearly, 0)} {currency} per MW and year{basis}.")
    return found


def gain_phrase(summary: Mapping[str, Any]) -> str:
    """Empty if reserve neither earned nor could have."""
    currency, alone = summary["currency"], summary["energy_alone_profit"]
    gain, best = (round(summary[key] - alone, 2) for key in ("profit", "hindsight_profit"))
    if not (gain or best):
        return ""
    return (
        f"Against energy alone, the plant made {money(abs(gain), currency)} "
        f"{'less' if gain < 0 else 'more'}. In hindsight, reserve added {money(best, currency)}."
    )


def missed_share(summary: Mapping[str, Any]) -> str:
    """It keeps two digits, as a hundredth of a per cent matters."""
    if not summary["called_kwh"]:
        return "-"
    percents = 100 * summary["missed_kwh"] / summary["called_kwh"]
    return "<0.001%" if 0 < percents < 0.001 else f"{float(f'{percents:.2g}'):g}%"


def delivery_verdict(summary: Mapping[str, Any]) -> list[str]:
    if summary["available_share"] is None:
        return ["No reserve was won, so none was called."]
    found = [f"The awards were available {share(summary['available_share'])} of the time."]
    called, missed_kwh = energy(summary["called_kwh"]), summary["missed_kwh"]
    if not summary["is_called"]:
        return [*found, "With no frequency or signal nothing was called, so delivery is untested."]
    if not summary["called_kwh"]:
        return [*found, "The signal never called them."]
    if not missed_kwh:
        return [*found, f"All {called} that were called were delivered."]
    return [
        *found,
        f"Of {called} called, {energy(missed_kwh)} ({missed_share(summary)}) were missed.",
    ]


def hour_phrase(hour: Mapping[str, Any]) -> str:
    start = f"{datetime.fromisoformat(hour['start']):%Y-%m-%d %H:%M}"
    called, minutes = energy(hour["called_kwh"]), hour["unavailable_s"] / 60
    if not (hour["missed_kwh"] or minutes):
        return f"No hour had a fault. The one from {start} had the largest call, {called}."
    faults = []
    if hour["missed_kwh"]:
        faults.append(f"{energy(hour['missed_kwh'])} were missed of {called} called")
    if minutes:
        faults.append(f"the awards were not fully available for {minutes:.2g} min")
    return f"In the worst hour, from {start}, {', and '.join(faults)}."


def simulation_lines(summary: Mapping[str, Any]) -> list[str]:
    figures = {label: sign * summary[key] for key, (label, sign) in SOURCES.items()}
    figures |= {"Profit": summary["profit"], "In hindsight": summary["hindsight_profit"]}
    figures |= {"Energy alone": summary["energy_alone_profit"]}
    decimals = money_decimals(max(map(abs, figures.values())))
    cells = {label: amount(total, decimals) for label, total in figures.items()}
    width, delivery = max(map(len, cells.values())), delivery_verdict(summary)
    if summary["cycles"] is not None:
        delivery.append(f"The batteries made {summary['cycles']:,.1f} full cycles.")
    if (hour := summary["worst_hour"]) and (hour["missed_kwh"] or hour["unavailable_s"]):
        delivery.append(hour_phrase(hour))
    return [
        f"{summary['name']}: simulation of {days_phrase(summary)}",
        *(f"{label:<14}{cell:>{width}} {summary['currency']}" for label, cell in cells.items()),
        "",
        *(line for text in (*profit_verdict(summary), *delivery) for line in wrap(text, _LINE)),
    ]
