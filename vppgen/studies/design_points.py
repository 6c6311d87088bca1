"""The outcomes for which a baseline and its bids are planned: some in which power is scarce, and
some in which it is plentiful. The relaxation is convex, so what all of them can follow and hold,
any outcome between them can."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from vppgen.arrays import Flags, Floats, Ints
from vppgen.case.uncertainty import ERROR_KINDS, AbsenceKind
from vppgen.estimators.quantiles import TIE
from vppgen.model.period import along
from vppgen.model.plant import Plant
from vppgen.program.builder import Entries, Terms
from vppgen.program.names import Family
from vppgen.program.program import Affine, Program, Role
from vppgen.program.transforms import (
    sliced,
    steps_of,
    with_objective,
    with_parameters,
    with_program,
    with_terms,
)
from vppgen.runtime.preparation import built_in_session
from vppgen.settings import SolverSettings
from vppgen.studies.choosing import Chooser
from vppgen.uncertainty.samples import Samples, profile_array

STREAM = 8
"""Of the draws, which no estimate of an offer uses."""
# Of the probability of failure, on each side. An outcome beyond may give 0, and the offer is
# nearly the same from a tenth to a half, so this keeps well clear of that cliff.
_RISK_SHARE = 0.2
_TAIL_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 50, 400, 50_000
_MOST_NUMBERS, _NUMBERS_AT_A_TIME = 50_000_000, 2_000_000
# A point serves each step in which it lies this share of the way out.
_COVERED_SHARE = 0.95
_MOST_POINTS_EACH_SIDE, _MOST_COLUMNS_EACH_SIDE = 3, 20_000
_MOST_COLUMNS_TO_DIVE, _BISECTIONS = 4000, 4
_AS_DRAWN = np.ones(2)


class _Point(NamedTuple):
    side: int
    """0 where power is scarce, and 1 where it is plentiful."""
    draws: Samples
    stretch: float
    """Of their errors."""


class DesignPoints:
    """Each is the mean of the draws that lie at one quantile of a step's power, or of the
    period's energy. If the baseline `is_open`, it is for the choosers to find. `days` are the past
    days to draw on, by default the plant's."""

    def __init__(self, plant: Plant, is_open: bool = False, days: Samples | None = None) -> None:
        self._is_open = is_open
        self._plant, self._usual = plant, plant.space.single(plant.usual_sample)
        self._forecast = plant.parameters(self._usual)[0]
        blocks = plant.period.block_of_lots
        self._block_of_steps = blocks[plant.period.lot_of_sales[0]]
        self._points: list[list[_Point]] = [[] for _ in range(blocks[-1] + 1)]
        """By block."""
        if not plant.errors_that_act:
            return
        (draws, cases), rooms_kw = _draws(plant, days), []
        for side, measures in enumerate(_measures(plant, self._forecast)):
            values_kw = self._at(measures, draws)
            rooms_kw.append((values_kw - values_kw.mean(axis=0)).sum(axis=1))
            for block, points in enumerate(self._points):
                steps = np.flatnonzero(self._block_of_steps == block)
                # The last measure is of the whole period.
                used = steps if self._points[1:] else np.append(steps, -1)
                found = self._side(measures[used], values_kw[:, used], steps, draws, cases)
                points += (_Point(side, *point) for point in found)
        affordable = _MOST_COLUMNS_EACH_SIDE // plant.program.matrix.shape[1]
        for points in self._points:
            more = self._of_each_error(points, draws, cases, np.array(rooms_kw))
            points += islice(more, max(affordable - len(points), 0))

    def chooser(
        self, settings: SolverSettings, pay_per_kw: Floats, scales: Floats = _AS_DRAWN
    ) -> tuple[Chooser, Flags]:
        """Of bids that the forecast and all points hold, those of each side
        `scales` times as far out. Where no baseline serves them all they move inwards; the flags
        tell in which blocks. Its first solve is at this pay, so that the next are near."""
        program, depths = self._stacked(scales), np.ones(len(self._points))
        # In a day's copies so many rows join the meters that the block simplex and dives are slow.
        is_long = any(self._points) and bool(self._plant.lots[1:])
        is_long &= program.matrix.shape[1] > _MOST_COLUMNS_TO_DIVE
        settings = SolverSettings(solver="highs-only") if is_long else settings
        chooser = Chooser(
            self._plant, program, np.append(self._forecast, depths), settings, is_relaxed=is_long
        )
        none_kw = np.zeros(len(self._plant.lots))

        def has_schedule() -> bool:
            chooser.parameters = np.append(self._forecast, depths)
            return chooser.best_of_any_size(pay_per_kw, none_kw) is not None

        if not has_schedule():
            depths[:] = 0.0
            for block in range(len(depths)):
                stride = 1.0
                while stride >= 0.5**_BISECTIONS and depths[block] < 1:
                    depths[block] += stride
                    if not has_schedule():
                        depths[block] -= stride
                    stride /= 2
            chooser.parameters = np.append(self._forecast, depths)
        return chooser, depths < 1

    def _at(self, measures: Affine, draws: Samples) -> Floats:
        """Indexed [draw, measure]."""
        count = max(_NUMBERS_AT_A_TIME // len(self._forecast), 1)
        parts = (draws[first : first + count] for first in range(0, len(draws), count))
        return np.vstack(
            [np.asarray(self._plant.parameters(part) @ measures.slope.T) for part in parts]
        )

    def _side(
        self, measures: Affine, values_kw: Floats, steps: Ints, draws: Samples, cases: int
    ) -> Iterator[tuple[Samples, float]]:
        """Points that together are low enough in all measures. Of the draws, so many `cases`
        are independent."""
        plant = self._plant
        risk, shown, ranks = _tail(plant, len(draws), cases)
        usual_kw = np.median(values_kw, axis=0)
        spread_kw = usual_kw - np.quantile(values_kw, shown, axis=0, method="lower")
        if not (varies := spread_kw > TIE).any():
            return
        spread_kw[~varies] = np.inf
        depths = (usual_kw - values_kw) / spread_kw
        shares = np.array([min(10 * shown, 0.5), shown])
        (nearer, aim), scores = np.quantile(depths.max(axis=1), 1 - shares), ndtri(shares)
        aim += (aim - nearer) * (ndtri(risk) - scores[1]) / (scores[1] - scores[0])
        near = np.argsort(-depths, axis=0, kind="stable")[ranks].T

        paths = [name for name in _errors(plant) if draws.arrays[name].ndim == 2]

        def point(measure: int) -> tuple[Samples, float, Floats]:
            arrays = dict(draws[near[measure]].arrays)
            # Any step may be the worst, so errors that differ by step are low in all at once.
            for name in paths if measure < len(steps) else ():
                arrays[name] = arrays[name].copy()
                for at in np.flatnonzero(varies[: len(steps)]):
                    arrays[name][:, steps[at]] = draws.arrays[name][near[at], steps[at]]
            stretch = aim / depths[near[measure], measure].mean()
            at_point_kw = measures.slope @ self._mean(Samples(arrays), stretch)
            return Samples(arrays), float(stretch), (usual_kw - at_point_kw) / spread_kw

        affordable = _MOST_COLUMNS_EACH_SIDE // plant.program.matrix.shape[1]
        lacking = np.where(varies, aim, 0.0)
        measure = int(np.where(varies, spread_kw, 0)[: len(steps)].argmax())
        measure = measure if varies[measure] else len(varies) - 1
        for _ in range(min(max(affordable, 1), _MOST_POINTS_EACH_SIDE)):
            samples, stretch, reached = point(measure)
            yield samples, stretch
            lacking = np.minimum(lacking, aim - reached)
            lacking[measure] = 0.0
            if lacking[measure := int(lacking.argmax())] <= (1 - _COVERED_SHARE) * aim:
                break

    def _of_each_error(
        self, points: list[_Point], draws: Samples, cases: int, rooms_kw: Floats
    ) -> Iterator[_Point]:
        """Far out in one error alone, where none of these is yet. A limit may turn on an error
        that adds little to the power, as on the load's where the sun is more than a line takes.
        It is of the side whose room it lessens most, which is indexed [side, draw]."""
        space, acting = self._plant.space, self._plant.errors_that_act
        risk, shown, ranks = _tail(self._plant, len(draws), cases)
        stretch = ndtri(risk) / ndtri(shown)
        of_points = [(space.sizes(point.draws, acting), point) for point in points]
        for error, sizes in space.sizes(draws, acting).items():
            usual = np.median(sizes)
            for sign in (1, -1):
                near = np.argsort(-sign * sizes, kind="stable")[ranks]
                aim = sign * stretch * (sizes[near].mean() - usual)
                reached = (sign * at.stretch * (of[error].mean() - usual) for of, at in of_points)
                if max(reached, default=0.0) < _COVERED_SHARE * aim:
                    side = int(rooms_kw[:, near].mean(axis=1).argmin())
                    yield _Point(side, draws[near], float(stretch))

    def _mean(self, samples: Samples, stretch: float) -> Floats:
        """Their mean parameters. Outages and cars stay as they were drawn."""
        arrays = dict(samples.arrays)
        for name in _errors(self._plant):
            usual = self._usual.arrays[name]
            arrays[name] = usual + stretch * (arrays[name] - usual)
        return np.asarray(self._plant.parameters(Samples(arrays)).mean(axis=0))

    def _scaled(self, point: _Point, scale: float) -> Floats:
        """Inwards, outages and cars give way as well."""
        change = self._mean(point.draws, point.stretch * max(scale, 1.0)) - self._forecast
        return np.asarray(self._forecast + min(scale, 1.0) * change)

    def _stacked(self, scales: Floats) -> Program:
        """The forecast's program, and a copy with no costs for each point. They share the export
        in dispatch and the reserve. A further parameter is each block's depth, from 0 to 1."""
        plant, stated = self._plant, self._plant.program
        first = plant.without_baseline().program if self._is_open else stated
        first, depths = with_parameters(first, "depth", len(self._points))
        has_row, has_column = (
            roles != Role.ACCOUNTING for roles in (stated.row_roles, stated.column_roles)
        )
        has_row[stated.quantity_rows] = has_column[stated.reserve_columns] = False
        copy, following = sliced(stated, has_row, has_column), stated.rows("baseline")
        shared = with_terms(
            replace(stated, matrix=stated.matrix @ sparse.diags_array(1.0 * ~has_column)),
            following,
            [(-1.0, plant.export_kw[:, :1])],
        ).matrix[has_row]
        rhs = copy.rhs.where(~np.isin(np.flatnonzero(has_row), following), 0.0)

        def moved(vector: Affine, families: tuple[Family, ...], points: list[Floats]) -> Affine:
            block = self._block_of_steps[steps_of(families)]
            changes = (vector.slope @ (np.array(points) - self._forecast).T)[
                np.arange(len(block)), block
            ]
            by_depth = Entries()
            by_depth.add(np.arange(len(block)), block, changes)
            return depths.times(by_depth.matrix((len(block), len(points)))) + vector.at(
                self._forecast
            )

        for of_blocks in zip_longest(*self._points):
            points = [
                self._scaled(point, scales[point.side]) if point else self._forecast
                for point in of_blocks
            ]
            at_points = replace(
                copy,
                rhs=moved(rhs, copy.row_families, points),
                lower=moved(copy.lower, copy.column_families, points),
                upper=moved(copy.upper, copy.column_families, points),
            )
            first = with_program(first, at_points, shared)
        return first


def _draws(plant: Plant, days: Samples | None) -> tuple[Samples, int]:
    """With how many of them are independent."""
    space, risk = plant.space, _RISK_SHARE * (1 - plant.case.product.reliability)
    affordable = _MOST_NUMBERS / (plant.program.parameter_count + space.dimension)
    count = round(max(min(_TAIL_DRAWS / risk, affordable, _MOST_DRAWS), _FEWEST_DRAWS))
    normals = space.normals(0, STREAM)
    if not (plant.learns and space.past_days):
        return space.at(normals.latin_hypercube(count)), count
    days = days or space.past_days.replays.samples
    each = np.repeat(np.arange(len(days)), -(-count // len(days)))
    return space.at(normals.latin_hypercube(len(each)), days[each]), len(days)


def _tail(plant: Plant, count: int, cases: int) -> tuple[float, float, Ints]:
    """The probability beyond a point, that which so many draws show well, and the ranks near the
    latter. From there the tail goes straight on, on a normal probability plot."""
    risk = _RISK_SHARE * (1 - plant.case.product.reliability)
    shown = max(risk, min(_TAIL_DRAWS / count, 0.1), 3 / (cases + 7))
    ranks = np.arange(round(shown * count / 2), round(1.5 * shown * count) + 1)
    return risk, shown, np.unique(ranks[np.linspace(0, len(ranks) - 1, _TAIL_DRAWS).astype(int)])


def _measures(plant: Plant, forecast: Floats) -> Iterator[Affine]:
    """For each side, how far the export can go that way: in each step by the devices' bounds, and
    last in all steps together. Only the slopes count."""
    program, steps = plant.program, along(2, np.array(plant.steps))
    free = plant.without_baseline().without_reserve()
    for sign in (1.0, -1.0):
        parts: list[tuple[Affine, Terms]] = [(program.rhs, [(-sign, program.rows("balance_p"))])]
        for bound, way in ((program.upper, 1.0), (program.lower, -1.0)):
            terms = (term for group in plant.groups for term in group.injection_kw)
            of_bound = [(np.where(way * sign * kw > 0, sign * kw, 0.0), at) for kw, at in terms]
            parts.append((bound, of_bound))
        by_step = []
        for vector, of_vector in parts:
            sums = Entries()
            for factor, entries in of_vector:
                sums.add(steps, entries[:, :1], factor)
            by_step.append(vector.times(sums.matrix((steps.size, len(vector.constant)))))
        costs = np.zeros(free.program.matrix.shape[1])
        costs[free.export_kw[0, 0, :, 0]] = -sign
        furthest = with_objective(free.program, "cost", costs)
        session = built_in_session(furthest, "cost", SolverSettings(), forecast)
        cut = (answer := session.solve_relaxed()) and session.cut(answer)
        in_all = sparse.csr_array(-(cut.slope if cut else 0 * forecast)[None])
        yield Affine.join([sum(by_step[1:], by_step[0]), Affine(np.zeros(1), in_all)])


def _errors(plant: Plant) -> list[str]:
    """The samples' arrays that may have any values."""
    kinds = (kind for kind, about in ERROR_KINDS.items() if not isinstance(about, AbsenceKind))
    return [*kinds, *map(profile_array, plant.case.history)]
