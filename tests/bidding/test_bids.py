import json

import numpy as np
import pytest
from scipy.special import ndtri

import vppgen
from tests.support import ROOT, command, solar_plant


def test_a_round_offer_is_bid_whole():
    study = vppgen.run(ROOT / "examples/battery.json", samples=10, steps=3, gap=0)
    assert vppgen.bid(study, step_kw=30).table.quantity_kw.tolist() == [30, 60, 90]


@pytest.fixture(scope="module")
def two_prices():
    """The first 20 kW cost 0.04 each, and the next 30 cost 0.14."""
    roofs = [
        {"id": "dear", "bus": "a", "p_nom_kw": 20, "cost_per_mwh": 50},
        {"id": "free", "bus": "a", "p_nom_kw": 30.5},
    ]
    return vppgen.run(
        solar_plant(generators=roofs, uncertainty={}), max_quantity_kw=50, steps=25, samples=10
    )


@pytest.mark.parametrize(
    ("options", "prices"),
    [
        ({}, [0.04, 0.14, 0.14]),
        ({"market": "pay-as-bid"}, [0.04, (5 * 0.04 + 10 * 0.14) / 15, 0.14]),
        ({"market": "pay-as-bid", "divisible": False}, [0.04, 2.2 / 30, 4.3 / 45]),
    ],
)
def test_ladders(two_prices, options, prices):
    bids = vppgen.bid(two_prices, step_kw=15, **options)
    assert bids.table.quantity_kw.tolist() == [15, 30, 45]
    assert bids.table.price_per_kw.tolist() == pytest.approx(prices)
    assert bids.table.price_per_mw_h.tolist() == pytest.approx(500 * np.array(prices))


def test_minimum_and_the_end_of_the_curve(two_prices):
    assert vppgen.bid(two_prices, step_kw=15, minimum_kw=16).table.quantity_kw.tolist() == [30, 45]
    none = vppgen.bid(two_prices, minimum_kw=1000)
    assert (len(none.table), none.shortfall_kw) == (0, pytest.approx(949.5))
    assert "949.50 kW under the minimum of 1,000 kW" in none.warnings[-1]
    short = vppgen.bid(two_prices, step_kw=0.1)
    assert (short.table.quantity_kw.max(), "no bid goes past 50 kW" in short.warnings[-1]) == (
        50,
        True,
    )


def test_bid_command(tmp_path):
    study = vppgen.run(solar_plant(), samples=400, steps=5, workers=1)
    study.write(tmp_path / "run")
    bids = json.loads(command("bid", "run", "--json", cwd=tmp_path).stdout)["bids"]
    assert [row["quantity_kw"] for row in bids] == list(range(1, int(study.capacity.offer_kw) + 1))
    assert bids[0]["price_per_kw"] == pytest.approx(0.14 + 0.01 * ndtri(0.95), abs=3e-4)
    assert len((tmp_path / "run/bids.csv").read_text().splitlines()) == len(bids) + 1
    assert "No bid." in command("bid", "run", "--minimum-kw", 1000, cwd=tmp_path).stdout

    (tmp_path / "run/unfinished/run-1").mkdir(parents=True)
    (tmp_path / "empty").mkdir()
    for folder, words in (
        ("run", "unfinished run"),
        ("empty", "no finished run"),
        ("none", "cannot be read"),
    ):
        result = command("bid", folder, cwd=tmp_path)
        assert (result.returncode, words in result.stderr) == (2, True)
