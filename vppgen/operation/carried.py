"""What one day of operation hands on to the next."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from vppgen.arrays import Flags, Floats
from vppgen.case.devices import EvSession
from vppgen.case.timeline import to_utc
from vppgen.operation.equations import Equations


@dataclass(frozen=True)
class Carried:
    end_s: float
    """When the day ended. Times are UNIX seconds."""
    keys: tuple[str, ...]
    """Of the stores, as `Keys` gives them."""
    levels: Floats
    """In kWh or °C. A car's is what it has over its plan."""
    trade_starts_s: Floats
    """The quarter hours of the trades under way."""
    trades: Floats
    """Indexed [trade, its kW or its change of level, store]."""
    is_on: Flags
    """The Nordic states, as [decision, way]."""
    tail: Floats
    """The last moments, as [time, frequency or the way of the Nordic shift, moment]."""


class Keys:
    """Names that the stores keep from day to day. A car may have another id on the next, so it is
    known by its meter and its stay. A fleet's slot holds another car, and has no name."""

    def __init__(self, equations: Equations) -> None:
        time, seen = equations.plant.case.time, Counter[str]()
        rows = [
            (row, meter)
            for group in equations.groups
            for row, meter in zip(group.table.rows, group.table.meters(), strict=True)
        ]
        self.is_car = np.array([isinstance(row, EvSession) for row, _ in rows])
        self.places: dict[str, int] = {}
        for at in np.flatnonzero(equations.is_store & equations.is_planned).tolist():
            (row, meter), key = rows[at], "/".join(equations.labels[at])
            if self.is_car[at]:
                arrival, departure = (to_utc(end, time) for end in (row.arrival, row.departure))
                seen[stay := f"car/{meter}/{arrival.isoformat()}/{departure.isoformat()}"] += 1
                key = f"{stay}/{seen[stay]}"
            self.places[key] = at

    def handed_on(self, by_device: Floats) -> Floats:
        return by_device[..., list(self.places.values())]

    def taken_over(self, keys: tuple[str, ...], by_store: Floats) -> Floats:
        """By device, with NaN for those that were not handed on."""
        found = np.full((*by_store.shape[:-1], len(self.is_car)), np.nan)
        known = [at for at, key in enumerate(keys) if key in self.places]
        found[..., [self.places[keys[at]] for at in known]] = by_store[..., known]
        return found
