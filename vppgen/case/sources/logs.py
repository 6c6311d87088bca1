"""One day of a charging log as `ev_sessions`."""

from collections import Counter
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from typing import Any

from vppgen.case.sources.context import Clock, Context, some_of
from vppgen.case.sources.log_layouts import Stay
from vppgen.case.sources.options import TableFile
from vppgen.tables.sheet import BadFile

_ASSUMED = {"capacity_kwh": 60.0, "soc_initial": 0.3, "p_charge_kw": 7.4, "charge_efficiency": 0.95}
_DAY = timedelta(days=1)


def log_rows(
    stays: list[Stay], zone: tzinfo, options: TableFile, context: Context, clock: Clock
) -> tuple[list[dict[str, Any]], list[int]]:
    """The sessions that touch the product's day, and their lines."""
    ends = (clock.product_start, clock.product_end - timedelta(seconds=1))
    first, last = (moment.astimezone(clock.local).date() for moment in ends)
    try:
        shift = timedelta(0) if options.day is None else first - date.fromisoformat(options.day)
    except ValueError:
        shift = timedelta.max
    if abs(shift) > 300 * 365 * _DAY:
        raise BadFile(f"cannot be read for the \"day\" '{options.day}'; write it as 2019-05-14")
    # A chosen day moves onto the product's, at the same time by the clock.
    own_clock = clock.local if options.day is None else zone
    begin, end = (datetime.combine(day - shift, time(), own_clock) for day in (first, last + _DAY))

    def moved(moment: datetime | None) -> datetime:
        assert moment is not None
        local = moment.astimezone(own_clock)
        local = (local + shift if shift else local).replace(tzinfo=clock.local)
        return local.replace(tzinfo=timezone(local.utcoffset() or timedelta(0)))

    def is_on_the_day(stay: Stay) -> bool:
        """A stay with one unknown end counts as a day long."""
        known = sorted(moment for moment in (stay.arrival, stay.departure) if moment)
        return bool(known) and (
            known[0] - _DAY * (stay.arrival is None) < end
            and known[-1] + _DAY * (stay.departure is None) > begin
        )

    chosen = [stay for stay in stays if is_on_the_day(stay)]
    _report_faults(stays, chosen, options, context)
    if not (chosen := [stay for stay in chosen if not stay.fault]):
        days = sorted(stay.arrival.astimezone(zone).date() for stay in stays if stay.arrival)
        span = f"; it runs from {days[0]} to {days[-1]}" if days else ""
        raise BadFile(f'has no session on {first - shift}{span}. Choose one with "day"')

    defaults = dict(options.defaults)
    buses = _buses(chosen, defaults.pop("bus", None), context.pcc_bus)
    uses = Counter(stay.id for stay in chosen)
    rows = [
        {"id": stay.id if uses[stay.id] == 1 else f"{stay.id} line{stay.line}", "bus": bus}
        | _battery(stay, moved(stay.arrival), moved(stay.departure), defaults)
        for stay, bus in zip(chosen, buses, strict=True)
    ]
    assumed = [f"{name} {value:g}" for name, value in _ASSUMED.items() if name not in defaults]
    if "bus" not in options.defaults:
        assumed.append(f"bus {context.pcc_bus}" if context.pcc_bus else "a meter per charger")
    if assumed:
        context.notes.append(
            f"{options.file}: {len(rows)} sessions on {first - shift}, assuming "
            f'{", ".join(assumed)} where the log allows; change them in "defaults"'
        )
    return rows, [stay.line for stay in chosen]


def _report_faults(
    stays: list[Stay], chosen: list[Stay], options: TableFile, context: Context
) -> None:
    def listing(faulty: list[Stay]) -> str:
        return some_of(f"line {stay.line} {stay.fault}" for stay in faulty)

    if own := [stay for stay in chosen if stay.fault]:
        if not options.skip_faulty:
            raise BadFile(
                f'has faulty rows on that day: {listing(own)}. Mend them, or set "skip_faulty"'
            )
        context.notes.append(f"{options.file}: left out faulty rows: {listing(own)}")
    lines = {stay.line for stay in own}
    if others := [stay for stay in stays if stay.fault and stay.line not in lines]:
        context.notes.append(
            f"{options.file}: faulty rows on other or unknown days: {listing(others)}"
        )


def _buses(stays: list[Stay], given: Any, pcc_bus: str | None) -> list[Any]:
    """A list of buses is dealt out to the chargers in turn."""
    places = [stay.place or stay.id for stay in stays]
    if not isinstance(given, list) or not given:
        return [(pcc_bus or place) if given is None else given for place in places]
    turn = {place: at for at, place in enumerate(sorted(set(places)))}
    return [given[turn[place] % len(given)] for place in places]


def _battery(
    stay: Stay, arrival: datetime, departure: datetime, defaults: dict[str, Any]
) -> dict[str, Any]:
    """The car must gain what it did, evenly over its stay. Its size and power allow that."""
    assert stay.arrival is not None
    assert stay.departure is not None
    row: dict[str, Any] = (
        _ASSUMED | defaults | {"arrival": arrival, "departure": max(arrival, departure)}
    )
    numbers = [row.get(name, 1) for name in (*_ASSUMED, "soc_max")]
    if not all(isinstance(number, int | float) and 0 <= number < 1e12 for number in numbers):
        return row  # The case's own checks will say so.
    capacity_kwh, soc, power_kw, efficiency, soc_max = numbers
    hours = max((stay.departure - stay.arrival).total_seconds() / 3600, 1 / 60)
    gain_kwh = stay.energy_kwh * efficiency
    if soc_max > soc:
        capacity_kwh = max(capacity_kwh, gain_kwh / (soc_max - soc))
    rate = {"min_charge_rate_per_h": gain_kwh / hours / capacity_kwh if capacity_kwh else 0.0}
    power_kw = stay.power_kw or max(power_kw, stay.energy_kwh / hours)
    return rate | row | {"capacity_kwh": capacity_kwh, "p_charge_kw": power_kw}
