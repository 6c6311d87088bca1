"""The command line, run as users run it."""

import contextlib
import json
import os
import subprocess
import sys

import pandas as pd
import pytest

import vppgen
from tests.support import (
    CASES,
    LV97,
    SMALL_ENTRIES,
    STREET,
    command,
    command_apart,
    solar_plant,
    write_json,
)

CAPACITY_KEYS = {"capacity_kw", "offer_kw", "cov", "evaluations", "levels_kw", "gap"}


def test_init_names_the_next_command_and_labels_what_is_synthetic(tmp_path):
    made = command("init", "store", "--example", "store", cwd=tmp_path)
    assert "Next: vppgen day store" in made.stdout
    assert (
        "synthetic" in vppgen.load_case(tmp_path / "store" / "case.json", date="2025-03-16").notes
    )
    assert [file.name[:10] for file in (tmp_path / "store").glob("*.csv")] == ["synthetic-"] * 2


def test_init_then_run(tmp_path):
    assert command("init", "my plant", cwd=tmp_path).returncode == 0
    assert command("init", "my plant", cwd=tmp_path).returncode == 2
    options = ("--samples", 100, "--steps", 4, "--seed", 3, "--json")
    result = command_apart("run", "my plant/case.json", *options, cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    summary, folder = json.loads(result.stdout), tmp_path / "case.out"
    assert summary == json.loads((folder / "summary.json").read_text())
    assert summary.keys() >= CAPACITY_KEYS | {"infeasible_samples", "case_hash"}
    assert (summary["version"], summary["seed"]) == (vppgen.__version__, 3)
    assert summary["settings"]["capacity"]["samples"] == summary["settings"]["curve"]["samples"]
    assert len(summary["curve"]) == 5
    assert summary["curve"][-1]["quantity_kw"] == summary["capacity_kw"]
    names = {"summary.json", "supply_curve.csv", "results.h5", "report.html"}
    assert {file.name for file in folder.iterdir()} == names


def test_validate_and_compile(tmp_path):
    counts = json.loads(command("validate", LV97, "--json", cwd=tmp_path).stdout)["counts"]
    assert list(counts.values())[:9] == [97, 96, 99, 14, 20, 8, 40, 0, 0]
    assert not any(list(counts.values())[9:])
    size = json.loads(command("compile", LV97, "-o", "a/b", "--json", cwd=tmp_path).stdout)
    assert size["integers"] == 528
    names = {"capacity.mps", "cost.mps", "model.h5", "names.csv"}
    assert set(os.listdir(tmp_path / "a/b")) == names


def test_solve(tmp_path):
    entry = SMALL_ENTRIES[10]
    sample = write_json(tmp_path / "sample.json", entry["sample"])
    solve = ("solve", CASES / entry["case"], "--sample", sample, "--gap", 0)
    capacity = json.loads(command(*solve, "--json", "--schedule", "x/s.csv", cwd=tmp_path).stdout)
    assert capacity["capacity_kw"] == pytest.approx(entry["capacity_kw"], abs=1.5e-6)
    assert {"id", "state", "step", "p_kw"} <= set(pd.read_csv(tmp_path / "x/s.csv"))
    assert (
        "0.1142 EUR/kW" in command(*solve, "--quantity", entry["quantity_kw"], cwd=tmp_path).stdout
    )
    too_much = command(*solve, "--quantity", 500, "--json", cwd=tmp_path)
    assert (too_much.returncode, json.loads(too_much.stdout)["status"]) == (3, "infeasible")


def test_capacity_and_curve(tmp_path):
    case = write_json(tmp_path / "solar.json", solar_plant())
    slow = ("--set", "generators.pv.ramp_up_kw_per_min=2", "--set", "product.ramp_minutes=2")
    assert "Offer     4.00 kW at 99.9%" in command("capacity", case, *slow, cwd=tmp_path).stdout
    options = ("--max-quantity", 200, "--steps", 1, "--samples", 5, "--json")
    first, last = json.loads(command("curve", case, *options, cwd=tmp_path).stdout)["curve"]
    assert first["price_mean"] == pytest.approx(0.14, abs=0.01)
    assert (last["price_mean"], last["price_p50"], last["shortfall_share"]) == (None, None, 1)
    assert os.listdir(tmp_path) == ["solar.json"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "missing.json"], "missing.json: cannot be read"),
        (["run", STREET, "--set", "loads.dairy.bus=barn"], "unknown bus 'barn'"),
        (["run", STREET, "--set", "market=null"], "market: is missing"),
        (["run", STREET, "--set", "oops"], "is not of the form"),
        (["run", STREET, "--risk", 95], "risk"),
        (["run", STREET, "--workers", 0], "workers"),
        (["run", STREET, "-o", STREET], "is not a folder"),
        (["capacity", STREET, "--gap", "nan"], "gap"),
        (["capacity", STREET, "--seed", -1], "seed"),
        (["capacity", STREET, "--samples", 0], "samples"),
        (["compile", STREET, "--quantity", -1], "quantity"),
        (["compile", STREET, "--sample", STREET], "unknown key"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_exits_2_and_writes_nothing(arguments, cause, tmp_path):
    result = command(*arguments, "--json", cwd=tmp_path)
    assert result.returncode == 2
    assert cause in result.stderr
    assert cause in json.loads(result.stdout)["error"]
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize(
    ("name", "exit_code"),
    [("solve", 3), ("capacity", 3), ("curve", 3), ("run", 3), ("validate", 0), ("compile", 0)],
)
def test_infeasible_forecast(name, exit_code, tmp_path):
    result = command(name, STREET, "--set", "loads.dairy.p_kw=500", cwd=tmp_path)
    assert result.returncode == exit_code
    assert os.listdir(tmp_path) == (["street.out"] if name == "compile" else [])


def test_help_imports_nothing_heavy():
    code = "import sys, vppgen.cli; print({'numpy', 'pydantic', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_shows_on_a_terminal(tmp_path):
    import pty

    terminal, its_end = pty.openpty()
    arguments = [sys.executable, "-m", "vppgen", "capacity", STREET, "--samples", "300", "--json"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=its_end, env=environment
    ) as run:
        os.close(its_end)
        shown = b""
        with open(terminal, "rb", buffering=0) as screen, contextlib.suppress(OSError):
            while text := screen.read(4096):
                shown += text
        assert json.load(run.stdout).keys() >= CAPACITY_KEYS
    assert b"Working on the capacity" in shown


def test_every_public_name_exists():
    assert all(getattr(vppgen, name) is not None for name in vppgen.__all__)
