"""A day's moments, and what each product calls in them."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from vppgen.arrays import Flags, Floats
from vppgen.case.operation import share_called
from vppgen.operation.duties import Duties
from vppgen.operation.records import DOWN, MOMENT, UP, Records
from vppgen.readers.signals import Signal

QUARTER_S = 900.0


class Calls:
    """A moment begins with each value of a signal, each step and each quarter hour."""

    def __init__(
        self, duties: Duties, signals: Mapping[str, Signal], edges_s: Floats, tail: Floats | None
    ) -> None:
        start_s, end_s = edges_s[[0, -1]]
        read = {signal: signal.between(start_s, end_s) for signal in set(signals.values())}
        quarters_s = QUARTER_S * np.arange(np.ceil(start_s / QUARTER_S), end_s / QUARTER_S)
        self.cuts_s: Floats = np.union1d(edges_s, quarters_s)
        """Between two of these the step and the trades stay the same."""
        stamps_s = reduce(_united, (times_s for times_s, _ in read.values()), edges_s[:-1])
        self.times_s = _united(stamps_s, quarters_s)
        self.is_added: Flags = np.zeros(len(self.times_s), dtype=bool)
        """Whether only a quarter hour begins."""
        self.is_added[np.searchsorted(self.times_s, _lacking(stamps_s, quarters_s))] = True
        self.seconds: Floats = np.diff(self.times_s, append=end_s)
        self.steps = _held(edges_s[:-1], np.arange(len(edges_s) - 1), self.times_s)
        values = {signal: _held(*of_signal, self.times_s) for signal, of_signal in read.items()}
        self.gap_s = float(self.seconds[np.isnan(sum(values.values(), 0 * self.seconds))].sum())

        self._duties = duties
        self.called_kw = np.zeros((len(self.times_s), len(duties.products)))
        """Indexed [moment, product]."""
        frequency_hz = np.full(len(self.times_s), np.nan)
        for at, product in enumerate(duties.products):
            if product.name in signals:
                self.called_kw[:, at] = self._called_kw(at, values[signals[product.name]])
            if at in duties.rules:
                frequency_hz = values[signals[product.name]]

        if tail is None:
            tail = np.array([[start_s - duties.mean_s], [np.nan], [0.0]])
        self.first = first = tail.shape[1]
        self.moments: Records = np.zeros(first + len(self.times_s), MOMENT)
        """Those of the day before that the Nordic means still reach, and from `first` the day's."""
        self.moments["time_s"] = times_s = np.append(tail[0], self.times_s)
        self.moments["seconds"] = seconds = np.diff(times_s, append=end_s)
        self.moments["shift_sign"][:first] = tail[2]
        self.moments["shift_sum_s"][1:first] = np.cumsum(tail[2] * seconds[:first])[:-1]
        self._frequency_hz = np.append(tail[1], frequency_hz)

        self.layers_kw = np.zeros((2, len(self.moments), len(duties.ramp_minutes)))
        """What the devices are to answer, as [normal or alert, moment, layer]."""
        self.layers_kw[0, first:] = duties.by_layer(self.called_kw)
        if duties.rules:
            low_hz, high_hz = next(iter(duties.rules.values())).normal_band_hz
            self.moments["is_in_band"][first:] = (frequency_hz >= low_hz) & (
                frequency_hz <= high_hz
            )
            seen_hz = frequency_hz - self._mean_offset_hz((low_hz + high_hz) / 2)
            in_alert_kw = self.called_kw.copy()
            for at in duties.rules:
                in_alert_kw[:, at] = self._called_kw(at, seen_hz)
            self.layers_kw[1, first:] = duties.by_layer(in_alert_kw)

    def tail(self) -> Floats:
        times_s = self.moments["time_s"]
        last = slice(
            np.searchsorted(times_s, self.cuts_s[-1] - self._duties.mean_s, "right") - 1, None
        )
        return np.array([times_s[last], self._frequency_hz[last], self.moments["shift_sign"][last]])

    def _called_kw(self, product: int, values: Floats) -> Floats:
        law, sold_kw = self._duties.terms[product].law, self._duties.sold_kw[:, :, product]
        share = np.where(np.isnan(values), 0.0, share_called(law, values) if law else values)
        return np.asarray(
            share * np.where(share > 0, sold_kw[self.steps, UP], sold_kw[self.steps, DOWN])
        )

    def _mean_offset_hz(self, nominal_hz: float) -> Floats:
        """Over the seconds before each moment, as far as they have values."""
        times_s = self.moments["time_s"]
        known_s = self.moments["seconds"] * ~np.isnan(self._frequency_hz)

        def recent(amounts: Floats) -> Floats:
            before = np.append(0.0, np.cumsum(amounts)[:-1])
            earlier = np.interp(self.times_s - self._duties.mean_s, times_s, before)
            return np.asarray(before[self.first :] - earlier)

        offsets = recent(known_s * np.nan_to_num(self._frequency_hz - nominal_hz))
        return np.asarray(offsets / recent(known_s).clip(min=1.0))


def _lacking(rising: Floats, others: Floats) -> Floats:
    return np.asarray(others[rising.take(np.searchsorted(rising, others), mode="clip") != others])


def _united(rising: Floats, also_rising: Floats) -> Floats:
    """Without a sort, as one of the two is mostly short."""
    short, long = sorted((rising, also_rising), key=len)
    added = _lacking(long, short)
    return np.insert(long, np.searchsorted(long, added), added) if len(added) else long


def _held(stamps_s: Floats, values: np.ndarray, times_s: Floats) -> np.ndarray:
    """At times that include all the stamps, and begin with the first."""
    if len(stamps_s) == len(times_s):
        return values
    return values.repeat(np.diff(np.searchsorted(times_s, stamps_s), append=len(times_s)))
