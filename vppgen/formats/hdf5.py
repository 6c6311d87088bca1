"""What vppgen's HDF5 files share: a kind, a version and the case that they came from."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import h5py
import numpy as np

from vppgen.case.fields import Case, case_json, keep_presets, presets_of, readings_of, with_readings
from vppgen.case.presets import Preset
from vppgen.case.readings import Readings
from vppgen.errors import InputError
from vppgen.files import PathLike, buffered
from vppgen.readers.loading import case_and_notes
from vppgen.uncertainty.samples import Samples
from vppgen.uncertainty.space import SampleSpace
from vppgen.version import __version__


@contextmanager
def creating(path: PathLike, kind: str, version: int, case: Case) -> Iterator[h5py.File]:
    with buffered(path) as content, h5py.File(content, "w") as file:
        file.attrs.update(format=kind, format_version=version, vppgen_version=__version__)
        file["case"] = case_json(case)
        for number, preset in enumerate(presets_of(case), 1):
            file["preset" if number == 1 else f"preset_{number}"] = preset.model_dump_json()
        readings_of(case).store_in(file.attrs)
        yield file


@contextmanager
def opening(path: PathLike, kind: str, newest: int) -> Iterator[tuple[h5py.File, Case]]:
    try:
        with h5py.File(path, "r") as file:
            if file.attrs.get("format") != kind:
                raise InputError(f"is not a {kind} file", str(path))
            if (version := file.attrs["format_version"]) > newest:
                message = f"has the newer format version {version}; upgrade vppgen"
                raise InputError(message, str(path))
            case = case_and_notes(json.loads(file["case"][()]))[0]
            presets = (file[name][()] for name in file if name.startswith("preset"))
            keep_presets(case, list(map(Preset.model_validate_json, presets)))
            yield file, with_readings(case, Readings.stored_in(file.attrs))
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"cannot be read as a {kind} file: {error}", str(path)) from None


def kind_of(path: PathLike) -> object:
    """None if that cannot be told; `opening` then says why."""
    with suppress(OSError), h5py.File(path, "r") as file:
        return file.attrs.get("format")
    return None


def put(group: h5py.Group, **arrays: Any) -> None:
    for name, array in arrays.items():
        group.create_dataset(name, data=array, compression="gzip" if np.size(array) > 256 else None)


def get(group: h5py.Group, *names: str) -> list[Any]:
    return [group[name][()] for name in names]


def put_samples(parent: h5py.Group, samples: Samples) -> None:
    group = parent.create_group("samples")
    for name, values in samples.arrays.items():
        put(group, **{name: values.astype(np.uint8) if values.dtype == bool else values})


def get_samples(parent: h5py.Group, space: SampleSpace) -> Samples:
    """In the order in which they were drawn, where HDF5 lists them by the alphabet."""
    group, drawn = parent["samples"], space.extremes(0.0).arrays
    names = (name for name in {**drawn, **group} if isinstance(group.get(name), h5py.Dataset))
    arrays = ((name, group[name][()]) for name in names)
    return Samples(
        {
            name: values.astype(bool if values.dtype == np.uint8 else float)
            for name, values in arrays
        }
    )


def fixed_width(texts: Sequence[str]) -> np.ndarray:
    """UTF-8 strings that compress, unlike those of variable length."""
    encoded = [text.encode() for text in texts]
    return np.array(encoded, dtype=h5py.string_dtype(length=max(map(len, encoded), default=1)))
