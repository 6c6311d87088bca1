"""Keep a raw case's signals as references that hold from any folder. No file is opened."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vppgen.case.parsing import UNREADABLE, parse
from vppgen.case.references import IN_MEMORY, Recording, SignalFile
from vppgen.cells import is_counted, is_frame
from vppgen.errors import Fault
from vppgen.readers.context import Context, priced_records
from vppgen.readers.opening import path_of


def signal_places(raw: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str, Fault]]:
    """Each object that may name a signal, its key there, and its place for messages."""
    yield raw, "frequency", Fault("", field="frequency")
    for key, label, record in priced_records(raw):
        if key != "market":
            yield record, "signal", Fault("", key, label, "signal")


def resolve_signals(raw: dict[str, Any], folder: Path, faults: list[Fault]) -> None:
    for owner, key, place in signal_places(raw):
        given: Any = owner.get(key)
        # A product's signal may also be a series like any other.
        if key == "signal" and not isinstance(given, dict):
            if not is_frame(given) or is_counted(given):
                continue
        elif given is None or isinstance(given, SignalFile):
            continue
        found: list[Fault] = []
        if is_frame(given) or isinstance(given, str | os.PathLike):
            given = {"file": given}
        if isinstance(given, dict):
            owner[key] = _resolved(given, folder, found)
        else:
            found.append(Fault('must name a time-stamped file of Hz, as {"file": "f.csv"}'))
        for fault in found:
            field = ".".join(filter(None, (key, fault.field)))
            faults.append(replace(place, message=fault.message, field=field))
            owner[key] = UNREADABLE


def _resolved(given: dict[str, Any], folder: Path, faults: list[Fault]) -> SignalFile | None:
    file: Any = given.get("file")
    if is_held := is_frame(file) or isinstance(file, Recording):
        given = given | {"file": IN_MEMORY}
    elif isinstance(file, os.PathLike):
        given = given | {"file": os.fspath(file)}
    reference: SignalFile = parse(SignalFile, given, faults)
    if faults:
        return None
    if is_held:
        try:
            return reference.holding(_recorded(file, reference) if is_frame(file) else file)
        except ValueError as error:
            faults.append(Fault(f"the {type(file).__name__} {error}"))
            return None
    if reference.file == IN_MEMORY:
        return reference
    path = os.path.realpath(path_of(reference, Context(folder)))
    return reference.model_copy(update={"file": path})


def _recorded(frame: Any, reference: SignalFile) -> Recording:
    import pandas as pd

    if reference.per or reference.where:
        raise ValueError('takes no "per" and no "where"; apply them in pandas')
    if frame.ndim == 2:
        frame = frame[reference.column] if reference.column in frame else frame.squeeze("columns")
    if frame.ndim == 2:
        raise ValueError('has several columns; name one in full with "column"')
    if not isinstance(index := frame.index, pd.DatetimeIndex) or index.hasnans:
        raise ValueError("needs a DatetimeIndex with a time in every row")
    try:
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError("holds values that are no numbers") from None
    if index.tz is None:
        return Recording(index.to_numpy("datetime64[us]"), values)
    return Recording(index.tz_convert(None).to_numpy("datetime64[us]").view(np.int64) / 1e6, values)


def relocate_signals(raw: dict[str, Any], folder: Path, prefix: str) -> dict[str, Recording]:
    """For a case that is saved in `folder`: files within it are named from there, so that they
    can move together. Returns the recordings that must be written beside it, by file name."""
    recordings, home = {}, os.path.realpath(folder)
    for number, (owner, key, place) in enumerate(signal_places(raw)):
        if not isinstance(reference := owner.get(key), dict):
            continue
        if isinstance(file := reference["file"], Recording):
            name = f"{prefix}{key}{number - 1 if place.id else ''}.npz"
            recordings[name], reference["file"] = file, name
            reference.pop("column", None)
        elif Path(file).is_relative_to(home):
            reference["file"] = Path(file).relative_to(home).as_posix()
    return recordings
