"""The manual's examples run, and its links lead somewhere."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import vppgen
from tests.support import ROOT, solar_plant
from tests.tools import require

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_first_case_gives_what_the_manual_says():
    study = vppgen.run(
        json.loads(blocks("docs/reference/case-format.md", "json")[0]), steps=1, workers=1
    )
    assert study.capacity.capacity_kw == pytest.approx(34.5, rel=0.03)
    assert study.curve.price_p50.tolist() == pytest.approx([0.14, 0.14])


def test_python_example(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(blocks("docs/reference/commands.md", "python")[0], names)
    assert names["solution"].price_per_kw > 0


def test_pulp_example(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(blocks("docs/how-to/solvers.md", "python")[0], names)
    assert names["schedule"].query("id == 'cellar'").discharge_kw.max() == pytest.approx(1)


def test_hdf5_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks("docs/reference/case-format.md", "python")[0])
    assert vppgen.solve("case.h5", quantity_kw=1).price_per_kw == pytest.approx(0.14)


def test_tutorial(tmp_path):
    require("pandapower")
    shutil.copytree(ROOT / "examples" / "tutorial", tmp_path / "examples" / "tutorial")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    script = "set -e\n" + "".join(blocks("docs/tutorials/grid.md", "sh"))
    subprocess.run(["bash", "-c", script], cwd=tmp_path, env=environment, check=True)
    study = vppgen.load_study(tmp_path / "village" / "case.out")
    assert (len(study.case.generators), len(study.case.batteries)) == (4, 2)
    assert 20 < study.capacity.offer_kw < 60
    assert study.curve.price_p50.is_monotonic_increasing


@pytest.mark.parametrize(
    ("at", "file", "counts"), [(0, "homes.csv", (2, 2, 0, 3)), (1, "log.csv", (1, 0, 1, 0))]
)
@pytest.mark.filterwarnings("error")
def test_sheet_examples(at, file, counts, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path(file).write_text(blocks("docs/reference/data-files.md", "csv")[at])
    case = vppgen.load_case(
        solar_plant(**json.loads(blocks("docs/reference/data-files.md", "json")[at + 1]))
    )
    tables = case.generators, case.batteries, case.ev_sessions, case.meters
    assert tuple(map(len, tables)) == counts


def test_pandas_example(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(blocks("docs/reference/data-files.md", "python")[0], names)
    assert names["case"].market.price_per_mwh[:2] == (60, 61)
    assert names["case"].batteries[0].capacity_kwh == 20
