"""vppgen shares its process with the user's own code, and with the user's Ctrl-C."""

import signal
import subprocess
import sys
import threading
from dataclasses import replace

import highspy
import numpy as np
import pytest
from scipy import sparse

import vppgen
from tests.support import ROOT, STREET
from tests.tools import require
from vppgen.solvers.choice import BACKENDS


def in_a_new_process(function, *arguments):
    code = f"from tests.solvers.test_process import *; {function.__name__}(*{arguments!r})"
    line = [sys.executable, "-c", code]
    return subprocess.run(line, cwd=ROOT, capture_output=True, text=True, timeout=120, check=False)


def take_turns(*turns):
    """A number is the user's HiGHS with that many threads."""
    answers = set()
    for turn in turns:
        if turn == "vppgen":
            exact, priced = vppgen.solve(STREET, gap=0), vppgen.solve(STREET, quantity_kw=5)
            answers.add((*exact.values, *priced.values, priced.price_per_kw))
        else:
            own = highspy.Highs()
            own.silent()
            own.setOptionValue("threads", turn)
            own.minimize(own.addVariable(1, 2))
            assert own.getModelStatus() == highspy.HighsModelStatus.kOptimal
    (answer,) = answers
    print(answer)


def test_the_users_own_highs_takes_any_number_of_threads():
    orders = [("vppgen", 2, "vppgen", 3), (4, "vppgen", 0, "vppgen", 1, "vppgen", 2)]
    first, second = (in_a_new_process(take_turns, *turns) for turns in orders)
    assert (first.stderr, second.stderr) == ("", "")
    assert first.stdout == second.stdout


def interrupt_a_search(solver):
    """A market split problem of this size takes any solver days."""
    model = vppgen.compile_case(STREET)
    problem = model.problem()
    rows, columns = problem.matrix.shape
    matrix = np.zeros((rows, columns))
    matrix[:8, :70] = np.random.default_rng(0).integers(100, size=(8, 70))
    hard = replace(
        problem,
        matrix=sparse.csr_array(matrix),
        sense=np.full(rows, "E"),
        rhs=matrix.sum(axis=1) // 2,
        lower=np.zeros(columns),
        upper=np.ones(columns),
        integer=np.ones(columns, dtype=bool),
    )
    backend = BACKENDS[solver](model._plant.program)
    backend.solve(model.problem(relax=True), 0)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        backend.solve(hard, 0)


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi"])
def test_ctrl_c_ends_branch_and_bound(solver):
    require(solver)
    done = in_a_new_process(interrupt_a_search, solver)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("action", "words"),
    [("pickle.loads(b'')", "EOFError: Ran out"), ("signal.raise_signal(2)", "interrupted")],
)
def test_only_ctrl_c_is_called_an_interruption(action, words):
    code = (
        "import pickle, signal, vppgen.cli as cli\n"
        "signal.signal(2, signal.default_int_handler)\n"
        f"cli.vppgen.command('act')(lambda: {action})\n"
        "cli.main()"
    )
    line = [sys.executable, "-c", code, "act"]
    done = subprocess.run(line, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert done.stderr.strip().startswith(f"Error: {words}")
