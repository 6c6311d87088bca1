"""What `merge` carries over, and what it refuses."""

import json
import shutil

import pandas as pd
import pytest

import vppgen
from tests.days import battery, preset_day
from tests.pasts import commuters, depot, roofs, weather
from tests.readers.pools.villages import north, south
from tests.support import AWKWARD_IDS, ROOT, command, solar_plant, write_json
from vppgen.case.timeline import Timeline


def site_in(folder, sun):
    """Its files cover two days, and its profile finds its column by name."""
    folder.mkdir()
    times = pd.date_range("2025-06-01", periods=48, freq="h", tz="Europe/Berlin", name="time")
    by_day = {"wind": 0.1, "sun": [sun] * 24 + [sun / 2] * 24}
    pd.DataFrame(by_day, times).to_csv(folder / "weather.csv")
    pd.DataFrame({"price": range(48)}, times).to_csv(folder / "prices.csv")
    (folder / "roofs.csv").write_text("id;bus;p_nom_kw;profile\npv;roof;100,5;sun\n")
    car = {"id": "car", "bus": "lot", "p_charge_kw": 11, "energy_kwh": 20}
    case = solar_plant(
        profiles={"sun": {"file": "weather.csv"}},
        generators={"file": "roofs.csv"},
        market={"price_per_mwh": {"file": "prices.csv"}},
        ev_sessions=[car | {"arrival": "11:00", "departure": "10:30"}],
        frequency="hertz.csv",
    )
    case["time"]["timezone"] = "Europe/Berlin"
    del case["frequency" if sun > 0.5 else "name"]
    return write_json(folder / "case.json", {"name": "site"} | case)


def test_files_keep_working_from_the_pools_folder(tmp_path):
    (home := tmp_path / "home").mkdir()
    site_in(home / "east", 0.8), site_in(home / "west", 0.4)
    line = ["merge", "east/case.json", "west/case.json", "-o", "pools/both.json", "--json"]
    found = json.loads(command(*line, cwd=home).stdout)
    assert (found["counts"]["generators"], found["counts"]["ev_sessions"]) == (2, 4)
    assert any("frequency is that of west" in note for note in found["notes"])
    assert "--force" in command(*line, cwd=home).stderr

    moved = shutil.move(home, tmp_path / "moved")
    pool = vppgen.load_case(moved / "pools" / "both.json", date="2025-06-02")
    values = Timeline.of(pool).values
    assert {row.id: values(row.profile)[0] for row in pool.generators} == {
        "east/pv": 0.4,
        "west/pv": 0.2,
    }
    assert values(pool.market.price_per_mwh) == [34, 35]
    assert pool.frequency.file == str(moved.resolve() / "west" / "hertz.csv")
    assert [car.id for car in pool.ev_sessions[:2]] == ["east/car", "east/car (2)"]
    assert pool.ev_sessions[1].arrival.isoformat() == "2025-06-02T11:00:00+02:00"


@pytest.mark.parametrize("name", ["pool.json", "pool.h5"])
def test_any_ids_stay_apart_and_are_read_back(name, tmp_path):
    case = north()
    case["batteries"] += [battery(5, 1) | {"id": text, "bus": "roof"} for text in AWKWARD_IDS]
    tank = {"id": "tank", "bus": "roof", "p_max_kw": 3, "capacity_kwh": 9, "usage_kw": "sun"}
    case |= {"buffers": [tank], "notes": "By hand."}
    state = pd.DataFrame([{"table": "batteries", "id": "south/store", "soc": 0.2}])
    merged = vppgen.merge(case, case, south(), state=state)
    merged.write(tmp_path / name)
    pool = vppgen.load_case(tmp_path / name)
    assert pool.model_dump() == merged.case.model_dump()
    assert [(row.id, row.bus, row.usage_kw) for row in pool.buffers] == [
        (f"{label}/tank", f"{label}/roof", f"{label}/sun") for label in ("north", "north-2")
    ]
    assert (pool.batteries[-1].meter, pool.batteries[-1].soc_initial) == ("south/house", 0.2)
    assert "north, north-2: By hand." in pool.notes


def test_each_case_keeps_its_own_past():
    cases = [roofs(*weather(15, seed)) | {"name": f"r{seed}"} for seed in (0, 1)]
    fleet = depot(commuters([3] * 15), 14) | {"product": cases[0]["product"]}
    pool = vppgen.merge(*cases, fleet).case
    assert [pool.history[row.profile] for row in pool.generators] == [
        vppgen.load_case(case).history["sun"] for case in cases
    ]
    assert pool.fleets[0].log == vppgen.load_case(fleet).fleets[0].log


def test_a_presets_rules_are_those_for_the_whole_pool():
    mill = preset_day("se-fcr-d", zone="Europe/Stockholm")
    store = mill | {"name": "store", "generators": [], "batteries": [battery(900, 900)]}
    store["product"] = mill["product"] | {"price_per_mw_h": 9}
    rules = [vppgen.load_case(case).product for case in (mill, store)]
    assert rules[0].opposite_share != rules[1].opposite_share
    assert vppgen.merge(mill, store).case.product == rules[1]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"currency": "CHF"}, 'currency: is "EUR" in north and "CHF" in south'),
        ({"product.duration_hours": 1}, "product.duration_hours: is 2 in north and 1 in south"),
        ({"time.timezone": "Europe/Zurich"}, "a pool has one clock"),
        ({"product.direction": "up"}, "sells its products as one"),
        ({"product.reliability": 0.99}, "product.reliability: is 0.9 in north and 0.99"),
        ({"market.price_per_mwh": [60, 81]}, "is 80 in north and 81 in south at 11:00"),
        ({"uncertainty.generation.std": 0.2}, "an error acts on all devices of a pool alike"),
        ({"uncertainty.generation": None}, "and left out in south"),
        ({"model.rating_margin": 0.1}, "model.rating_margin: is 0 in north and 0.1"),
    ],
)
def test_clashes_are_refused_with_their_cause(changes, cause):
    with pytest.raises(vppgen.InputError) as caught:
        vppgen.merge(north(), vppgen.load_case(south(), changes))
    assert cause in str(caught.value)
    assert len(caught.value.faults) == 1


def test_what_only_one_case_states_is_no_clash():
    bare = south() | {"market": None, "generators": [], "uncertainty": {}}
    merged = vppgen.merge(bare, north() | {"profiles": {"sun": [0.8, 0.4], "unused": [1]}})
    assert merged.case.uncertainty == vppgen.load_case(north()).uncertainty
    assert (merged.case.market.price_per_mwh, list(merged.case.profiles)) == (
        (60, 80),
        ["north/sun"],
    )
    assert "market.price_per_mwh is that of north, and holds for all." in merged.notes


@pytest.mark.parametrize(
    ("cases", "cause"),
    [
        (["north.json"], "at least two"),
        (["north.json", "north.json@rof"], "has no such bus; did you mean 'roof'"),
        (["north.json@roof", "north.json"], "it is the first case"),
        (["pool.json", "north.json@roof"], "has no grid"),
        (["north.json", "nowhere.json@roof"], "nowhere.json"),
    ],
)
def test_bad_arguments_end_with_exit_2(cases, cause, tmp_path):
    write_json(tmp_path / "north.json", north())
    write_json(tmp_path / "pool.json", solar_plant(product=north()["product"]))
    done = command("merge", *cases, "-o", "out.json", cwd=tmp_path)
    assert (done.returncode, (tmp_path / "out.json").exists()) == (2, False)
    assert cause in done.stderr


def test_the_stored_pool_opens():
    pool = vppgen.load_case(ROOT / "tests" / "stored" / "case-v1-merged.json")
    assert [row.branch for row in pool.network.couplings] == [None, None, "south-2"]
    assert vppgen.solve(pool).capacity_kw > 0


@pytest.mark.parametrize("word", ["free", "fixed"])
def test_a_baseline_is_the_pools(word):
    pool = vppgen.merge(north(), south(), overrides={"product.baseline": word}).case
    assert pool.product.baseline == word
    with pytest.raises(vppgen.InputError, match="give the pool's afterwards"):
        vppgen.merge(north(), south(), overrides={"product.baseline": [5, 5]})
