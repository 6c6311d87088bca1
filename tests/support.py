"""Paths, small cases and cold solves that several test files use."""

import json
import logging
import os
import subprocess
import sys
import tempfile
import warnings
from contextlib import chdir, contextmanager
from pathlib import Path
from unittest import mock

import highspy
import numpy as np
import pytest

import vppgen
from vppgen.cli import main

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
LV97 = ROOT / "examples" / "lv97.json"
STREET = ROOT / "examples" / "street.json"
EXPECTED = json.loads((CASES / "expected.json").read_text())
# The file has six decimals, and an exact solve may be 1e-6 from its bound.
DIGITS = 1.5e-6
SMALL_ENTRIES = [entry for entry in EXPECTED["samples"] if entry["case"].startswith("small/")]
HOME_ENTRIES = [
    entry | {"case": f"homes/{entry['case']}"}
    for entry in json.loads((CASES / "homes" / "expected.json").read_text())["samples"]
]
LV97_ENTRY = next(entry for entry in EXPECTED["samples"] if entry["case"] == "lv97.json")
AWKWARD_IDS = ["a b", "a_b", "a-b", "a_b_n1", "inf", "Küche", "太陽", "月", "[1]", "st", "$RHS"]
AWKWARD_IDS += ["x" * 300, "x" * 301, 'a,"b"\n', "e1", "1 <= x", "%s"]


def rotating(items, variants, every):
    """All pairs. One in `every` runs by default, so that each item and each variant still does."""
    return [
        pytest.param(item, variant, marks=[pytest.mark.slow] * bool((row + column) % every))
        for row, item in enumerate(items)
        for column, variant in enumerate(variants)
    ]


def case_name(value):
    return value["case"] if isinstance(value, dict) else None


def street():
    return json.loads(STREET.read_text())


def solar_plant(**changes):
    """100 kW at half sun for two hours. Its capacity is 50·(1 + e) and each kW costs 0.14."""
    start = "2025-06-01T10:00:00+02:00"
    case = {
        "format_version": 1,
        "name": "solar",
        "time": {"start": start, "step_minutes": 60},
        "product": {
            "direction": "up",
            "start": start,
            "duration_hours": 2,
            "ramp_minutes": 5,
            "reliability": 0.999,
        },
        "market": {"price_per_mwh": [60, 80]},
        "uncertainty": {
            "generation": {"distribution": "normal", "std": 0.1},
            "price": {"distribution": "normal", "std": 5},
        },
        "generators": [{"id": "pv", "bus": "roof", "p_nom_kw": 100, "profile": 0.5}],
    }
    return case | changes


def behind_a_cable(rating_kva=None, r_ohm=0.0, **changes):
    network = {
        "pcc_bus": "grid",
        "buses": [{"id": name, "nominal_kv": 0.4} for name in ("grid", "roof")],
        "branches": [
            {
                "id": "cable",
                "from_bus": "grid",
                "to_bus": "roof",
                "r_ohm": r_ohm,
                "x_ohm": 0,
                "rating_kva": rating_kva,
            }
        ],
    }
    return solar_plant(network=network, **changes)


def car(name, power_kw, day="2025-06-01", **changes):
    """Plugged in for all of `solar_plant`'s period."""
    stay = {"arrival": f"{day}T08:00+02:00", "departure": f"{day}T18:00+02:00"}
    return {"id": name, "bus": "lot", "capacity_kwh": 90, "p_charge_kw": power_kw} | stay | changes


def write_json(path, content):
    path.write_text(json.dumps(content))
    return path


@contextmanager
def _captured(name, descriptor):
    """Also what solvers and workers write there. The list gets the text at the end."""
    text, before = [], os.dup(descriptor)
    with tempfile.TemporaryFile("a+", 1, "utf-8") as file, mock.patch.object(sys, name, file):
        os.dup2(file.fileno(), descriptor)
        try:
            yield text
        finally:
            os.dup2(before, descriptor)
            os.close(before)
        file.seek(0)
        text.append(file.read())


@contextmanager
def _as_in_a_new_process():
    """Warnings and the log go to stderr, not to pytest, and nothing that a command sets stays."""
    with (
        warnings.catch_warnings(),
        mock.patch.dict(os.environ),
        mock.patch.object(logging.root, "handlers", []),
    ):
        warnings.resetwarnings()
        for hidden in DeprecationWarning, PendingDeprecationWarning, ResourceWarning:
            warnings.simplefilter("ignore", hidden)
        warnings.showwarning = lambda *shown: sys.stderr.write(warnings.formatwarning(*shown[:4]))
        try:
            yield
        finally:
            logging.getLogger("vppgen").setLevel(logging.NOTSET)


def command(*arguments, cwd):
    """In this process, which saves a second or two of imports."""
    line = ["vppgen", *map(str, arguments)]
    with (
        _captured("stdout", 1) as stdout,
        _captured("stderr", 2) as stderr,
        _as_in_a_new_process(),
        chdir(cwd),
        mock.patch("sys.argv", line),
        pytest.raises(SystemExit) as end,
    ):
        main()
    assert "Traceback" not in stderr[0]
    return subprocess.CompletedProcess(line, end.value.code or 0, *stdout, *stderr)


def command_apart(*arguments, cwd, **options):
    """In a process of its own, where its imports, environment or limits are the subject."""
    result = subprocess.run(
        [sys.executable, "-m", "vppgen", *map(str, arguments)],
        cwd=cwd,
        capture_output=True,
        text=True,
        check=False,
        **options,
    )
    assert "Traceback" not in result.stderr
    return result


def exact_highs():
    highs = highspy.Highs()
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 1e-8}
    for name, value in (options | {"mip_feasibility_tolerance": 1e-8}).items():
        highs.setOptionValue(name, value)
    return highs


def read_model(path):
    highs = exact_highs()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    return highs


def optimum(highs):
    """The objective, or None if the problem is infeasible."""
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return None
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


def assert_satisfies(problem, x, tolerance=1e-6):
    excess = problem.matrix @ x - problem.rhs
    assert excess[problem.sense != "G"].max(initial=0) <= tolerance
    assert excess[problem.sense != "L"].min(initial=0) >= -tolerance
    assert (x >= problem.lower - tolerance).all()
    assert (x <= problem.upper + tolerance).all()
    assert np.isin(x[problem.integer], (0, 1)).all()


def real_data(name):
    """Third-party files, which are not part of the project."""
    path = Path(os.environ.get("VPPGEN_TEST_DATA", ROOT.parent / "shared" / "data"), name)
    if not path.exists():
        pytest.skip("the third-party files are absent; see CONTRIBUTING.md")
    return path


def faults_of(source, overrides=None):
    with pytest.raises(vppgen.InputError) as caught:
        vppgen.load_case(source, overrides)
    return caught.value.faults
