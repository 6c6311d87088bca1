"""Cuts as guesses of the capacity, and the least of them for very many samples."""

from typing import NamedTuple

import numpy as np

from vppgen.arrays import Floats, Matrix
from vppgen.execution.responses import Features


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
        for least_kw, (features, lost) in zip(self._least_kw, self._features, strict=True):
            for guess in new:
                bound_kw = guess.constant_kw + features @ guess.terms_kw
                if guess.is_feasibility:
                    bound_kw[bound_kw > 0] = np.inf
                elif guess.losses and lost is not None:
                    bound_kw = bound_kw.clip(min=0) * (1 - np.asarray(lost @ guess.losses.shares))
                    bound_kw -= np.asarray(lost @ guess.losses.parts_kw)
                np.minimum(least_kw, bound_kw, out=least_kw)
        return np.concatenate(self._least_kw).clip(min=0).round(7)
