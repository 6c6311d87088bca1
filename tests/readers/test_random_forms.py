"""One known series, written in random combinations of the forms that files have."""

import csv
import gzip
import io
import random
from collections import Counter
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest

import vppgen
from tests.support import solar_plant

# With the name of its clock, and days on which that changes and does not.
ZONES = {
    "Europe/Berlin": ("CET/CEST", ["2024-03-31", "2024-10-27", "2025-06-05", "2024-12-31"]),
    "America/Chicago": ("CPT", ["2025-03-09", "2024-11-03", "2025-07-15"]),
    "Europe/Helsinki": ("EET/EEST", ["2025-03-30", "2025-10-26", "2024-02-29"]),
    "UTC": ("UTC", ["2024-10-27", "2025-01-02"]),
}
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d", "%d %b %Y", "%Y%m%d"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p"]
ABOVE = [
    [["Prices, as exported"]],
    [["Meter", "From", "To", "Step"], ["0042", "01.01.2020", "31.12.2020", "15"]],
    [["Latitude:", "47.5"], ["Longitude:", "8.25"], []],
]
BELOW = [[[], ["Source: our own, 2025"]], [["Total", "", "12345"]], [["* provisional"]]]
MOST_TRIES = 3


class Form:
    """Three whole days, of which the second is the product's."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.zone = ZoneInfo(name := rng.choice(list(ZONES)))
        self.day = date.fromisoformat(rng.choice(ZONES[name][1]))
        self.step = timedelta(minutes=rng.choice([15, 30, 60, 60]))
        first, self.begin, self.end, last = (
            self.midnight(self.day + timedelta(own)) for own in range(-1, 3)
        )
        self.starts = [first + at * self.step for at in range((last - first) // self.step)]
        self.values = [round(rng.uniform(-50, 1500), 2) for _ in self.starts]
        self.options, self.settling = {}, {}

    def midnight(self, day):
        return datetime.combine(day, time(), self.zone).astimezone(UTC)

    def time_columns(self):
        rng, step = self.rng, self.step
        kind = rng.choice(["whole", "split", "parts", "numbers", "compact", "offsets", "serial"])
        day_format = rng.choice(DATES)
        if day_format in DATES[2:4]:
            self.settling["day_first"] = day_format == DATES[2]
        local = [own.astimezone(self.zone) for own in self.starts]
        zone = self.zone_in_header()
        if kind == "numbers":
            header = "Hour" if step.seconds == 3600 else "Period"
            base = rng.choice([0, 1])
            counted = [
                (own - self.midnight(at.date())) // step
                for own, at in zip(self.starts, local, strict=True)
            ]
            by_clock = [(own.hour * 3600 + own.minute * 60) // step.seconds for own in local]
            numbers = [base + own for own in rng.choice([counted, by_clock])]
            return {f"Day{zone}": [f"{own:{day_format}}" for own in local], header: numbers}
        word = rng.choice(["Time", "Start", "End", "IntervalEnding", "Time", "unsaid"])
        if word in ("End", "IntervalEnding", "unsaid"):
            local = [(own + step).astimezone(self.zone) for own in self.starts]
        if word == "unsaid" or (kind == "parts" and word not in ("Time", "Start")):
            word = "Time"
            # By the hour, a file that begins at 01:00 may well hold starts.
            if step.seconds == 3600 or kind == "serial" or rng.random() < 0.5:
                self.options["stamps"] = "end"

        def spelled(pattern):
            return [f"{own:{pattern}}" for own in local]

        if kind == "split":
            return {"Date": spelled(day_format), f"{word}{zone}": spelled(rng.choice(CLOCKS))}
        if kind == "parts":
            headers = rng.choice(["YEAR MO DY HR MIN", "Jahr Monat Tag Stunde Minute"]).split()
            headers[3] += zone
            return dict(zip(headers, map(spelled, ["%Y", "%m", "%d", "%H", "%M"]), strict=True))
        if kind == "serial":
            days = [
                (own.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(1) for own in local
            ]
            unix = [f"{own.timestamp() * 1000:.0f}" for own in local]
            return {f"{word} time{zone}": rng.choice([unix, [f"{own:.6f}" for own in days]])}
        patterns = {
            "whole": [f"{day_format} {clock}" for clock in CLOCKS if day_format != "%Y%m%d"],
            "compact": ["%Y%m%d%H%M", "%Y%m%d:%H%M", "%Y%m%dT%H%M%S"],
            "offsets": ["%Y-%m-%dT%H:%M%z", "%d.%m.%Y %H:%M %Z", "%Y-%m-%d %H:%M:%S (%Z)"],
        }
        return {f"{word}{zone}": spelled(rng.choice(patterns[kind] or patterns["compact"]))}

    def zone_in_header(self):
        """Else the option gives it, or it is the case's own."""
        way, self.case_zone = self.rng.randrange(4), "Asia/Tokyo"
        if way == 0:
            self.options["timezone"] = self.zone.key
        elif way == 1:
            self.case_zone = self.zone.key
        return ["", "", f" ({ZONES[self.zone.key][0]})", f" [{self.zone.key}]"][way]

    def content(self):
        rng, columns = self.rng, self.time_columns()
        pattern = rng.choice(["{:.2f}", "{:,.2f}", "{:.2f} €", "EUR {:.2f}"])
        marks = str.maketrans(",.", rng.choice([",.", ".,", "'."]))
        cells = [pattern.format(own).translate(marks) for own in self.values]
        cells[1] = rng.choice([cells[1], "", "-999", "n/a", "void"])
        self.settling["missing"] = ["void", -999]
        header = [*columns, rng.choice(["Price", "SpotPriceEUR", "Price (EUR/MWh)"])]
        rows = list(map(list, zip(*columns.values(), cells, strict=True)))
        if rng.random() < 0.3:
            header.append("Area")
            rows = [own for row in rows for own in ([*row[:-1], "7", "B"], [*row, "A"])]
            self.options["where"] = {"Area": "A"}
        elif rng.random() < 0.3:
            header.append("Remark")  # Which the rows leave out.
        if rng.random() < 0.2 and "stamps" not in self.options:
            rows.reverse()
        above, below = rng.choice([[], *ABOVE]), rng.choice([[], *BELOW])
        text = io.StringIO()
        writer = csv.writer(text, delimiter=rng.choice(",;\t|"), quoting=rng.choice([0, 0, 1]))
        writer.writerows([*above, header, *rows, *below])
        content = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        return gzip.compress(content) if rng.random() < 0.2 else content

    def read(self, file):
        start, minutes = self.begin.isoformat(), self.step.seconds / 60
        case = solar_plant(market={"price_per_mwh": {"file": str(file)} | self.options})
        case["time"] = {"start": start, "step_minutes": minutes, "timezone": self.case_zone}
        hours = (self.end - self.begin) / timedelta(hours=1)
        case["product"] |= {"start": start, "duration_hours": hours}
        return list(vppgen.load_case(case).market.price_per_mwh)


def outcome(seed, folder):
    """`read`, or the option that a refusal named and that settled it."""
    form, named = Form(seed), "read"
    (folder / "p.csv").write_bytes(form.content())
    for _ in range(MOST_TRIES):
        try:
            found = form.read(folder / "p.csv")
        except vppgen.InputError as error:
            if not (causes := [own for own in form.settling if f'"{own}"' in str(error)]):
                pytest.fail(f"seed {seed}: {error}")
            form.options[named := causes[0]] = form.settling.pop(causes[0])
        else:
            expected = form.values[form.starts.index(form.begin) :]
            assert found == pytest.approx(expected, abs=1e-9), f"seed {seed}"
            return named
    raise AssertionError(f"seed {seed} is refused whatever is set")


@pytest.mark.parametrize(
    "seeds", [range(100), pytest.param(range(100, 3000), marks=pytest.mark.slow)]
)
def test_the_series_or_a_refusal_that_names_the_cause(seeds, tmp_path):
    outcomes = Counter(outcome(seed, tmp_path) for seed in seeds)
    assert outcomes["read"] > 0.6 * len(seeds)
