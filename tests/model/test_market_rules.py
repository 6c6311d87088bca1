"""The operators' rules for power and energy, on plants whose offers are known in closed form."""

import json
import shutil

import pytest

import vppgen
from tests.days import battery, invoked, offers_kw, preset_day, quick_day, short_day
from tests.pasts import commuters
from tests.support import CASES, ROOT, write_json
from tests.tools import solve_batch
from vppgen.case import presets

STORED = ROOT / "tests" / "stored"
MILL = {"id": "mill", "bus": "pool", "p_nom_kw": 1000}
STAY = {"arrival": "2025-06-01T20:00", "departure": "2025-06-02T04:00"}


def market(preset, tables, **product):
    """For one block."""
    hours = 4 if preset.startswith("de") else 1
    return preset_day(preset, **{"duration_hours": hours} | product) | {"generators": []} | tables


def store(capacity_kwh, power_kw, **fields):
    return {"batteries": [battery(capacity_kwh, power_kw) | fields]}


def charger(energy_kwh):
    """Of 1 MW, with four of its eight hours left when the period begins."""
    car = {"id": "bus", "bus": "pool", "p_charge_kw": 1000, "energy_kwh": energy_kwh}
    return {"ev_sessions": [car | STAY]}


def charger_with_battery(energy_kwh, departure=STAY["departure"]):
    """Owed as much from the period's start on as `charger`, if it leaves as late."""
    car = {"id": "bus", "bus": "pool", "p_charge_kw": 1000, "capacity_kwh": 20_000}
    car |= {"soc_initial": 0.5, "charge_efficiency": 1}
    car["min_charge_rate_per_h"] = energy_kwh / 8 / 20_000
    return {"ev_sessions": [car | STAY | {"departure": departure}]}


def holds(day):
    return not any(row["failures"] for row in vppgen.verify(day, samples=1, workers=1).rows)


def capacity_kw(case):
    return vppgen.solve(case, gap=0).capacity_kw


@pytest.mark.parametrize(
    ("case", "expected_kw"),
    [
        (market("se-fcr-d", store(1000, 1000, soc_initial=1), direction="up"), 1000),
        (market("fi-fcr-d", store(1000, 1000, soc_initial=0), direction="down"), 1000),
        # The power the other way must still be there.
        (market("se-fcr-d", store(1000, 1000, p_charge_kw=100), direction="up"), 500),
        (market("se-fcr-d", store(300, 1000, soc_initial=1), direction="up"), 900),
        (market("se-fcr-n", store(9000, 1340)), 1000),
        (market("se-fcr-n", store(1000, 1340)), 500),
        (market("de-fcr", store(500, 2000)), 250 * 60 / 27.5),
        (market("de-fcr", store(9000, 1250)), 1000),
        (market("se-fcr-d", {"generators": [MILL]}, direction="up"), 1000),
        (market("fi-fcr-n", {"generators": [MILL]}), 500),
        (market("de-fcr", {"generators": [MILL]}), 500),
        (
            market("se-fcr-d", {"generators": [MILL]}, direction="up", opposite_share=0.2),
            1000 / 1.2,
        ),
        # It draws 800 kW. At the hour's end it is 600 kWh ahead of the latest possible charging.
        (market("se-fcr-d", charger(6400), direction="up"), 600 / 2),
        (market("se-fcr-d", charger(6400), direction="up", sustain_minutes=20), 800),
        # It may draw all 1,000 kW in the hour, and is then 800 kWh ahead.
        (market("se-fcr-d", charger_with_battery(6400), direction="up"), 800 / 2),
        (market("se-fcr-d", charger_with_battery(8000), direction="up"), 0),
        (market("se-fcr-d", charger_with_battery(6400, "2025-06-02T01:00"), direction="up"), 100),
    ],
)
def test_one_device(case, expected_kw):
    assert capacity_kw(case) == pytest.approx(expected_kw)


@pytest.mark.parametrize(
    ("tables", "expected_kw"),
    [(store(2000 / 3, 1200), [1000, 1000]), (store(1000, 1000, soc_initial=1), [1000, 0])],
)
def test_both_directions_add_up_column_by_column(tables, expected_kw):
    case = market("se-fcr-d", tables)
    assert [lot["reserve_kw"] for lot in vppgen.solve(case, gap=0).blocks] == pytest.approx(
        expected_kw, abs=1e-4
    )
    assert offers_kw(day := quick_day(case)) == pytest.approx(expected_kw, abs=2e-3)
    assert holds(day)


def test_a_day_of_homes_reaches_the_independent_bound():
    """That is the relaxation with a state for each length of call."""
    found = vppgen.solve(CASES / "homes" / "day-fcr-d.json", relax=True)
    assert found.capacity_kw == pytest.approx(1601.6095, abs=1e-4)


@pytest.mark.parametrize(
    ("product", "expected_kw"), [({"power_ratio": 1.25}, 30), ({"opposite_share": 0.5}, 30)]
)
def test_extra_power_needs_no_energy_where_a_call_lasts_the_whole_period(product, expected_kw):
    """Only the roof can give energy, and only the battery has the further power."""
    tables = store(1, 15) | {"generators": [MILL | {"p_nom_kw": 30}]}
    case = short_day(tables, direction="up", duration_hours=1, block_hours=None, **product)
    assert capacity_kw(case) == pytest.approx(expected_kw)


V2G = {"id": "car", "bus": "pool", "capacity_kwh": 60, "p_charge_kw": 11, "p_discharge_kw": 11}
DEPOT = {"id": "depot", "bus": "pool", "p_charge_kw": 11, "log": commuters([3] * 9)}
LOAD = {"id": "works", "bus": "pool", "p_kw": 50}


@pytest.mark.parametrize(
    ("tables", "plant", "rules"),
    [
        ({"generators": [MILL], "loads": [LOAD]}, "generators", (1, 60)),
        (charger(100) | {"fleets": [DEPOT]}, "one-way chargers", (1, 120)),
        ({"ev_sessions": [V2G | STAY | {"p_discharge_kw": 0}]}, "one-way chargers", (1, 120)),
        ({"ev_sessions": [V2G | STAY]}, "limited stores", (1.34, 60)),
        (charger(100) | {"generators": [MILL]}, "limited stores", (1.34, 60)),
        (store(9, 9) | {"generators": [MILL]}, "limited stores", (1.34, 60)),
    ],
)
def test_a_preset_chooses_by_the_kinds_of_device(tables, plant, rules, tmp_path):
    case = vppgen.load_case(market("fi-fcr-n", tables))
    assert (case.product.power_ratio, case.product.sustain_minutes) == rules
    from_sheets = vppgen.load_case(
        vppgen.save_case(case, tmp_path / "case.json", tables=True)[0].with_name("case.json")
    )
    assert from_sheets.product == case.product
    if "fleets" not in tables:
        assert vppgen.solve(case).rules["for"] == plant


def test_the_rules_follow_a_change_of_devices():
    case = vppgen.load_case(market("fi-fcr-n", {"generators": [MILL]}))
    assert vppgen.load_case(case, store(9, 9)).product.power_ratio == 1.34


@pytest.mark.parametrize("command", ["solve", "capacity", "run", "day"])
def test_every_answer_says_which_rules_it_took(command, tmp_path):
    case = market("se-fcr-d", charger(6400), direction="up", ramp_minutes=1)
    path, said = (
        write_json(tmp_path / "case.json", case),
        "for one-way chargers, with the case's own",
    )
    flags = ["--workers", 1, *([] if command == "solve" else ["-o", tmp_path])]
    flags += ["--samples", 100, "--steps", 1] if command == "run" else []
    assert said in invoked(command, path, *flags).stdout
    if command in ("run", "day"):
        assert said in (tmp_path / "report.html").read_text("utf-8").replace("&#39;", "'")
        rules = json.loads((tmp_path / "summary.json").read_text())["rules"]
        assert (rules["sustain_minutes"], rules["own_fields"]) == (120, ["ramp_minutes"])
        assert vppgen.bid(tmp_path, workers=1).summary()["rules"] == rules


def test_a_day_stored_under_other_rules_keeps_them_and_bid_says_so(tmp_path):
    """Its 600 kWh held 1,200 kW for 15 minutes."""
    folder = shutil.copytree(STORED / "day-v1-de-fcr", tmp_path / "day")
    assert vppgen.load_day(folder).case.product.sustain_minutes == 15
    assert holds(folder)
    stored = json.loads((folder / "bids.regelleistung.json").read_text())
    bids = vppgen.bid(folder, format="regelleistung", zone="TenneT", workers=1)
    bids.write(folder)
    written = json.loads((folder / "bids.regelleistung.json").read_text())
    for new, old in zip(written, stored, strict=True):
        # The stored plan is for 1,200 kW, and its prices were too low to follow it.
        assert new.pop("prices")[0]["amount"] >= old.pop("prices")[0]["amount"]
        assert new.items() >= old.items()
    assert "sustain_minutes = 15 and keep that, but de-fcr now has 27.5" in bids.warnings[-1]


def test_a_day_stored_with_levels_for_its_extra_power_is_verified():
    assert holds(STORED / "day-v1-restored")
    assert (
        "run it again for larger" in vppgen.bid(STORED / "day-v1-restored", workers=1).warnings[-1]
    )


def test_a_stored_day_keeps_its_markets_terms(tmp_path, monkeypatch):
    quick_day(market("de-fcr", store(9000, 2500))).write(tmp_path / "day")
    later = json.loads((presets._FOLDER / "de-fcr.json").read_text("utf-8"))
    later |= {"minimum_kw": 5000, "product": later["product"] | {"power_ratio": 2}}
    write_json(tmp_path / "de-fcr.json", later)
    monkeypatch.setattr(presets, "_FOLDER", tmp_path)
    presets.preset_named.cache_clear()
    try:
        bids = vppgen.bid(tmp_path / "day", workers=1)
        afresh = vppgen.bid(quick_day(market("de-fcr", store(9000, 2500))), workers=1)
    finally:
        presets.preset_named.cache_clear()
    assert (bids.table.quantity_kw.tolist(), len(afresh.table)) == ([1000, 2000], 0)
    assert "de-fcr now has 2" in bids.warnings[-1]


def test_a_batch_under_other_rules_says_so(tmp_path):
    case = market("de-fcr", store(500, 2000), sustain_minutes=15)
    vppgen.compile_case(case).write_batch(tmp_path, 1, expand=True)
    solve_batch("cbc", tmp_path)
    assert any("now has 27.5" in note for note in vppgen.collect(tmp_path).warnings)
