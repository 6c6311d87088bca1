"""The manual's commands run, and its links lead somewhere. CONTRIBUTING.md lists the marks."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import Counter
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pytest
from lxml import etree

import vppgen
from tests.support import ROOT, real_data
from tests.tools import require
from vppgen.cli import main
from vppgen.cli.commands import vppgen as commands

PAGES = ["README.md", "CONTRIBUTING.md", "examples/README.md"]
PAGES += sorted(page.relative_to(ROOT).as_posix() for page in (ROOT / "docs").rglob("*.md"))
BLOCK = re.compile(r"^(?:<!-- (.*) -->\n+)?```(.*)\n((?s:.*?))^```$", re.MULTILINE)
# A line that needs no shell. It runs in this process, which saves seconds of imports.
PLAIN_COMMAND = re.compile(r"^(vppgen [^|&;<>$`*\n]*)\n", re.MULTILINE)
FIGURE = re.compile(r"(\d+(?:[.,]\d+)*)")
QUICK = {"--samples": "100", "--steps": "2"}
FCR_N_STEP_KW = 100


class Block(NamedTuple):
    mark: str
    argument: str
    language: str
    text: str


def blocks(page):
    found = BLOCK.findall(page)
    assert page.count("```") == 2 * len(found), "a block is indented or left open"
    return [Block(*mark.partition(": ")[::2], language, text) for mark, language, text in found]


def shortened(arguments):
    """With few samples and steps, where the page leaves them to the default."""
    command = commands.commands.get(arguments[1])
    # `compile` would write a batch.
    if command is None or command.name == "compile":
        return arguments
    flags = {flag for option in command.params for flag in option.opts} - set(arguments)
    return arguments + [word for flag in QUICK if flag in flags for word in (flag, QUICK[flag])]


def says(printed, line, with_figures):
    """Whether a printed line begins like this one, with its decimals to 1%."""
    ours, theirs = (FIGURE.split(" ".join(text.split())) for text in (line, printed))
    if len(theirs) < len(ours) or not theirs[len(ours) - 1].startswith(ours[-1]):
        return False
    return ours[:-1:2] == theirs[: len(ours) - 1 : 2] and all(
        not with_figures or is_near(*pair) for pair in zip(ours[1::2], theirs[1::2], strict=False)
    )


def is_near(ours, theirs):
    stated, printed = (float(figure.replace(",", "")) for figure in (ours, theirs))
    return printed == pytest.approx(stated, rel=0.01 if "." in ours else 0)


class Reader:
    """Follows a page from top to bottom, in the current folder."""

    def __init__(self, capture, is_quick):
        self.capture, self.is_quick = capture, is_quick
        self.names, self.was_shortened = {}, False

    def follow(self, page):
        is_left_out = False
        for block in blocks(page):
            if block.mark != "prints":
                is_left_out = block.mark == "slow" and self.is_quick
            if is_left_out:
                continue
            if block.mark == "needs":
                require(block.argument)
            match block:
                case Block("not run", reason) if reason:
                    pass
                case Block("save as", file) if file:
                    Path(file).write_text(block.text, "utf-8")
                case Block("add to", file, "json"):
                    case = json.loads(Path(file).read_text("utf-8")) | json.loads(block.text)
                    Path(file).write_text(json.dumps(case), "utf-8")
                case Block("prints", "", "text"):
                    self.compare(block.text)
                case Block("" | "needs" | "slow", _, "sh" | "python"):
                    self.run(block)
                case Block("", _, "json"):
                    json.loads(block.text)
                case Block("", _, "text" | "csv" | "diff" | "xml"):
                    pass
                case _:
                    pytest.fail(f"unknown mark or language: {block}")

    def run(self, block):
        self.capture.readouterr()
        self.was_shortened = False
        if block.language == "python":
            exec(block.text, self.names)
            return
        for at, part in enumerate(PLAIN_COMMAND.split(block.text.replace("\\\n", ""))):
            if at % 2:
                self.vppgen(shlex.split(part, comments=True))
            elif part.strip():
                self.shell(part)

    def vppgen(self, written):
        arguments = shortened(written) if self.is_quick else written
        self.was_shortened |= arguments != written
        with mock.patch("sys.argv", arguments), pytest.raises(SystemExit) as end:
            main()
        assert not end.value.code, f"failed: {shlex.join(arguments)}"

    def shell(self, script):
        note = Path(".folder").absolute()
        subprocess.run(["bash", "-eo", "pipefail", "-c", f'{script}pwd >"$0"', note], check=True)
        os.chdir(note.read_text().rstrip("\n"))

    def compare(self, text):
        captured = self.capture.readouterr()
        printed = captured.out
        lines = iter(printed.splitlines())
        for line in filter(lambda line: line.strip(" ."), text.splitlines()):
            is_there = any(says(own, line, not self.was_shortened) for own in lines)
            assert is_there, f"not printed: {line}\n{printed}"
        return captured


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """An empty folder but for `examples/`, with the environment active."""
    unwanted = shutil.ignore_patterns("node_modules")
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=unwanted)
    monkeypatch.chdir(tmp_path)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    # Workers would take longer to start than the work.
    with mock.patch.dict(os.environ, PATH=path, LOKY_MAX_CPU_COUNT="1"):
        yield


@pytest.mark.parametrize("is_quick", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("page", [page for page in PAGES if b"```" in (ROOT / page).read_bytes()])
@pytest.mark.filterwarnings("error::vppgen.errors.CaseWarning")
def test_commands(page, is_quick, clone, capfd):
    Reader(capfd, is_quick).follow((ROOT / page).read_text("utf-8"))


@pytest.mark.parametrize(
    ("page", "complaint"),
    [
        ("```sh\nvppgen validate none.json\n```", "failed: vppgen validate"),
        ("```sh\nfalse\ntrue\n```", "exit status 1"),
        ("```python\nimport none\n```", "No module"),
        ("```sh\necho 1.2 kW\n```\n<!-- prints -->\n```text\n1.3 kW\n```", "not printed"),
        ("```sh\necho 1.2 kW\n```\n<!-- prints -->\n```text\n1.2 MW\n```", "not printed"),
        ("```bash\ntrue\n```", "unknown mark or language"),
        ("<!-- not run -->\n```sh\ntrue\n```", "unknown mark or language"),
        ("1. Step\n   ```sh\n   true\n   ```", "indented"),
    ],
)
def test_a_wrong_page_fails(page, complaint, clone, capfd):
    with pytest.raises((Exception, pytest.fail.Exception), match=complaint):
        Reader(capfd, is_quick=True).follow(page)


def block_with(words, page="README.md"):
    (found,) = (own for own in blocks((ROOT / page).read_text("utf-8")) if words in own.text)
    return found


@pytest.mark.filterwarnings("error::vppgen.errors.CaseWarning")
def test_the_readmes_study_prints_its_figures(clone, capfd):
    # The set-up before it has run for these tests, and `.ci/installed` tries a plain install.
    line = block_with("examples/lv97.json").text.rpartition("&& .venv/bin/")[2]
    reader = Reader(capfd, is_quick=False)
    reader.vppgen(shlex.split(line))
    reader.compare(block_with("lv97: ").text)
    assert Path("lv97.out/report.html").stat().st_size


@pytest.mark.filterwarnings("error::vppgen.errors.CaseWarning")
def test_the_readmes_three_commands_lead_to_a_bid_file(clone, capfd):
    tutorial = blocks((ROOT / "docs/tutorials/day.md").read_text("utf-8"))
    prints = {one.text: next_.text for one, next_ in pairwise(tutorial) if next_.mark == "prints"}
    reader, (init, *others) = Reader(capfd, False), block_with("--example homes").text.splitlines()
    reader.vppgen(shlex.split(init))
    for line in others:
        reader.vppgen(shlex.split(line))
        assert reader.compare(prints[f"{line}\n"]).err == ""
    assert Path("case.out/report.html").stat().st_size

    document = etree.parse("case.out/bids.xml")
    assert document.findtext("{*}sender_MarketParticipant.mRID") == others[-1].split()[-1]
    bid_kw = Counter()
    for period in document.iterfind(".//{*}Period"):
        size_kw = 1000 * Decimal(period.findtext(".//{*}quantity.quantity"))
        assert (size_kw > 0, size_kw % FCR_N_STEP_KW) == (True, 0)
        assert Decimal(period.findtext(".//{*}price.amount")) >= 0
        bid_kw[datetime.fromisoformat(period.findtext(".//{*}start"))] += size_kw
    offers = vppgen.load_day("case.out").offers
    assert len(offers) == len(bid_kw) == 24
    for offer in offers:
        unbid_kw = offer["offer_kw"] - float(bid_kw[datetime.fromisoformat(offer["start"])])
        assert 0 <= unbid_kw < FCR_N_STEP_KW

    # Without the third parties' files, all the rest has been checked.
    with suppress(pytest.skip.Exception):
        schema = real_data("bids/iec62325-451-7-reservebiddocument_v7_4.xsd")
        etree.XMLSchema(etree.parse(schema)).assertValid(document)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_in_the_repository(page):
    """MkDocs checks the built manual. It sees no page outside `docs/`, and has other anchors."""
    page = ROOT / page
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)
