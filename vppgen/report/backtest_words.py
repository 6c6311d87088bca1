"""The verdict of a backtest, in sentences."""

import math
from collections.abc import Mapping
from typing import Any

from vppgen.report.words import percent


def share(value: float | None) -> str:
    """Rounded down, so that a miss does not read as a hit."""
    return "-" if value is None else f"{math.floor(value * 1000 + 1e-6) / 10:g}%"


def verdict(summary: Mapping[str, Any]) -> list[str]:
    """The first is the main one."""
    periods, promised = summary["periods"], percent(summary["required_reliability"])
    if not periods:
        days = {row["start"][:10] for row in summary["rows"]}
        return [f"Nothing could be offered at {promised} on any of {len(days):,} days."]
    asked = next(
        level for level in summary["levels"] if level["promised"] == summary["required_reliability"]
    )
    judgement = f"is consistent with the promised {promised}"
    if asked["lower_bound"] >= asked["promised"]:
        judgement = f"confirms the promised {promised}"
    elif not summary["consistent"]:
        judgement = f"falls short of the promised {promised}"
    elif (
        len({row["start"][:10] for row in summary["rows"] if row["offer_kw"]})
        * (1 - asked["promised"])
        < 3
    ):
        judgement += ", though they are too few to prove it"
    danish = {
        True: "which passes Denmark's test of 90% over three months",
        False: "which fails Denmark's test of 90% over three months",
        None: "but Denmark's test of 90% takes three months",
    }
    sentences = [
        f"The offer held in {periods - summary['failures']:,} of {periods:,} periods "
        f"({share(summary['reliability'])}), which {judgement}.",
        f"It held for {share(summary['share_of_time'])} of the time, "
        f"{danish[summary['passes_danish_test']]}.",
    ]
    if summary["offered_share"] is not None:
        sentences.append(f"The offers came to {summary['offered_share']:.0%} of what was there.")
    if summary["rolling"]:
        sentences.append(foresight_phrase(summary["rolling"]))
    if revenue := summary["revenue"]:
        sentences += _revenue_sentences(revenue)
    return sentences


def _revenue_sentences(revenue: Mapping[str, Any]) -> list[str]:
    sizes = "That counts every kW, as the case has no preset with a market's minimum and step."
    if revenue["step_kw"]:
        sizes = (
            f"That counts whole bids only, from {revenue['minimum_kw']:,g} kW in steps of "
            f"{revenue['step_kw']:,g} kW."
        )
    return [
        f"They would have earned {revenue['earned']:,.0f} {revenue['currency']}, against "
        f"{revenue['hindsight']:,.0f} in hindsight.",
        sizes,
    ]


def foresight_phrase(worth: Mapping[str, Any]) -> str:
    return (
        f"Deciding step by step cost {worth['mean_loss']:.1%} of the reserve on average, and "
        f"{worth['worst_loss']:.1%} at worst; with foresight {worth['failures_with_foresight']:,} "
        "would have failed."
    )
