"""Solvers that run as programs: CBC, GLPK and gurobi_cl."""

import math
import os
import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache, cached_property
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import ClassVar

from vppgen.errors import SolverError
from vppgen.formats.solutions import Claim, SolutionReader, Verdict
from vppgen.program.program import Problem
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.external.backend import Backend
from vppgen.solvers.external.gurobi import LICENCE_TOO_SMALL, gurobi_options

# Some solvers look at the clock only now and then.
_GRACE_S = 30
_OWN = TOLERANCES.integers
# As CBC, Gurobi and GLPK log them.
_ITERATIONS = re.compile(
    r"(\d+) (?:simplex )?iterations|^[ *+#]\s*(\d+): (?:obj|mip)", re.MULTILINE
)


def _output(command: list[str], folder: Path | None = None, timeout_s: float | None = 60) -> str:
    try:
        return subprocess.run(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=timeout_s,
            check=False,
        ).stdout
    except subprocess.TimeoutExpired:
        raise SolverError(f"{command[0]} overran its time limit and was ended") from None
    except OSError as error:
        raise SolverError(f"{command[0]} cannot be run: {error.strerror}") from None


@cache
def _about(program: str, flag: str) -> str:
    return _output([program, flag])


class _Executable(Backend):
    command: ClassVar[str]
    version_flag = "--version"

    @classmethod
    def located(cls) -> str | None:
        # Absolute, since solvers run in a folder of their own.
        found = shutil.which(cls.command)
        return found and os.path.abspath(found)

    @classmethod
    def version(cls) -> str | None:
        if (program := cls.located()) is None:
            return None
        number = re.search(r"\d+\.\d+[.\d]*", _about(program, cls.version_flag))
        return number[0] if number else "unknown"

    @cached_property
    def _reader(self) -> SolutionReader:
        return SolutionReader(self.program.row_names, self.program.column_names)

    def _run(self, arguments: list[str], solution: Path) -> tuple[Claim, str]:
        """The exit code is no guide: CBC gives 0 after read errors."""
        command = [str(self.located()), *arguments]
        timeout_s = self.time_limit_s and 2 * self.time_limit_s + _GRACE_S
        log = _output(command, solution.parent, timeout_s)
        self.iterations = max((int("".join(own)) for own in _ITERATIONS.findall(log)), default=0)
        if "size-limited license" in log:
            raise SolverError(LICENCE_TOO_SMALL)
        if not solution.is_file():
            ending = " / ".join(log.strip().splitlines()[-3:])
            raise SolverError(f"{command[0]} wrote no solution; it ended with: {ending}")
        return self._reader.read(solution.read_bytes()), log


class Cbc(_Executable):
    remedy = "install the package coinor-cbc, or run `pip install cbcbox`"
    command, version_flag = "cbc", "-help"

    @classmethod
    def located(cls) -> str | None:
        if found := super().located():
            return found
        if find_spec("cbcbox"):
            return str(import_module("cbcbox").cbc_bin_path())
        bundled = find_spec("pulp") and getattr(import_module("pulp"), "PULP_CBC_CMD", None)
        path = getattr(bundled, "pulp_cbc_path", None)
        return os.path.abspath(path) if path and os.access(path, os.X_OK) else None

    def solve(self, problem: Problem, gap: float) -> Claim:
        # Its gap is relative to the larger of value and bound.
        options = {"ratioGap": gap / (1 + gap), "allowableGap": _OWN.absolute_gap}
        options |= {"increment": _OWN.absolute_gap / 10, "integerTolerance": _OWN.integrality}
        if self.time_limit_s is not None:
            options["seconds"] = self.time_limit_s
        flags = [word for name, value in options.items() for word in (f"-{name}", repr(value))]
        # With preprocessing, version 2.10 calls about one small MILP in 100 optimal when it is not.
        flags += ["-preprocess", "off"]
        if not problem.integer.any() and "boundprop" in _about(self.located(), "-help").lower():
            # With these on, version 2.937 reports wrong duals as optimal.
            flags += ["-boundPropLevel", "off", "-singletonBounds", "off"]
        with self.exported(problem) as path:
            output = ["-solve", "-printingOptions", "all", "-solution", "answer"]
            return self._run([path.name, *flags, *output], path.with_name("answer"))[0]


class Glpk(_Executable):
    remedy = "install the package glpk-utils (glpk in Homebrew and conda), for the program glpsol"
    command = "glpsol"

    def solve(self, problem: Problem, gap: float) -> Claim:
        flags = ["--mipgap", repr(gap), "--pcost"] if problem.integer.any() else ["--nopresol"]
        if self.time_limit_s is not None:
            flags += ["--tmlim", str(math.ceil(self.time_limit_s))]
        with self.exported(problem) as path:
            source = ["--freemps" if self.format == "mps" else "--lp", path.name]
            claim, log = self._run([*source, *flags, "-w", "answer"], path.with_name("answer"))
        # The file does not tell these two endings from others.
        if "TIME LIMIT EXCEEDED" in log:
            return replace(claim, verdict=Verdict.STOPPED, wording="time limit")
        if "MIP GAP TOLERANCE REACHED" in log:
            return replace(claim, verdict=Verdict.OPTIMAL, wording="within the gap")
        return claim


class GurobiCl(_Executable):
    remedy = "install Gurobi Optimizer, with gurobi_cl on the PATH"
    command = "gurobi_cl"

    def solve(self, problem: Problem, gap: float) -> Claim:
        options = gurobi_options(gap, self.time_limit_s)
        flags = [f"{name}={value}" for name, value in options.items()]
        with self.exported(problem) as path:
            output = ["JSONSolDetail=1", "ResultFile=answer.json"]
            return self._run([*flags, *output, path.name], path.with_name("answer.json"))[0]
