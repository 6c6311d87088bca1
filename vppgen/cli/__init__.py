"""The command line: a thin layer over the Python functions."""

import atexit
import gc
import os
import sys
from contextlib import suppress

import click

from vppgen.cli.commands import vppgen
from vppgen.cli.running import ranks
from vppgen.errors import InputError, VppgenError
from vppgen.files import json_text
from vppgen.heap import keep_freed_memory


def main() -> None:
    """Run a command. Every failure ends in a message and an exit code, never a traceback."""
    # Nothing here gains from BLAS threads, and they spin beside the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Else a colour code would follow the JSON wherever stdout is a terminal, as under mpiexec.
    os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")
    # Imports make many objects that all stay. Searching them for cycles took a tenth of a study.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    keep_freed_memory()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with ranks() as is_first:
            exit_code = vppgen.main(prog_name="vppgen", standalone_mode=False) if is_first else 0
    except click.ClickException as error:
        error.show()
        exit_code = _fail(error.format_message(), error.exit_code, shown=True)
    except InputError as error:
        exit_code = _fail(str(error), error.exit_code, faults=[vars(f) for f in error.faults])
    except VppgenError as error:
        exit_code = _fail(str(error), error.exit_code)
    except Exception as error:
        # Click turns both Ctrl-C and any EOFError into Abort.
        exit_code = _fail(_cause(error.__cause__ if isinstance(error, click.Abort) else error), 1)
    sys.exit(exit_code)


def _cause(error: BaseException | None) -> str:
    if error is None or isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if os.environ.get("VPPGEN_TRACEBACK"):
        raise error
    is_external = isinstance(error, OSError | MemoryError)
    hint = "" if is_external else " (a bug: set VPPGEN_TRACEBACK=1 for details to report)"
    return f"{type(error).__name__}: {error}{hint}"


def _fail(message: str, exit_code: int, shown: bool = False, **details: object) -> int:
    if not shown:
        click.echo(f"Error: {message}", err=True)
    if "--json" in sys.argv[1:]:
        with suppress(OSError):
            click.echo(json_text({"error": message, **details}), nl=False)
    try:
        sys.stdout.flush()
    except OSError:
        # Else Python would try again as it exits, and change the exit code.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return exit_code
