"""Check the solution file of each problem of a batch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from vppgen.errors import Fault
from vppgen.formats.batch import SMALLEST_PRICED_KW, Batch, Entry, goal_of
from vppgen.formats.solutions import BadSolutionError, Claim, SolutionReader, Verdict
from vppgen.program.program import Goal
from vppgen.solvers.answers import proven_gap
from vppgen.solvers.external.claims import ClaimCheck, SecondOpinion, value_tolerance

# Gurobi picks the layout by the extension, and its .sol has the least to say.
_SUFFIXES = (".json", ".attr", ".sol")


@dataclass(frozen=True)
class Finding:
    """As it stands, that of an infeasible problem."""

    entry: Entry
    value: float = math.inf
    bound: float = math.inf
    gap: float = 0.0
    price: float = math.inf
    """NaN if the solution has no duals."""
    binaries: np.typing.NDArray[np.int8] | None = None
    fault: Fault | None = None


@dataclass(frozen=True)
class Audit:
    batch: Batch
    folder: Path
    gap: float

    def __call__(self, entries: Sequence[Entry]) -> list[Finding]:
        findings = []
        for entry in entries:
            files = [self.folder / (entry.name + suffix) for suffix in _SUFFIXES]
            file = next((file for file in files if file.exists()), files[-1])
            try:
                findings.append(self._finding(entry, self._claim(file)))
            except BadSolutionError as error:
                fault = Fault(f"{file.name} {error}", table="problems", id=entry.name)
                findings.append(Finding(entry, fault=fault))
        return findings

    @cached_property
    def _reader(self) -> SolutionReader:
        return SolutionReader(self.batch.program.row_names, self.batch.program.column_names)

    @cached_property
    def _check(self) -> ClaimCheck:
        return ClaimCheck(self.batch.program)

    @cached_property
    def _opinions(self) -> dict[Goal, SecondOpinion]:
        program = self.batch.program
        return {goal: SecondOpinion(program, goal) for goal in program.objectives}

    def _claim(self, file: Path) -> Claim:
        if not file.exists():
            raise BadSolutionError("is missing")
        try:
            claim = self._reader.read(file.read_bytes())
            if claim.duals is None and (duals := file.with_suffix(".dual")).exists():
                claim = replace(claim, duals=self._reader.read_duals(duals.read_bytes()))
        except OSError as error:
            raise BadSolutionError(f"cannot be read: {error.strerror}") from None
        return claim

    def _finding(self, entry: Entry, claim: Claim) -> Finding:
        batch, program = self.batch, self.batch.program
        if claim.verdict is Verdict.STOPPED:
            raise BadSolutionError(f"was stopped before it was optimal: '{claim.wording}'")
        opinion, parameters = self._opinions[goal_of(entry)], batch.parameters_of(entry)
        try:
            if claim.verdict is Verdict.INFEASIBLE:
                opinion.check_infeasible(parameters, batch.has_integers, claim.wording)
                return Finding(entry)
            problem = batch.problem(entry)
            x, value = self._check.solution(problem, claim)
        except BadSolutionError as error:
            # A layout with no status has values even where there is no solution.
            is_silent = claim.verdict is Verdict.UNSTATED and batch.fixed is None
            if is_silent and not opinion.is_feasible(parameters, batch.has_integers):
                return Finding(entry)
            raise BadSolutionError(f"is stale or wrong: it {error}") from None

        if claim.duals is not None and not batch.has_integers:
            price = self._check.prices(problem, x, claim.duals).item()
            if batch.fixed is None and 0 < (entry.quantity_kw or 0) <= SMALLEST_PRICED_KW:
                opinion.check_price(parameters, price)
            elif (entry.quantity_kw or 0) > SMALLEST_PRICED_KW:
                fixed = None if batch.fixed is None else x[program.switches.column].astype(np.int64)
                price = opinion.left_price(parameters, price, fixed)
            return Finding(entry, value, value, price=price)
        if batch.fixed is not None:
            return Finding(entry, value, price=math.nan)
        bound, gap = self._proof(entry, value, value_tolerance(problem, x))
        return Finding(entry, value, bound, gap, math.nan, x[problem.integer].astype(np.int8))

    def _proof(self, entry: Entry, value: float, tolerance: float) -> tuple[float, float]:
        """A bound and the gap to it. Without duals, a file cannot show that it is optimal."""
        opinion, parameters = self._opinions[goal_of(entry)], self.batch.parameters_of(entry)
        is_integer = self.batch.has_integers
        asked = self.gap if is_integer else 0.0
        for own_gap in (asked, asked / 4):
            if (checked := opinion.bound(parameters, is_integer, own_gap)) is None:
                # Then it is feasible by tolerance alone, and nothing is better.
                return value, 0.0
            bound, best = checked
            if _gap_below(value - tolerance, best) > asked:
                raise BadSolutionError(
                    f"is stale, was stopped early or is wrong: its objective is {value:.7g} "
                    f"where {best:.7g} is possible, which is outside the gap of {asked:g}"
                )
            if (gap := _gap_below(value - tolerance, bound)) <= asked:
                break
        return min(bound, value), gap


def _gap_below(value: float, lower: float) -> float:
    return proven_gap(value, min(value, lower))
