"""What the stay of a session by energy comes to, at the edges of the steps."""

import numpy as np

from vppgen.arrays import Flags, Floats
from vppgen.model.period import Period


class Stays:
    """Times count from the period's start. Of all arrays, the third axis is for edges or steps."""

    def __init__(
        self,
        period: Period,
        arrival_h: Floats,
        departure_h: Floats,
        energy_kwh: Floats,
        power_kw: Floats,
        is_immediate: Flags,
    ) -> None:
        edge_h = period.hours * np.arange(period.timeline.steps + 1)
        edge_h = edge_h.reshape(-1, *[1] * (arrival_h.ndim - 3))
        stay_h, elapsed_h = departure_h - arrival_h, edge_h.clip(arrival_h, departure_h) - arrival_h
        self.share_of_steps: Floats = (np.diff(elapsed_h, axis=2) / period.hours).round(12)
        self.energy_kwh: Floats = np.minimum(energy_kwh, power_kw * stay_h)
        pace_kw = np.where(is_immediate, power_kw, self.energy_kwh / np.where(stay_h, stay_h, 1))
        self.line_kwh: Floats = np.minimum(self.energy_kwh, pace_kw * elapsed_h)
        """Where the car would be if left alone."""
        self.floor_kwh: Floats = self.energy_kwh - power_kw * np.maximum(departure_h - edge_h, 0)
        """The least from which it can catch up at full power."""
