"""What was read is stated by `validate` and on the pages, and a case has room for notes."""

import json
import shutil

import pytest

import vppgen
from tests.support import CASES, command, solar_plant
from vppgen.case.fields import case_hash, readings_of

UTC_PRICES = CASES / "wrong" / "01-utc-in-header"


def test_validate_states_each_file(tmp_path):
    text = command("validate", UTC_PRICES / "case.json", cwd=tmp_path).stdout
    assert "zone: UTC, from the header" in text
    assert "first value: 40 at 2024-06-12T00:00:00+02:00" in text
    answer = command("validate", UTC_PRICES / "case.json", "--json", cwd=tmp_path)
    (reading,) = json.loads(answer.stdout)["readings"]
    facts = ("field", "file", "unit", "stamps", "value_at_product_start")
    assert [reading[key] for key in facts] == ["profiles.price", "data.csv", "EUR", "start", 70.9]


def test_readings_reach_the_report_also_of_a_stored_study(tmp_path):
    shutil.copytree(CASES / "wrong" / "03-end-header-glued", tmp_path / "in")
    case = vppgen.load_case(tmp_path / "in" / "case.json", {"notes": "Ask <Ada>"})
    vppgen.run(case, samples=100, steps=1, workers=1).write(tmp_path / "first")
    shutil.rmtree(tmp_path / "in")
    vppgen.load_study(tmp_path / "first").write(tmp_path / "second")
    page = (tmp_path / "second" / "report.html").read_text("utf-8")
    for words in (
        "Stamps: ends, from the header",
        "Warning: data.csv: it states no",
        "&lt;Ada&gt;",
    ):
        assert words in page
    stored = vppgen.load_case(tmp_path / "first" / "results.h5")
    assert readings_of(stored).all == readings_of(case).all


def test_readings_are_no_part_of_a_case_and_go_with_their_values():
    case = vppgen.load_case(UTC_PRICES / "case.json")
    inline = vppgen.load_case(case.model_dump(mode="json"))
    assert (inline, case_hash(inline), readings_of(inline).all) == (case, case_hash(case), ())
    assert len(readings_of(vppgen.load_case(case, {"product.ramp_minutes": 1})).all) == 1
    assert not readings_of(vppgen.load_case(case, {"profiles.price": [1, 2, 3, 4]})).all


@pytest.mark.parametrize("name", ["c.json", "c.h5"])
def test_notes_are_kept_and_change_no_hash(name, tmp_path):
    vppgen.save_case(solar_plant(notes="Süd\nroof"), tmp_path / name)
    case = vppgen.load_case(tmp_path / name)
    assert (case.notes, case_hash(case)) == (
        "Süd\nroof",
        case_hash(vppgen.load_case(solar_plant())),
    )
