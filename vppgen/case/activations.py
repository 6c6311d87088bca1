"""The states beside dispatch, in which the plant shows that it can answer its products' calls."""

from itertools import groupby
from math import inf
from typing import Literal, NamedTuple, TypeAlias

from vppgen.case.fields import Case, products_of
from vppgen.case.products import Direction, Sale

Way: TypeAlias = Literal["up", "down"]


class Activation(NamedTuple):
    """A state in which export has moved one way."""

    state: str
    way: Way
    kw_per_kw: tuple[float, ...]
    """The swing that it needs for each kW sold, in the order of `sales_of`."""
    ramp_minutes: float
    minutes: float | None
    """For how long that swing needs energy: `inf` is the whole period. None needs none."""
    after: str = "disp"
    """The state from which it swings."""

    @property
    def sign(self) -> float:
        return 1.0 if self.way == "up" else -1.0


def sales_of(case: Case) -> list[tuple[Sale, Direction]]:
    return [(product, way) for product in products_of(case) for way in product.directions]


def activations_of(case: Case) -> tuple[Activation, ...]:
    """What is sold needs energy, and the extra power does not.

    Under the energy rule one state serves both, if the extra is a fixed share of the swing. Else
    all the power is shown in a state of its own, such as `up_peak`. Those come last.

    Several products are called on top of each other, the longest first: `up_1`, then `up`.
    """
    sales, is_stacked = sales_of(case), len(case.products) > 1
    calls, peaks = list[Activation](), list[Activation]()
    for way in ("up", "down"):
        shares = [_shares(product, direction in (way, "symmetric")) for product, direction in sales]
        called = (at for at, (call, _) in enumerate(shares) if call)
        terms = [(_minutes(product), product.ramp_minutes or 0.0) for product, _ in sales]
        by_terms = groupby(sorted(called, key=terms.__getitem__, reverse=True), terms.__getitem__)
        layers, after = [(key, set(layer)) for key, layer in by_terms], "disp"
        for number, ((minutes, ramp), layer) in enumerate(layers, 1):
            state = way if number == len(layers) else f"{way}_{number}"
            kw = tuple(call if at in layer else 0.0 for at, (call, _) in enumerate(shares))
            calls.append(Activation(state, way, kw, ramp, minutes, after))
            after = state
        if ramps := [terms[at][1] for at, (call, peak) in enumerate(shares) if peak > call]:
            kw = tuple(peak - call if is_stacked else peak for call, peak in shares)
            state, after = f"{way}_peak" if layers else way, after if is_stacked else "disp"
            (peaks if layers else calls).append(Activation(state, way, kw, min(ramps), None, after))
    return (*calls, *peaks)


def _shares(product: Sale, is_called: bool) -> tuple[float, float]:
    """For each kW sold, the swing one way that needs energy, and all of it."""
    if not is_called:
        return 0.0, product.opposite_share
    return 1.0 if product.sustain_minutes is None else product.power_ratio, product.power_ratio


def _minutes(product: Sale) -> float:
    """At the full swing, of which only the part that is sold needs energy."""
    return inf if product.sustain_minutes is None else product.sustain_minutes / product.power_ratio


def states_of(case: Case) -> tuple[str, ...]:
    return ("disp", *(activation.state for activation in activations_of(case)))
