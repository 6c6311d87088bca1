"""The surrogate: the least of the Benders cuts found so far, for very many samples at once.

The relaxation's capacity is concave in the parameters p, so the duals of one sample give a bound
a + bᵀp for all. The surrogate value is the least such bound, and 0 past a feasibility cut.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Floats, Matrix
from vppgen.estimators.quantiles import TIE
from vppgen.model.plant import Plant
from vppgen.screening.responses import Features, Responses, Units
from vppgen.screening.settings import ScreeningSettings
from vppgen.solvers.answers import Answer
from vppgen.solvers.fast_path import Cut, FastPath
from vppgen.solvers.presolve.reduction import Binaries
from vppgen.uncertainty.samples import Samples


class _TabulatedCut(NamedTuple):
    """A cut in the features of `Responses`."""

    is_feasibility: bool
    constant_kw: float
    terms_kw: Floats
    losses: tuple[Floats, Floats] | None = None
    """By unit: a meter's share, and a car's kW, which the errors leave alone. With these the cut
    is for all units less those that are out, which is close but no bound."""


class Ranking:
    """Gives the surrogate value of each of some samples, and follows the cuts as they come."""

    def __init__(self, surrogate: "Surrogate", blocks: Iterable[Samples]) -> None:
        units, features = surrogate.units, surrogate.responses.features
        self._cuts, self._seen = surrogate.cuts, 0
        self._at_a_time = surrogate.settings.cuts_at_a_time
        self._blocks = [(features(block), units.lost(block) if units else None) for block in blocks]
        self._least_kw = [np.full(features.count, np.inf) for features, _ in self._blocks]

    def __call__(self) -> Floats:
        by_kind: dict[tuple[bool, bool], list[_TabulatedCut]] = {}
        for cut in self._cuts[self._seen :]:
            by_kind.setdefault((cut.is_feasibility, cut.losses is None), []).append(cut)
        self._seen = len(self._cuts)
        for alike in by_kind.values():
            for first in range(0, len(alike), self._at_a_time):
                self._lower_by(alike[first : first + self._at_a_time])
        return np.concatenate(self._least_kw).clip(min=0).round(7)

    def _lower_by(self, alike: list[_TabulatedCut]) -> None:
        terms_kw = np.column_stack([cut.terms_kw for cut in alike])
        constants_kw = np.array([cut.constant_kw for cut in alike])
        losses = [*map(np.column_stack, zip(*(cut.losses or () for cut in alike), strict=True))]
        for least_kw, (features, lost) in zip(self._least_kw, self._blocks, strict=True):
            bounds_kw = features @ terms_kw
            bounds_kw += constants_kw
            if alike[0].is_feasibility:
                bounds_kw[bounds_kw > 0] = np.inf
            elif losses and lost is not None:
                shares, parts_kw = (np.asarray(lost @ loss) for loss in losses)
                np.maximum(bounds_kw, 0.0, out=bounds_kw)
                bounds_kw *= np.subtract(1, shares, out=shares)
                bounds_kw -= parts_kw
            for bound_kw in bounds_kw.T:
                np.minimum(least_kw, bound_kw, out=least_kw)


class Surrogate:
    """Solves relaxations, and keeps their cuts."""

    def __init__(self, plant: Plant, path: FastPath, settings: ScreeningSettings) -> None:
        self.plant, self.settings, self.cuts = plant, settings, list[_TabulatedCut]()
        self.responses = responses = Responses(plant, settings)
        self.session = path.session(responses.base)
        self.units: Units | None = None
        """None if no outage acts."""
        self.is_complete = True
        """False if some failure could not be described, or a search did not end."""
        self.is_diversified = False
        """Whether the duals show a pool of many small units."""
        self.at_centre = relaxed = self.session.solve_relaxed()
        """The relaxation at the median errors, with no outage."""
        if relaxed:
            units = Units(plant, responses.outages)
            largest_kw = units.parts_kw(relaxed.x, self.session.priced_costs()).max(initial=0)
            self.is_diversified = bool(
                largest_kw < settings.small_unit_share * capacity_kw(relaxed)
                and Binaries.of(plant.program).exclusive.all()
                and not plant.reaches_shared_limits
            )
            self.units = units if responses.outages else None
        if not self.is_diversified:
            responses.add_outages()
        self._keep_cuts(relaxed, responses.centre)

    def learn(self, samples: Samples) -> None:
        for at in range(len(samples)):
            self.solve(samples[at : at + 1])

    def load(self, sample: Samples) -> None:
        self.session.load(self.plant.parameters(sample)[0])

    def solve(self, sample: Samples, promised_kw: float = 0.0) -> Answer | None:
        """The sample's relaxation, if it is feasible. Its cut is kept if that tells something new,
        which under `promised_kw` the least difference does."""
        self.load(sample)
        relaxed = self.session.solve_relaxed()
        found_kw = capacity_kw(relaxed)
        close_kw = TIE if found_kw < promised_kw else self.settings.new_cut_share * found_kw
        if Ranking(self, [sample])().item() > found_kw + close_kw:
            self._keep_cuts(relaxed, sample)
        return relaxed

    def keep(self, cut: Cut | None) -> None:
        if cut is None:
            self.is_complete = False
            return
        constant_kw = -cut.constant - float((cut.slope * self.responses.base).sum())
        terms_kw = self.responses.terms(-cut.slope, with_outages=True)
        self.cuts.append(_TabulatedCut(cut.is_feasibility, constant_kw, terms_kw))

    def _keep_cuts(self, relaxed: Answer | None, sample: Samples) -> None:
        """Keep those of the sample that has just been solved."""
        cut, units = self.session.cut(relaxed), self.units
        if not (cut and units and relaxed and self.is_diversified):
            self.keep(cut)
        if cut and units and relaxed and capacity_kw(relaxed) > TIE:
            self.cuts.append(self._by_units(units, cut, relaxed, sample))

    def _by_units(self, units: Units, cut: Cut, relaxed: Answer, sample: Samples) -> _TabulatedCut:
        """The cut as a sum over units, with those put back that are out in its own sample."""
        responses, lost = self.responses, units.lost(sample)
        assert self.at_centre is not None
        cost, usual_x = self.session.priced_costs(), self.at_centre.x
        if lost.nnz and not self.is_diversified:
            all_there = self.plant.parameters(responses.without_outages(sample))[0]
            apart = self.session.best_apart(all_there, cost)
            usual_x = usual_x if apart is None else apart
        found_kw, usual_kw = (units.parts_kw(x, cost) for x in (relaxed.x, usual_x))
        parts_kw = units.completed(found_kw, sample, usual_kw)
        is_meter = np.arange(len(parts_kw)) < units.meter_count
        meters_kw = np.where(is_meter, parts_kw.clip(min=0), 0.0)
        cars_kw = np.where(is_meter, 0.0, parts_kw)
        online_kw = max(capacity_kw(relaxed) + _of_one(lost, cars_kw), TIE)
        whole_kw = online_kw + _of_one(lost, meters_kw)
        terms_kw = responses.terms(-cut.slope, with_outages=False) * whole_kw / online_kw
        constant_kw = whole_kw - _of_one(responses.features(sample), terms_kw)
        return _TabulatedCut(False, constant_kw, terms_kw, (meters_kw / whole_kw, cars_kw))


def capacity_kw(answer: Answer | None) -> float:
    """The answer's capacity, or 0 for a sample with no solution."""
    return -answer.value if answer else 0.0


def _of_one(sample: "Matrix | Features", terms_kw: Floats) -> float:
    return float(np.asarray(sample @ terms_kw).item())
