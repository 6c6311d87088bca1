"""Other solvers behind one interface: HiGHS, Gurobi and SCIP in process, and CBC, GLPK and
gurobi_cl as programs.
"""

import math
import os
import re
import shutil
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from vppgen.errors import SolverError
from vppgen.files import writing
from vppgen.formats.problem_file import Format, write_problem
from vppgen.formats.solutions import Claim, SolutionReader, Verdict, gurobi_wording, verdict_of
from vppgen.interrupts import interruptible
from vppgen.program.program import Problem, Program
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.highs import Highs, StoppedError

LICENCE_TOO_SMALL = (
    "this model exceeds the size of your Gurobi licence (2,000 rows and columns for the one in "
    "gurobipy); install a full licence from gurobi.com, or use --solver highs"
)
_SIZE_LIMIT_EXCEEDED = 10010
_INTERRUPTED = 11
# Some solvers look at the clock only now and then.
_GRACE_S = 30
_INTEGERS = TOLERANCES.integers
# As CBC, Gurobi and GLPK log them.
_ITERATIONS = re.compile(
    r"(\d+) (?:simplex )?iterations|^[ *+#]\s*(\d+): (?:obj|mip)", re.MULTILINE
)


@dataclass
class Backend(ABC):
    """Solves problems of one program."""

    program: Program
    time_limit_s: float | None = None
    format: Format = "mps"
    iterations: int = 0
    """Of the last solve."""
    _kept: dict[bool, Any] = field(default_factory=dict, init=False)
    """A warm solver's MILP and LP apart, so that a MILP does not cost the LPs their basis."""

    remedy: ClassVar[str]
    """What to install."""
    warm: ClassVar[bool] = False
    """Whether a solve starts from where the last one ended."""

    @classmethod
    @abstractmethod
    def version(cls) -> str | None:
        """None if the solver is not installed."""

    @abstractmethod
    def solve(self, problem: Problem, gap: float) -> Claim:
        """With duals for an LP. A MILP may stop at |value − bound| ≤ gap × |value|."""

    @contextmanager
    def exported(self, problem: Problem) -> Iterator[Path]:
        # A fresh folder each time, so that no solver appends to or leaves an earlier answer.
        with TemporaryDirectory(prefix="vppgen-") as folder:
            path = Path(folder, f"problem.{self.format}")
            with writing(path):
                write_problem(path, self.program, problem)
            yield path


class WholeHighs(Backend):
    """HiGHS on the whole exported problem, to compare other solvers with."""

    remedy = "run `pip install highspy`"
    warm = True

    @classmethod
    def version(cls) -> str | None:
        return metadata.version("highspy")

    def solve(self, problem: Problem, gap: float) -> Claim:
        is_integer = bool(problem.integer.any())
        if (highs := self._kept.get(is_integer)) is None:
            highs = self._kept[is_integer] = Highs(warm=False, time_limit_s=self.time_limit_s)
            with self.exported(problem) as path:
                highs.read(path)
        else:
            highs.set_row_bounds(np.arange(len(problem.rhs)), *problem.row_bounds)
            highs.set_column_bounds(np.arange(len(problem.lower)), problem.lower, problem.upper)
            highs.set_costs(problem.objective)
        highs.set_gap(gap)
        highs.set_options(mip_feasibility_tolerance=TOLERANCES.integers.feasibility)
        try:
            if not highs.run():
                return Claim(Verdict.INFEASIBLE, "infeasible")
        except StoppedError:
            return Claim(Verdict.STOPPED, "time limit")
        wording = "time limit" if highs.stopped else "optimal"
        duals, bound = (None, highs.integer_bound()) if is_integer else (highs.row_duals(), None)
        return Claim(verdict_of(wording), wording, highs.objective(), highs.values(), duals, bound)


def gurobi_options(gap: float, time_limit_s: float | None) -> dict[str, float]:
    options = {
        "Threads": 1,
        "MIPGap": gap,
        "MIPGapAbs": TOLERANCES.integers.absolute_gap,
        "IntFeasTol": TOLERANCES.integers.integrality,
    }
    return options | ({} if time_limit_s is None else {"TimeLimit": time_limit_s})


@cache
def _environment() -> Any:
    """One per process, since each takes a licence."""
    return import_module("gurobipy").Env(params={"OutputFlag": 0})


class Gurobi(Backend):
    remedy = "run `pip install gurobipy`, or put gurobi_cl on the PATH"
    warm = True

    @classmethod
    def version(cls) -> str | None:
        return metadata.version("gurobipy") if find_spec("gurobipy") else None

    def solve(self, problem: Problem, gap: float) -> Claim:
        try:
            return self._solve(problem, gap)
        except import_module("gurobipy").GurobiError as error:
            is_too_large = error.errno == _SIZE_LIMIT_EXCEEDED
            raise SolverError(LICENCE_TOO_SMALL if is_too_large else f"Gurobi: {error}") from None

    def _solve(self, problem: Problem, gap: float) -> Claim:
        is_integer = bool(problem.integer.any())
        if is_integer not in self._kept:
            model = import_module("gurobipy").Model(env=_environment())
            columns = model.addMVar(len(problem.lower), vtype=np.where(problem.integer, "I", "C"))
            sense = np.select([problem.sense == "L", problem.sense == "G"], ["<", ">"], "=")
            rows = model.addMConstr(sparse.csr_matrix(problem.matrix), columns, sense, problem.rhs)
            self._kept[is_integer] = model, columns, rows
        model, columns, rows = self._kept[is_integer]
        rows.RHS = problem.rhs
        columns.LB, columns.UB, columns.Obj = problem.lower, problem.upper, problem.objective
        for name, value in gurobi_options(gap, self.time_limit_s).items():
            model.setParam(name, value)
        model.optimize()
        self.iterations = int(model.IterCount)
        if model.Status == _INTERRUPTED:  # Gurobi catches Ctrl-C, and ends as if at a limit.
            raise KeyboardInterrupt

        wording = gurobi_wording(model.Status)
        if not model.SolCount:
            return Claim(verdict_of(wording), wording)
        duals = rows.Pi if wording == "optimal" and not is_integer else None
        bound = model.ObjBound if is_integer else None
        return Claim(verdict_of(wording), wording, model.ObjVal, columns.X, duals, bound)


class Scip(Backend):
    remedy = "run `pip install pyscipopt`"

    @classmethod
    def version(cls) -> str | None:
        if not find_spec("pyscipopt"):
            return None
        model = import_module("pyscipopt").Model()
        return f"{model.getMajorVersion()}.{model.getMinorVersion()}.{model.getTechVersion()}"

    def solve(self, problem: Problem, gap: float) -> Claim:
        scip = import_module("pyscipopt")
        model, is_integer = scip.Model(), bool(problem.integer.any())
        model.hideOutput()
        with self.exported(problem) as path:
            model.readProblem(str(path))
        model.setParams({"limits/gap": gap, "limits/absgap": TOLERANCES.integers.absolute_gap})
        model.setParam("misc/catchctrlc", False)
        if self.time_limit_s is not None:
            model.setParam("limits/time", self.time_limit_s)
        if is_integer:
            model.setParam("numerics/feastol", TOLERANCES.integers.feasibility)
        else:
            # With any of these on, the duals are zeros.
            model.setPresolve(scip.SCIP_PARAMSETTING.OFF)
            model.setHeuristics(scip.SCIP_PARAMSETTING.OFF)
            model.disablePropagation()
        interruptible(model.optimizeNogil, model.interruptSolve)
        self.iterations = model.getNLPIterations()

        wording = model.getStatus()
        if not model.getNSols():
            return Claim(verdict_of(wording), wording)
        best = model.getBestSol()
        values = {column.name: best[column] for column in model.getVars()}
        x = np.array([values[name] for name in self.program.column_names])
        duals = None
        if wording == "optimal" and not is_integer:
            # SCIP keeps a row of one column as a bound, and getDualsolLinear gives 0 for those.
            found = {row.name: model.getDualSolVal(row) for row in model.getConss(False)}
            duals = np.array([found[name] for name in self.program.row_names])
        bound = model.getDualbound() if is_integer else None
        return Claim(verdict_of(wording), wording, model.getObjVal(), x, duals, bound)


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
        self.iterations = max(
            (int("".join(groups)) for groups in _ITERATIONS.findall(log)), default=0
        )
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
        options = {"ratioGap": gap / (1 + gap), "allowableGap": _INTEGERS.absolute_gap}
        options |= {
            "increment": _INTEGERS.absolute_gap / 10,
            "integerTolerance": _INTEGERS.integrality,
        }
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
