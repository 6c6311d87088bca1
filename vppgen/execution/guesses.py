"""Cuts as guesses of the capacity, and the least of them for very many samples."""

from typing import NamedTuple

import numpy as np

from vppgen.arrays import Floats, Matrix


class Guess(NamedTuple):
    """A cut in terms of `Responses`."""

    is_feasibility: bool
    constant_kw: float
    terms_kw: Floats
    shares: Floats | None = None
    """Of a pool's meters. Then it is a guess for all members, less those lost, and no bound."""
    parts_kw: Floats | None = None
    """Of its cars, which the errors leave alone. Both are by member, and 0 for the others."""


class Ranking:
    """The least guess for each of some samples, which follows the cuts as they come."""

    def __init__(
        self, guesses: list[Guess], features: "list[tuple[Matrix, Matrix | None]]"
    ) -> None:
        self._guesses, self._features, self._seen = guesses, features, 0
        self._least_kw = [np.full(own.shape[0], np.inf) for own, _ in features]

    def __call__(self) -> Floats:
        new, self._seen = self._guesses[self._seen :], len(self._guesses)
        for least_kw, (features, lost) in zip(self._least_kw, self._features, strict=True):
            for guess in new:
                bound_kw = guess.constant_kw + np.asarray(features @ guess.terms_kw)
                if guess.is_feasibility:
                    bound_kw[bound_kw > 0] = np.inf
                elif guess.shares is not None and guess.parts_kw is not None and lost is not None:
                    bound_kw = bound_kw.clip(min=0) * (1 - np.asarray(lost @ guess.shares))
                    bound_kw -= np.asarray(lost @ guess.parts_kw)
                np.minimum(least_kw, bound_kw, out=least_kw)
        return np.concatenate(self._least_kw).clip(min=0).round(7)
