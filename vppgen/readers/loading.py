"""Read a case or a sample, change single fields by their dotted paths, and validate it."""

import copy
import datetime
import re
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from vppgen import limits
from vppgen.case.fields import FORMAT_VERSION, TABLES, Case, readings_of, signals_of, with_readings
from vppgen.case.filling import fill_products, with_rules_for_devices
from vppgen.case.parsing import parse, suggestion
from vppgen.case.products import Sale
from vppgen.case.readings import Reading, Readings
from vppgen.case.references import SignalFile
from vppgen.case.rules import matrix_size_faults, rule_faults, sample_faults, table_size_faults
from vppgen.case.slips import history_doubts, history_warnings, slip_warnings, unit_faults
from vppgen.case.timeline import Timeline
from vppgen.case.uncertainty import Sample
from vppgen.case.values import checked_day, shown
from vppgen.cells import is_frame
from vppgen.errors import CaseWarning, Fault, InputError
from vppgen.files import PathLike
from vppgen.readers.context import ProfileFile, TableFile
from vppgen.readers.inlining import Inliner, WholeSeries, is_reference
from vppgen.readers.moving import date_daily_stays, move_lists, move_raw, require_movable
from vppgen.readers.opening import is_hdf5
from vppgen.readers.sheet import BadFile, check_nesting, parsed_json, read_bytes
from vppgen.readers.signal_references import resolve_signals, signal_places
from vppgen.readers.state import StateSource, with_state
from vppgen.readers.table_files import drop_idle_meters

CaseSource: TypeAlias = Case | Mapping[str, Any] | PathLike
SampleSource: TypeAlias = Sample | Mapping[str, Any] | PathLike | None
_FILE_OPTIONS = TableFile.model_fields | ProfileFile.model_fields | SignalFile.model_fields
_LEFT_OUT_IF_NULL = {*TABLES, "products", "profiles", "history", "uncertainty", "model"}


def load_case(
    source: CaseSource,
    overrides: Mapping[str, object] | None = None,
    *,
    date: datetime.date | str | None = None,
    state: "StateSource | None" = None,
) -> Case:
    """Read a case from a JSON or HDF5 file, a dict or another case, and check it.

    `overrides` maps dotted paths to new values: `{"product.ramp_minutes": 2}`. `date` moves the
    period to that day, with the lists and cars that are written in the case. `state` is a file or
    a DataFrame of the levels at which the stores start.
    Raises `InputError` with every fault found, and warns with `CaseWarning`.
    """
    case, notes = case_and_notes(source, overrides, date=date, state=state)
    is_changed = bool(overrides or date) or state is not None
    # A `Case` has had its warnings.
    for note in notes if is_changed or not isinstance(source, Case) else ():
        warnings.warn(note, CaseWarning, stacklevel=2)
    return case


def case_and_notes(
    source: CaseSource,
    overrides: Mapping[str, object] | None = None,
    folder: Path | None = None,
    dated: WholeSeries | None = None,
    date: datetime.date | str | None = None,
    state: "StateSource | None" = None,
    given: dict[str, Any] | None = None,
) -> tuple[Case, list[str]]:
    """The case and its warnings. Files lie in `folder`, else beside the case or in the current one.

    `dated` receives the whole of each time-stamped series, of which a case keeps a few days.
    `given` receives the raw case with its tables read, and its series not yet.
    """
    raw, name, faults = _raw(source)
    if not isinstance(raw, dict):
        raise InputError(f"must be an object, not {shown(raw)}", name)
    raw.pop("$schema", None)
    waiting = apply_overrides(raw, copy.deepcopy(dict(overrides or {})))
    for key in [key for key in raw if raw[key] is None and key in _LEFT_OUT_IF_NULL]:
        del raw[key]
    filled = fill_products(raw)
    move = None if date is None else move_raw(raw, _checked_date(date))
    if move and "duration_hours" in filled[0]:
        del raw["product"]["duration_hours"]
        fill_products(raw)
    version = raw.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        message = f"{version} is newer than this vppgen reads ({FORMAT_VERSION}); upgrade vppgen"
        raise InputError([Fault(message, field="format_version")], name)

    files = Inliner(raw, folder or Path(name or "case").parent, faults, dated)
    resolve_signals(raw, files.context.folder, faults)
    for inline in (files.inline_tables, files.inline_series):
        if given is not None and inline == files.inline_series and not faults:
            for path in waiting:
                raise InputError(f"cannot set {path}: it lies within a file")
            given |= copy.deepcopy(raw)
        inline()
        waiting = {} if faults else apply_overrides(raw, waiting, files.tables.lacking)
    earlier, of_move = _earlier_readings(source).without(overrides or ()), []
    if move:
        require_movable(earlier, move.new.start.date())
        of_move = move_lists(raw, move, files.undated_series())
    date_daily_stays(raw, faults)
    drop_idle_meters(raw, files.context.idle_meters)
    if too_large := table_size_faults(raw):
        raise InputError(too_large, name)
    case: Case = parse(Case, raw, faults)
    faults += rule_faults(case)
    if faults := faults or matrix_size_faults(case) or unit_faults(case, Timeline.of(case).day):
        raise InputError(files.located(faults), name)
    case = with_rules_for_devices(case, filled)
    notes, measured = files.notes + of_move, list[Reading]()
    if state is not None:
        case, measured, lacking = with_state(case, state)
        notes += lacking
    with_readings(case, Readings((*earlier.all, *files.readings(), *measured)))
    notes += history_doubts(case, Timeline.of(case).day)
    return case, notes + slip_warnings(case) + history_warnings(case)


def _checked_date(date: object) -> datetime.date:
    try:
        return checked_day(date)
    except ValueError as error:
        raise InputError(f"the date {error}") from None


def load_sample(source: SampleSource, case: Case) -> Sample:
    raw, name, faults = _raw({} if source is None else source)
    if isinstance(source, Mapping):
        clock = case.model_dump(mode="json", include={"time", "product", "currency"})
        Inliner(clock, Path(), faults).align_sample(raw)
    sample: Sample = parse(Sample, raw, faults)
    if faults := [*faults, *sample_faults(sample, case)]:
        raise InputError(faults, name or "the sample")
    return sample


def _earlier_readings(source: CaseSource) -> Readings:
    if isinstance(source, Case):
        return readings_of(source)
    if isinstance(source, Mapping) or not is_hdf5(Path(source)):
        return Readings()
    from vppgen.readers.hdf5 import opened

    with opened(Path(source)) as file:
        return Readings.stored_in(file.attrs)


def _raw(source: CaseSource | Sample) -> tuple[Any, str | None, list[Fault]]:
    """The source as plain data of our own, its name for messages, and faults in its syntax."""
    if isinstance(source, Case | Sample):
        raw = source.model_dump(mode="json", warnings=False)
        if isinstance(source, Case):
            raw["product"] = as_stated(source.product)
            del raw["products"]
            if source.products:
                raw["products"] = list(map(as_stated, source.products))
            restore_signals(raw, source)
        return raw, None, []
    faults: list[Fault] = []
    name = None if isinstance(source, Mapping) else str(source)
    try:
        if isinstance(source, Mapping):
            check_nesting(dict(source))
            return copy.deepcopy(dict(source)), None, []
        if is_hdf5(Path(source)):
            from vppgen.readers.hdf5 import read_hdf5_case

            return read_hdf5_case(Path(source)), name, faults
        return parsed_json(read_bytes(Path(source)), faults), name, faults
    except BadFile as error:
        raise InputError(str(error), name) from None


def restore_signals(raw: dict[str, Any], case: Case) -> None:
    """A dump of the case names a signal that was given as a Series, but lacks its values."""
    for (owner, key, _), signal in zip(signal_places(raw), signals_of(case), strict=False):
        if isinstance(signal, SignalFile):
            owner[key] = signal.as_given()


def as_stated(product: object) -> object:
    """Without what its preset has filled."""
    if isinstance(product, Sale):
        return product.model_dump(mode="json", exclude_unset=True, warnings=False)
    return product


def apply_overrides(
    raw: Any, changes: Mapping[str, object], lacking: Mapping[str, Collection[str]] | None = None
) -> dict[str, object]:
    """Set `product.ramp_minutes` or `batteries.bess0.capacity_kwh`: rows go by id or position.

    Returns those whose path leads into a file that is yet to be read. `lacking` has, by table,
    the ids of homes with no such device, which must not pass for positions.
    """
    lacking = lacking or {}
    return {path: value for path, value in changes.items() if not _apply(raw, path, value, lacking)}


def _apply(raw: Any, path: str, value: object, lacking: Mapping[str, Collection[str]]) -> bool:
    keys = re.sub(r"\[([^\]]*)\]", r".\1", path).split(".")
    if len(keys) > limits.NESTING:
        raise InputError(f"cannot set {path[:200]}: the path is too long")
    if keys[1:] and keys[1] in lacking.get(keys[0], ()):
        raise InputError(f"cannot set {path}: the home '{keys[1]}' has no {keys[0]}")
    node = raw
    while True:
        if isinstance(node, list):
            is_of_file = keys[0].isdecimal() and bool(_FILE_OPTIONS.keys() & keys[1:2])
            if any(map(is_reference, node)) and not is_of_file:
                return False
            key, keys = _find_row(node, keys, path)
        elif isinstance(node, dict):
            is_profiles = node is raw.get("profiles") and (len(keys) == 1 or keys[0] in node)
            is_file = "file" in node and "distribution" not in node and not is_profiles
            if is_file and keys[0] not in _FILE_OPTIONS:
                return False
            key, keys = keys[0], keys[1:]
            if keys and node.get(key) is None:
                node[key] = {}
        else:
            raise InputError(f"cannot set {path}: '{keys[0]}' would be inside a plain value")
        if not keys:
            node[key] = value
            return True
        if is_frame(node[key]):
            node[key] = {"file": node[key]}
        node = node[key]


def _find_row(rows: list[Any], keys: list[str], path: str) -> tuple[Any, list[str]]:
    # A product's id is by default its preset.
    ids = [row.get("id", row.get("preset")) if isinstance(row, dict) else None for row in rows]
    # An id may itself contain dots.
    for length in range(len(keys), 0, -1):
        if (row_id := ".".join(keys[:length])) in ids:
            return ids.index(row_id), keys[length:]
    if keys[0].isdecimal() and int(keys[0]) < len(rows):
        return int(keys[0]), keys[1:]
    hint = suggestion(keys[0], (row_id for row_id in ids if isinstance(row_id, str)))
    raise InputError(f"cannot set {path}: no row has the id or position '{keys[0]}'{hint}")
