"""A merged pool against the same grids in one case, and every study on it."""

import json

import pandas as pd
import pytest

import vppgen
from tests.days import battery
from tests.readers.pools.villages import north, south
from tests.support import command, faults_of, solar_plant, write_json
from tests.tools import require

SQUARE = {"model": {"flow_segments": 4, "flow_polygon": "outer"}}


def by_hand(south_hangs):
    """With one coupling point. Ideal transformers give each grid its voltage, and a square rating
    south's limits."""

    def branch(name, start, end, r_ohm=0.0, **more):
        return {"id": name, "from_bus": start, "to_bus": end, "r_ohm": r_ohm, "x_ohm": 0} | more

    feeder = {"ratio": 1 / 0.98} if not south_hangs else {"from_bus": "n2"}
    branches = [
        branch("tn", "top", "n1", ratio=1 / 1.05),
        branch("ts", "top", "s1", rating_kva=18) | feeder,
        branch("cn", "n1", "n2", 0.2, rating_kva=90),
        branch("cs", "s1", "s2", 0.05, rating_kva=90),
    ]
    buses = [{"id": bus, "nominal_kv": 0.4} for bus in ("top", "n1", "n2", "s1", "s2")]
    suns = {"n2": [0.8, 0.4], "s2": [0.3, 0.9]}
    return (
        north()
        | SQUARE
        | {
            "profiles": {},
            "network": {"pcc_bus": "top", "buses": buses, "branches": branches},
            "generators": [
                {"id": at, "bus": at, "p_nom_kw": 100, "profile": suns[at]} for at in suns
            ],
            "batteries": [
                battery(60, 20) | {"id": at, "bus": at, "meter": f"m{at}"} for at in suns
            ],
            "loads": [{"id": at, "bus": at, "p_kw": 10, "q_kvar": 2} for at in suns],
            "meters": [{"id": f"m{at}", "import_limit_kw": 15} for at in suns],
        }
    )


@pytest.mark.parametrize("hangs", [False, True], ids=["apart", "on a bus"])
def test_a_merged_pool_is_the_pool_written_by_hand(hangs):
    guest = south() | SQUARE
    pool = vppgen.merge(north() | SQUARE, (guest, "roof") if hangs else guest).case
    assert pool.network.couplings[1].branch == ("south" if hangs else None)
    found = [
        (
            vppgen.estimate_capacity(case, method="monte-carlo", samples=30, workers=1).offer_kw,
            vppgen.solve(case, {"generation": 0.3, "load": -0.2}, gap=0).capacity_kw,
            vppgen.solve(case, quantity_kw=25, gap=0).cost,
        )
        for case in (pool, by_hand(hangs))
    ]
    assert found[0] == pytest.approx(found[1])


def roof(name, **network):
    """50 kW upward, with no grid."""
    return solar_plant(name=name, **({"network": network} if network else {}))


def test_each_pools_limit_stays_its_own():
    cases = roof("a", export_limit_kw=[20, 45]), roof("b", export_limit_kw=[40, 10]), roof("c")
    solution = vppgen.solve(vppgen.merge(*cases).case)
    assert solution.capacity_kw == pytest.approx(45 + 10 + 50)
    called = solution.schedule.query("state == 'up' and step == 2").set_index(["table", "id"]).p_kw
    assert called["couplings"].to_dict() == pytest.approx({"a": 45, "b": 10, "c": 50})
    assert called["pcc", "pcc"] == pytest.approx(105)

    pool_of_pools = vppgen.merge(vppgen.merge(*cases[:2]).case, roof("d", export_limit_kw=1))
    assert vppgen.solve(pool_of_pools.case).capacity_kw == pytest.approx(55 + 1)
    in_all = vppgen.load_case(pool_of_pools.case, {"network.export_limit_kw": 30})
    assert vppgen.solve(in_all).capacity_kw == pytest.approx(30)
    with pytest.raises(vppgen.InputError, match="limits the sum of its coupling points"):
        vppgen.merge(in_all, roof("e"))
    assert vppgen.merge(roof("c"), roof("c")).case.network is None


@pytest.mark.parametrize(
    "term", [{"table": "generators"}, {"table": "pcc"}, {"table": "generators", "id": "pv"}]
)
def test_a_constraint_binds_only_its_own_case(term):
    rule = {"id": "cap", "terms": [term | {"quantity": "p_kw"}], "at_most": "cap"}
    capped = roof("a") | {"constraints": [rule], "profiles": {"cap": [20, 20]}}
    pool = vppgen.merge(roof("b"), capped).case
    assert vppgen.solve(pool).capacity_kw == pytest.approx(50 + 20)
    award = pd.DataFrame([{"start": pool.product.start, "direction": "up", "awarded_kw": 60}])
    held = vppgen.schedule(vppgen.load_case(pool, {"uncertainty": {}}), award, workers=1)
    room_kw = 70 - held.baseline.export_kw.iloc[0]
    assert held.split(pool.product.start, room_kw).to_dict() == pytest.approx(
        {("generators", "b/pv"): 50, ("generators", "a/pv"): 20}
    )
    with pytest.raises(vppgen.InfeasibleError):
        held.split(pool.product.start, room_kw + 1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pool")
    for case in (north(), south(), south() | {"name": "hamlet"}):
        write_json(folder / f"{case['name']}.json", case)
    merged = command(
        "merge", "north.json", "south.json", "hamlet.json@grid", "-o", "pool.json", cwd=folder
    )
    assert merged.returncode == 0
    return folder


def test_the_report_tells_whose_limits_bind(folder):
    done = command(
        "run", "pool.json", "--samples", 40, "--steps", 1, "--workers", 1, "--json", cwd=folder
    )
    rows = json.loads(done.stdout)["explanation"]["grid_limits"]
    gains = {(row["table"], row["id"], row["limit"]): row["kw_per_unit"] for row in rows}
    # A symmetric offer is half of the range.
    assert gains["couplings", "south", "export_limit_kw"] == pytest.approx(0.5)
    assert gains["couplings", "hamlet", "import_limit_kw"] == pytest.approx(0.5)
    page = (folder / "pool.out" / "report.html").read_text("utf-8")
    assert "on the export limit at the coupling point of south" in page
    drawn = page[page.index("Map of the grid") :].partition("</svg>")[0]
    assert (drawn.count("<rect"), ">hamlet<" in drawn) == (2, True)


def test_an_overloaded_coupling_point_is_named(folder):
    done = command("solve", "pool.json", "--set", "loads.south/shop.p_kw=80", cwd=folder)
    assert done.returncode == 3
    assert (
        "the coupling point of south imports 35 kW, over its import_limit_kw of 18" in done.stdout
    )


def test_a_split_keeps_each_grids_limits(folder):
    award = {"start": "2025-06-01T10:00+02:00", "direction": "symmetric", "awarded_kw": 50}
    held = vppgen.schedule(folder / "pool.json", pd.DataFrame([award]), samples=40, workers=1)
    assert held.holds
    for call_kw in (-50, 50):
        kw = (
            held.split("2025-06-01T11:00+02:00", call_kw)
            .groupby(lambda key: key[1].split("/")[0])
            .sum()
            - 10
        )
        assert kw.sum() == pytest.approx(held.baseline.export_kw.iloc[1] + call_kw)
        assert abs(kw[["south", "hamlet"]]).max() <= 18 + 1e-6


def test_the_ac_check_feeds_each_grid_at_its_own_voltage(folder):
    require("pandapower")
    pool = vppgen.load_case(folder / "pool.json", {"uncertainty": {}, "product.duration_hours": 1})
    ac = vppgen.verify(pool, 50, samples=1, ac=True, ac_samples=1, workers=1).ac
    assert (ac["diverged"], ac["max_voltage_at"][:10], ac["min_voltage_at"][:10]) == (
        0,
        "north/roof",
        "south/roof",
    )
    assert ac["max_voltage_pu"] == pytest.approx(1.1, abs=0.005)
    assert 0.001 < ac["max_swing_error"] < 0.05


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"network.pcc_bus": "north/grid"}, "cannot go with couplings"),
        ({"network.couplings.south.bus": "south/gird"}, "unknown bus 'south/gird'"),
        ({"network.couplings.south.bus": "north/roof"}, "in one grid with the coupling point"),
        ({"network.couplings.hamlet.branch": "hamlet/cable"}, "does not feed the bus"),
        ({"network.couplings.hamlet.voltage_pu": 1.02}, "takes its voltage"),
        ({"network.couplings.south.branch": "south/cable"}, "not connected to a coupling point"),
        ({"network.couplings.south.export_limit_kw": [5, -1]}, "must not be negative"),
    ],
)
def test_faults_of_coupling_points(changes, cause, folder):
    assert any(cause in fault.message for fault in faults_of(folder / "pool.json", changes))
