"""From independent standard normals to the samples of a case, through all its sources."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from vppgen import limits
from vppgen.arrays import Floats, Ints
from vppgen.case.fields import Case, kinds_of
from vppgen.case.slips import chances_to_fail
from vppgen.case.timeline import Timeline
from vppgen.case.uncertainty import ERROR_KINDS, AbsenceKind, Empirical, ErrorKind, Sample
from vppgen.errors import InputError
from vppgen.estimators.quantiles import Normals, wilks_rank
from vppgen.uncertainty.declared import Absences, Copula, ForecastError
from vppgen.uncertainty.past import HISTORY, Past, PastDays
from vppgen.uncertainty.samples import Samples, Source, profile_array

SOURCES: dict[type[ErrorKind], Callable[[str, Case, Past | None], Source]] = {
    ErrorKind: ForecastError,
    AbsenceKind: Absences,
}
# These kinds share one random stream, declared or not. Later ones have their own, if declared.
_FIRST_KINDS = 5
_NEIGHBOURS = 1000
_BLOCK_NUMBERS = 2_000_000


class SampleSpace:
    """A point has a score for each kind of error, and then each source's own coordinates."""

    def __init__(self, case: Case, past: Past | None = None, day: int | None = None) -> None:
        """`past` spares reading it again. `day` is for a backtest, in which the period moves."""
        past = past or Past.of(case)
        self._timeline, correlation = Timeline.of(case), case.uncertainty.correlation
        self.sources = {
            kind: SOURCES[type(about)](kind, case, past) for kind, about in kinds_of(case).items()
        }
        self._scored = [
            kind
            for at, kind in enumerate(ERROR_KINDS)
            if at < _FIRST_KINDS or getattr(case.uncertainty, kind)
        ]
        self.past_days = PastDays(past, day or self._timeline.day) if past else None
        if self.past_days:
            self.sources[HISTORY] = self.past_days
            self._scored.append(HISTORY)
        self.score_count = len(self._scored)
        self._names = [f"\0{kind}" for kind in self._scored[_FIRST_KINDS:]]
        self._columns: dict[str, slice] = {}
        for kind, source in self.sources.items():
            first = _FIRST_KINDS + len(self._names)
            self._columns[kind] = slice(first, first + len(source.coordinates))
            self._names += source.coordinates
        self.dimension = _FIRST_KINDS + len(self._names)
        self._copula = correlation and Copula(
            correlation,
            {
                kind: source.loadings
                for kind, source in self.sources.items()
                if kind in correlation.errors
            },
        )

    @property
    def warnings(self) -> list[str]:
        """The warnings of every answer that rests on its samples."""
        of_past = self.past_days.replays.warnings if self.past_days else []
        return of_past + (self._copula.warnings if self._copula else [])

    def normals(self, *seed: int) -> Normals:
        return Normals(seed, _FIRST_KINDS, self._names)

    def at(self, points: Floats, days: Samples | None = None) -> Samples:
        """One sample per row. `days` has a past day for each, in place of a drawn one."""
        if self._copula:
            points, columns = points.copy(), range(self.dimension)
            places = {
                kind: [at, *columns[self._columns[kind]]][: len(self.sources[kind].loadings)]
                for at, kind in enumerate(self._scored)
            }
            self._copula.mix(points, places)
        scores, none = dict(zip(self._scored, points.T, strict=False)), np.zeros(len(points))

        def drawn(kind: str, source: Source) -> dict[str, np.ndarray]:
            if kind == HISTORY and days is not None:
                return dict(days.arrays)
            return source.draw(scores.get(kind, none), points[:, self._columns[kind]])

        return Samples(self._merged(drawn))

    def extremes(
        self, deviations: float, kinds: Collection[str] = (*ERROR_KINDS, HISTORY)
    ) -> Samples:
        """Two samples: with these errors far down, and far up."""
        score = np.array([-deviations, deviations])
        return Samples(
            self._merged(
                lambda kind, source: source.extreme(score if kind in kinds else np.zeros(2))
            )
        )

    def corner(self, scores: Mapping[str, float]) -> Samples:
        """One sample, with each of these errors at its score wherever it can act."""
        return Samples(
            self._merged(lambda kind, source: source.extreme(np.array([scores.get(kind, 0.0)])))
        )

    def latin_hypercube(self, count: int, seed: int) -> Samples:
        """The samples of a curve or a batch."""
        check_sample_count(count, self.dimension)
        points = self.normals(seed, 2).latin_hypercube(count)
        if not self.past_days:
            return self.at(points)
        # Evenly, so that no day is missed where there are enough samples.
        days = self.past_days.replays.samples
        ranks = points[:, self.score_count - 1].argsort().argsort()
        return self.at(points, days[(2 * ranks + 1) * len(days) // (2 * count)])

    def on_top(self, days: Samples, draws: int, seed: int) -> Samples:
        """Each of these days in turn, with so many draws of the declared errors."""
        check_sample_count(len(days) * draws, self.dimension)
        points = self.normals(seed, 1).independent(len(days) * draws)
        return self.at(points, days[np.repeat(np.arange(len(days)), draws)])

    def independent(self, count: int, *seed: int) -> Iterator[Samples]:
        """Independent samples in blocks, which are drawn as they are needed."""
        normals, block = self.normals(*seed), 100 * max(1, _BLOCK_NUMBERS // (100 * self.dimension))
        for done in range(0, count, block):
            yield self.at(normals.independent(min(block, count - done)))

    def single(self, sample: Sample) -> Samples:
        profiles = {
            profile_array(name): np.array([self._timeline.values(values)])
            for name, values in sample.profiles.items()
        }
        return Samples(self._merged(lambda _, source: source.read(sample)) | profiles)

    def record(self, samples: Samples, at: int) -> Sample:
        return Sample(**self._merged(lambda _, source: source.fields(samples, at)))

    def columns(self, samples: Samples) -> dict[str, np.ndarray]:
        return self._merged(lambda _, source: source.columns(samples))

    def sizes(self, samples: Samples, kinds: Collection[str]) -> dict[str, Floats]:
        return self._merged(lambda kind, source: source.sizes(samples) if kind in kinds else {})

    def alike_in_a_row(self, samples: Samples) -> Ints:
        """An order with each near the last, which spares a warm solver a tenth of its work."""
        sizes = np.array([np.zeros(len(samples)), *self.sizes(samples, self.sources).values()])
        spread = sizes.std(axis=1, keepdims=True)
        sizes, order = sizes / np.where(spread > 0, spread, 1.0), []
        for first in range(0, len(samples), _NEIGHBOURS):
            near, at = sizes[:, first : first + _NEIGHBOURS], 0
            is_open = np.ones(near.shape[1], dtype=bool)
            while is_open.any():
                left = np.flatnonzero(is_open)
                at = int(left[((near[:, left] - near[:, [at]]) ** 2).sum(axis=0).argmin()])
                is_open[at] = False
                order.append(first + at)
        return np.array(order)

    def _merged(self, part: Callable[[str, Source], dict[str, Any]]) -> dict[str, Any]:
        return {
            name: value
            for kind, source in self.sources.items()
            for name, value in part(kind, source).items()
        }


def check_sample_count(count: int, numbers_each: int) -> None:
    if count * numbers_each > limits.SAMPLED_NUMBERS:
        most = limits.SAMPLED_NUMBERS // numbers_each
        raise InputError(f"{count:,} samples of this case would not fit; the limit is {most:,}")


def supported_alpha(case: Case, kinds: Sequence[str]) -> float:
    """The probability of failure to aim at, so that the product's holds with 95% confidence
    although these errors are known only from so many past values. 0 if they are too few.

    This is Wilks' bound for the worst case, in which the shortest history alone decides.
    """
    alpha = 1 - case.product.reliability
    errors = (getattr(case.uncertainty, kind, None) for kind in kinds)
    bounds = [alpha]
    for error in errors:
        if isinstance(error, Empirical):
            count, chances = len(error.values), chances_to_fail(case, error)
            bounds.append(chances * wilks_rank(count, alpha / chances) / (count + 1))
    return min(bounds)
