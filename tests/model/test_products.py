"""Several products in one matrix, against closed forms and other solvers."""

import numpy as np
import pytest

import vppgen
from tests.days import AFRR, DISTURBANCE, FCR, NORMAL, battery, selling
from tests.support import CASES, faults_of, optimum, read_model


def holds(model, quantities_kw):
    return vppgen.solve(model, quantity_kw=list(quantities_kw), gap=0).status != "infeasible"


def assert_is_the_edge(model, quantities_kw):
    assert holds(model, 0.999 * np.array(quantities_kw))
    assert not holds(model, 1.001 * np.array(quantities_kw))


@pytest.mark.parametrize("seed", range(8))
def test_the_nordic_table_on_one_battery(seed):
    rng = np.random.default_rng(seed)
    kwh, charge_kw, discharge_kw = rng.uniform(300, 2000, 3)
    soc, efficiency = rng.uniform(0.1, 0.9), rng.uniform(0.85, 1)
    store = battery(kwh, charge_kw) | {"p_discharge_kw": discharge_kw, "soc_initial": soc}
    store |= {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
    normal, up, down = mix = rng.uniform(0, 1, 3)
    used = (
        (1.34 * normal + up + 0.2 * down) / discharge_kw,
        (1.34 * normal + down + 0.2 * up) / charge_kw,
        (normal + up / 3) / efficiency / (soc * kwh),
        (normal + down / 3) * efficiency / ((1 - soc) * kwh),
    )
    model = vppgen.compile_case(selling([NORMAL, DISTURBANCE], batteries=[store]))
    assert_is_the_edge(model, mix / max(used))


SLOW = {"id": "mill", "bus": "a", "p_nom_kw": 1000}
SLOW |= {"ramp_up_kw_per_min": 40, "ramp_down_kw_per_min": 40}


@pytest.mark.parametrize(
    ("quantities_kw", "power_kw"),
    [
        # It ramps by 20 kW in FCR's time, and by 200 kW in aFRR's.
        ((16, 0, 0), 0),
        ((0, 200, 200), 0),
        ((8, 190, 190), 0),
        # A battery adds its own power to either, and no more.
        ((96, 0, 0), 100),
        ((96, 180, 180), 100),
    ],
)
def test_a_slow_generator_serves_afrr_and_not_fcr(quantities_kw, power_kw):
    stores = [battery(1000, power_kw)] if power_kw else []
    case = selling([FCR, AFRR], 4, 240, generators=[SLOW], batteries=stores)
    assert_is_the_edge(vppgen.compile_case(case), quantities_kw)


def test_a_slow_device_lends_a_fast_one_no_energy():
    """The battery lasts half an hour at 20 kW, and the generator adds 20 kW to that."""
    products = [FCR | {"power_ratio": 1}, AFRR]
    case = selling(products, 4, 240, generators=[SLOW], batteries=[battery(20, 500)])
    assert_is_the_edge(vppgen.compile_case(case), (40, 0, 0))


def test_a_call_for_the_whole_period_takes_nothing_from_a_battery_that_must_be_restored():
    lasting = {"id": "long", "direction": "down", "ramp_minutes": 5}
    short = lasting | {"id": "short", "sustain_minutes": 30}
    roof = {"id": "roof", "bus": "a", "p_nom_kw": 30}
    case = selling([short, lasting], 2, generators=[roof], batteries=[battery(40, 100)])
    model = vppgen.compile_case(case)
    assert_is_the_edge(model, (0, 30))
    assert_is_the_edge(model, (40, 30))


def test_blocks_of_several_lengths_share_the_plant_step_by_step():
    roof = {"id": "roof", "bus": "a", "p_nom_kw": 100, "profile": [0.2, 0.5, 0.9, 0.3]}
    down = AFRR | {"direction": "down", "block_hours": 2}
    case = selling([down, down | {"id": "hourly", "block_hours": 1}], 4, generators=[roof])
    blocks = vppgen.solve(case).blocks
    assert [(row["product"], row["start"][11:13]) for row in blocks] == [
        ("afrr", "00"),
        ("hourly", "00"),
        ("hourly", "01"),
        ("afrr", "02"),
        ("hourly", "02"),
        ("hourly", "03"),
    ]
    assert_is_the_edge(vppgen.compile_case(case), (15, 0, 35, 0, 0, 0))
    assert_is_the_edge(vppgen.compile_case(case), (0, 0, 0, 30, 60, 0))


def test_one_row_of_products_is_that_product():
    listed = selling([FCR], 4, batteries=[battery(100, 50)])
    alone = listed | {"products": [], "product": listed["product"] | FCR}
    del alone["product"]["id"]
    assert vppgen.compile_case(listed).fingerprint == vppgen.compile_case(alone).fingerprint
    assert vppgen.run(listed, samples=10, workers=1).capacity.offer_kw == pytest.approx(40)


@pytest.mark.parametrize("format", ["mps", "lp"])
def test_the_exported_problem_has_the_same_optimum(format, tmp_path):
    case = vppgen.load_case(CASES / "answers" / "nordic.json", {"product.duration_hours": 4})
    model = vppgen.compile_case(case)
    model.write(tmp_path, format=format, quantity_kw=5, relax=True)
    cost = optimum(read_model(tmp_path / f"cost.{format}"))
    assert vppgen.solve(model, quantity_kw=5, relax=True).cost == pytest.approx(cost)
    assert vppgen.load_model(tmp_path / "model.h5").case == case


@pytest.mark.parametrize("name", ["case.json", "case.h5"])
def test_products_survive_saving_and_moving(name, tmp_path):
    prices = {"up": [1.0, 2.0], "down": 3.0}
    products = [
        {"preset": "se-fcr-n", "price_per_mw_h": [4.0, 5.0]},
        DISTURBANCE | {"price_per_mw_h": prices},
    ]
    case = vppgen.load_case(selling(products, 2, batteries=[battery(100, 50)]))
    (saved,) = vppgen.save_case(case, tmp_path / name)
    assert vppgen.load_case(saved) == case
    moved = vppgen.load_case(saved, {"products.se-fcr-n.power_ratio": 2}, date="2025-07-01")
    assert (moved.products[0].power_ratio, moved.products[1].price_per_mw_h.up) == (2, (1, 2))


@pytest.mark.parametrize(
    ("products", "product", "cause"),
    [
        ([{"preset": "se-fcr-n"}, {"preset": "de-afrr"}], {}, "se-fcr-n has Europe/Stockholm"),
        ([{"preset": "ch-fcr"}, {"preset": "ch-mfrr"}], {}, "share a currency"),
        ([FCR, FCR], {}, "duplicate id"),
        ([FCR], {"direction": "up"}, "belongs in a row of `products`"),
        ([FCR, {"id": "bare"}], {}, "direction: is missing"),
        ([FCR | {"block_hours": 3}], {}, "blocks of 3 h do not fill"),
        ([FCR | {"price_per_mw_h": {"up": 1, "down": 2}}], {}, "must be one series"),
        ([AFRR | {"price_per_mw_h": {"up": [1], "down": 2}}], {}, "has 1 values"),
    ],
)
def test_faulty_products_are_named(products, product, cause):
    case = selling(products, 4)
    case["product"] |= product
    assert cause in " ".join(map(str, faults_of(case)))


def test_a_product_without_a_price_is_not_weighed_against_one_with():
    case = selling([FCR | {"price_per_mw_h": 5}, AFRR], 4, batteries=[battery(100, 50)])
    with pytest.raises(vppgen.InputError, match="afrr cannot be weighed"):
        vppgen.day(case)
