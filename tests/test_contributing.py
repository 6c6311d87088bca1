"""The changes that CONTRIBUTING.md shows are all that it takes."""

import json
import re
import shutil

import pandas as pd
import pytest

from tests.support import ROOT, command_apart, optimum, read_model, solar_plant, write_json

CHANGES = re.findall(r"```diff\n(.*?)```", (ROOT / "CONTRIBUTING.md").read_text("utf-8"), re.DOTALL)


def apply(change, root):
    """Added lines follow the lines above them, or go to the file's end."""
    for name, body in re.findall(r"^--- (.*)\n((?:[ +].*\n)+)", change, re.MULTILINE):
        text = (root / name).read_text("utf-8") if (root / name).exists() else ""
        for hunk in re.findall(r"((?: .*\n)*)((?:\+.*\n)+)", body):
            anchor, added = (re.sub(r"(?m)^.", "", lines) for lines in hunk)
            assert not anchor or text.count(anchor) == 1
            text = text.replace(anchor, anchor + added) if anchor else text + added
        (root / name).write_text(text, "utf-8")


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """A folder in which `python -m vppgen` finds the changed copy, and a case for it."""
    root = tmp_path_factory.mktemp("extended")
    for folder in ("vppgen", "templates"):
        shutil.copytree(ROOT / folder, root / folder)
    for change in CHANGES:
        apply(change, root)
    case = solar_plant(
        generators=[], boilers=[{"id": "vat", "bus": "a", "p_max_kw": 40, "heat_per_mwh": 50}]
    )
    case["product"]["reliability"] = 0.9
    case["uncertainty"]["derating"] = {"distribution": "uniform", "low": 0, "high": 0.5}
    write_json(root / "case.json", case)
    return root


def answer(*arguments, cwd):
    done = command_apart(*arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_each_takes_two_files_and_one_line_at_most():
    assert [change.count("--- ") for change in CHANGES] == [3, 2, 2]
    assert CHANGES[0].rpartition("--- ")[2].count("\n+") == 1


def test_the_device_is_in_the_solution_and_the_exported_file(extended):
    write_json(extended / "sample.json", {"derating": 0.25})
    found = answer(
        "solve", "case.json", "--sample", "sample.json", "--schedule", "s.csv", cwd=extended
    )
    assert found["capacity_kw"] == pytest.approx(30)
    schedule = pd.read_csv(extended / "s.csv").query("table == 'boilers'")
    assert schedule.p_kw.tolist() == pytest.approx([30, 30, 0, 0])
    answer("compile", "case.json", cwd=extended)
    assert "v_boiler_p__vat_t1_up" in (extended / "case.out/capacity.mps").read_text()
    assert optimum(read_model(extended / "case.out/capacity.mps")) == pytest.approx(-40)


def test_device_error_and_option_reach_a_study(extended):
    found = answer(
        "run",
        "case.json",
        "--samples",
        300,
        "--steps",
        1,
        "--workers",
        1,
        "--blocks",
        "always",
        cwd=extended,
    )
    assert found["capacity_kw"] == pytest.approx(40 * (1 - 0.45), rel=0.05)
    assert found["errors_that_act"] == ["derating"]
    why = found["explanation"]
    assert why["contributions"][0]["boilers_kw"] == pytest.approx(found["capacity_kw"], rel=0.05)
    assert why["drivers"][0]["error"] == "derating"
    assert why["cost_split"]["heat"] == pytest.approx(-0.1 * found["offer_kw"])
    assert found["settings"]["curve"]["blocks"] == "always"
    assert found["statistics"]["method"] == "block simplex"
    page = (extended / "case.out/report.html").read_text("utf-8")
    assert all(words in page for words in ("1 boiler", "Boilers", "Lost boiler power", "Heat"))
