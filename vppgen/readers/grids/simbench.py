"""SimBench's time series in a pandapower net, and the heat pumps and cars that they tell of."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, time, timedelta
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.dated import iana_zone
from vppgen.readers.grids.draft import Notes
from vppgen.readers.grids.pandapower_files import Element, Net
from vppgen.readers.grids.pandapower_grid import tidy
from vppgen.readers.sheet import BadFile

ZONE = "Europe/Berlin"
_TABLES = ("load_profiles", "renewables_profiles", "powerplants_profiles")
_STEP, _HOUR, _DAY, _WEEK = (timedelta(hours=hours) for hours in (0.25, 1, 24, 168))
_HEAT_PUMP, _CHARGER = re.compile(r"(Air|Soil)_"), re.compile(r"(HLS|APLS)_[A-Z]_")
_TARGET_C, _COLDEST_C, _BAND_K, _TIME_CONSTANT_H = 21.0, -10.0, 1.0, 30.0
_COP = {"Air": 3.0, "Soil": 4.0}
_LEAVES_HOME, _STAY_AT_WORK = time(7), timedelta(hours=8)
_NOTICEABLE = 1e-3


class Profiles:
    """For the case's hours. A day more on either side tells of the cars that are there in them."""

    def __init__(self, net: Net, hours: list[datetime], notes: Notes) -> None:
        self._tables = [rows for name in _TABLES if (rows := net.get(name))]
        if not self._tables:
            raise BadFile("has no time series for --profiles; SimBench's nets hold them")
        self._notes, margin = notes, _DAY // _STEP
        first, count = hours[0].astimezone(UTC) - _DAY, len(hours) * (_HOUR // _STEP)
        self._times = [
            (first + at * _STEP).astimezone(iana_zone(ZONE)) for at in range(count + 2 * margin + 1)
        ]
        self._of_case = slice(margin, margin + count)
        self._rows = [self._matching(rows) for rows in self._tables]
        self._read: dict[str, Floats] = {}
        self._used: dict[str, Floats] = {}
        self._pumps: list[dict[str, Any]] = []
        self._sessions: list[dict[str, Any]] = []
        self._constant: list[str] = []
        self._chargers: list[str] = []

    def _matching(self, rows: list[Element]) -> list[Element | None]:
        """The row of each time. Another year's day takes the nearest of its weekday."""
        by_stamp: dict[datetime, list[Element]] = {}
        for row in rows:
            by_stamp.setdefault(_stamp(row), []).append(row)
        clock = [moment.replace(tzinfo=None) for moment in self._times]
        (begin, *_, end), earliest, latest = clock[self._of_case], min(by_stamp), max(by_stamp)
        shift = timedelta()
        if not earliest <= begin <= end <= latest:
            like = datetime(earliest.year, 1, 1) + (begin - datetime(begin.year, 1, 1))
            shift = round((like - begin) / _WEEK) * _WEEK
            shift += _WEEK * ((begin + shift < earliest) - (end + shift > latest))
        found: list[Element | None] = []
        for moment, stamp in zip(self._times, clock, strict=True):
            # An hour that their clocks skip repeats the one before.
            alike = by_stamp.get(stamp + shift) or by_stamp.get(stamp + shift - _HOUR)
            found.append(alike[-moment.fold] if alike else None)
        if None in found[self._of_case]:
            raise BadFile(
                f"has time series from {earliest:%Y-%m-%d %H:%M} to {latest:%Y-%m-%d %H:%M}, which "
                f"lack quarter-hours of {begin + shift:%Y-%m-%d}; choose another --day"
            )
        self._notes.once(
            f"The profiles are the net's for {begin + shift:%A, %Y-%m-%d}, by the clock of {ZONE}. "
            "For another day, import it again."
        )
        return found

    def _values(self, column: str, element: Element) -> Floats:
        if column not in self._read:
            for table, rows in zip(self._tables, self._rows, strict=True):
                if table[0].has_column(column):
                    self._read[column] = np.array(
                        [row.number(column) if row else 0.0 for row in rows]
                    )
                    break
            else:
                raise BadFile(f"has no time series '{column}', which {element.id} names")
        return self._read[column]

    def _named(self, column: str, element: Element) -> str:
        self._used[column] = self._values(column, element)[self._of_case]
        return column

    def loads(self, element: Element, row: dict[str, Any], table: str) -> list[dict[str, Any]]:
        """The rows for this load. A heat pump or a charger has none, and goes into `devices`."""
        if not (name := element.label("profile")):
            self._constant.append(element.id)
            return [row]
        if table != "load":
            return [row | {"profile": self._named(name, element)}]
        active = self._values(f"{name}_pload", element)
        if row["p_kw"] > 0 and (kind := _HEAT_PUMP.match(name)):
            share = float(active[self._of_case][: _DAY // _STEP].mean())
            self._pumps.append(_heat_pump(row, share, _COP[kind[1]]))
            return []
        if row["p_kw"] > 0 and (kind := _CHARGER.match(name)):
            self._chargers.append(element.id)
            self._sessions += self._stays(row, active, is_at_home=kind[1] == "HLS")
            return []
        row = row | {"profile": self._named(f"{name}_pload", element)}
        if not row["q_kvar"] or np.array_equal(active, self._values(f"{name}_qload", element)):
            return [row]
        reactive = {"id": f"{row['id']}q", "p_kw": 0.0}
        reactive["profile"] = self._named(f"{name}_qload", element)
        self._notes.once(
            "Reactive demand with a profile of its own is a further load, whose id ends in q."
        )
        return [row | {"q_kvar": 0.0}, row | reactive]

    def generator(self, element: Element, row: dict[str, Any]) -> dict[str, Any]:
        if not (name := element.label("profile")):
            self._constant.append(element.id)
            return row
        factors = self._used[self._named(name, element)]
        if abs(factors - factors.clip(0, 1)).max() > _NOTICEABLE:
            self._notes.once(f"Generators take the profile {name} only from 0 to 1.")
        return row | {"profile": name}

    def _stays(
        self, row: dict[str, Any], shares: Floats, is_at_home: bool
    ) -> Iterator[dict[str, Any]]:
        """One for each unbroken spell of charging."""
        times, spells = self._times, []
        for is_charging, group in groupby(range(len(times) - 1), lambda at: bool(shares[at] > 0)):
            if is_charging:
                steps = list(group)
                spells.append((steps[0], steps[-1] + 1))
        begin, end = times[self._of_case.start], times[self._of_case.stop]
        count = 0
        for (first, last), (following, _) in pairwise([*spells, (len(times) - 1, 0)]):
            arrival = times[first]
            leaving = datetime.combine(arrival, _LEAVES_HOME, arrival.tzinfo)
            leaving = (
                leaving + _DAY * (leaving <= arrival) if is_at_home else arrival + _STAY_AT_WORK
            )
            ends = (times[last], leaving, times[following])
            departure = sorted(ends, key=datetime.timestamp)[1]
            if arrival < end and departure > begin:
                count += 1
                yield {
                    "id": f"{row['id']}-{count}",
                    "bus": row["bus"],
                    "arrival": arrival.isoformat(),
                    "departure": departure.isoformat(),
                    "p_charge_kw": tidy(row["p_kw"] * max(shares[first:last].max(), 1.0)),
                    "energy_kwh": tidy(row["p_kw"] * shares[first:last].sum() * (_STEP / _HOUR)),
                    "charging": "immediate",
                }

    def devices(self) -> dict[str, Any]:
        """The tables of heat pumps and cars, once all loads have been seen."""
        notes = self._notes
        notes.listing("Hold their power all the time, as they name no profile: {}.", self._constant)
        notes.listing(
            "Became heat pumps that need their profile's energy. The net has no buildings, so "
            f"each keeps {_TARGET_C:g} ± {_BAND_K:g} °C, needs full power at {_COLDEST_C:g} °C, "
            f"has a time constant of {_TIME_CONSTANT_H:g} h and draws no reactive power; ambient_c "
            "follows from that: {}.",
            (pump["id"] for pump in self._pumps),
        )
        notes.listing(
            f"Became chargers, whose spells of charging give {len(self._sessions)} sessions. "
            f"The net has no departures, so a car stays until {_LEAVES_HOME:%H:%M} at home "
            f"and for {_STAY_AT_WORK // _HOUR} h at work, unless the next one comes: {{}}.",
            self._chargers,
        )
        return {"heat_pumps": self._pumps, "ev_sessions": self._sessions}

    def rows(self) -> list[list[str]]:
        """The profiles in use, stamped and under a header."""
        stamps = (moment.isoformat() for moment in self._times[self._of_case])
        columns = ([repr(value) for value in values.tolist()] for values in self._used.values())
        body = map(list, zip(stamps, *columns, strict=True))
        return [["time", *self._used], *body] if self._used else []


def _stamp(row: Element) -> datetime:
    """SimBench writes 31.12.2016 23:45, and pandas may have made a time of that."""
    value = row.get("time")
    try:
        if isinstance(value, int):
            return datetime(1970, 1, 1) + timedelta(milliseconds=value)
        if found := re.fullmatch(r"(\d\d)\.(\d\d)\.(\d{4})( .*)", text := str(value)):
            text = f"{found[3]}-{found[2]}-{found[1]}{found[4]}"
        stamp = datetime.fromisoformat(text)
    except (ValueError, OverflowError):
        raise BadFile(f"has no time in row {row.index} of its time series") from None
    return stamp.astimezone(iana_zone(ZONE)).replace(tzinfo=None) if stamp.tzinfo else stamp


def _heat_pump(load: dict[str, Any], mean_share: float, cop: float) -> dict[str, Any]:
    """At its target, the building takes that share of the pump's power."""
    span_k = _TARGET_C - _COLDEST_C
    resistance_k_per_kw = span_k / (cop * load["p_kw"])
    return {
        "id": load["id"],
        "bus": load["bus"],
        "p_max_kw": load["p_kw"],
        "cop": cop,
        "resistance_k_per_kw": tidy(resistance_k_per_kw),
        "capacitance_kwh_per_k": tidy(_TIME_CONSTANT_H / resistance_k_per_kw),
        "t_min_c": _TARGET_C - _BAND_K,
        "t_max_c": _TARGET_C + _BAND_K,
        "t_target_c": _TARGET_C,
        "ambient_c": tidy(_TARGET_C - span_k * mean_share),
    }
