"""A batch on disk."""

import hashlib
import re
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

from vppgen.case.fields import case_hash
from vppgen.errors import InputError
from vppgen.files import PathLike, check_writable, listed, staged
from vppgen.formats import hdf5
from vppgen.formats.batch import Batch, Manifest, Schedules, manifest_text, read_manifest
from vppgen.formats.model_file import read_program
from vppgen.formats.problem_file import problem_bytes, write_problem
from vppgen.program.program import Goal
from vppgen.uncertainty.space import SampleSpace
from vppgen.version import __version__

_SAMPLES_KIND, _SAMPLES_VERSION = "vppgen-samples", 1
_PROBLEM_FILE = re.compile(r"(capacity|cost)_s\d+(_q\d+p?)?\.(mps|lp)")
_LONGEST_NUMBER = 24


def _check_room(batch: Batch, folder: PathLike) -> None:
    """Refuse a batch that cannot fit, before any of it is written."""
    program, count = batch.program, len(batch.samples)
    line_bytes = _LONGEST_NUMBER + 20 + max(map(len, program.row_names + program.column_names))
    varying = sum(int(part.varies.sum()) for part in (program.rhs, program.lower, program.upper))
    problems = count * (len(batch.solved_kw) + (batch.fixed is None))
    needed = count * varying * line_bytes + 200 * problems + batch.parameters.nbytes
    if batch.fixed is not None:
        needed += batch.fixed.binaries.size * line_bytes
    if batch.expand:
        goal: Goal = "cost" if batch.solved_kw else "capacity"
        one = problem_bytes(batch.format, program, program.problem(goal, batch.parameters[0]))
        # A file takes whole blocks, and other samples may spell longer.
        needed += problems * (round(1.02 * len(one)) + 4096)
    free = shutil.disk_usage(check_writable(folder)).free
    if needed > free:
        way_out = "leave out --expand, or use" if batch.expand else "use"
        raise InputError(
            f"{problems:,} problems need about {needed / 1e9:,.1f} GB, and the disk of {folder} "
            f"has {free / 1e9:,.1f} GB free; {way_out} fewer samples or steps"
        )


def write_batch(batch: Batch, folder: PathLike, write_base: Callable[[Path], None]) -> list[Path]:
    """`write_base` puts the base models and `model.h5` into the folder that it is given."""
    _check_room(batch, folder)
    with staged(folder) as scratch:
        write_base(scratch)
        _write_files(batch, scratch)
        files = listed(scratch, folder)
    # An earlier batch's whole problems would be taken for this one's. Solutions stay.
    current = {f"{entry.name}.{batch.format}" for entry in batch.entries} if batch.expand else set()
    for file in Path(folder, "problems").iterdir():
        if _PROBLEM_FILE.fullmatch(file.name) and file.name not in current:
            file.unlink()
    return files


def _write_files(batch: Batch, scratch: Path) -> None:
    with (scratch / "patches.csv").open("w", encoding="ascii", newline="") as file:
        file.writelines(batch.patch_texts())
    with hdf5.creating(scratch / "samples.h5", _SAMPLES_KIND, _SAMPLES_VERSION, batch.case) as file:
        hdf5.put_samples(file, batch.samples)
        hdf5.put(file, parameters=batch.parameters)
        if batch.fixed is not None:
            hdf5.put(file.create_group("fixed"), **vars(batch.fixed))
    (scratch / "problems").mkdir()
    for entry in batch.entries if batch.expand else ():
        path = scratch / "problems" / f"{entry.name}.{batch.format}"
        write_problem(path, batch.program, batch.problem(entry))
    hashed = [*sorted({entry.model for entry in batch.entries}), "patches.csv", "samples.h5"]
    manifest = Manifest(
        format="vppgen-batch",
        format_version=1,
        version=__version__,
        name=batch.case.name,
        case_hash=case_hash(batch.case),
        fingerprint=batch.program.fingerprint,
        seed=batch.seed,
        samples=len(batch.samples),
        quantities_kw=tuple(batch.quantities_kw.tolist()),
        integers=batch.integers,
        problem_format=batch.format,
        expanded=batch.expand,
        price_row=batch.program.row_names[batch.program.quantity_rows.item()],
        sha256={name: _sha256(scratch / name) for name in hashed},
        problems=tuple(batch.entries),
    )
    (scratch / "manifest.json").write_text(manifest_text(manifest), "utf-8", newline="")


def read_batch(folder: PathLike) -> Batch:
    """From the stored matrix, so that a batch outlives the compiler that made it."""
    path = Path(folder, "manifest.json")
    manifest = read_manifest(path)
    case, program = read_program(Path(folder, "model.h5"))
    if (program.fingerprint, case_hash(case)) != (manifest.fingerprint, manifest.case_hash):
        what = "case" if program.fingerprint == manifest.fingerprint else "fingerprint"
        message = f"is not the model that this batch's patches were made for: its {what} differs"
        raise InputError(message, str(Path(folder, "model.h5")))
    for name, digest in manifest.sha256.items():
        file = Path(folder, name)
        # Only the solver needs the others, so they need not come back from a cluster.
        if file.is_file() and _sha256(file) != digest:
            message = "has changed, or belongs to another batch or model: its hash differs"
            raise InputError(message, str(file))
    with hdf5.opening(Path(folder, "samples.h5"), _SAMPLES_KIND, _SAMPLES_VERSION) as (stored, _):
        fixed = stored.get("fixed")
        batch = Batch(
            case=case,
            program=program,
            seed=manifest.seed,
            samples=hdf5.get_samples(stored, SampleSpace(case)),
            parameters=stored["parameters"][()],
            quantities_kw=np.array(manifest.quantities_kw),
            relax=manifest.integers == "relaxed",
            format=manifest.problem_format,
            expand=manifest.expanded,
            fixed=None if fixed is None else Schedules(*hdf5.get(fixed, "binaries", "gaps")),
        )
    if tuple(batch.entries) != manifest.problems or batch.integers != manifest.integers:
        raise InputError("does not list the problems that the batch was made with", str(path))
    return batch


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
