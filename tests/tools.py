"""Other solvers, used the way a user's own toolchain would use them."""

import os
import shutil
import subprocess
from functools import cache
from importlib.util import find_spec

import pytest

from tests.support import ROOT, read_model

CONSUMERS = ROOT / "examples" / "consumers"
SOLVERS = ["highs", "cbc", "glpk", "scip", "gurobi"]
_IS_THERE = {
    "highs": True,
    "highs-program": shutil.which("highs"),
    "scip-program": shutil.which("scip"),
    "cbc": shutil.which("cbc"),
    "glpk": shutil.which("glpsol"),
    "scip": find_spec("pyscipopt"),
    "gurobi": find_spec("gurobipy"),
    "pandapower": find_spec("pandapower") and find_spec("xlsxwriter"),
    "simbench": find_spec("simbench"),
    "chromium": shutil.which("chromium"),
    "dask": find_spec("distributed"),
    "mpi": find_spec("mpi4py") and shutil.which("mpiexec"),
    "node": shutil.which("node") and (CONSUMERS / "node_modules" / "highs").is_dir(),
}


def require(tool):
    if not _IS_THERE[tool]:
        # CI gets these two programs only where there is micromamba.
        is_due = not tool.endswith("-program") or shutil.which("micromamba")
        stop = pytest.fail if is_due and os.environ.get("VPPGEN_TEST_ALL_TOOLS") else pytest.skip
        stop(f"{tool} is not installed; see CONTRIBUTING.md")


def run_program(*arguments):
    return subprocess.run(list(map(str, arguments)), capture_output=True, text=True, check=True)


def _highs(path, solution):
    highs = read_model(path)
    highs.run()
    highs.writeSolution(str(solution), 0)


def _highs_program(path, solution):
    options = path.with_name("highs.options")
    options.write_text(f"mip_rel_gap = 0\nlog_file = {path.with_name('highs.log')}\n")
    run_program("highs", path, "--options_file", options, "--solution_file", solution)


def _scip_program(path, solution):
    run_program("scip", "-c", f'read "{path}" optimize write solution "{solution}" quit')


def _cbc(path, solution):
    output = ["-printingOptions", "all", "-solution", solution]
    run_program("cbc", path, "-increment", 0, "-preprocess", "off", "-solve", *output)


def _glpk(path, solution):
    kind = "--lp" if path.suffix == ".lp" else "--freemps"
    run_program("glpsol", kind, path, "--nopresol", "-w", solution)


def solved_by_scip(path):
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    if is_lp := not model.getNIntVars() + model.getNBinVars():
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.disablePropagation()
    model.optimize()
    return model, is_lp


def _scip(path, solution):
    model, is_lp = solved_by_scip(path)
    if model.getStatus() == "infeasible":
        solution.write_text("solution status: infeasible\nno solution available\n")
        return
    model.writeBestSol(str(solution))
    if is_lp:
        duals = (f"{row.name} {model.getDualSolVal(row)}\n" for row in model.getConss(False))
        solution.with_suffix(".dual").write_text("".join(duals))


def solved_by_gurobi(path, **options):
    import gurobipy

    options = {"OutputFlag": 0, "MIPGap": 0, "JSONSolDetail": 1, "Threads": 1} | options
    model = gurobipy.read(str(path), gurobipy.Env(params=options))
    model.optimize()
    return model


def _gurobi(path, solution):
    solved_by_gurobi(path).write(str(solution.with_suffix(".json")))


def solve_file(solver, path):
    """Write the exact solution beside the problem."""
    require(solver)
    ways = {"highs": _highs, "cbc": _cbc, "glpk": _glpk, "scip": _scip, "gurobi": _gurobi}
    ways |= {"highs-program": _highs_program, "scip-program": _scip_program}
    ways[solver](path, path.with_suffix(".sol"))


def problem_files(folder):
    return sorted(
        file for file in (folder / "problems").iterdir() if file.suffix in (".mps", ".lp")
    )


@cache
def _quick_node_flags():
    """Optimising all of HiGHS takes Node.js far longer than these small solves."""
    known = run_program("node", "--v8-options").stdout
    return [flag for flag in ("--wasm-lazy-compilation", "--liftoff-only") if flag in known]


def solve_batch(solver, folder):
    if solver == "node":
        require("node")
        run_program(
            "env", "GAP=0", "node", *_quick_node_flags(), CONSUMERS / "solve-batch.mjs", folder
        )
    elif solver == "cbc-shell":
        require("cbc")
        run_program("env", "GAP=0", "sh", CONSUMERS / "solve-batch-cbc.sh", folder)
    else:
        for file in problem_files(folder):
            solve_file(solver, file)
