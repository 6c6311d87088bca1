"""The presets, and the files that their markets take."""

import json
import math
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import pairwise
from uuid import UUID
from xml.etree import ElementTree
from zoneinfo import ZoneInfo

import jsonschema
import pytest

from tests.support import real_data
from vppgen import InputError
from vppgen.bidding.bid_files import regelleistung_files, reserve_bid_xml
from vppgen.bidding.platforms import Rung, check_character, check_format, format_warnings
from vppgen.case.presets import preset_named, preset_names

BERLIN, HELSINKI = ZoneInfo("Europe/Berlin"), ZoneInfo("Europe/Helsinki")
HOUR = timedelta(hours=1)
SENDER = "10XCH-SWISSGRIDC"
CREATED = datetime(2025, 6, 29, 17, 30, 57, 123, HELSINKI)


def rung(direction="up", hours=1, start="2025-06-30T08:00+02:00", size_kw=1000, price=11.4):
    start = datetime.fromisoformat(start)
    return Rung(start, start + hours * HOUR, direction, size_kw, price)


def german_files(rungs, name="de-afrr"):
    files = regelleistung_files(rungs, preset_named(name), "50hertz")
    return {name: json.loads(text) for name, text in files.items()}


def german(rungs, name="de-afrr"):
    return german_files(rungs, name)["bids.regelleistung.json"]


def nordic(rungs, name="fi-fcr-d", zone=None):
    return reserve_bid_xml(rungs, preset_named(name), SENDER, zone, CREATED)


def texts(document, tag):
    return [own.text for own in ElementTree.fromstring(document).iterfind(f".//{{*}}{tag}")]


def hourly(month, day, direction):
    """A whole market day, by Finnish clocks."""
    start, end = (datetime(2025, month, day + n, tzinfo=BERLIN).astimezone(UTC) for n in (0, 1))
    edges = [(start + n * HOUR).astimezone(HELSINKI) for n in range((end - start) // HOUR + 1)]
    return [Rung(*block, direction, 1100, 5) for block in pairwise(edges)]


def test_presets_agree_with_themselves():
    assert len(preset_names()) == 10
    for name in preset_names():
        preset = preset_named(name)
        operators = preset.reserve_bid.operators if preset.reserve_bid else ()
        codes = [code for own in operators for code in (own.eic, own.control_area)]
        assert preset.name == name
        assert all(code[15:] == check_character(code) for code in [*codes, *preset.zones.values()])
        # The files give whole MW in Germany, and one decimal in the north.
        assert preset.step_kw % (100 if operators else 1000) == 0
        assert not operators or [zone for own in operators for zone in own.zones] == [*preset.zones]


def test_an_unknown_preset_gets_the_list_and_a_hint():
    with pytest.raises(ValueError, match=r"de-afrr, de-fcr, .*did you mean 'se-fcr-n'"):
        preset_named("SE_FCR-N")


def test_a_german_bid():
    assert german([rung(hours=4, start="2025-04-15T06:00Z", size_kw=2000)]) == [
        {
            "market": "CAPACITY",
            "productType": "aFRR",
            "deliveryDate": "2025-04-15",
            "productName": "POS_08_12",
            "connectingZone": {"zone": "10YDE-VE-------2", "zoneType": "LFC_AREA"},
            "offeredQuantity": {"quantity": 2, "measureUnit": "MAW"},
            "prices": [{"amount": 11.4, "measureUnit": "MAW", "currency": "EUR", "type": "OFFER"}],
        }
    ]
    assert german([]) == []


@pytest.mark.parametrize(("count", "sizes"), [(0, []), (100, [100]), (201, [100, 100, 1])])
def test_german_batches_place_each_bid_once(count, sizes):
    files = german_files([rung(hours=4, price=number) for number in range(count)])
    bids = files.pop("bids.regelleistung.json")
    assert [len(batch["ops"]) for batch in files.values()] == sizes
    assert [operation for batch in files.values() for operation in batch["ops"]] == [
        {"method": "POST", "path": "/bids", "body": bid} for bid in bids
    ]


@pytest.mark.parametrize(("name", "direction"), [("de-fcr", "symmetric"), ("de-mfrr", "down")])
def test_german_batches_pass_the_platforms_description(name, direction):
    """It lets a body be a new bid or a change, of which exactly one must fit. As every field of a
    change is optional, no new bid could pass, so the body of a POST is held to the first alone."""
    yaml = pytest.importorskip("yaml")
    text = real_data("bids/regelleistung-bsp-api-3.0.openapi.yaml").read_text("utf-8")
    components = yaml.safe_load(text)["components"]
    components["schemas"]["BatchOperation_body"]["oneOf"].pop()
    # In binary, 11.4 is no multiple of 0.01.
    components["schemas"]["Price"]["properties"]["amount"]["multipleOf"] = Decimal("0.01")
    schema = {"$ref": "#/components/schemas/BatchRequest", "components": components}
    rungs = [rung(direction, hours=4, price=number / 7) for number in range(130)]
    files = regelleistung_files(rungs, preset_named(name), "TenneT").values()
    is_valid = jsonschema.Draft4Validator(schema).is_valid
    assert [is_valid(json.loads(text, parse_float=Decimal)) for text in files] == [
        False,
        True,
        True,
    ]


@pytest.mark.parametrize(("day", "first_hours"), [("03-30", 3), ("06-01", 4), ("10-26", 5)])
def test_german_blocks_follow_the_clock(day, first_hours):
    midnight = datetime.fromisoformat(f"2025-{day}").replace(tzinfo=BERLIN)
    blocks = list(pairwise(midnight + 4 * n * HOUR for n in range(7)))
    fcr = german([Rung(*block, "symmetric", 1000, 10.001) for block in blocks], "de-fcr")
    mfrr = german([Rung(*block, "down", 1000, 10.001) for block in blocks], "de-mfrr")
    spans = ["00_04", "04_08", "08_12", "12_16", "16_20", "20_24"]
    names = [f"{way}_{span}" for way in ("NEGPOS", "NEG") for span in spans]
    assert [bid["productName"] for bid in fcr + mfrr] == names
    assert {bid["deliveryDate"] for bid in fcr + mfrr} == {f"2025-{day}"}
    prices = [bid["prices"][0]["amount"] for bid in fcr + mfrr]
    assert prices == [10 * first_hours + 0.01, *[40.01] * 5, *[10.01] * 6]


def test_prices_are_rounded_up_but_not_for_noise():
    prices = {11.4: "11.40", 1.1: "1.10", 0.1 + 0.2: "0.30", 11.40001: "11.41", 1e-4: "0.01"}
    prices |= {-1e-13: "0.00", 1e12: "1000000000000.00"}
    document = nordic([rung(price=price, size_kw=1.1 * 3000) for price in prices])
    assert texts(document, "price.amount") == [*prices.values()]
    assert set(texts(document, "quantity.quantity")) == {"3.3"}


def test_a_finnish_document_matches_fingrids_example():
    example = real_data("bids/fingrid-fcr-n-bid.repaired.xml").read_text("utf-8")
    own = nordic([rung("symmetric", start="2025-06-30T01:00Z", price=23.49)], "fi-fcr-n")

    def content(document):
        optional = ("}mRID", "}exclusiveBidsIdentification", "}Reason", "}code", "}text")
        return [
            (element.tag, element.attrib, element.text.strip().replace("-" * 13, SENDER))
            for element in ElementTree.fromstring(document).iter()
            if not element.tag.endswith(optional)
        ]

    assert content(own) == content(example)


@pytest.mark.parametrize("name", ["fi-fcr-n", "fi-fcr-d", "se-fcr-n", "se-fcr-d"])
def test_documents_are_valid_by_the_schema(name):
    path = real_data("bids/iec62325-451-7-reservebiddocument_v7_4.xsd")
    etree = pytest.importorskip("lxml.etree")
    schema = etree.XMLSchema(etree.parse(path))
    directions = ["symmetric"] if name.endswith("n") else ["up", "down"]
    rungs = [own for direction in directions for own in hourly(10, 26, direction)]
    for zone in preset_named(name).zones:
        schema.assertValid(etree.fromstring(nordic(rungs, name, zone).encode()))


@pytest.mark.parametrize(
    ("month", "day", "hours", "start", "end"),
    [
        (3, 30, 23, "2025-03-29T23:00Z", "2025-03-30T22:00Z"),
        (10, 26, 25, "2025-10-25T22:00Z", "2025-10-26T23:00Z"),
    ],
)
def test_a_document_spans_a_day_on_which_the_clock_changes(month, day, hours, start, end):
    document = nordic(hourly(month, day, "down")[::-1])
    (first, *starts), (last, *_) = texts(document, "start"), texts(document, "end")
    assert (first, last, len(set(starts))) == (start, end, hours)
    assert len(set(map(UUID, texts(document, "mRID")))) == 1 + hours


def test_a_document_names_its_product_and_operator():
    tags = ["receiver_MarketParticipant.mRID", "connecting_Domain.mRID", "divisible"]
    tags += ["businessType", "flowDirection.direction", "standard_MarketProduct.marketProductType"]
    documents = {
        "10X1001A1001A264 10YFI-1--------U A01 C27 A01 Z02": nordic([rung()]),
        "10X1001A1001A248 10YDK-2--------M A02 C27 A02 Z02": nordic(
            [rung("down")], "se-fcr-d", "DK2"
        ),
        "10X1001A1001A418 10Y1001A1001A46L A02 C26 A03": nordic(
            [rung("symmetric")], "se-fcr-n", "10Y1001A1001A46L"
        ),
    }
    for expected, document in documents.items():
        assert [text for tag in tags for text in texts(document, tag)] == expected.split()


@pytest.mark.parametrize(
    ("name", "rungs", "cause"),
    [
        ("fi-fcr-d", [rung(size_kw=900)], "900 kW is under the minimum"),
        ("fi-fcr-d", [rung(size_kw=10_100)], "10100 kW is over the maximum"),
        ("fi-fcr-n", [rung("symmetric", size_kw=5100)], "over the maximum"),
        ("fi-fcr-d", [rung(size_kw=1050)], "not a multiple"),
        ("fi-fcr-d", [rung(size_kw=math.nan)], "not a multiple"),
        ("de-afrr", [rung(hours=4, size_kw=1500)], "not a multiple"),
        ("de-afrr", [rung(hours=4, size_kw=math.inf)], "over the maximum"),
        ("fi-fcr-d", [rung(price=-0.001)], "price must be from 0"),
        ("fi-fcr-d", [rung(price=math.nan)], "price must be from 0"),
        ("de-afrr", [rung(hours=4, price=math.inf)], "price must be from 0"),
        ("fi-fcr-d", [rung("symmetric")], "up and down bids only"),
        ("de-fcr", [rung(hours=4)], "symmetric bids only"),
        ("fi-fcr-d", [rung(hours=2)], "not for one block"),
        ("fi-fcr-d", [rung(start="2025-06-30T08:15Z")], "not for one block"),
        ("de-afrr", [rung(hours=4, start="2025-06-30T08:00Z")], "not for one block"),
        ("de-afrr", [rung(hours=4, start="2025-03-30T00:00+01:00")], "not for one block"),
        ("fi-fcr-d", [rung(start="2025-06-30T08:00")], "offset from UTC"),
        ("fi-fcr-d", [rung(), rung(start="2025-06-30T00:00+03:00")], "covers one day"),
        ("fi-fcr-d", [], "there is no bid"),
        ("fi-fcr-d", [rung()] * 2001, "at most 2,000"),
    ],
)
def test_limits_that_no_schema_checks(name, rungs, cause):
    with pytest.raises(InputError, match=cause):
        (german if name.startswith("de") else nordic)(rungs, name)


def test_bids_at_the_limits_pass():
    rungs = [rung(size_kw=10_000), *[rung(price=0)] * 1999]
    assert texts(nordic(rungs), "quantity.quantity") == ["10.0", *["1.0"] * 1999]


@pytest.mark.parametrize(
    ("format", "name", "currency", "sender", "zone", "cause"),
    [
        ("reserve-bid", "fi-fcr-n", "EUR", SENDER, None, "did you mean 'reservebid'"),
        ("regelleistung", None, "EUR", None, None, "preset to one of de-afrr, de-fcr, de-mfrr,"),
        ("regelleistung", "fi-fcr-n", "EUR", None, None, "use --format reservebid or csv"),
        ("reservebid", "de-fcr", "EUR", SENDER, None, "use --format regelleistung or csv"),
        ("reservebid", "se-fcr-n", "SEK", SENDER, "SE3", "takes bids in EUR"),
        ("reservebid", "fi-fcr-n", "EUR", None, None, "needs --sender"),
        ("reservebid", "fi-fcr-n", "EUR", SENDER[1:], None, "--sender must be an EIC"),
        ("reservebid", "fi-fcr-n", "EUR", SENDER.lower(), None, "--sender must be an EIC"),
        ("reservebid", "se-fcr-d", "EUR", SENDER, None, r"several zones.*DK2 \(10YDK"),
        ("regelleistung", "de-fcr", "EUR", None, "Bayern", "--zone must be 50Hertz"),
    ],
)
def test_a_format_is_refused_with_its_cause(format, name, currency, sender, zone, cause):
    with pytest.raises(InputError, match=cause):
        check_format(format, name and preset_named(name), currency, sender, zone)


@pytest.mark.parametrize(
    ("format", "name", "sender", "zone", "expected"),
    [
        ("csv", None, None, None, []),
        ("csv", "de-fcr", "me", "here", ["not use --sender", "not use --zone"]),
        ("reservebid", "fi-fcr-n", SENDER, None, []),
        ("reservebid", "fi-fcr-n", "10XCH-SWISSGRDIC", "fi", ["check character"]),
        ("reservebid", "se-fcr-n", SENDER, "10YNO-1--------2", ["to Svenska", "not confirmed"]),
        ("regelleistung", "de-fcr", None, "TenneT", []),
        ("regelleistung", "de-fcr", None, "10YDE-VE-------3", ["check", "not a zone"]),
    ],
)
def test_doubtful_codes_and_layouts_only_warn(format, name, sender, zone, expected):
    preset = name and preset_named(name)
    check_format(format, preset, "EUR", sender, zone)
    warnings = format_warnings(format, preset, sender, zone)
    assert all(part in warning for part, warning in zip(expected, warnings, strict=True))
