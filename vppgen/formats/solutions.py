"""Solvers' solution files, recognised by their content."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from vppgen.arrays import Floats
from vppgen.errors import SolverError

_CBC_HEADING = re.compile(r"(.+?) - objective value +(\S+)")
_GUROBI_OBJECTIVE = re.compile(r"^# Objective value = *(\S+)", re.MULTILINE)
_GUROBI_WORDS = {2: "optimal", 3: "infeasible", 4: "infeasible or unbounded", 9: "time limit"}
_LAYOUTS = "HiGHS (style 0), CBC, GLPK (-w, not -o), SCIP or Gurobi"


class BadSolutionError(SolverError):
    """A solver's answer is unreadable, or untrue of its problem."""


class Verdict(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    STOPPED = auto()
    UNSTATED = auto()
    """The layout has values and no status."""


@dataclass(frozen=True)
class Claim:
    """What a solver says of a problem, before any check."""

    verdict: Verdict
    wording: str
    objective: float | None = None
    x: Floats | None = None
    duals: Floats | None = None
    bound: float | None = None
    """Of a MILP: no solution has a lower objective."""


def verdict_of(wording: str) -> Verdict:
    """For a status in any solver's words. Ours are never unbounded."""
    words = wording.lower()
    if words.startswith("optimal") or words in ("gaplimit", "gap limit reached"):
        return Verdict.OPTIMAL
    # CBC 2.937 calls an infeasible LP unknown. No such claim is believed unchecked.
    is_infeasible = "infeasible" in words or words in ("inforunbd", "status unknown")
    return Verdict.INFEASIBLE if is_infeasible else Verdict.STOPPED


def gurobi_wording(status: int) -> str:
    return _GUROBI_WORDS.get(status, f"Gurobi status {status}")


class SolutionReader:
    """For one model, whose rows and columns have these names, in the order of its files."""

    def __init__(self, rows: Sequence[str], columns: Sequence[str]) -> None:
        self._rows = {name: at for at, name in enumerate(rows)}
        self._columns = {name: at for at, name in enumerate(columns)}

    def read(self, content: bytes) -> Claim:
        if content[:8] == np.array([len(self._rows), len(self._columns)], "<i4").tobytes():
            return self._cbc_binary(content)
        try:
            return self._by_layout(_decoded(content))
        except (ValueError, IndexError, KeyError, TypeError, AttributeError, RecursionError):
            raise BadSolutionError("is cut off or damaged") from None

    def read_duals(self, content: bytes) -> Floats:
        """Lines of a row's name and its dual. Other lines are skipped, and other duals are 0."""
        lines = (line.split() for line in _decoded(content).splitlines())
        pairs = [(words[0], words[1].rstrip("*")) for words in lines if words[1:]]
        try:
            return _vector((pair for pair in pairs if pair[0].startswith("c_")), self._rows)
        except ValueError:
            raise BadSolutionError("has duals that are cut off or damaged") from None

    def _by_layout(self, text: str) -> Claim:
        if text.lstrip().startswith("{"):
            return self._gurobi_json(json.loads(text))
        lines = [line.strip() for line in text.splitlines() if line.strip()]
        if not lines:
            raise BadSolutionError("is empty")
        if not text.endswith("\n"):
            raise BadSolutionError("is cut off: its last line has no end")
        if lines[0] == "Model status":
            return self._highs(lines)
        if heading := _CBC_HEADING.fullmatch(lines[0]):
            return self._cbc(heading[1], float(heading[2]), lines[1:])
        if lines[0].startswith(("c ", "s bas ", "s mip ", "s ipt ")):
            return self._glpk([line.split() for line in lines if not line.startswith("c")])
        if lines[0].startswith(("solution status:", "objective value:", "no solution available")):
            return self._scip(lines)
        if objective := _GUROBI_OBJECTIVE.search(text):
            return self._gurobi_text(float(objective[1]), lines)
        if "SECTION FINGERPRINT" in lines:
            # An .attr file does not say why it has none. No such claim is believed unchecked.
            return Claim(Verdict.INFEASIBLE, "no solution")
        raise BadSolutionError(f"is not a solution in a layout of {_LAYOUTS}")

    def _highs(self, lines: list[str]) -> Claim:
        def block(start: int, heading: str, names: dict[str, int]) -> Floats:
            first = [line.startswith(heading) for line in lines].index(True, start) + 1
            section = lines[first : first + int(lines[first - 1].split()[-1])]
            return _vector(map(str.split, section), names, whole=True)

        wording = lines[1]
        primal, dual = (lines.index(f"# {side} solution values") for side in ("Primal", "Dual"))
        lines.index("# Basis")
        if lines[primal + 1] != "Feasible":
            return Claim(verdict_of(wording), wording)
        x = block(primal, "# Columns", self._columns)
        duals = block(dual, "# Rows", self._rows) if lines[dual + 1] == "Feasible" else None
        objective = float(lines[primal + 2].removeprefix("Objective"))
        return Claim(verdict_of(wording), wording, objective, x, duals)

    def _cbc(self, wording: str, objective: float, lines: list[str]) -> Claim:
        verdict = verdict_of(wording)
        if verdict is Verdict.INFEASIBLE or "no integer solution" in wording:
            return Claim(verdict, wording)
        entries = [line.removeprefix("**").split() for line in lines]
        duals = [(name, dual) for _, name, _, dual in entries if name in self._rows]
        values = [(name, value) for _, name, value, _ in entries if name not in self._rows]
        # Without `-printingOptions all` there are no rows, and zeros may be left out.
        x = _vector(values, self._columns, whole=bool(duals))
        # Version 2.937 leaves out the rows that it found redundant.
        return Claim(verdict, wording, objective, x, _vector(duals, self._rows) if duals else None)

    def _cbc_binary(self, content: bytes) -> Claim:
        rows, columns = len(self._rows), len(self._columns)
        if len(content) != 16 * (1 + rows + columns):
            raise BadSolutionError("is cut off or damaged")
        numbers = np.frombuffer(content, "<f8", offset=8)
        _, duals, x, _ = np.split(numbers[1:], np.cumsum([rows, rows, columns]))
        return Claim(Verdict.UNSTATED, "no status", float(numbers[0]), x, duals)

    def _glpk(self, lines: list[list[str]]) -> Claim:
        (_, kind, rows, columns, *codes, objective), *entries, end = lines
        if end != ["e", "o", "f"]:
            raise BadSolutionError("is cut off")
        # Before version 5, GLPK counts the objective of an MPS file as the first row.
        extra_rows = int(rows) - len(self._rows)
        if int(columns) != len(self._columns) or extra_rows not in (0, 1):
            raise BadSolutionError(f"belongs to another model, with {columns} columns")
        if codes[0] in "nu":
            # Its presolver leaves an infeasible LP undefined.
            return Claim(Verdict.INFEASIBLE, "infeasible" if codes[0] == "n" else "undefined")
        if codes[0] == "i":
            return Claim(Verdict.STOPPED, "stopped before any solution")
        value_at = 3 if kind == "bas" else 2
        x = np.array([float(entry[value_at]) for entry in entries if entry[0] == "j"])
        duals = np.array([float(entry[-1]) for entry in entries if entry[0] == "i"])[extra_rows:]
        if (len(duals), len(x)) != (len(self._rows), len(self._columns)):
            raise ValueError
        wording = "optimal" if codes in (["o"], ["f", "f"]) else "time limit or --mipgap"
        lp_duals = None if kind == "mip" else duals
        return Claim(verdict_of(wording), wording, float(objective), x, lp_duals)

    def _scip(self, lines: list[str]) -> Claim:
        verdict, wording = Verdict.UNSTATED, "no status"
        if lines[0].startswith("solution status:"):
            wording = lines.pop(0).partition(":")[2].strip()
            verdict = verdict_of(wording)
        if lines[0] == "no solution available":
            return Claim(Verdict.INFEASIBLE if verdict is Verdict.UNSTATED else verdict, wording)
        x = _vector((line.split()[:2] for line in lines[1:]), self._columns)
        return Claim(verdict, wording, float(lines[0].removeprefix("objective value:")), x)

    def _gurobi_text(self, objective: float, lines: list[str]) -> Claim:
        """A `.sol` file is the first section of an `.attr` file."""
        sections: dict[str, list[list[str]]] = {"SOLUTION": []}
        section = sections["SOLUTION"]
        for words in map(str.split, lines):
            if words[0] == "SECTION":
                section = sections[words[1]] = []
            elif not words[0].startswith("#"):
                section.append(words)
        x = _vector(sections["SOLUTION"], self._columns, whole=True)
        duals = _vector(sections["PI"], self._rows, whole=True) if "PI" in sections else None
        return Claim(Verdict.UNSTATED, "no status", objective, x, duals)

    def _gurobi_json(self, content: dict[str, object]) -> Claim:
        info, columns, rows = (content.get(key) for key in ("SolutionInfo", "Vars", "Constrs"))
        if not isinstance(info, dict):
            raise BadSolutionError(f"is not a solution in a layout of {_LAYOUTS}")
        wording = gurobi_wording(int(info["Status"]))
        if abs(float(info.get("ObjVal", 1e100))) >= 1e100:  # Gurobi's infinity
            return Claim(verdict_of(wording), wording)
        # Without JSONSolDetail=1, zeros and rows are left out.
        values = [(v["VarName"], v["X"]) for v in columns] if isinstance(columns, list) else []
        duals = None
        if isinstance(rows, list) and "Pi" in rows[0]:
            duals = _vector(((c["ConstrName"], c["Pi"]) for c in rows), self._rows, whole=True)
        bound = float(info["ObjBound"]) if "ObjBound" in info else None
        x = _vector(values, self._columns)
        return Claim(verdict_of(wording), wording, float(info["ObjVal"]), x, duals, bound)


def _decoded(content: bytes) -> str:
    return content.decode(json.detect_encoding(content), errors="replace")


def _vector(pairs: Iterable[Sequence[str]], names: dict[str, int], whole: bool = False) -> Floats:
    listed = list(pairs)
    values = {name: float(value) for name, value in listed}
    if foreign := values.keys() - names.keys():
        raise BadSolutionError(f"belongs to another model: this one has no {min(foreign)[:100]!r}")
    if len(values) < len(listed):
        raise BadSolutionError("holds several solutions; some CBC versions append to an old file")
    if whole and len(values) < len(names):
        raise BadSolutionError(f"is cut off: it has {len(values):,} of {len(names):,} values")
    vector = np.zeros(len(names))
    vector[[names[name] for name in values]] = list(values.values())
    return vector
