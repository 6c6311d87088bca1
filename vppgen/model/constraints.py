"""The user's constraints, with a family of rows for each bound.

One over the period has a row for each block, at its last step and with the block's share of the
bound. A level carries what the blocks so far have saved of their shares, and must not end in debt.
A day's plan fixes it like any other level, so that no block is granted what another uses.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from vppgen.arrays import Flags, Floats, Ints
from vppgen.case.constraints import BOUNDS, COUPLINGS, PCC, Term
from vppgen.model.device_groups import Budget, DeviceGroup, Level, Table, earlier
from vppgen.model.network import Exports
from vppgen.model.period import along
from vppgen.program.builder import Builder, Numbers, Terms, always, times
from vppgen.program.program import Program, Role

FAMILIES = {bound: f"constraint_{bound}" for bound in BOUNDS}


def add_constraints(
    builder: Builder, table: Table, groups: Sequence[DeviceGroup], exports: Exports
) -> None:
    if not table.rows:
        return
    period, schedule, steps = table.period, _Schedule(groups, exports), exports.total_kw.shape[2]
    is_total, ends = _is_total(table), period.block_ends
    shares = shares_of_bounds(table)
    row_of_step = ends[np.searchsorted(ends, np.arange(steps))]
    is_local = along(0, [schedule.is_behind_one_meter(row.terms) for row in table.rows])
    for bound, family in FAMILIES.items():
        given = [getattr(row, bound) for row in table.rows]
        is_given = along(0, [series is not None for series in given])
        limit = period.series([series or 0.0 for series in given])
        rows = builder.rows(
            family,
            table.axes,
            [],
            "<=" if BOUNDS[bound] > 0 else ">=",
            times(limit.value(builder, family, table.per_step), shares),
            where=is_given & (shares > 0) & (period.dispatch | ~is_total),
            role=np.where(is_local, Role.LIMIT, Role.SHARED),
        )
        for at in np.flatnonzero(is_given).tolist():
            for factor, columns in schedule.terms(table.rows[at].terms):
                if is_total[at]:
                    builder.add_terms(
                        rows[at, 0, row_of_step], [(factor * period.hours, columns[:, 0])]
                    )
                else:
                    builder.add_terms(rows[at], [(factor, columns)])
        if len(ends) > 1:
            _add_carrying(builder, table, bound, np.where(is_total, rows, -1))


def _add_carrying(builder: Builder, table: Table, bound: str, rows: Ints) -> None:
    family, axes, sign = FAMILIES[bound], table.axes, BOUNDS[bound]
    where = along(0, rows[:, 0, -1, 0] >= 0) & table.period.dispatch
    saved, spent = (
        builder.columns(f"{family}_{name}", axes, where=rows >= 0) for name in ("saved", "spent")
    )
    builder.add_terms(rows, [(sign, saved), (-sign, spent)])
    least = np.where(table.period.last, 0.0, -np.inf)
    level = builder.columns(f"{family}_carried", axes, least, where=where, role=Role.LEVEL)
    terms = [(1.0, level), (-1.0, earlier(level)), (-1.0, saved), (1.0, spent)]
    builder.rows(f"{family}_balance", axes, terms, "==", 0.0, where=where, role=Role.LEVEL)


def _is_total(table: Table) -> Flags:
    return along(0, np.array([row.over == "period" for row in table.rows], dtype=bool))


def shares_of_bounds(table: Table) -> Floats:
    """What each row has of its bound."""
    ends = table.period.block_ends
    of_blocks = np.bincount(ends, np.diff(ends, prepend=-1)) / table.period.timeline.steps
    return np.where(_is_total(table), along(2, of_blocks), 1.0)


def step_rows(program: Program, table: Table) -> dict[str, Ints]:
    """By bound, the rows in dispatch of the constraints over steps, as [constraint, step]."""
    is_total, found = _is_total(table).ravel(), {}
    for bound, family in FAMILIES.items() if table.rows else ():
        rows = program.rows(family)[~is_total, 0, :, 0]
        found[bound] = rows[rows[:, 0] >= 0]
    return found


def period_rows(program: Program, table: Table) -> Ints:
    found = [program.rows(family)[_is_total(table).ravel()] for family in FAMILIES.values()]
    return np.concatenate([rows[rows >= 0] for rows in found])


def carried(program: Program) -> dict[str, Budget]:
    """By bound, what the blocks hand on."""
    levels = {bound: program.columns(f"{family}_carried") for bound, family in FAMILIES.items()}
    return {
        bound: Budget(Level(columns, partial(always, np.zeros((len(columns), 1, 1, 1)))))
        for bound, columns in levels.items()
        if len(columns)
    }


def with_slack_shared(program: Program, x: Floats, extremes: Floats) -> Floats:
    """The schedule, in which each block is allowed what it uses of a bound over the period, and a
    part of the rest to meet errors with. That goes by how much more the block could use between
    these parameters, so a bound that cannot bind binds no block."""
    x, span = x.copy(), (extremes.min(axis=0), extremes.max(axis=0))
    lower, upper = program.lower.span(*span)[0], program.upper.span(*span)[1]
    for bound, (level, _) in carried(program).items():
        family, sign = FAMILIES[bound], BOUNDS[bound]
        is_term = np.ones(len(x), dtype=bool)
        for columns in (program.columns(f"{family}_{name}") for name in ("saved", "spent")):
            is_term[columns[columns >= 0]] = False
        of_terms = x * is_term
        for rows, levels in zip(program.rows(family), level.columns[:, 0, :, 0], strict=True):
            if levels[0] < 0:
                continue
            ends = np.flatnonzero(rows[0] >= 0)
            matrix, shares = (
                sign * program.matrix[rows[0, ends, 0]],
                sign * program.rhs.constant[rows[0, ends, 0]],
            )
            used, entries = matrix @ of_terms, matrix.tocoo()
            edge = np.where(entries.data > 0, upper[entries.col], lower[entries.col])
            more = np.where(is_term[entries.col], entries.data * (edge - x[entries.col]), 0.0)
            room = np.bincount(entries.row, more, len(ends)).clip(min=0)
            if not 0 < room.sum() < np.inf:
                room = np.diff(ends, prepend=-1)
            allowed = used + max(shares.sum() - used.sum(), 0.0) * room / room.sum()
            x[levels] = np.cumsum(np.bincount(ends, shares - allowed))
    return x


class _Schedule:
    """Finds the columns that terms name."""

    def __init__(self, groups: Sequence[DeviceGroup], exports: Exports) -> None:
        self._groups, self._exports = {group.table.name: group for group in groups}, exports
        self._owners: dict[tuple[str, str | None], list[int]] = {}
        for table, group in self._groups.items():
            for at, name in enumerate(group.table.texts("id")):
                # A fleet's rows are its slots.
                name_in_case = name.rpartition(" car ")[0] if table == "fleets" else name
                for key in (name_in_case, None):
                    self._owners.setdefault((table, key), []).append(at)
        self._meters = {table: group.table.meters() for table, group in self._groups.items()}

    def terms(self, terms: Sequence[Term]) -> Terms:
        found: list[tuple[Numbers, Ints]] = []
        for term in terms:
            if term.table == PCC:
                found.append((term.factor, self._exports.total_kw))
            elif term.table == COUPLINGS:
                by_id = self._exports.by_coupling_kw.items()
                found += [(term.factor, at) for name, at in by_id if term.id in (name, None)]
            # A car that has no part in the period has no columns.
            elif owners := self._owners.get((term.table, term.id)):
                group = self._groups[term.table]
                if term.quantity in group.readings:
                    parts = group.readings[term.quantity]
                    found += [(term.factor * factor, at[owners]) for factor, at in parts]
                else:
                    found.append((term.factor, self._level(group, term.quantity, owners)))
        return found

    def _level(self, group: DeviceGroup, quantity: str, owners: list[int]) -> Ints:
        """A state in which it is not followed has that from which its call starts."""
        return np.asarray(group.levels[quantity].columns[owners][:, group.table.period.under])

    def is_behind_one_meter(self, terms: Sequence[Term]) -> bool:
        meters = {
            self._meters[term.table][at]
            for term in terms
            for at in self._owners.get((term.table, term.id), ())
        }
        return len(meters) == 1 and all(term.table in self._groups for term in terms)
