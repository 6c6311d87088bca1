"""From a solver's name to a way of solving."""

from dataclasses import dataclass

from vppgen import settings
from vppgen.errors import InputError, SolverError
from vppgen.program.program import Goal, Program
from vppgen.solvers.answers import Route
from vppgen.solvers.external.backend import Backend
from vppgen.solvers.external.executables import Cbc, Glpk, GurobiCl
from vppgen.solvers.external.gurobi import Gurobi
from vppgen.solvers.external.scip import Scip
from vppgen.solvers.external.session import ExternalRoute
from vppgen.solvers.external.whole_highs import WholeHighs
from vppgen.solvers.fast_path import FastPath

BACKENDS: dict[str, type[Backend]] = {
    "highs": WholeHighs,
    "gurobi": Gurobi,
    "gurobi_cl": GurobiCl,
    "cbc": Cbc,
    "glpk": Glpk,
    "scip": Scip,
}


def installed_backend(name: str) -> type[Backend]:
    settings.check_choice("solver", name, settings.SOLVERS)
    name = "highs" if name in settings.BUILT_IN_SOLVERS else name
    for backend in (Gurobi, GurobiCl) if name == "gurobi" else (BACKENDS[name],):
        if backend.version() is not None:
            return backend
    raise SolverError(f"the solver {name} was not found: {BACKENDS[name].remedy}")


@dataclass(frozen=True)
class SolverChoice:
    name: str = "highs"
    time_limit_s: float | None = None
    node_limit: int | None = None

    def __post_init__(self) -> None:
        settings.check_time_limit(self.time_limit_s)
        if self.node_limit is not None:
            settings.check_count("node-limit", self.node_limit, 0, 2**31 - 1)
            if not self.is_built_in:
                raise InputError("node-limit is for the built-in solver; others take --time-limit")
        if not self.is_built_in:
            installed_backend(self.name)

    @property
    def is_built_in(self) -> bool:
        return self.name in settings.BUILT_IN_SOLVERS

    def identity(self) -> str:
        return f"{self} {self.is_built_in or installed_backend(self.name).version()}"

    def route(self, program: Program, goal: Goal) -> Route:
        if self.is_built_in:
            return FastPath(program, goal, self.time_limit_s, self.node_limit, self.name == "highs")
        backend = installed_backend(self.name)
        return ExternalRoute(program, goal, self.name, backend, self.time_limit_s)
