"""Bids for several products, their asking prices, and files that follow earlier ones."""

import json
import shutil
from decimal import Decimal
from functools import cache
from xml.etree import ElementTree

import jsonschema
import pandas as pd
import pytest

import vppgen
from tests.days import battery, invoked, preset_day, quick_day, two_markets
from tests.support import ROOT, real_data, solar_plant, write_json

NORDIC = {"format": "reservebid", "sender": "10XCH-SWISSGRIDC", "workers": 1}
GERMAN = {"format": "regelleistung", "zone": "TenneT", "workers": 1}


@cache
def german(fcr_price=(500,) * 4 + (0,) * 4):
    """FCR takes the first block. In the second, aFRR up costs 60, and down nothing."""
    case = two_markets(prices=(list(fcr_price), {"up": 50, "down": 20}))
    return quick_day(case)


@cache
def generator(preset, power_kw, start="2025-06-02T00:00", hours=1):
    return quick_day(preset_day(preset, power_kw, start, duration_hours=hours))


def test_each_product_is_bid_on_its_own_terms():
    bids = vppgen.bid(german(), workers=1)
    table, summary = bids.table, bids.summary()
    assert list(table)[5:] == [
        "direction",
        "product",
        "bid_kw",
        "id",
        "cost_per_mw_h",
        "win_chance",
    ]
    assert table["product"].tolist() == ["de-fcr"] * 3 + ["de-afrr"] * 6
    assert table.price_per_mw_h.tolist() == pytest.approx([60] * 3 + [20] * 6)
    assert table.cost_per_mw_h.tolist() == pytest.approx([60] * 3 + [0] * 6)
    assert ({*table.bid_kw}, {*table.win_chance}, table.id.is_unique) == ({1000}, {1}, True)
    assert (summary["market"], summary["step_kw"], bids.shortfall_kw) == (None, 1000, 0)
    assert summary["products"]["de-afrr"]["market"] == "pay-as-bid"
    assert not any("no bid" in text or "nothing" in text for text in bids.warnings)
    reasons = [offer["no_bid"] for offer in bids.offers]
    assert reasons[:3] == [None, "used elsewhere", "used elsewhere"]
    assert vppgen.bid(german(), market="cleared", workers=1).table.price_per_mw_h.iloc[-1] == 0


def test_bids_that_would_not_pay_are_not_too_small():
    case = two_markets(prices=(5, 5), hours=4)
    case["products"][1]["direction"], case["generators"][0]["p_nom_kw"] = "up", 2500
    bids = vppgen.bid(quick_day(case), workers=1)
    assert (bids.shortfall_kw, {row["no_bid"] for row in bids.offers}) == (0, {"does not pay"})
    assert "none is expected to earn more" in bids.warnings[-1]


def test_the_user_has_the_last_word():
    table = (bids := vppgen.bid(german(), margin=0.5, floor=40, workers=1)).table
    assert any("6 of 9 bids ask more than" in text for text in bids.warnings)
    assert table.price_per_mw_h.tolist() == pytest.approx([90] * 3 + [40] * 6)
    assert table.win_chance.tolist() == [1] * 3 + [0] * 6
    assert table.price_per_kw.tolist() == pytest.approx(table.price_per_mw_h * 4 / 1000)
    with pytest.raises(vppgen.InputError, match="margin"):
        vppgen.bid(german(), margin=-0.1)


@pytest.mark.parametrize(
    ("options", "expected"),
    [({}, "--margin or --floor"), ({"margin": 0.1}, "ask 0"), ({"floor": 1}, None)],
)
def test_paid_as_bid_the_cost_draws_a_warning(options, expected):
    warnings = vppgen.bid(generator("de-afrr", 2000, hours=4), workers=1, **options).warnings
    found = [expected in text for text in warnings if "earn nothing" in text]
    assert found == ([True] if expected else [])


@pytest.mark.parametrize("pricing", ["cleared", "pay-as-bid"])
def test_a_run_and_a_day_ask_alike(pricing):
    """The first 20 kW cost 20 per MW and hour, and the rest 70, give or take the price's error."""
    case, options = solar_plant(), {"samples": 40, "steps": 4, "workers": 1}
    case["generators"] += [{"id": "dear", "bus": "roof", "p_nom_kw": 20, "cost_per_mwh": 50}]
    case["product"] |= {"step_kw": 40, "pricing": pricing, "price_per_mw_h": 90, "reliability": 0.9}
    day = vppgen.day(case, **options)
    table = vppgen.bid(day, workers=1).table
    pd.testing.assert_frame_equal(table, vppgen.bid(vppgen.run(case, **options), workers=1).table)
    ((_, rung),), (offer,) = table.iterrows(), day.offers
    assert (rung.price_per_mw_h == 90) == (pricing == "pay-as-bid")
    assert rung.price_per_mw_h == pytest.approx(offer["ask_per_mw_h"])
    assert rung.cost_per_mw_h == pytest.approx(offer["cost_per_mw_h"])


def test_a_single_rung_asks_what_the_day_said():
    store = {"generators": [], "batteries": [battery(5000, 3500)]}
    store["market"] = {"price_per_mwh": [20, 90, 30, 150, 10, 60, 200, 40]}
    case = two_markets(("fi-fcr-n", "fi-fcr-d"), (150, 60), **store)
    table = vppgen.bid(day := quick_day(case), workers=1).table
    lots = table.groupby(["start", "product", "direction"]).filter(lambda rungs: len(rungs) == 1)
    both = lots.merge(day.table, on=["start", "product", "direction"])
    assert 0 < len(both) < len(table)
    assert both.price_per_mw_h.any()
    assert both.price_per_mw_h.to_numpy() == pytest.approx(both.ask_per_mw_h.to_numpy())


def test_the_commands_show_bids_and_profit_and_take_all_as_awards(tmp_path):
    """FCR earns 3 MW × 4 h × (500 − 60), and aFRR down 6 MW × 4 h × 20."""
    case, out = write_json(tmp_path / "c.json", two_markets(prices=(0, 0))), tmp_path / "c.out"
    german().write(out)
    shown = " ".join(invoked("bid", out, "--workers", 1).stdout.split())
    assert "de-afrr 04:00 to 08:00 down 6,000 6 20.00 100%" in shown
    flags = ["--steps", 2, "--workers", 1, "-o", out]
    shown = " ".join(invoked("day", case, "--awards", "all", *flags).stdout.split())
    assert "de-fcr 00:00 to 04:00 symmetric 3,000 0.00 kW none all awarded" in shown
    prices = f"products.de-fcr.price_per_mw_h={[500] * 4 + [0] * 4}"
    flags += ["--set", prices, "--set", "products.de-afrr.price_per_mw_h=20"]
    shown = " ".join(invoked("day", case, *flags).stdout.split())
    assert "symmetric 3,000.00 kW 3,000 60.00 100%" in shown
    assert "bids: 5,760.00 EUR" in shown
    assert "de-fcr alone: 5,280.00 EUR de-afrr alone: 960.00 EUR" in shown


def names(folder):
    return sorted(
        file.name for file in folder.iterdir() if file.name not in ("bids.csv", "bids.json")
    )


def test_each_product_has_its_files_and_none_stays_behind(tmp_path):
    case = two_markets(["de-fcr"], [500], hours=4)
    case["products"] += [{"id": "local", "direction": "up", "ramp_minutes": 5, "price_per_mw_h": 0}]
    case["products"][0]["id"] = "=../FCR"
    day = quick_day(case)
    (tmp_path / "bids.levels.csv").touch()
    (tmp_path / "bids.sent.xml").touch()
    (bids := vppgen.bid(day, **GERMAN)).write(tmp_path)
    written = ["bids._FCR.regelleistung.batch-1.json", "bids._FCR.regelleistung.json"]
    assert any("is not for local" in text for text in bids.warnings)
    assert pd.read_csv(tmp_path / "bids.csv")["product"][0] == "'=../FCR"
    for options, expected in (({}, written), ({"floor": 99}, [])):
        vppgen.bid(day, workers=1, **options).write(tmp_path)
        assert names(tmp_path) == [*expected, "bids.sent.xml"]


def test_prices_in_another_currency_than_the_markets_draw_a_warning():
    warnings = vppgen.bid(generator("ch-mfrr", 6000, hours=4), workers=1).warnings
    assert any("takes bids in CHF, but these prices are in EUR" in text for text in warnings)


def sizes_mw(folder):
    return {
        series.findtext("{*}mRID"): float(series.findtext(".//{*}quantity.quantity"))
        for series in ElementTree.parse(folder / "bids.xml").iterfind("{*}Bid_TimeSeries")
    }


def test_later_documents_change_and_withdraw_the_bids_of_their_own_day(tmp_path):
    def filed(power_kw, *start):
        (day := generator("fi-fcr-n", power_kw, *start)).write(tmp_path)
        vppgen.bid(day, workers=1).write(tmp_path)
        vppgen.bid(day, **NORDIC).write(tmp_path)
        documents.append((tmp_path / "bids.xml").read_bytes())
        return sizes_mw(tmp_path)

    documents = []
    one, two, three = filed(600)
    assert filed(400) == {one: 0.1, two: 0.1, three: 0}
    assert filed(200) == {one: 0.1, two: 0, three: 0}
    next_day = filed(200, "2025-06-03T00:00")
    assert (len(next_day), {one, two, three} & set(next_day)) == (1, set())
    assert filed(100) == {one: 0, two: 0, three: 0}
    roots = list(map(ElementTree.fromstring, documents))
    assert len({root.findtext("{*}mRID") for root in roots}) == 5
    assert {root.findtext("{*}revisionNumber") for root in roots} == {"1"}
    etree = pytest.importorskip("lxml.etree")
    schema = etree.parse(real_data("bids/iec62325-451-7-reservebiddocument_v7_4.xsd"))
    for document in documents:
        etree.XMLSchema(schema).assertValid(etree.fromstring(document))


def test_stored_bids_keep_their_ids(tmp_path):
    shutil.copy(ROOT / "tests/stored/bids-v1-filed.json", tmp_path / "bids.json")
    one, two = (row["id"] for row in json.loads((tmp_path / "bids.json").read_text())["bids"])
    vppgen.bid(generator("fi-fcr-n", 200), **NORDIC).write(tmp_path)
    assert sizes_mw(tmp_path) == {one: 0.1, two: 0}


def test_bids_that_have_won_are_left_alone(tmp_path):
    case = preset_day("fi-fcr-n", 600, duration_hours=1)
    (first := vppgen.bid(generator("fi-fcr-n", 600), **NORDIC)).write(tmp_path)
    later = quick_day(case, awards=first.table[:2].assign(awarded_kw=100))
    vppgen.bid(later, **NORDIC).write(tmp_path)
    ((new_id, size_mw),) = sizes_mw(tmp_path).items()
    assert (size_mw, new_id in set(first.table.id)) == (0.1, False)


def test_files_from_before_bids_had_ids_are_followed_too(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/day-v1-de-fcr", tmp_path / "day")
    assert "would double them" in vppgen.bid(folder, **GERMAN).following(folder).warnings[-1]
    bids = vppgen.bid(generator("fi-fcr-n", 200), **NORDIC)
    bids.write(tmp_path)
    (lasting,), random = bids.table.id, "7fd5112e-927b-483b-8f56-8057a2a16666"
    (file := tmp_path / "bids.xml").write_text(file.read_text().replace(lasting, random))
    write_json(tmp_path / "bids.json", {"format_version": 1, "name": "mill", "preset": "fi-fcr-n"})
    bids.write(tmp_path)
    assert sizes_mw(tmp_path) == {lasting: 0.1, random: 0}
    (tmp_path / "bids.json").write_text("{")
    with pytest.raises(vppgen.InputError, match="what was bid before is unknown"):
        bids.write(tmp_path)


def test_regelleistungs_bids_are_changed_by_its_own_ids(tmp_path):
    def operations(power_kw, **options):
        bids = vppgen.bid(generator("de-fcr", power_kw, hours=4), **GERMAN, **options)
        bids.write(tmp_path)
        warnings = json.loads((tmp_path / "bids.json").read_text())["warnings"]
        text = (tmp_path / "bids.regelleistung.batch-1.json").read_text()
        return json.loads(text, parse_float=Decimal)["ops"], "would double" in warnings[-1]

    posts, doubles = operations(8000)
    assert (doubles, operations(6000)[1]) == (False, True)
    bodies = json.loads((tmp_path / "bids.regelleistung.json").read_text())
    fourth, foreign = bodies[0] | {"tag": posts[3]["body"]["tag"]}, bodies[0] | {"tag": "other"}
    dear = bodies[1] | {"prices": [{"amount": 999, "measureUnit": "MAW", "type": "OFFER"}]}
    standing = [bodies[0], bodies[0], dear, fourth, foreign]
    listed = [bid | {"id": f"{at:018}", "status": "OFFERED"} for at, bid in enumerate(standing)]
    found, doubles = operations(6000, placed=write_json(tmp_path / "placed.json", listed))
    assert not doubles
    assert [f"{op['method']} {op['path'].replace('0' * 17, '')}" for op in found] == [
        "DELETE /bids/1",
        "DELETE /bids/3",
        "PATCH /bids/2",
        "POST /bids",
    ]
    assert (found[2]["body"]["prices"][0]["amount"], found[3]) == (240, posts[2])

    yaml = pytest.importorskip("yaml")
    text = real_data("bids/regelleistung-bsp-api-3.0.openapi.yaml").read_text("utf-8")
    components = yaml.safe_load(text)["components"]
    components["schemas"]["Price"]["properties"]["amount"]["multipleOf"] = Decimal("0.01")
    parts = [("BatchRequest", {"ops": found[:3]}), ("SimpleBid", found[3]["body"])]
    for name, part in [*parts, ("BidModification", found[2]["body"])]:
        schema = {"$ref": f"#/components/schemas/{name}", "components": components}
        jsonschema.Draft4Validator(schema).validate(part)
