"""The states and steps of the model, and series over them that samples may change."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from vppgen.arrays import Flags, Floats, Ints
from vppgen.case.activations import Activation, activations_of, sales_of, states_of
from vppgen.case.blocks import Lot, lots_of
from vppgen.case.fields import case_hash
from vppgen.case.timeline import Timeline
from vppgen.case.values import Series
from vppgen.program.builder import Builder, Numbers, Patched, Terms, Value, scaled
from vppgen.program.names import Axes
from vppgen.uncertainty.past import Past
from vppgen.uncertainty.samples import Samples


def along(axis: int, values: Sequence[object] | np.ndarray) -> np.ndarray:
    """A vector laid along one axis of [owner, state, step, segment]."""
    return np.asarray(values).reshape([-1 if at == axis else 1 for at in range(4)])


def across_states(terms: Terms, weights: Floats) -> Terms:
    """For each state, the sum of the terms in all states with the weights of its row."""
    others = weights - np.diag(np.diag(weights))
    return [
        *scaled(terms, along(1, np.diag(weights))),
        *(
            (factor * along(1, others[:, at]), columns[:, at : at + 1])
            for at in np.flatnonzero(others.any(axis=0))
            for factor, columns in terms
        ),
    ]


def summed(each: Floats, group_of_owner: Ints, groups: int) -> Floats:
    """Over the first axis."""
    totals = np.zeros((groups, *each.shape[1:]))
    np.add.at(totals, group_of_owner, each)
    return totals


@dataclass(frozen=True)
class SampledSeries:
    """One series per owner, in which samples may replace named profiles."""

    forecast: Floats
    """Indexed [owner, state, step, segment]."""
    replaced: dict[str, tuple[Floats, Floats]]
    """Such a profile's weight in each owner's series, and its own forecast."""

    def __call__(self, samples: Samples) -> Floats:
        """Indexed [sample, owner, step]."""
        return self.forecast[None, :, 0, :, 0] + self.change(samples)

    def change(self, samples: Samples) -> Numbers:
        return sum(
            (samples.profile(name, forecast) - forecast)[:, None] * weight[:, 0, 0]
            for name, (weight, forecast) in self.replaced.items()
        )

    def total(self, factor: Floats, group_of_owner: Ints, groups: int) -> "SampledSeries":
        total = partial(summed, group_of_owner=group_of_owner, groups=groups)
        replaced = self.replaced.items()
        return SampledSeries(
            total(factor * self.forecast),
            {name: (total(factor * weight), forecast) for name, (weight, forecast) in replaced},
        )

    def value(self, builder: Builder, name: str, axes: Axes) -> Value:
        """Where profiles are replaced, it takes parameters under this name."""
        return Patched(builder.parameters(name, axes, self)) if self.replaced else self.forecast

    def with_error(self, kind: str, samples: Samples) -> Floats:
        return self(samples) + samples.error(kind)[:, None]

    def error(self, kind: str, samples: Samples) -> Floats:
        return samples.error(kind)[:, None] + self.change(samples)


@dataclass(frozen=True)
class Period:
    """The states and steps in which every rule holds."""

    timeline: Timeline
    per_step: frozenset[str]
    """The kinds of error that differ from step to step."""
    replaced: frozenset[str]
    """The profiles that samples replace."""
    past: Past | None

    @cached_property
    def case_hash(self) -> str:
        return case_hash(self.timeline.case)

    @cached_property
    def lots(self) -> list[Lot]:
        return lots_of(self.timeline)

    @cached_property
    def block_of_lots(self) -> Ints:
        return np.array([lot.block for lot in self.lots])

    @cached_property
    def block_ends(self) -> Ints:
        """The last step of each block."""
        starts = {lot.block: lot.steps.start for lot in self.lots[::-1]}
        return np.array([end - 1 for end in (*sorted(starts.values())[1:], self.timeline.steps)])

    @cached_property
    def lot_of_sales(self) -> Ints:
        """The lot that each product and direction has in each step: [sale, step]."""
        sales = [(product.name, direction) for product, direction in sales_of(self.timeline.case)]
        found = np.zeros((len(sales), self.timeline.steps), dtype=np.int64)
        for at, lot in enumerate(self.lots):
            found[sales.index((lot.product.name, lot.direction)), lot.steps] = at
        return found

    def swings_kw(self, quantities_kw: Floats) -> Floats:
        """From dispatch, as the lots need them at these quantities: [activation, step]."""
        added = np.array([activation.kw_per_kw for activation in self.activations])
        return np.asarray(self.lineage[1:, 1:] @ added @ quantities_kw[self.lot_of_sales])

    @cached_property
    def activations(self) -> tuple[Activation, ...]:
        return activations_of(self.timeline.case)

    @property
    def fullest(self) -> dict[str, int]:
        """For each way, which of the activations has all the power."""
        return {activation.way: at for at, activation in enumerate(self.activations)}

    @property
    def states(self) -> tuple[str, ...]:
        return states_of(self.timeline.case)

    @property
    def axes(self) -> Axes:
        return Axes(states=self.states, steps=self.timeline.steps)

    @property
    def hours(self) -> float:
        return self.timeline.step_hours

    @property
    def dispatch(self) -> Flags:
        return along(1, np.arange(self.axes.shape[1]) == 0)

    @property
    def first(self) -> Floats:
        """1 in the first step, and 0 in the others."""
        return along(2, np.eye(1, self.timeline.steps)[0])

    @property
    def last(self) -> Flags:
        return self.first[:, :, ::-1] > 0

    @cached_property
    def moves(self) -> Floats:
        """Turns the states' values into what each adds to the one from which it swings."""
        after = [0, *(self.states.index(activation.after) for activation in self.activations)]
        return np.eye(len(after)) - np.eye(len(after))[after]

    @cached_property
    def lineage(self) -> Floats:
        """1 where a state's swing includes the move of another, or its own."""
        found = np.eye(len(self.states))
        for at, activation in enumerate(self.activations, 1):
            found[at] += found[self.states.index(activation.after)]
        return found

    @property
    def stacked(self) -> Flags:
        """The states of a way in which several calls lie on top of each other."""
        ways = {activation.way for activation in self.activations if activation.after != "disp"}
        return along(1, [False, *(activation.way in ways for activation in self.activations)])

    @property
    def outermost(self) -> Flags:
        """All states but those that lie, for every device, between dispatch and another."""
        return along(1, (self.lineage.sum(axis=0) == 1) | self.dispatch.ravel())

    @property
    def signs(self) -> Floats:
        """Of each state's swing."""
        return along(1, [0.0, *(activation.sign for activation in self.activations)])

    @property
    def minutes(self) -> Floats:
        """For which each state's move needs energy: `inf` for the whole period, NaN for none."""
        return np.array([np.inf, *(each.minutes for each in self.activations)], dtype=float)

    @property
    def has_energy_rule(self) -> bool:
        return bool(np.isfinite(self.minutes).any())

    @property
    def tracked(self) -> Flags:
        """The states in which stored energy and temperature are followed."""
        return along(1, np.isinf(self.minutes))

    @property
    def under(self) -> Ints:
        """For each state, the one whose levels it starts from: the last on which it lies of those
        that are followed, itself included."""
        is_followed = self.lineage * np.isinf(self.minutes)
        return np.asarray((is_followed * np.arange(len(self.states))).argmax(axis=1))

    @property
    def priced(self) -> Flags:
        """Where costs count: in dispatch, and only if the case has a market."""
        return self.dispatch & (self.timeline.case.market is not None)

    def axes_of(self, kind: str) -> Axes:
        """For a parameter that follows from this kind of error alone."""
        return Axes(steps=self.timeline.steps if kind in self.per_step else None)

    def series(self, given: Sequence[Series]) -> SampledSeries:
        values = np.array([self.timeline.values(series) for series in given], dtype=float)
        return SampledSeries(
            values.reshape(len(given), 1, self.timeline.steps, 1),
            {
                name: (along(0, [series == name for series in given]), values[given.index(name)])
                for name in sorted(self.replaced)
                if name in given
            },
        )

    def added_error(self, builder: Builder, kind: str, series: SampledSeries, axes: Axes) -> Ints:
        """Parameters for how far an error, and replaced profiles, move a series with these axes."""
        axes = axes if series.replaced else self.axes_of(kind)
        return builder.parameters(f"{kind}_error", axes, partial(series.error, kind))
