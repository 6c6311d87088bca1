"""The field `results`: operators' downloads and plain files, and how a case keeps them."""

import json
import warnings

import jsonschema
import pytest

import vppgen
from tests.auctions import hourly, real_results, selling
from tests.support import CASES, command, real_data
from vppgen.case.fields import Case, case_json
from vppgen.generated import schema_text
from vppgen.readers.loading import case_and_notes

WORKBOOK = "reserve-prices/RESULT_OVERVIEW_CAPACITY_MARKET_aFRR_2024-01-01_2024-08-31.xlsx"
GERMAN = (
    "DATE_FROM;TYPE_OF_RESERVES;PRODUCT;GERMANY_AVERAGE_CAPACITY_PRICE_[(EUR/MW)/h];"
    "GERMANY_MARGINAL_CAPACITY_PRICE_[(EUR/MW)/h]\n"
    "03.03.2025;aFRR;POS_00_04;7,5;9,5\n03.03.2025;aFRR;NEG_00_04;1,5;2,5\n"
)
FCR = (
    "DATE_FROM,TENDER_NUMBER,PRODUCTNAME,GERMANY_SETTLEMENTCAPACITY_PRICE_[EUR/MW],"
    "SWITZERLAND_SETTLEMENTCAPACITY_PRICE_[EUR/MW]\n"
    "2025-03-03,2,NEGPOS_00_04,99,99\n2025-03-03,1,NEGPOS_00_04,8,12\n"
)
FINGRID = (
    '"startTime";"endTime";"Frequency Containment Reserve for Disturbances upwards regulation, '
    'hourly market prices"\n"2025-03-02T23:00:00.000Z";"2025-03-03T00:00:00.000Z";4.5\n'
    '"2025-03-03T00:00:00.000Z";"2025-03-03T01:00:00.000Z";6\n'
)
DANISH = "HourUTC;HourDK;PriceArea;ProductName;AuctionType;PriceTotalEUR\n" + "".join(
    f"2025-03-02 23:00;2025-03-03 00:00;DK2;{row}\n"
    for row in ("FCR-N;D-1 early;1,5", "FCR-N;Total;2,5", "FCR-D upp;Total;3", "FCR-D ned;Total;4")
)


def plain(header, cells):
    return f"time,{header}\n" + "".join(f"2025-03-03T0{at}:00+01:00,{cells}\n" for at in range(4))


BY_ROW = plain("direction,price", "up,1") + plain("", "down,2").partition("\n")[2]
WEEKLY = (
    "DATE_FROM,DATE_TO,PRODUCTNAME,DE_SETTLEMENTCAPACITY_PRICE_[EUR/MW]\n"
    "2025-03-01,2025-03-07,NEGPOS_00_24,1680\n"
)


@pytest.fixture
def case_with(tmp_path):
    def made(text, preset, options=(), **product):
        (tmp_path / "results.csv").write_text(text, encoding="utf-8")
        return selling(preset, {"file": str(tmp_path / "results.csv"), **dict(options)}, **product)

    return made


@pytest.mark.parametrize(
    ("text", "preset", "product", "first"),
    [
        (GERMAN, "de-afrr", {}, [(9.5, 7.5), (2.5, 1.5), None]),
        (FINGRID, "fi-fcr-d", {"direction": "up"}, [(4.5, None), (6, None), None]),
        (plain("UPPRICEEUR,DOWNPRICEEUR", "1,2"), "de-afrr", {}, [(1, None), (2, None), None]),
        (FCR, "de-fcr", {}, [(2, None), None]),
        (FCR, "ch-fcr", {}, [(3, None), None]),
        (DANISH, "se-fcr-n", {}, [(2.5, None), None]),
        (DANISH, "se-fcr-d", {}, [(3, None), (4, None), None]),
        (plain("down,up", "1,2"), "de-afrr", {}, [(2, None), (1, None), None]),
        (plain("spot,fcr_n,fcr_d_up", "1,2,3"), "se-fcr-n", {}, [(2, None)]),
        (plain("aFRR-,aFRR+", "1,2"), "de-afrr", {}, [(2, None), (1, None), None]),
        (plain("SRL negativ,SRL positiv", "1,2"), "de-afrr", {}, [(2, None), (1, None), None]),
        (plain("volume,value", "1,2"), "de-fcr", {}, [(2, None), None]),
        (BY_ROW, "de-afrr", {}, [(1, None), (2, None), None]),
        (WEEKLY, "de-fcr", {}, [(10, None), (10, None)]),
        (plain("EUR/MW/4h", "8"), "de-fcr", {}, [(2, None), None]),
        (plain("EUR/kW/h", "0.008"), "de-fcr", {}, [(8, None), None]),
    ],
)
def test_layouts(case_with, text, preset, product, first):
    assert real_results(case_with(text, preset, **product))[: len(first)] == first


@pytest.mark.parametrize(
    ("text", "preset", "product", "cause"),
    [
        (GERMAN, "de-mfrr", {}, "no results of up mFRR, only of up aFRR"),
        (GERMAN, "de-fcr", {}, "no results of symmetric FCR"),
        (GERMAN.replace("MARGINAL", "MIN"), "de-afrr", {}, "not the marginal one"),
        (GERMAN.replace("00_04", "04_00"), "de-afrr", {}, "make no block"),
        (GERMAN + "03.03.2025;aFRR;POS_00_04;7;9\n", "de-afrr", {}, "again, with another value"),
        (FINGRID, "fi-fcr-d", {}, "no prices of down FCR-D"),
        (FINGRID, "fi-fcr-n", {}, "no prices of symmetric FCR-N"),
        (plain("price", "1"), "de-afrr", {}, "upward and downward reserve apart"),
        (plain("spot,fcr_n", "1,2"), "de-afrr", {"direction": "up"}, "no prices of up aFRR"),
        (plain("fcr_n", "1"), "de-fcr", {}, "no prices of symmetric FCR among"),
        (plain("MRL Preis", "1"), "de-afrr", {"direction": "up"}, "no prices of up aFRR"),
        (plain("SpotPriceEUR", "1"), "de-fcr", {}, "no prices of symmetric FCR"),
        (plain("product,price", "mFRR,1"), "de-fcr", {}, "only of mFRR"),
        (plain("Price (SEK/MW)", "1"), "se-fcr-n", {}, "prices in SEK"),
        ("price\n1\n2\n", "de-fcr", {}, "no time stamps"),
    ],
)
def test_other_results_are_refused(case_with, text, preset, product, cause):
    with pytest.raises(vppgen.InputError, match=cause):
        case_and_notes(case_with(text, preset, **product))


@pytest.mark.parametrize(
    ("text", "preset", "options", "doubt"),
    [
        (
            plain("fcr_n,fcr_d_up", "1,2"),
            "se-fcr-n",
            {"column": "d_up"},
            "is up FCR-D, and is used",
        ),
        ("Results of mFRR\n" + plain("price", "1"), "de-fcr", {}, "is mFRR, and is used"),
        (
            plain("UpPriceEUR,DownPriceEUR", "1,2").replace("time", "TimeUTC"),
            "se-fcr-d",
            {},
            "aFRR or mFRR, not of se-fcr-d",
        ),
        (DANISH, "fi-fcr-n", {}, "of Energinet, not of fi-fcr-n"),
        (GERMAN.replace("03.03.", "03/04/"), "de-afrr", {}, "is read day first"),
    ],
)
def test_doubtful_results_draw_a_warning(case_with, text, preset, options, doubt):
    assert doubt in " ".join(case_and_notes(case_with(text, preset, options))[1])


ONE = {"start": "2025-03-01T00:00", "step_minutes": 60, "values": [1, 2]}


@pytest.mark.parametrize(
    ("preset", "results", "cause"),
    [
        ("de-afrr", ONE, "each direction has its own auction"),
        ("de-afrr", {"up": ONE}, "has no `down`"),
        ("de-afrr", {"up": ONE, "down": ONE | {"values": "x"}}, r"results\.down.*list of numbers"),
        ("de-fcr", {"up": ONE, "down": ONE}, "one series"),
        ("de-fcr", ONE | {"mean_values": [1]}, "as many mean_values"),
        ("de-fcr", "results.csv", '"file"'),
        ("de-fcr", 12, "must be an object"),
    ],
)
def test_faults_of_the_field(preset, results, cause):
    with pytest.raises(vppgen.InputError, match=cause):
        case_and_notes(selling(preset, results))


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 3), ("2025-10-26", 5)])
def test_a_price_per_block_is_spread_over_its_true_hours(case_with, day, hours):
    text = "DATE_FROM,PRODUCTNAME,DE_SETTLEMENTCAPACITY_PRICE_[EUR/MW]\n"
    text += f"{day},NEGPOS_00_04,60\n{day},NEGPOS_04_08,60\n"
    found = real_results(case_with(text, "de-fcr", start=f"{day}T00:00"))
    assert found[:3] == [(60 / hours, None), (15, None), None]


def test_blocks_of_a_plain_file_across_autumn(case_with):
    stamps = [f"2025-10-{day} {hour:02}:00" for day in (25, 26, 27) for hour in range(0, 24, 4)]
    text = "time,price\n" + "".join(f"{stamp},{at}\n" for at, stamp in enumerate(stamps))
    found = real_results(case_with(text, "de-fcr", start="2025-10-26T00:00"))
    assert [result.price for result in found] == list(range(6, 12))


@pytest.mark.parametrize("suffix", ["json", "h5"])
def test_a_stored_case_keeps_them_whole_and_can_be_moved(case_with, tmp_path, suffix):
    case = case_with(GERMAN, "de-afrr")
    rows = [{key: case["product"].pop(key) for key in ("preset", "results")}]
    schema = json.loads(schema_text(Case))
    jsonschema.validate(case | {"products": rows}, schema)
    rows.append({"preset": "de-fcr", "results": hourly(lambda times: times.dayofyear)})
    loaded = case_and_notes(case | {"products": rows})[0]
    jsonschema.validate(json.loads(case_json(loaded)), schema)
    (tmp_path / "case.json").write_text(case_json(loaded))
    assert command("convert", "case.json", f"out.{suffix}", cwd=tmp_path).returncode == 0
    assert case_json(case_and_notes(tmp_path / f"out.{suffix}")[0]) == case_json(loaded)
    for source in (loaded, tmp_path / f"out.{suffix}"):
        moved = case_and_notes(source, date="2025-11-01")[0]
        assert real_results(moved)[:3] == [None, None, (305, None)]


@pytest.mark.parametrize(
    "folder",
    sorted(path.parent for path in (CASES / "wrong").glob("*/results.csv")),
    ids=lambda folder: folder.name,
)
def test_known_faults(folder):
    expected = json.loads((folder / "expected.json").read_text("utf-8"))
    day, right = expected["command"].split()[3], expected["right"]
    arguments = {"results": folder / "results.csv", "workers": 1}
    with warnings.catch_warnings(action="ignore"):
        if "json" not in right:
            with pytest.raises(vppgen.InputError, match=right["or_refuse_naming"]):
                vppgen.backtest(folder / "case.json", day, day, **arguments)
            return
        found = vppgen.backtest(folder / "case.json", day, day, **arguments)
    assert found.revenue["hindsight"] == pytest.approx(right["json"]["revenue.hindsight"])


@pytest.mark.parametrize(
    ("file", "preset", "start", "lot", "result"),
    [
        (WORKBOOK, "de-afrr", "2024-01-01", 2, (5.01, 4.67)),
        (
            "reserve-prices/regelleistung_afrr_2025.csv.gz",
            "de-afrr",
            "2025-12-31",
            11,
            (3.34, 1.54),
        ),
        ("reserve-prices/regelleistung_fcr_2024.csv.gz", "de-fcr", "2024-01-01", 1, (26.1, None)),
        (
            "reserve-prices/energinet_afrr-capacity_DK1_2025.csv.gz",
            None,
            "2025-01-01",
            5,
            (3.32, None),
        ),
        (
            "reserve-prices/mimer_fcr_old-export_sample.xlsx",
            "se-fcr-n",
            "2021-10-31",
            3,
            (92.257, None),
        ),
        ("markets/sweden_2024_2025.csv.gz", "se-fcr-d", "2024-01-01", 3, (84.17, None)),
    ],
)
def test_real_downloads(file, preset, start, lot, result):
    terms = {"direction": "both", "ramp_minutes": 5, "block_hours": 1, "duration_hours": 24}
    case = selling(preset, {"file": str(real_data(file))}, f"{start}T00:00")
    case["product"] |= {} if preset else terms
    assert real_results(case)[lot] == result
