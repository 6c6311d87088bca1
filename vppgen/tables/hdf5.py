"""HDF5 as plain data: numbers and text, from this file alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from vppgen import limits
from vppgen.tables.sheet import BadFile, Cell, Sheet, check_cells, read_bytes


class Reader:
    """Counts what it reads, and refuses before it allocates too much."""

    def __init__(self) -> None:
        self._cells = self._bytes = 0

    def children(self, group: h5py.Group) -> dict[str, Any]:
        self._cells += 1000 * len(group)
        check_cells(self._cells)
        for name in group:
            if isinstance(group.get(name, getlink=True), h5py.ExternalLink):
                raise BadFile(
                    f"links to another file at {group.name}/{name}, which is not followed"
                )
        # MATLAB keeps its bookkeeping under names with a hash sign.
        parts = {name: group[name] for name in group if not name.startswith("#")}
        return {name: own for name, own in parts.items() if not isinstance(own, h5py.Datatype)}

    def array(self, dataset: h5py.Dataset) -> np.ndarray:
        if dataset.external or dataset.is_virtual:
            raise BadFile(f"keeps {dataset.name} in another file, which is not followed")
        self._cells += (dataset.size or 0) * len(dataset.dtype.names or " ")
        self._bytes += (dataset.size or 0) * dataset.dtype.itemsize
        check_cells(self._cells)
        if self._bytes > 2 * limits.FILE_BYTES:
            raise BadFile(f"unpacks to more than the limit, at {dataset.name}")
        return np.asarray(dataset[()])

    def sheet(self, node: h5py.Group | h5py.Dataset) -> Sheet:
        """Of a group with a dataset per column, or of one dataset."""
        if isinstance(node, h5py.Group):
            parts = self.children(node)
            if not all(isinstance(part, h5py.Dataset) for part in parts.values()):
                raise BadFile(f"has groups within {node.name}, where a dataset per column belongs")
            arrays = {name: self.array(part) for name, part in parts.items()}
        elif (array := self.array(node)).dtype.names:
            arrays = {name: array[name] for name in array.dtype.names}
        else:
            arrays = {node.name.rpartition("/")[2]: array}
        columns = {name: cells(array, f"{node.name}: {name}") for name, array in arrays.items()}
        if len(lengths := {len(column) for column in columns.values()}) > 1:
            raise BadFile(f"has columns of the lengths {sorted(lengths)} in {node.name}")
        rows: list[list[Cell]] = [list(columns), *map(list, zip(*columns.values(), strict=True))]
        return Sheet(rows, list(range(len(rows))))


def cells(array: np.ndarray, place: str) -> list[Cell]:
    """A vector, which may be stored as a row or a column. NaN is an empty cell."""
    if sum(length > 1 for length in array.shape) > 1:
        raise BadFile(f"has a matrix at {place}, where a list belongs")
    if array.dtype.kind == "f":
        # Through its shortest spelling, a 32-bit 0.95 stays 0.95.
        exact = array if array.dtype.itemsize == 8 else array.astype(str).astype(float)
        return ["" if value != value else value for value in exact.ravel().tolist()]
    if array.dtype.kind in "iu":
        return [
            str(value) if abs(value) > 2**53 else float(value) for value in array.ravel().tolist()
        ]
    texts = array.ravel().tolist()
    if array.dtype.kind not in "OSU" or not all(isinstance(text, bytes | str) for text in texts):
        raise BadFile(f"has neither numbers nor text at {place}")
    return [text.decode() if isinstance(text, bytes) else text for text in texts]


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    read_bytes(path, start_only=True)
    try:
        with h5py.File(path, "r") as file:
            yield file
    except BadFile:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise BadFile(f"is not readable HDF5: {error}") from None


def hdf5_sheet(path: Path, wanted: str, name: str | None) -> Sheet:
    reader = Reader()
    with opened(path) as node:
        for part in (name or "").split("/"):
            known = reader.children(node) if isinstance(node, h5py.Group) else {}
            if part and part not in known:
                raise BadFile(f"has no {name}; {node.name} holds {', '.join(known) or 'nothing'}")
            node = known[part] if part else node
        while name is None and isinstance(node, h5py.Group):
            known = reader.children(node)
            groups = [own for own, part in known.items() if isinstance(part, h5py.Group)]
            if not groups and not (wanted in known and known[wanted].dtype.names):
                if len(known) != 1:
                    break
            elif wanted not in known and len(known) > 1:
                raise BadFile(f'holds {", ".join(known)}; name one with "dataset"')
            node = known[wanted if wanted in known else next(iter(known))]
        if "pandas_type" in node.attrs:
            raise BadFile("is a pandas store, which can hold pickles; write it as CSV instead")
        return reader.sheet(node)
