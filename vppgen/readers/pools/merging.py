"""`merge`: several cases as one pool."""

import datetime
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any, TypeAlias

from vppgen.case.fields import FORMAT_VERSION, TABLES, Case, grid_of, readings_of, table_counts
from vppgen.case.grid import LIMITS, Network, roots_of
from vppgen.case.parsing import suggestion
from vppgen.case.timeline import Timeline
from vppgen.errors import InputError, some_of
from vppgen.files import PathLike
from vppgen.readers.grids.draft import Imported
from vppgen.readers.inlining import table_owner
from vppgen.readers.loading import CaseSource
from vppgen.readers.pools.agreement import shared_sections
from vppgen.readers.pools.members import SEPARATOR, Member, series_places
from vppgen.readers.pools.written import as_written
from vppgen.readers.state import StateSource
from vppgen.readers.writing import rebased, save_case, write_raw

Source: TypeAlias = CaseSource | Imported


@dataclass(frozen=True, kw_only=True, eq=False)
class Merged:
    """The answer of `merge`."""

    case: Case
    notes: tuple[str, ...] = field(repr=False)
    """What it did, which the case's `notes` hold too; then any warnings."""
    _raw: dict[str, Any] = field(repr=False)

    @property
    def counts(self) -> dict[str, int]:
        """Of the rows in each table."""
        return table_counts(self.case)

    def write(self, path: PathLike, *, overwrite: bool = False) -> list[Path]:
        """As one `.json` whose series stay in their files, or as an `.h5` that holds them."""
        if Path(path).suffix.lower() != ".json":
            return save_case(self.case, path, overwrite=overwrite)
        return write_raw(rebased(self._raw, Path(path).parent), Path(path), False, overwrite)


def merge(
    *cases: Source | tuple[Source, str] | list[Source | tuple[Source, str]],
    name: str | None = None,
    overrides: Mapping[str, object] | None = None,
    date: datetime.date | str | None = None,
    state: "StateSource | None" = None,
) -> Merged:
    """Join cases into one pool. Each grid keeps its own coupling point, unless `"case.json@BUS"` or
    `(case, "BUS")` hangs it on a bus of the first.

    Ids get their case's label, as in `north/cellar`. `overrides` and `date` change each case before
    it joins, and `state` is the pool's. Raises `InputError` if the cases differ in their clock,
    currency, products, prices or errors.
    """
    given = [part for case in cases for part in (case if isinstance(case, list) else [case])]
    if len(given) < 2:
        raise InputError("give at least two cases to merge")
    members = list(_members(given, overrides, date))
    raw, notes = shared_sections(members)
    labels = [member.label for member in members]
    notes.insert(0, f"Each id begins with its case's label and {SEPARATOR}: {some_of(labels)}.")
    if any(member.needs_coupling for member in members):
        notes += _couple(members)
    for member in members:
        for table in TABLES:
            if rows := table_owner(member.raw, table).get(table):
                owner = raw.setdefault("network", {}) if table in Network.model_fields else raw
                owner.setdefault(table, []).extend(rows)
    used = {owner[key] for owner, key in series_places(raw) if isinstance(owner.get(key), str)}
    for key in ("profiles", "history"):
        every = (pair for member in members for pair in member.raw.get(key, {}).items())
        raw[key] = {name: series for name, series in every if name in used}
    notes += _of_dated_cars(members)
    text = "\n".join([*notes, *_earlier_notes(members)])
    head = {"format_version": FORMAT_VERSION, "name": name or _name(labels), "notes": text}
    try:
        pool = as_written(head | raw, state=state)
    except InputError as error:
        raise InputError(error.faults, "the pool") if error.faults else error from None
    of_files = [
        f"{member.label}: {text}"
        for member in members
        for text in member.written.warnings
        if text in readings_of(member.case).warnings and not _is_among(text, pool.warnings)
    ]
    return Merged(case=pool.case, notes=(*notes, *of_files, *pool.warnings), _raw=pool.raw)


def _is_among(warning: str, others: Sequence[str]) -> bool:
    """Whatever path they give its file."""
    return any(other.endswith(warning.partition(": ")[2]) for other in others)


def _name(labels: Sequence[str]) -> str:
    return f"Pool of {len(labels)} cases" if labels[3:] else " + ".join(labels)


def _members(
    given: Sequence[Any], overrides: Mapping[str, object] | None, date: datetime.date | str | None
) -> Iterator[Member]:
    taken: set[str] = set()
    for source, bus in map(_with_bus, given):
        written = as_written(
            source.case if isinstance(source, Imported) else source, overrides, date
        )
        stem = written.case.name
        if isinstance(source, str | os.PathLike):
            path = Path(source).absolute()
            stem = path.parent.resolve().name if path.stem == "case" else path.stem
        stem = stem.replace(SEPARATOR, "-") or "case"
        numbered = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
        taken.add(label := next(label for label in numbered if label not in taken))
        yield Member(label, written, bus)


def _with_bus(source: Any) -> tuple[Any, str | None]:
    if isinstance(source, tuple):
        return source[0], str(source[1])
    if isinstance(source, str | os.PathLike) and not os.path.exists(text := os.fspath(source)):
        # Both a file's name and a bus's may hold an @.
        for at in (at for at, mark in enumerate(text) if mark == "@"):
            if os.path.isfile(text[:at]):
                return text[:at], text[at + 1 :]
    return source, None


def _couple(members: Sequence[Member]) -> list[str]:
    first, notes = members[0], []
    for member in members:
        network, host = member.case.network or Network(), _host_bus(first, member)
        if network.couplings and any(getattr(network, name) is not None for name in LIMITS):
            raise InputError(
                f"{member.label} limits the sum of its coupling points under `network`, which in "
                "a pool would limit all; state that as a constraint on `pcc`"
            )
        member.give_coupling(host)
        if host:
            notes.append(
                f"{member.label} hangs on the bus {host['id']} by the branch {member.label}, which "
                "has no impedance and no rating. It takes that bus's voltage in per unit, and "
                "keeps its limits on import and export."
            )
    apart = [member.label for member in members if member.host_bus is None]
    return [f"Have their own coupling point, voltage and limits: {some_of(apart)}.", *notes]


def _host_bus(first: Member, member: Member) -> dict[str, Any] | None:
    if (bus := member.host_bus) is None:
        return None
    refusal = f"cannot hang {member.label} on the bus '{bus}'"
    if member is first:
        raise InputError(f"{refusal}: it is the first case, on whose buses the others hang")
    if (grid := grid_of(first.case)) is None:
        raise InputError(f"{refusal}: the first case, {first.label}, has no grid")
    if bus not in (known := [row.id for row in grid.buses]):
        raise InputError(f"{refusal}: {first.label} has no such bus{suggestion(bus, known)}")
    if len(roots_of(member.case.network or Network())) > 1:
        raise InputError(f"{refusal}: it has several coupling points")
    return dict(first.raw["network"]["buses"][known.index(bus)])


def _of_dated_cars(members: Sequence[Member]) -> list[str]:
    labels = [
        member.label
        for member in members
        if any(row.zone and row.field == "ev_sessions" for row in readings_of(member.case).all)
    ]
    day = f"{Timeline.of(members[0].case).edge(0):%Y-%m-%d}"
    note = (
        f"The cars that files gave with dates are those for {day}; for another day's, merge again"
    )
    return [f"{note} with --date: {some_of(labels)}."] if labels else []


def _earlier_notes(members: Sequence[Member]) -> list[str]:
    """Each line once, with the cases that have it."""
    labels: dict[str, list[str]] = {}
    for member in members:
        for line in dict.fromkeys((member.case.notes or "").splitlines()):
            labels.setdefault(line, []).append(member.label)
    return [
        line if len(have_it) == len(members) else f"{', '.join(have_it)}: {line}"
        for line, have_it in labels.items()
        if line.strip()
    ]
