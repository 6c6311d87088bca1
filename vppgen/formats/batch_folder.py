"""A batch on disk."""

import hashlib
import re
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

import h5py
import numpy as np

from vppgen.case.fields import Case, case_hash
from vppgen.errors import InputError
from vppgen.files import PathLike, check_writable, listed, staged
from vppgen.formats import hdf5
from vppgen.formats.batch import (
    Batch,
    BlockEntry,
    Entry,
    Manifest,
    Schedules,
    block_tags,
    manifest_text,
    read_manifest,
)
from vppgen.formats.model_file import get_program, put_program, read_program
from vppgen.formats.problem_file import problem_bytes, write_problem
from vppgen.program.program import Goal, Program
from vppgen.uncertainty.space import SampleSpace
from vppgen.version import __version__

_SAMPLES_KIND, _SAMPLES_VERSION = "vppgen-samples", 1
_BLOCKS_KIND, _BLOCKS_VERSION = "vppgen-blocks", 1
DAY_FILE = "day.h5"
_PROBLEM_FILE = re.compile(r"(capacity|cost)(_b\d+)?_s\d+(_q\d+p?)?\.(mps|lp)")
_LONGEST_NUMBER = 24


def _bytes_needed(batch: Batch) -> int:
    program, count = batch.program, len(batch.samples)
    line_bytes = _LONGEST_NUMBER + 20 + max(map(len, program.row_names + program.column_names))
    varying = sum(int(part.varies.sum()) for part in (program.rhs, program.lower, program.upper))
    problems = _problem_count(batch)
    needed = count * varying * line_bytes + 200 * problems + batch.parameters.nbytes
    if batch.fixed is not None:
        needed += batch.fixed.binaries.size * line_bytes
    if batch.expand:
        goal: Goal = "cost" if batch.solved_kw else "capacity"
        one = problem_bytes(batch.format, program, program.problem(goal, batch.parameters[0]))
        # A file takes whole blocks, and other samples may spell longer.
        needed += problems * (round(1.02 * len(one)) + 4096)
    return needed


def _problem_count(batch: Batch) -> int:
    return len(batch.samples) * (len(batch.solved_kw) + (batch.fixed is None))


def _check_room(batches: Sequence[Batch], folder: PathLike) -> None:
    """Refuse a batch that cannot fit, before any of it is written."""
    needed, problems = (sum(map(count, batches)) for count in (_bytes_needed, _problem_count))
    free = shutil.disk_usage(check_writable(folder)).free
    if needed > free:
        way_out = "leave out --expand, or use" if batches[0].expand else "use"
        raise InputError(
            f"{problems:,} problems need about {needed / 1e9:,.1f} GB, and the disk of {folder} "
            f"has {free / 1e9:,.1f} GB free; {way_out} fewer samples or steps"
        )


def write_batch(
    batches: Sequence[Batch],
    folder: PathLike,
    write_base: Callable[[Path], None],
    blocks: Sequence[BlockEntry] = (),
) -> list[Path]:
    """One batch, or one for each of a day's `blocks`. `write_base` puts the base models, and
    `model.h5` or `day.h5`, into the folder that it is given."""
    _check_room(batches, folder)
    with staged(folder) as scratch:
        write_base(scratch)
        _write_files(batches, scratch, blocks)
        files = listed(scratch, folder)
    # An earlier batch's whole problems would be taken for this one's. Solutions stay.
    expanded = (batch for batch in batches if batch.expand)
    current = {f"{entry.name}.{batch.format}" for batch in expanded for entry in batch.entries}
    for file in Path(folder, "problems").iterdir():
        if _PROBLEM_FILE.fullmatch(file.name) and file.name not in current:
            file.unlink()
    return files


def _write_files(batches: Sequence[Batch], scratch: Path, blocks: Sequence[BlockEntry]) -> None:
    first, entries = batches[0], _entries(batches)
    with (scratch / "patches.csv").open("w", encoding="ascii", newline="") as file:
        file.write("patch,kind,name,value\n")
        for batch in batches:
            file.writelines(batch.patch_texts())
    if blocks:
        with hdf5.creating(scratch / "blocks.h5", _BLOCKS_KIND, _BLOCKS_VERSION, first.case) as h5:
            for batch in batches:
                group = h5.create_group(batch.block)
                put_program(
                    group.create_group("model"), batch.program, batch.parameters[0], batch.relax
                )
                _put_samples(group, batch)
    else:
        with hdf5.creating(
            scratch / "samples.h5", _SAMPLES_KIND, _SAMPLES_VERSION, first.case
        ) as h5:
            _put_samples(h5, first)
    (scratch / "problems").mkdir()
    for batch in batches:
        for entry in batch.entries if batch.expand else ():
            path = scratch / "problems" / f"{entry.name}.{batch.format}"
            write_problem(path, batch.program, batch.problem(entry))
    stored = ["blocks.h5", DAY_FILE] if blocks else ["samples.h5"]
    hashed = [*sorted({entry.model for entry in entries}), "patches.csv", *stored]
    manifest = Manifest(
        format="vppgen-batch",
        format_version=1,
        version=__version__,
        name=first.case.name,
        case_hash=case_hash(first.case),
        fingerprint=_fingerprint([batch.program for batch in batches]),
        seed=first.seed,
        samples=max(len(batch.samples) for batch in batches),
        quantities_kw=tuple(first.quantities_kw.tolist()),
        integers=first.integers,
        problem_format=first.format,
        expanded=first.expand,
        price_row=None if blocks else first.program.row_names[first.program.quantity_rows.item()],
        sha256={name: _sha256(scratch / name) for name in hashed},
        blocks=tuple(blocks),
        problems=entries,
    )
    (scratch / "manifest.json").write_text(manifest_text(manifest), "utf-8", newline="")


def _put_samples(group: h5py.Group, batch: Batch) -> None:
    hdf5.put_samples(group, batch.samples)
    hdf5.put(group, parameters=batch.parameters)
    if batch.fixed is not None:
        hdf5.put(group.create_group("fixed"), **vars(batch.fixed))


def _entries(batches: Sequence[Batch]) -> tuple[Entry, ...]:
    return tuple(entry for batch in batches for entry in batch.entries)


def _fingerprint(programs: Sequence[Program]) -> str:
    joined = "".join(program.fingerprint for program in programs)
    return hashlib.sha256(joined.encode()).hexdigest() if programs[1:] else joined


def read_batch(folder: PathLike) -> list[Batch]:
    """One, or one for each block of a day. From the stored matrix, so that a batch outlives the
    compiler that made it."""
    path = Path(folder, "manifest.json")
    manifest = read_manifest(path)
    batches = (_read_blocks if manifest.blocks else _read_one)(Path(folder), manifest)
    if _entries(batches) != manifest.problems or batches[0].integers != manifest.integers:
        raise InputError("does not list the problems that the batch was made with", str(path))
    return batches


def _read_one(folder: Path, manifest: Manifest) -> list[Batch]:
    case, program = read_program(folder / "model.h5")
    if (program.fingerprint, case_hash(case)) != (manifest.fingerprint, manifest.case_hash):
        what = "case" if program.fingerprint == manifest.fingerprint else "fingerprint"
        message = f"is not the model that this batch's patches were made for: its {what} differs"
        raise InputError(message, str(folder / "model.h5"))
    _check_hashes(folder, manifest)
    with hdf5.opening(folder / "samples.h5", _SAMPLES_KIND, _SAMPLES_VERSION) as (stored, _):
        return [_stored_batch(stored, manifest, case, SampleSpace(case), program)]


def _read_blocks(folder: Path, manifest: Manifest) -> list[Batch]:
    _check_hashes(folder, manifest)
    with hdf5.opening(folder / "blocks.h5", _BLOCKS_KIND, _BLOCKS_VERSION) as (file, case):
        space = SampleSpace(case)
        return [
            _stored_batch(file[tag], manifest, case, space, get_program(file[tag]["model"]), tag)
            for tag in block_tags(len(manifest.blocks))
        ]


def _check_hashes(folder: Path, manifest: Manifest) -> None:
    for name, digest in manifest.sha256.items():
        # Only the solver needs the base models and patches, so they need not come back.
        if (file := folder / name).is_file() and _sha256(file) != digest:
            message = "has changed, or belongs to another batch or model: its hash differs"
            raise InputError(message, str(file))


def _stored_batch(
    stored: h5py.Group,
    manifest: Manifest,
    case: Case,
    space: SampleSpace,
    program: Program,
    block: str = "",
) -> Batch:
    fixed = stored.get("fixed")
    return Batch(
        case=case,
        program=program,
        seed=manifest.seed,
        samples=hdf5.get_samples(stored, space),
        parameters=stored["parameters"][()],
        quantities_kw=np.array(manifest.quantities_kw),
        relax=manifest.integers == "relaxed",
        format=manifest.problem_format,
        expand=manifest.expanded,
        fixed=None if fixed is None else Schedules(*hdf5.get(fixed, "binaries", "gaps")),
        block=block,
    )


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
