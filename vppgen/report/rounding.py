"""Figures that still add up once they are rounded."""

import math
from collections.abc import Sequence


def rounded_together(parts: Sequence[float], decimals: int) -> list[float]:
    """Their sum is the rounded sum. Those that lose most by rounding down are rounded up."""
    units = [part * 10**decimals for part in parts]
    whole = [math.floor(own) for own in units]
    by_loss = sorted(range(len(units)), key=lambda at: whole[at] - units[at])
    for at in by_loss[: round(round(math.fsum(parts), decimals) * 10**decimals) - sum(whole)]:
        whole[at] += 1
    return [own / 10**decimals for own in whole]
