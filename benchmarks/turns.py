"""Run commands in short turns, so that all meet the same machine.

A shared host's speed changes by half within a minute. Timed one after the other, two commands
would differ by as much for no reason.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

_SHORTEST_TURN_S, _POLL_S, _LONGEST_POLL_S = 0.2, 0.02, 0.1


class Job(NamedTuple):
    arguments: list
    code: Path
    length: float
    """About how long it takes against the others, so that they end together. It sets only the
    length of its turns."""
    cache: Path | None = None
    """Numba's, if not the usual one."""


class Measure(NamedTuple):
    cpu_s: float
    clock_s: float
    memory_mb: float
    answer: dict[str, Any]


class _Process:
    def __init__(self, job: Job, stack: ExitStack) -> None:
        self._job, self._clock_s = job, 0.0
        self._printed = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self.found: Measure | None = None
        cache = {"NUMBA_CACHE_DIR": str(job.cache)} if job.cache else {}
        self._process = subprocess.Popen(
            [sys.executable, "-m", "vppgen", *map(str, job.arguments), "--json"],
            cwd=job.code,
            env=os.environ | {"PYTHONPATH": str(job.code)} | cache,
            stdout=self._printed,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._signal(signal.SIGSTOP)
        stack.callback(self._signal, signal.SIGKILL)

    def take_turn(self) -> None:
        begun, has_ended = time.perf_counter(), 0
        self._signal(signal.SIGCONT)
        while not has_ended and time.perf_counter() < begun + _SHORTEST_TURN_S * self._job.length:
            # Seldom, as each look takes its time from a job that uses all cores.
            time.sleep(min(_POLL_S * self._job.length, _LONGEST_POLL_S))
            has_ended, status, used = os.wait4(self._process.pid, os.WNOHANG)
        self._clock_s += time.perf_counter() - begun
        if not has_ended:
            self._signal(signal.SIGSTOP)
            return
        self._printed.seek(0)
        answer = json.load(self._printed)
        if status:
            raise SystemExit(answer["error"])
        megabytes = used.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
        self.found = Measure(used.ru_utime + used.ru_stime, self._clock_s, megabytes, answer)

    def _signal(self, number: int) -> None:
        """To its workers too."""
        if self.found is None:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, number)


def in_turns(*jobs: Job) -> list[Measure]:
    with ExitStack() as stack:
        processes = [_Process(job, stack) for job in jobs]
        while running := [own for own in processes if own.found is None]:
            for process in running:
                process.take_turn()
        return [own.found for own in processes]
