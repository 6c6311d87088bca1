"""Signals in a case, and as they are published."""

import gzip
import json
import shutil
import zipfile
from contextlib import chdir
from datetime import datetime

import h5py
import jsonschema
import numpy as np
import pandas as pd
import pytest

import vppgen
from tests.case.test_operation import PLAIN, store_case
from tests.support import ROOT, real_data
from vppgen import limits
from vppgen.case.fields import case_hash, case_json
from vppgen.readers import signal_blocks
from vppgen.readers.signals import read_signal

# Over the night on which the clocks go back, at uneven steps.
STEPS_S = np.random.default_rng(0).integers(50, 70, 500)
TIMES = pd.Timestamp("2024-10-26 21:00", tz="Europe/Berlin") + pd.to_timedelta(
    STEPS_S.cumsum(), "s"
)
TIMES_S = np.array([time.timestamp() for time in TIMES])
HZ = np.round(50 + 0.1 * np.sin(np.arange(500)), 3)
NOON_S = datetime.fromisoformat("2025-03-03T12:00+01:00").timestamp()


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch, request):
    if "published" not in request.node.name:
        monkeypatch.setattr(signal_blocks, "BLOCK_CHARACTERS", 3000)
        monkeypatch.setattr(signal_blocks, "BLOCK_ROWS", 170)


def read(file, start=TIMES_S[0], end=TIMES_S[-1] + 1, kind="frequency", **options):
    case = vppgen.load_case(store_case(PLAIN, frequency={"file": file, **options}))
    return read_signal(case.frequency, case, kind, start, end)


def written(folder, rows, header="time,value"):
    """Rows of seconds after noon, and a value."""
    lines = (f"{NOON_S + second:.0f},{value}" for second, value in rows)
    (path := folder / "signal.csv").write_text("\n".join([header, *lines]))
    return path


def text(header, spelled, mark=".", between=",", order=1):
    values = (f"{hz:.3f}".replace(".", mark) for hz in HZ)
    rows = [spelled(time) + between + value for time, value in zip(TIMES, values, strict=True)]
    return "\n".join([*header.splitlines(), *rows[::order], ""])


GERMAN = text("DATE;TIME;FREQUENCY_[HZ]", lambda t: f"{t:%d.%m.%Y;%H:%M:%S}", ",", ";")
ISO = text("time,f", pd.Timestamp.isoformat)
FORMS = {
    "german": GERMAN.encode(),
    "windows": GERMAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf16": GERMAN.replace(";", "\t").encode("utf-16"),
    "notes": ("Données\n" + GERMAN + "\nRTE ne pourra être tenu responsable\n").encode("cp1252"),
    "joined": GERMAN.replace("\n27.10.2024;04:1", "\nDATE;TIME;F\n27.10.2024;04:1").encode(),
    "total": (ISO + "Total,25000.1\n").encode(),
    "gzip": gzip.compress(ISO.encode()),
    "wrapped": "\n".join('"' + line.replace(",", ',""') + '"""' for line in ISO.split()).encode(),
    "american": text("time,f", lambda t: f"{t:%m/%d/%Y %I:%M:%S %p}").encode(),
    "falling": text("time,f", lambda t: f"{t:%Y-%m-%d %H:%M:%S}", order=-1).encode(),
    "utc": text("time (UTC),f", lambda t: f"{t.tz_convert(None)}").encode(),
    "unix": text("", lambda t: f"{t.timestamp():.0f}").encode(),
    "milliseconds": text("ts,f", lambda t: f"{1000 * t.timestamp():.0f}").encode(),
}


def assert_is_the_night(signal):
    times_s, values = signal.between(TIMES_S[0], TIMES_S[-1] + 1)
    np.testing.assert_array_equal(times_s, TIMES_S)
    np.testing.assert_allclose(values, HZ, rtol=1e-15)
    assert signal.gaps_s.size == 0


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_text_gives_the_same(form, tmp_path):
    (tmp_path / "f.csv").write_bytes(FORMS[form])
    assert_is_the_night(read(tmp_path / "f.csv"))


def test_archives_arrays_and_workbooks_give_the_same(tmp_path):
    with zipfile.ZipFile(tmp_path / "f.zip", "w") as archive:
        archive.writestr("f.csv", GERMAN)
    np.savez(tmp_path / "f.npz", time=TIMES_S, hz=HZ)
    with h5py.File(tmp_path / "group.h5", "w") as file:
        file["time"], file["hz"] = TIMES_S[None], HZ[:, None]
    with h5py.File(tmp_path / "compound.h5", "w") as file:
        stamps = np.array([time.isoformat() for time in TIMES], "S")
        file["log"] = np.rec.fromarrays([stamps, HZ], names="time,hz")
    pd.Series(HZ, TIMES.tz_localize(None).rename("time"), name="hz").to_excel(tmp_path / "f.xlsx")
    for path in tmp_path.iterdir():
        assert_is_the_night(read(path))


@pytest.mark.parametrize("index", [TIMES, TIMES.tz_localize(None)])
def test_a_series_lasts_through_loading_and_saving(index, tmp_path):
    shares = pd.Series(HZ - 50, index)
    raw = store_case({}, products=[{"preset": "de-afrr", "signal": shares}])
    case = vppgen.load_case(raw, {"frequency": pd.Series(HZ, index)})
    assert vppgen.load_case(case) == case
    vppgen.save_case(case, tmp_path / "case.h5")
    for again in (
        vppgen.load_case(case, date="2025-04-01"),
        vppgen.load_case(tmp_path / "case.h5"),
    ):
        span = TIMES_S[0], TIMES_S[-1] + 1
        assert_is_the_night(read_signal(again.frequency, again, "frequency", *span))
        called = read_signal(again.products[0].signal, again, "share", *span)
        np.testing.assert_array_equal(called.values, HZ - 50)
    stored = vppgen.load_case(json.loads(case_json(case)))
    with pytest.raises(vppgen.InputError, match="stored answers do not keep it"):
        read_signal(stored.frequency, stored, "frequency", *span)


@pytest.mark.parametrize("name", ["saved.json", "saved.h5", "../elsewhere/saved.json"])
def test_a_reference_holds_from_any_folder(name, tmp_path):
    (home := tmp_path / "home").mkdir()
    (tmp_path / "elsewhere").mkdir()
    (home / "f.csv").write_text(GERMAN)
    options = {"file": "f.csv", "day_first": True, "missing": [-1]}
    signal = options | {"where": {"area": ["DK1"]}, "start": "2025-01-01T00:00:00"}
    raw = store_case(PLAIN | {"signal": signal}, frequency=options)
    jsonschema.validate(raw, json.loads((ROOT / "schemas/case.schema.json").read_text()))
    (home / "case.json").write_text(json.dumps(raw))
    with chdir(tmp_path):
        case = vppgen.load_case("home/case.json", {"frequency.decimal": ","}, date="2025-05-01")
    vppgen.save_case(case, home / name)
    assert case_json(vppgen.load_case(home / name)) == case_json(case)
    if "elsewhere" not in name:
        home = shutil.move(home, tmp_path / "moved")
    saved = vppgen.load_case(home / name)
    span = TIMES_S[0], TIMES_S[-1] + 1
    assert_is_the_night(read_signal(saved.frequency, saved, "frequency", *span))


def test_other_questions_neither_open_a_signal_nor_hash_it(tmp_path):
    plain = store_case(
        PLAIN | {"duration_hours": 2, "block_hours": 1}, market={"price_per_mwh": 50}
    )
    changes = {"frequency": "absent.csv", "product.signal": {"file": "absent.csv"}}
    case = vppgen.load_case(plain, changes)
    vppgen.day(case, samples=100, workers=1).write(tmp_path / "day")
    stored = vppgen.load_case(next((tmp_path / "day").glob("*.h5")))
    assert stored.frequency == case.frequency
    assert case_hash(stored) == case_hash(vppgen.load_case(plain))
    with pytest.raises(vppgen.InputError, match=r"absent\.csv.*cannot be read"):
        read_signal(stored.frequency, stored, "frequency", NOON_S, NOON_S + 1)


def test_a_written_series_holds_for_each_day_by_the_clock():
    case = vppgen.load_case(store_case(PLAIN | {"signal": [hour / 100 for hour in range(24)]}))
    signal = read_signal(
        case.product.signal, case, "share", datetime(2025, 3, 29), datetime(2025, 3, 31)
    )
    times_s, values = signal.between(signal.start_s, signal.end_s)
    assert set(np.diff(times_s)) == {3600}
    np.testing.assert_allclose(100 * values, [*range(24), 0, 1, *range(3, 24)])


def test_gaps_repeats_and_disorder(tmp_path):
    rows = [(second, 50.01) for second in (*range(20), 23, *range(40, 50))]
    rows[3:7] = (3, 0), (4, ""), (5, "NaN"), (6, -999)
    rows += [(10, 49.9), (10, ""), (-1, 50.2)]
    signal = read(written(tmp_path, rows), NOON_S - 5, NOON_S + 60)
    assert (signal.gaps_s.T - NOON_S).tolist() == [[-5, -1], [3, 7], [28, 40], [50, 60]]
    assert (np.isnan(signal.values).sum(), signal.step_s) == (4, 1)
    assert signal.between(NOON_S + 10, NOON_S + 11)[1].tolist() == [49.9]
    times_s, values = signal.between(NOON_S + 21.5, NOON_S + 41)
    assert (times_s - NOON_S).tolist() == [21.5, 23, 28, 40]
    np.testing.assert_array_equal(values, [50.01, 50.01, np.nan, 50.01])
    assert np.isnan(signal.between(NOON_S + 30, NOON_S + 35)[1]).all()
    held = read(written(tmp_path, rows), NOON_S + 7, NOON_S + 60, hold_seconds=20)
    assert held.gaps_s.size == 0


def test_a_coarser_part_is_no_gap(tmp_path):
    rows = [(second, 50.01) for second in (*range(500), *range(500, 2500, 10))]
    assert read(written(tmp_path, rows), NOON_S, NOON_S + 2500).gaps_s.size == 0


def test_fractions_of_seconds_and_ends(tmp_path):
    rows = (f"2025-03-03T11:00:0{second}Z,50" for second in ("0.5", "1.03398", "2", "2.999999"))
    (tmp_path / "f.csv").write_text("\n".join(["time,f", *rows]))
    times_s = read(tmp_path / "f.csv", NOON_S, NOON_S + 9).times_s - NOON_S
    np.testing.assert_allclose(times_s, [0.5, 1.03398, 2, 2.999999], atol=3e-7)
    ends = written(tmp_path, [(900, 0.1), (1800, 0.2)], "period_end,share")
    assert read(ends, NOON_S, NOON_S + 1800, "share").times_s.tolist() == [NOON_S, NOON_S + 900]


def test_a_later_date_settles_the_order_of_day_and_month(tmp_path):
    times = pd.date_range("2025-01-01", "2025-01-14", freq="h", tz="Europe/Berlin")
    for spelling in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        pd.Series(50.01, times.strftime(spelling).rename("time"), name="f").to_csv(tmp_path / "f")
        signal = read(tmp_path / "f", times[0], times[-1], timezone="Europe/Berlin")
        assert (len(signal.values), signal.gaps_s.size, signal.notes) == (13 * 24, 0, ())


def test_one_series_of_several_as_a_share_of_another_column(tmp_path):
    rows = [(second, cells) for second in range(200) for cells in ("DK1,-999,1998", "DK2,5,10")]
    path, span = written(tmp_path, rows, "time,area,mw,sold"), (NOON_S, NOON_S + 200, "share")
    assert set(read(path, *span, per="sold", where={"area": "DK1"}).values) == {-0.5}
    with pytest.raises(vppgen.InputError, match='choose one with "where"'):
        read(path, *span, per="sold")
    with pytest.raises(vppgen.InputError, match="under 'area' it has 'DK1', 'DK2'"):
        read(path, *span, per="sold", where={"area": "DK3"})


@pytest.mark.parametrize(
    ("kind", "value", "cause", "options", "mended"),
    [
        ("frequency", 49980, 'in mHz.*"factor" to 0.001', {"factor": 0.001}, 49.98),
        ("frequency", -0.02, 'deviation in Hz; set "offset" to 50', {"offset": 50}, 49.98),
        ("frequency", -20, 'deviation in mHz.*"offset"', {"factor": 0.001, "offset": 50}, 49.98),
        ("frequency", 59.98, '60 Hz grid.*"offset" to -10', {"offset": -10}, 49.98),
        ("share", -40, 'reaches -40.*per cent, set "factor" to 0.01', {"factor": 0.01}, -0.4),
        ("share", "bad", "line 3.*'bad'.*\"missing\"", {"missing": "bad"}, np.nan),
    ],
)
def test_an_error_names_the_option_that_mends_it(kind, value, cause, options, mended, tmp_path):
    rows = [(0, 0 if kind == "share" else value), (1, value), (2, value)]
    path, span = written(tmp_path, rows), (NOON_S, NOON_S + 3, kind)
    with pytest.raises(vppgen.InputError, match=cause):
        read(path, *span)
    np.testing.assert_allclose(read(path, *span, **options).values[1:], mended)


def test_a_rare_glitch_is_a_gap_with_a_note(tmp_path):
    rows = [(second, 12.3 if second == 7 else 50.01) for second in range(300)]
    signal = read(written(tmp_path, rows), NOON_S, NOON_S + 300)
    assert np.isnan(signal.values).sum() == 1
    assert "read as gaps: 1, the first in line 9" in signal.notes[0]


@pytest.mark.parametrize(("first", "end", "day"), [(2, 4, 2), (3, 5, 4), (20, 21, 20)])
def test_a_signal_that_misses_the_days(first, end, day, tmp_path):
    path = written(tmp_path, [(second, 50.01) for second in range(100)])
    with pytest.raises(vppgen.InputError, match=f"no value on 2025-03-{day:02}; it runs from 2025"):
        read(path, datetime(2025, 3, first), datetime(2025, 3, end))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"PAR1....", "is Parquet"),
        (gzip.compress(ISO.encode())[:900], "cannot be unpacked"),
        (b"f\n50.01\n50.02\n", '"start" and "step_seconds"'),
        (ISO.replace("2024-10-27T04:1", "2024-10-37T04:1").encode(), "line 4.*no date and time"),
        (b"time,f\n2024-03-31 02:30:00,50.1\n", "does not exist in Europe/Berlin"),
        (b"time,f\n03/04/2024 02:30:00,50.1\n", '"day_first"'),
    ],
    ids=range(7),
)
def test_a_faulty_file_gets_its_cause(content, cause, tmp_path):
    (tmp_path / "f.csv").write_bytes(content)
    with pytest.raises(vppgen.InputError, match=cause):
        read(tmp_path / "f.csv")


def test_signals_have_limits_of_their_own(tmp_path, monkeypatch):
    (path := tmp_path / "f.csv").write_text(ISO)
    monkeypatch.setattr(limits, "FILE_BYTES", 5000)
    monkeypatch.setattr(limits, "CELLS", 500)
    assert_is_the_night(read(path))
    for limit in ("SIGNAL_VALUES", "SIGNAL_BYTES"):
        with monkeypatch.context() as patch:
            patch.setattr(limits, limit, 400)
            with pytest.raises(vppgen.InputError, match="the limit"):
                read(path)


def published(name, first, days, kind="frequency", **options):
    path = next(real_data("signals").glob(f"*{name}*"))
    start = datetime.fromisoformat(first)
    return read(path, start, start + pd.Timedelta(days=days), kind, **options)


def test_published_files():
    week = published("netztransparenz", "2025-04-28", 7)
    assert (len(week.values), week.gaps_s.size, week.values[0]) == (604_800, 0, 49.98)
    french = published("rte", "2016-03-01", 3)
    assert (len(french.values), np.isnan(french.values).sum(), french.step_s) == (25_920, 90, 10)
    nordic = published("statnett", "2015-01-04", 1)
    assert np.nanmin(nordic.values) == 49.691
    sensor = published("plant-sensor", "2025-09-30", 1)
    assert np.diff(sensor.gaps_s[:, 1]) == pytest.approx(709 - 5, abs=1)
    german = published("setpoint", "2025-05-01", 1, "share", column="SETPOINT", factor=1 / 2000)
    assert (len(german.values), german.values[3]) == (86_400, 0.01)
    year = published("2024_1s", "2024-04-28", 1, step_seconds=1, factor=0.001, offset=50)
    assert year.values.min() == pytest.approx(49.816)
