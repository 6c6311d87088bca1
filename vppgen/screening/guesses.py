"""Cuts as guesses of the capacity, and the least of them for very many samples."""

from typing import NamedTuple

import numpy as np

from vppgen.arrays import Floats, Matrix
from vppgen.screening.responses import Features

# Several cuts share one pass over the samples.
_AT_A_TIME = 16


class Losses(NamedTuple):
    """What a pool lacks without each member. Each is 0 for the other kind."""

    shares: Floats
    """Of its meters."""
    parts_kw: Floats
    """Of its cars, which the errors leave alone."""


class Guess(NamedTuple):
    """A cut in terms of `Responses`."""

    is_feasibility: bool
    constant_kw: float
    terms_kw: Floats
    losses: Losses | None = None
    """With these it is a guess for all members, less those lost, and no bound."""


class Ranking:
    """The least guess for each of some samples, which follows the cuts as they come."""

    def __init__(
        self, guesses: list[Guess], features: "list[tuple[Features, Matrix | None]]"
    ) -> None:
        self._guesses, self._features, self._seen = guesses, features, 0
        self._least_kw = [np.full(own.count, np.inf) for own, _ in features]

    def __call__(self) -> Floats:
        new, self._seen = self._guesses[self._seen :], len(self._guesses)
        kinds = [(own.is_feasibility, own.losses is None) for own in new]
        for kind in set(kinds):
            alike = [guess for guess, own in zip(new, kinds, strict=True) if own == kind]
            for first in range(0, len(alike), _AT_A_TIME):
                self._lower_by(alike[first : first + _AT_A_TIME])
        return np.concatenate(self._least_kw).clip(min=0).round(7)

    def _lower_by(self, alike: list[Guess]) -> None:
        terms_kw = np.column_stack([own.terms_kw for own in alike])
        constants_kw = np.array([own.constant_kw for own in alike])
        losses = [
            np.column_stack(own) for own in zip(*(own.losses or () for own in alike), strict=True)
        ]
        for least_kw, (features, lost) in zip(self._least_kw, self._features, strict=True):
            bounds_kw = features @ terms_kw
            bounds_kw += constants_kw
            if alike[0].is_feasibility:
                bounds_kw[bounds_kw > 0] = np.inf
            elif losses and lost is not None:
                shares, parts_kw = (np.asarray(lost @ own) for own in losses)
                np.maximum(bounds_kw, 0.0, out=bounds_kw)
                bounds_kw *= np.subtract(1, shares, out=shares)
                bounds_kw -= parts_kw
            for own_kw in bounds_kw.T:
                np.minimum(least_kw, own_kw, out=least_kw)
