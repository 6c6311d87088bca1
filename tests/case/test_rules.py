"""Reading and validating cases."""

import copy
import json

import jsonschema
import numpy as np
import pytest

import vppgen
from tests.support import CASES, LV97, ROOT, STREET, faults_of, solar_plant, street
from vppgen.case.fields import case_hash
from vppgen.generated import generated_files

VALID = [LV97, STREET, *sorted(CASES.glob("lv97*")), *sorted(CASES.glob("small/*"))]


@pytest.mark.parametrize("path", generated_files())
def test_generated_files_are_current(path):
    current = (ROOT / path).read_text(encoding="utf-8")
    assert current == generated_files()[path], "run: python -m vppgen.generated"


def test_schema_agrees_with_the_reader():
    schema = json.loads((ROOT / "schemas" / "case.schema.json").read_text(encoding="utf-8"))
    validator = jsonschema.Draft202012Validator(schema)
    for path in VALID:
        validator.validate(json.loads(path.read_text()))
        assert vppgen.load_case(vppgen.load_case(path)) == vppgen.load_case(path)
    for wrong in ({"p_nom_kw": -1}, {"p_nom_kw": "9"}, {"colour": 1}, {"profile": {}}):
        case = solar_plant()
        case["generators"][0] |= wrong
        assert not validator.is_valid(case)
        assert len(faults_of(case)) == 1


@pytest.mark.parametrize(
    ("path", "value", "expected"),
    [
        ("product.reliability", 99.9, "product.reliability: must be less than 1, not 99.9; for"),
        ("product.direction", "out", "product.direction: must be 'up', 'down', 'symmetric' or"),
        ("product.sustain_minutes", -1, "product.sustain_minutes: must be greater than or equal"),
        ("product.start", "2025-04-15T10:20+02:00", "product.start: falls between"),
        ("product.start", "2025-04-15T09:00+02:00", "product.start: is before time.start"),
        ("product.start", "2025-04-15T10:00", "product.start: has no UTC offset"),
        ("product.start", "15.04.2025", "product.start: must be an ISO 8601 time"),
        ("product.duration_hours", 1.5, "product.duration_hours: is not a whole number"),
        ("product.duration_hours", 1e9, "product.duration_hours: is too long"),
        ("time.timezone", "Mars/Olympus", "time.timezone: 'Mars/Olympus' is not an IANA"),
        ("batteries.cellar.p_charge_kw", 1e9, "batteries[cellar].p_charge_kw: is over 10,000"),
        ("batteries.cellar.charge_efficiency", 1e-320, "batteries[cellar].charge_efficiency: must"),
        ("time.step_minutes", 1e-200, "time.step_minutes: must be at least 1e-12"),
        ("format_version", 2, "format_version: 2 is newer"),
        ("format_version", True, "format_version: must be a whole number"),
        ("bateries", [], "bateries: unknown key; did you mean 'batteries'?"),
        ("loads", {"file": "loads.csv"}, "loads (loads.csv): the file cannot be read: No such"),
        ("loads.dairy", 5, "loads[row 2]: must be an object, not 5"),
        ("loads.dairy.id", "family", "loads[family].id: duplicate id"),
        ("loads.dairy.id", 7, "loads[row 2].id: must be text"),
        ("loads.dairy.bus", "Farm", "loads[dairy].bus: unknown bus 'Farm'; did you mean 'farm'?"),
        ("loads.dairy.p_kw", "6", 'loads[dairy].p_kw: must be a number, not "6"'),
        ("loads.dairy.p_kw", True, "loads[dairy].p_kw: must be a number, not true"),
        ("loads.dairy.p_kw", np.nan, "loads[dairy].p_kw: must be a finite number, not NaN"),
        ("loads.dairy.p_kw", 1e30, "loads[dairy].p_kw: must be at most 1e+12"),
        ("loads.dairy.profile", "son", "loads[dairy].profile: unknown profile 'son'; did you"),
        ("loads.dairy.profile", [1, 1], "loads[dairy].profile: the list has 2 values"),
        ("profiles.outdoor.1", None, "ambient_c: profile 'outdoor' has no value at 2025-04-15T11"),
        ("profiles.sun.1", np.inf, "profiles[sun]: value 2 must be a finite number"),
        ("market.tariff_per_mwh", [1, -1, 1, 1], "market.tariff_per_mwh: must not be negative"),
        ("uncertainty.load.distribution", "gauss", "distribution: must be one of 'normal', 'uni"),
        ("uncertainty.load.std", -1, "uncertainty.load.std: must be greater than or equal to 0"),
        ("uncertainty.ev_no_show.low", 0.7, "uncertainty.ev_no_show: low (0.7) is above high"),
        ("batteries.cellar.soc_initial", 50, "for 50% write 0.5"),
        ("batteries.cellar.q_min_kvar", 1, "batteries[cellar].q_min_kvar: 1 is above q_max_kvar"),
        ("heat_pumps.0.t_target_c", 25, "heat_pumps[house_heating].t_target_c: 25 is above"),
        ("heat_pumps[0].capacitance_kwh_per_k", 0.1, "the temperature would oscillate"),
        ("ev_sessions.van.departure", "2025-04-15T08:00+02:00", "departure: is before the arrival"),
        ("network.pcc_bus", "gird", "network.pcc_bus: unknown bus 'gird'; did you mean 'grid'?"),
        ("network.branches.cable2.to_bus", "barn", "branches[cable2].to_bus: unknown bus"),
        ("loads.milk.p_kw", 1, "no row has the id or position 'milk'"),
        ("name.first", "x", "would be inside a plain value"),
    ],
)
def test_one_fault(path, value, expected):
    (fault,) = faults_of(STREET, {path: value})
    assert expected in str(fault)


def test_loop_and_island():
    loop, island = faults_of(STREET, {"network.branches.cable2.to_bus": "grid"})
    assert "loop of the branches transformer, cable1, cable2" in loop.message
    assert (island.table, island.id) == ("buses", "farm")


def test_all_faults_come_together():
    case = street()
    del case["batteries"][0]["p_charge_kw"]
    case["batteries"][0] |= {"bus": "attic", "capacity_kwh": -1}
    case["product"]["reliability"] = 99
    case["generators"][1] |= {"profile": [1], "p_nom": 4}
    case["network"]["buses"][2]["nominal_kv"] = 0
    case["network"]["branches"].append(case["network"]["branches"][1] | {"id": "twin"})
    assert {(fault.table, fault.id, fault.field) for fault in faults_of(case)} == {
        ("batteries", "cellar", "p_charge_kw"),
        ("batteries", "cellar", "bus"),
        ("batteries", "cellar", "capacity_kwh"),
        ("product", None, "reliability"),
        ("generators", "barn_roof", "profile"),
        ("generators", "barn_roof", "p_nom"),
        ("buses", "house", "nominal_kv"),
        ("branches", "twin", "to_bus"),
    }


def places(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from places(child)


@pytest.mark.parametrize("seed", range(6))
def test_mutated_cases_solve_or_are_refused(seed):
    rng = np.random.default_rng(seed)
    junk = [
        None,
        True,
        0,
        -1,
        1e-300,
        1e11,
        10**400,
        np.nan,
        "",
        "x",
        "\ud800",
        [],
        [[]],
        {},
        {"a": 1},
    ]
    refused = 0
    for _ in range(150):
        case = street()
        for _ in range(rng.integers(1, 3)):
            everywhere = list(places(case))
            node, key = everywhere[rng.integers(len(everywhere))]
            if rng.random() < 0.2:
                del node[key]
            else:
                node[key] = copy.deepcopy(junk[rng.integers(len(junk))])
        try:
            assert vppgen.solve(case).status in ("optimal", "infeasible")
        except vppgen.VppgenError:
            refused += 1
    assert 75 < refused < 150


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_encodings(encoding, tmp_path):
    text = json.dumps(solar_plant(name="Zürich"), ensure_ascii=False)
    (tmp_path / "case.json").write_text(text, encoding=encoding)
    assert vppgen.load_case(tmp_path / "case.json").name == "Zürich"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b'{\n"name": 1,,}', "line 2, column 11"),
        (b"", "is not valid JSON"),
        (b"[]", "must be an object"),
        (b'{"name": "Z\xfcrich"}', "save it as UTF-8"),
        (b'{"name": "a", "name": "b"}', "name: duplicate key"),
        (b"[" * 200_000, "nested too deeply"),
    ],
    ids=range(6),
)
def test_broken_files(content, expected, tmp_path):
    (tmp_path / "case.json").write_bytes(content)
    assert expected in str(faults_of(tmp_path / "case.json")[0])


def test_steps_follow_real_time_across_a_clock_change():
    changes = {
        "time": {"start": "2025-03-30T00:00", "step_minutes": 60, "timezone": "Europe/Zurich"},
        "product.start": "2025-03-30T03:00",
        "market.price_per_mwh": [None, None, 10, 20, 999],
    }
    case = vppgen.load_case(solar_plant(), changes)
    assert vppgen.solve(case, quantity_kw=1).price_per_kw == pytest.approx(0.03)
    assert "does not exist" in faults_of(case, {"product.start": "2025-03-30T02:00"})[0].message
    assert "occurs twice" in faults_of(case, {"product.start": "2025-10-26T02:00"})[0].message


def test_hash_follows_content_not_spelling():
    plain = case_hash(vppgen.load_case(STREET))
    assert plain == case_hash(
        vppgen.load_case(STREET, {"loads.dairy.p_kw": 6.0, "currency": "EUR"})
    )
    assert plain != case_hash(vppgen.load_case(STREET, {"loads.dairy.p_kw": 6.1}))


def test_bad_sample():
    with pytest.raises(vppgen.InputError, match=r"(?s)mean 'load'.*no EV session 'vam'"):
        vppgen.solve(STREET, {"loads": 0.1, "absent_ev_sessions": ["vam"]})


def test_arrays_and_a_schema_key_are_welcome():
    case = solar_plant(market={"price_per_mwh": np.array([60, 80])}) | {"$schema": "case.json"}
    assert vppgen.load_case(case) == vppgen.load_case(solar_plant())
