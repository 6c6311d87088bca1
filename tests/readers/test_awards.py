"""Awards from tables and from the platforms' files, and a day that holds them."""

import json
from uuid import UUID

import pandas as pd
import pytest

import vppgen
from tests.days import battery, bids_kw, quick_day, two_markets
from tests.support import command, real_data, write_json
from vppgen.case.bid_ids import bid_id, ladder_digits
from vppgen.case.blocks import lots_of
from vppgen.case.timeline import Timeline
from vppgen.readers.awards import read_awards

NORDIC = {"presets": ("fi-fcr-n", "fi-fcr-d"), "start": "2025-06-30T00:00+02:00", "hours": 24}


def timeline(**changes):
    return Timeline.of(vppgen.load_case(two_markets(**changes)))


def first_ids(period, awarded_kw=None):
    lots = lots_of(period)
    ladders = ladder_digits(period.case.name, lots, awarded_kw or [0] * len(lots))
    return [bid_id(ladder, 1) for ladder in ladders]


@pytest.fixture
def read(tmp_path):
    def awards(text, bids=None, notes=None, **changes):
        (file := tmp_path / "awards").write_text(text, encoding="utf-8")
        return read_awards(file, timeline(**changes), bids, notes).tolist()

    return awards


def test_ids_are_uuids_that_no_other_plant_day_or_auction_shares():
    ids = first_ids(timeline())
    assert {UUID(text).version for text in ids} == {5}
    others = first_ids(timeline(name="other")) + first_ids(timeline(start="2025-06-03T00:00+02:00"))
    assert len({*ids, *others}) == 18
    later = first_ids(timeline(), [1000, 0, 0, 0, 0, 0])
    assert [one == other for one, other in zip(ids, later, strict=True)] == [False, True, True] * 2
    assert first_ids(timeline(start="2025-06-01T22:00Z")) == ids


def test_rows_add_up_by_id_and_by_block(read):
    ids = first_ids(timeline())
    text = (
        "\ufeffWon today\nID;Product;Start;Direction;Awarded (kW);note\n"
        f"{ids[0]};;;;1000;x\n{ids[0].upper().replace('-', '')};;;;500,5\n{ids[1]};;;;\n"
        ";DE-aFRR;02.06.2025 04:00;Down;2000 kW\n;de-afrr;2025-06-02T02:00Z;NEG;1000\n"
        ";de-fcr;6/2/2025 4:00;symmetric;7\n"
    )
    assert read(text) == [1500.5, 0, 0, 7, 0, 3000]
    frame = pd.DataFrame({"id": ids, "awarded_kw": range(6)})
    assert read_awards([frame, frame], timeline()).tolist() == [0, 2, 4, 6, 8, 10]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("b7,,,,1", "b7.*line 2.*unknown bid"),
        ("{typo},,,,1", "made no such id"),
        ("{other},,,,1", "another day, product or plant"),
        ("{first},,2025-06-02T04:00,,1", "its row names another"),
        (",,2025-06-02T00:00,up,1", "needs a product"),
        (",de-afr,2025-06-02T00:00,up,1", "did you mean 'de-afrr'"),
        (",de-fcr,2025-06-02T00:00,up,1", "must be symmetric, not 'up'"),
        (",de-afrr,2025-06-02T01:00,up,1", "no block of de-afrr starts at .* 00:00, 04:00"),
        (",de-afrr,soon,up,1", "must be a time"),
        ("{first},,,,n/a", "0 or more"),
        ("{first},,,,-1", "0 or more"),
        ("{first},,,,1 MWh", "line 2.*awarded_kw as energy"),
        ("{first},,,,", "write 0 if nothing"),
    ],
)
def test_a_faulty_award_gets_its_cause(read, row, cause):
    first, other = first_ids(timeline())[0], first_ids(timeline(name="other"))[0]
    row = row.format(first=first, other=other, typo=first.replace("-00001", "-00002"))
    with pytest.raises(vppgen.InputError, match=cause):
        read(f"id,product,start,direction,awarded_kw\n{row}\n")


def test_all_takes_each_ladder_to_its_end():
    block = {"start": "2025-06-02T04:00:00+02:00", "direction": "symmetric"}
    rows = [block | {"quantity_kw": kw} for kw in (1000, 3000)]
    assert read_awards("all", timeline(presets=["de-fcr"]), rows).tolist() == [0, 3000]
    with pytest.raises(vppgen.InputError, match="needs a folder with bids"):
        read_awards("all", timeline())


def test_fingrids_results(read):
    by_day = real_data("bids/fingrid-fcr-result-daily-errp-5.0.xml").read_text("utf-8")
    assert read(by_day, **NORDIC) == [5000, 0, 0] * 24
    assert read(by_day.replace("Z03", "Z06").replace("A03", "A02"), **NORDIC) == [0, 0, 5000] * 24
    by_bid = real_data("bids/fingrid-fcr-result-per-bid-6.4.xml").read_text("utf-8")
    won, rows = [0] * 9 + [2400] + [0] * 62, [{"id": first_ids(timeline(**NORDIC))[9]}]
    assert read(by_bid, **NORDIC) == won
    ours = by_bid.replace("21a07993-4864-42ca-e0ab-08ddb7212cbd", rows[0]["id"])
    assert read(ours, rows, **NORDIC) == won
    for text, cause in (
        (by_bid, "21a07993.*unknown bid"),
        (by_day.replace("06-29T22", "06-30T22"), "no block of fi-fcr-n starts"),
        (by_day[:900], "not valid XML"),
        (real_data("bids/fingrid-fcr-n-bid.repaired.xml").read_text("utf-8"), "is a ReserveBid_"),
    ):
        with pytest.raises(vppgen.InputError, match=cause):
            read(text, rows, **NORDIC)


def test_regelleistungs_list_bare_or_in_pages(read):
    def bid(number, status, name="NEG_04_08", kind="aFRR", **more):
        block = {"productType": kind, "deliveryDate": "2025-06-02", "productName": name}
        accepted = {"acceptedQuantity": {"quantity": 2, "measureUnit": "MAW"}}
        return {"id": f"{number:018}", "status": status} | block | accepted | more

    tagged = bid(0, "ACCEPTED", "NEGPOS_00_04", "FCR", tag=first_ids(timeline())[0])
    one = [tagged, bid(1, "ACCEPTED"), bid(2, "REJECTED")]
    two = [bid(1, "ACCEPTED"), bid(3, "OFFERED"), bid(4, "ACCEPTED", "NEG_001", market="ENERGY")]
    for pages in ([one + two], [one, two], [[one, two]], [{"data": one}, {"data": two}]):
        assert read("\n".join(map(json.dumps, pages))) == [2000, 0, 0, 0, 0, 2000]
    read(json.dumps([bid(number, "REJECTED") for number in range(100)]), notes=(notes := []))
    assert "next pages" in notes[0]
    for bids, cause in (
        ([bid(1, "OFFERED")], "still OFFERED"),
        ([bid(1, "ACCEPTED", kind="mFRR")], "product mFRR"),
        ([{"productType": "FCR"}], "lacks 'productName'"),
        ({"title": "Unauthorized"}, "no list of bids"),
    ):
        with pytest.raises(vppgen.InputError, match=cause):
            read(json.dumps(bids))


def won(awarded_kw):
    block = {"product": "de-fcr", "start": "2025-06-02 00:00", "direction": "symmetric"}
    return pd.DataFrame([block | {"awarded_kw": awarded_kw}])


def test_a_day_offers_what_its_awards_leave():
    """Of 6 MW, each MW of FCR takes two. It pays best, unless its price of 0 closes it."""
    for fcr_price, expected_kw in ((500, [2000, 0, 0]), (0, [0, 0, 4000])):
        day = quick_day(two_markets(hours=4, prices=(fcr_price, 10)), awards=won(1000))
        assert (bids_kw(day), day.table.awarded_kw.tolist()) == (expected_kw, [1000, 0, 0])


@pytest.mark.parametrize("awards", [None, won(1000)])
def test_a_price_of_0_closes_a_product_that_costs_nothing(awards):
    store = {"generators": [], "batteries": [battery(20_000, 5500)], "hours": 4}
    for price in (0, 1):
        day = quick_day(two_markets(["de-fcr"], [price], **store), awards=awards)
        assert any(bids_kw(day)) == bool(price)


def test_saved_work_is_not_used_for_other_awards(tmp_path):
    case = two_markets(hours=4, prices=(500, 10))
    for awarded_kw in (1000, 2000):
        day = quick_day(case, awards=won(awarded_kw), work_folder=tmp_path)
        assert any(tmp_path.glob("*.npz"))
        assert bids_kw(day) == [3000 - awarded_kw, 0, 0]
        assert day.expected_profit == pytest.approx((3000 - awarded_kw) * 4 * 0.44)


def test_the_command_tells_faulty_awards_from_those_that_cannot_be_held(tmp_path):
    write_json(tmp_path / "case.json", two_markets(hours=4))
    for awarded_kw, code, cause in (
        (4000, 3, "de-fcr symmetric: 4,000.00 kW are awarded, and 3,000.00 kW can be held"),
        ("much", 2, "won.csv, line 2"),
    ):
        won(awarded_kw).to_csv(tmp_path / "won.csv")
        result = command("day", "case.json", "--awards", "won.csv", "--workers", 1, cwd=tmp_path)
        assert (result.returncode, cause in result.stderr) == (code, True)
