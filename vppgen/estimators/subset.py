"""Subset simulation for a low quantile of any function of standard normals.

Its Markov chains make proposals that leave the standard normal distribution unchanged.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import bdtr, ndtri

from vppgen.arrays import Flags, Floats, Ints
from vppgen.estimators import quantiles
from vppgen.estimators.quantiles import TIE, Estimate, Level, Normals, Performance, rank_of
from vppgen.settings import SamplerName

_BEST_ACCEPTANCE = 0.44
LEVEL_SHARE = 0.1
# The quantile's slope is read between α divided and α multiplied by this.
_SLOPE_WINDOW = 4.0
_STEEPEST_TAIL = 2.0
# 1.645 would do for 95% if the error were known. But runs that overestimate the quantile also
# tend to underestimate its error.
_BOUND_DEVIATIONS = 2.5
_PLATEAU_ROUNDS = 50
# Below 5%, as a plateau is tested after every round.
_PLATEAU_RISK = 0.01
_CHAIN_STEPS_PER_INDEPENDENT_SAMPLE = 5


class AdaptiveSampler:
    """Conditional sampling (Papaioannou et al. 2015), whose step size follows the acceptance."""

    def __init__(self) -> None:
        self._step_size = 0.6

    def propose(self, points: Floats, normals: Normals) -> Floats:
        noise = normals.independent(len(points))
        return math.sqrt(1 - self._step_size**2) * points + self._step_size * noise

    def adapt(self, acceptance: float, step: int) -> None:
        factor = math.exp((acceptance - _BEST_ACCEPTANCE) / math.sqrt(step))
        self._step_size = min(1.0, self._step_size * factor)


class MetropolisSampler:
    """The paper's modified Metropolis (Au & Beck 2001): each coordinate moves or stays alone."""

    def propose(self, points: Floats, normals: Normals) -> Floats:
        moved = points + normals.independent(len(points))
        density_ratio = np.exp(np.minimum((points**2 - moved**2) / 2, 0))
        return np.where(normals.uniform(len(points)) < density_ratio, moved, points)

    def adapt(self, acceptance: float, step: int) -> None:
        """Its width is fixed."""


def subset_quantile(
    g: Performance,
    normals: Normals,
    alpha: float,
    bound_alpha: float,
    count: int,
    sampler: SamplerName = "adaptive",
    floor: float = -math.inf,
) -> Estimate:
    """The estimate from `count` samples per level; g is known never to be below `floor`."""
    moves = AdaptiveSampler() if sampler == "adaptive" else MetropolisSampler()
    return _Simulation(g, normals, alpha, bound_alpha, count, moves, floor).run()


def _standard_error(levels: list[Level], alpha: float, probability_cov: float) -> float | None:
    """δ·α/f(q*), with f read from the quantile's slope against a normal quantile."""
    low, high = alpha / _SLOPE_WINDOW, min(alpha * _SLOPE_WINDOW, (1 + alpha) / 2)
    below, above = np.diff([quantiles.quantile(levels, share) for share in (low, alpha, high)])
    # A cliff further down is another way to fail, and says nothing of the slope at α.
    rise = above + (min(below, _STEEPEST_TAIL * above) if above > TIE else below)
    if rise <= TIE or quantiles.is_on_plateau(levels, alpha):
        return None
    density = math.exp(-(ndtri(alpha) ** 2) / 2) / math.sqrt(2 * math.pi)
    return float(probability_cov * alpha / density * rise / (ndtri(high) - ndtri(low)))


def _safety_factor(probability_cov: float) -> float:
    """What shrinks a probability to its lower confidence bound; the square guards small levels."""
    return math.exp(-_BOUND_DEVIATIONS * probability_cov - probability_cov**2)


@dataclass(frozen=True)
class _Population:
    points: Floats
    values: Floats
    evaluation: Ints
    chain: Ints
    ancestor: Ints
    """The first-level sample from which each descends."""

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: Flags | Ints) -> "_Population":
        return _Population(**{name: part[chosen] for name, part in vars(self).items()})

    def __add__(self, other: "_Population") -> "_Population":
        parts = vars(self).items()
        return _Population(**{name: np.concatenate([a, vars(other)[name]]) for name, a in parts})


@dataclass
class _Stage:
    probability: float
    ceiling: float
    """Its region is g ≤ ceiling."""
    samples: _Population


@dataclass
class _Simulation:
    g: Performance
    normals: Normals
    alpha: float
    bound_alpha: float
    count: int
    sampler: AdaptiveSampler | MetropolisSampler
    floor: float
    evaluations: int = 0
    stages: list[_Stage] = field(default_factory=list)
    plateau_is_unproven: bool = False

    def run(self) -> Estimate:
        self.stages.append(_Stage(1.0, math.inf, self._independent()))
        while not self._is_deep_enough() and (ceiling := self._next_ceiling()) is not None:
            stage = self.stages[-1]
            seeds = stage.samples[stage.samples.values <= ceiling]
            probability = stage.probability * len(seeds) / len(stage.samples)
            seeds = replace(seeds, chain=np.arange(len(seeds)))
            samples = self._walk(seeds, self.count - len(seeds), ceiling)
            self.stages.append(_Stage(probability, ceiling, samples))

        levels = self._levels()
        value = quantiles.quantile(levels, self.alpha)
        error = _standard_error(levels, self.alpha, self._probability_cov(self.alpha))
        bound: float | None
        if self.plateau_is_unproven:
            bound = None
        elif len(levels) == 1 and (wilks := self._wilks_bound()) is not None:
            bound = wilks
        else:
            bound = quantiles.quantile(levels, self._bound_probability())
            if error is not None:
                # A run whose tail came out too short still shows the slope further up.
                bound = max(self.floor, min(bound, value - _BOUND_DEVIATIONS * error))
        return Estimate(value, bound, error, (*levels[:-1], replace(levels[-1], threshold=value)))

    def _levels(self) -> list[Level]:
        levels = []
        for stage, deeper in zip(self.stages, [*self.stages[1:], None], strict=True):
            values = stage.samples.values
            threshold = math.nan if deeper is None else values[values <= deeper.ceiling].max()
            levels.append(Level(stage.probability, values, stage.samples.evaluation, threshold))
        return levels

    def _is_deep_enough(self) -> bool:
        """Whether both the quantile and its confidence bound lie well inside the last level."""
        stage = self.stages[-1]
        if self.bound_alpha / stage.probability < LEVEL_SHARE / 2 * (1 - 1e-9):
            return False
        if len(self.stages) == 1:
            return self._wilks_bound() is not None
        return self._bound_probability() / stage.probability * len(stage.samples) >= 2

    def _wilks_bound(self) -> float | None:
        return quantiles.wilks_bound(self.stages[0].samples.values, self.bound_alpha)

    def _bound_probability(self) -> float:
        return self.bound_alpha * _safety_factor(self._probability_cov(self.bound_alpha))

    def _next_ceiling(self) -> float | None:
        """The next level's region, or None if the answer is a plateau of the last level."""
        values = self.stages[-1].samples.values
        threshold = float(np.sort(values)[math.ceil(LEVEL_SHARE * len(values) - 1e-9) - 1])
        if threshold <= self.floor + TIE:
            return None
        if np.mean(values <= threshold + TIE) <= 0.5:
            return threshold + TIE
        return threshold - TIE if self._find_seeds_below(threshold - TIE) else None

    def _find_seeds_below(self, ceiling: float) -> bool:
        """Whether seeds lie below a plateau. It samples on until they do, or until too little is
        there to hold the quantile."""
        stage = self.stages[-1]
        is_first = len(self.stages) == 1
        share = self.bound_alpha / stage.probability
        if not is_first:
            share *= _safety_factor(self._probability_cov(None))
        worth = 1 if is_first else 1 / _CHAIN_STEPS_PER_INDEPENDENT_SAMPLE
        while True:
            samples = stage.samples
            below = int(np.sum(samples.values <= ceiling))
            if below >= max(2, LEVEL_SHARE * self.count / 4):
                return True
            trials = math.ceil(len(samples) * worth)
            if bdtr(min(math.ceil(below * worth), trials), trials, min(share, 1)) <= _PLATEAU_RISK:
                return False
            if len(samples) >= _PLATEAU_ROUNDS * self.count:
                self.plateau_is_unproven = below == 0
                return below > 0
            if is_first:
                stage.samples += self._independent()
            else:
                _, from_end = np.unique(samples.chain[::-1], return_index=True)
                ends = samples[len(samples) - 1 - from_end]
                more = self._walk(ends, self.count, stage.ceiling)
                stage.samples += more[np.arange(len(ends), len(more))]

    def _independent(self) -> _Population:
        points = self.normals.independent(self.count)
        decisive = rank_of(max(LEVEL_SHARE, self.alpha * _SLOPE_WINDOW), self.count) + 1
        values = quantiles.evaluate_lowest(self.g, np.array_split(points, 5), decisive)
        numbers = self._number(self.count)
        return _Population(points, np.concatenate(values), numbers, numbers, numbers)

    def _walk(self, seeds: _Population, steps: int, ceiling: float) -> _Population:
        """The seeds and `steps` more states. All chains step together, so workers share a step."""
        states, current = seeds, seeds[self.normals.rng.permutation(len(seeds))]
        for step, done in enumerate(range(0, steps, len(seeds)), start=1):
            current = current[np.arange(min(len(seeds), steps - done))]
            proposed = self.sampler.propose(current.points, self.normals)
            moved = np.flatnonzero((proposed != current.points).any(axis=1))
            values, numbers = self.g(proposed[moved], ceiling), self._number(len(moved))
            inside = values <= ceiling
            accepted = moved[inside]
            current.points[accepted] = proposed[accepted]
            current.values[accepted] = values[inside]
            current.evaluation[accepted] = numbers[inside]
            self.sampler.adapt(len(accepted) / len(current), step)
            states += current
        return states

    def _number(self, count: int) -> Ints:
        self.evaluations += count
        return np.arange(self.evaluations - count, self.evaluations)

    def _probability_cov(self, alpha: float | None) -> float:
        """δ, the coefficient of variation of the probability `alpha`, or of the last level's.

        Summing squared errors chain by chain is Au & Beck's formula. Summing them by ancestor
        adds the correlation between chains and levels, but fails when few ancestors survive,
        so the larger counts.
        """
        holding = quantiles.level_holding(self._levels(), alpha) if alpha else len(self.stages) - 1
        insides = [
            stage.samples.values <= deeper.ceiling
            for stage, deeper in zip(self.stages[:holding], self.stages[1:], strict=False)
        ]
        if alpha:
            stage = self.stages[holding]
            rank = rank_of(alpha / stage.probability, len(stage.samples))
            insides.append(np.argsort(np.argsort(stage.samples.values, kind="stable")) <= rank)
        by_chain = 0.0
        by_ancestor = np.zeros(len(self.stages[0].samples))
        for stage, inside in zip(self.stages, insides, strict=False):
            errors = (inside - inside.mean()) / inside.sum()
            chain_errors = np.bincount(stage.samples.chain, errors)
            by_chain += max((chain_errors**2).sum(), (errors**2).sum())
            by_ancestor += np.bincount(stage.samples.ancestor, errors, len(by_ancestor))
        return math.sqrt(max(by_chain, (by_ancestor**2).sum()))
