"""From a solver's name to a way of solving."""

from vppgen.errors import SolverError
from vppgen.program.program import Goal, Program
from vppgen.settings import SolverSettings
from vppgen.solvers.answers import Route
from vppgen.solvers.external.backends import Backend, Cbc, Glpk, Gurobi, GurobiCl, Scip, WholeHighs
from vppgen.solvers.external.claims import ExternalRoute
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
    name = "highs" if SolverSettings(solver=name).is_built_in else name
    for backend in (Gurobi, GurobiCl) if name == "gurobi" else (BACKENDS[name],):
        if backend.version() is not None:
            return backend
    raise SolverError(f"the solver {name} was not found: {BACKENDS[name].remedy}")


def built_in(route: Route) -> FastPath:
    """The route itself, or a fast path to the same goal."""
    if isinstance(route, FastPath):
        return route
    return FastPath(route.program, route.goal, tight=route.goal == "capacity")


def route_for(program: Program, goal: Goal, settings: SolverSettings, relax: bool = False) -> Route:
    """The relaxation is the model's own for costs, whose duals are prices, and with `relax`."""
    if settings.is_built_in:
        return FastPath(program, goal, settings, tight=goal == "capacity" and not relax)
    return ExternalRoute(program, goal, settings, installed_backend(settings.solver))
