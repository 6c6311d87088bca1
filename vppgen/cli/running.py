"""Where a command's chunks run, and where those finished are kept until it ends."""

import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import click

import vppgen as api
from vppgen.cli import display
from vppgen.errors import InputError, VppgenError
from vppgen.files import (
    OVERTAKEN,
    RESULT_COMMANDS,
    RESULTS,
    UNFINISHED,
    check_writable,
    unfinished_results,
    writing,
)

# Set by Open MPI; and by MPICH, Intel MPI and MS-MPI.
_RANK_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")


def _cluster(kind: str) -> ModuleType:
    try:
        return import_module(f"vppgen.runtime.{kind}_cluster")
    except (ImportError, RuntimeError) as error:
        raise VppgenError(f"this needs `pip install 'vppgen[{kind}]'`: {error}") from None


def _mpi() -> ModuleType | None:
    counts = [os.environ.get(name, "1") for name in _RANK_COUNTS]
    if "PMIX_RANK" in os.environ:
        counts.append(os.environ.get("SLURM_STEP_NUM_TASKS", "1"))
    return _cluster("mpi") if set(counts) != {"1"} else None


@contextmanager
def ranks() -> Iterator[bool]:
    """Whether this process is to run the command. Other MPI ranks work for it first."""
    if (mpi := _mpi()) is None:
        yield True
    elif mpi.is_first_rank():
        try:
            yield True
        finally:
            mpi.dismiss()
    else:
        mpi.serve()
        yield False


@contextmanager
def _replacing_results(output: Path, work: Path) -> Iterator[None]:
    """Earlier results count as stale from now on, and not only once a chunk is saved."""
    was_pending = work.exists() and not (work / OVERTAKEN).exists()
    with writing(work):
        (work / OVERTAKEN).unlink(missing_ok=True)
        if (output / RESULTS).exists():
            work.mkdir(parents=True, exist_ok=True)
    try:
        yield
    except InputError:
        # A command that is refused leaves the folder as it was.
        with suppress(OSError):
            if not was_pending:
                work.rmdir()
                work.parent.rmdir()
        raise
    for other in unfinished_results(output):
        if other == work or not (other / OVERTAKEN).exists():
            continue
        if any(other.glob("*.npz")):
            click.echo(
                f"Warning: {other} holds the work of another command, which has not ended. "
                "Give that command again to go on with it, or delete the folder",
                err=True,
            )
        else:
            _remove(other)


def _remove(work: Path) -> None:
    # Moved aside first, as another run may still put a file into it.
    with suppress(OSError):
        shutil.rmtree(work.rename(work.with_name(f".{uuid.uuid4().hex}")))


@contextmanager
def resumable(
    case: "api.Case", output: Path, chosen: dict[str, Any], *for_writing: str
) -> Iterator[dict[str, Any]]:
    """A study's arguments. Its saved work goes once the block has ended well. The modules
    `for_writing` are imported midway, when no worker has to wait for that."""
    from vppgen.case.fields import case_hash

    chosen, was_there = dict(chosen), output.exists()
    address, workers = chosen.pop("scheduler"), chosen.pop("workers")
    identity = hashlib.sha256(repr((case_hash(case), sorted(chosen.items()))).encode()).hexdigest()
    command = click.get_current_context().info_name
    work = output / UNFINISHED / f"{command}-{identity[:16]}"
    try:
        check_writable(work)
        chosen["work_folder"] = work
    except InputError as error:
        click.echo(f"Warning: {error}, so this run cannot be resumed", err=True)
    if saved := len(list(work.glob("*.npz"))):
        click.echo(f"Resuming: {saved:,} chunks are saved in {work.parent}", err=True)

    with ExitStack() as exits:
        if command in RESULT_COMMANDS and "work_folder" in chosen:
            exits.enter_context(_replacing_results(output, work))
        if address is not None:
            chosen["executor"] = exits.enter_context(_cluster("dask").dask_executor(address))
            if not chosen["executor"].has_workers():
                click.echo(f"Waiting for workers to join {address}", err=True)
        elif (mpi := _mpi()) is not None:
            chosen["executor"] = mpi.MpiExecutor()
        if workers is not None and "executor" in chosen:
            click.echo("Warning: --workers has no effect, as the cluster has its own", err=True)
        show = exits.enter_context(display.progress_bars())

        def progress(step: str, done: int, expected: int) -> None:
            if show:
                show(step, done, expected)
            for module in for_writing if 0 < done < expected else ():
                import_module(module)

        yield chosen | {"workers": workers, "progress": progress}
    _remove(work)
    with suppress(OSError):
        work.parent.rmdir()
        if saved or not was_there:
            output.rmdir()
