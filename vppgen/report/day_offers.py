"""A day's offers by block, against the sizes that its market takes."""

from collections.abc import Mapping, Sequence
from typing import Any

from vppgen.case.fields import Case
from vppgen.case.presets import Preset
from vppgen.report import words
from vppgen.report.day_clock import Clock

Rows = Sequence[Mapping[str, Any]]


def grouped(rows: Rows, key: str) -> dict[str, list[Mapping[str, Any]]]:
    """In the order in which they come."""
    groups: dict[str, list[Mapping[str, Any]]] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups


def offer_rows(offers: Rows, clock: Clock, preset: Preset | None) -> list[dict[str, Any]]:
    return [
        {
            "block": clock.span(start, own[0]["end"]),
            "lots": [{**offer, **_sizes(offer["offer_kw"], preset)} for offer in own],
        }
        for start, own in grouped(offers, "start").items()
    ]


def _sizes(offer_kw: float | None, preset: Preset | None) -> dict[str, float | None]:
    """As shown, the offer and what it lacks add up to the minimum."""
    if offer_kw is None:
        return {"shown_kw": None}
    shown_kw = words.floored_kw(offer_kw)
    if preset is None:
        return {"shown_kw": shown_kw}
    short_kw = max(preset.minimum_kw - shown_kw, 0.0)
    return {"shown_kw": shown_kw, "bid_kw": preset.whole_bid_kw(offer_kw), "short_kw": short_kw}


def lead(case: Case, summary: Mapping[str, Any], preset: Preset | None) -> str:
    """The offers, their reliability, and how many the market takes, in one sentence."""
    offers, period = summary["offers"], f"from {words.period_phrase(case)}"
    known = [own for own in offers if own["offer_kw"] is not None]
    blocks, reliability = len(grouped(offers, "start")), words.percent(summary["reliability"])
    if not summary["errors_that_act"]:
        terms = "if the forecast holds"
    else:
        terms = f"{'each block ' * (blocks > 1)}at {reliability} reliability"
    if not known:
        return f"The samples or past errors are too few to support an offer {period}, {terms}."

    ends = []
    if len(known) < len(offers):
        lacking = blocks - len(grouped(known, "start"))
        ends.append(f"in {lacking} of {blocks} blocks the samples or past errors are too few")
    if not any(own["offer_kw"] for own in known):
        is_qualified = bool(summary["errors_that_act"])
        start = f"The plant can promise no reserve {period}{f', {terms}' * is_qualified}"
        return "; ".join([start, *ends]) + "."
    if preset is not None:
        ends.append(_against_minimum(offers, preset))
    sizes = " and ".join(
        f"{_range([own['offer_kw'] for own in lots])} of {words.DIRECTIONS[direction]}"
        for direction, lots in grouped(known, "direction").items()
    )
    return "; ".join([f"The plant can promise {sizes} reserve {period}, {terms}", *ends]) + "."


def _range(offers_kw: Sequence[float]) -> str:
    low, high = (words.kilowatts(own(offers_kw), down=True) for own in (min, max))
    return high if low == high else f"{low.removesuffix(' kW')} to {high}"


def _against_minimum(offers: Rows, preset: Preset) -> str:
    count = sum(preset.whole_bid_kw(own["offer_kw"] or 0.0) > 0 for own in offers)
    which = {0: "no offer reaches", len(offers): "every offer reaches"}.get(
        count, f"{count} of {len(offers)} offers {'reaches' if count == 1 else 'reach'}"
    )
    return f"{which} the market's minimum of {preset.minimum_kw:,g} kW"
