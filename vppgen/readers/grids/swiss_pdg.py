"""A grid of Swiss-PDGs as a case, with the devices and hourly profiles of SwissDN-DERs
(doi:10.5281/zenodo.15056134).
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Any, Literal, Unpack

import numpy as np

from vppgen.errors import InputError, some_of
from vppgen.files import PathLike
from vppgen.readers.grids.draft import (
    DEFAULT_FRAME,
    Frame,
    Imported,
    Notes,
    case_hours,
    day_of,
    finished,
)
from vppgen.readers.grids.swiss_files import (
    Grid,
    Ratings,
    Table,
    grid_id_in,
    read_grid,
    read_table,
    rows_of,
    sorted_files,
)
from vppgen.settings.checks import Choice

_FIRST_SCENARIO_YEAR = 2030
_COMFORT = {"t_min_c": 20, "t_max_c": 22, "t_target_c": 21}
_REPEATED_HOURS = "The tables lack the day before or after, so those hours repeat the chosen day's."


def import_swiss_pdg(
    *sources: PathLike,
    grid: str | None = None,
    heat_pump_power: Literal["thermal", "electric"] = "thermal",
    ratings: Ratings = "s_nom",
    transformer_kva: float | None = None,
    data_timezone: str = "UTC",
    **frame: Unpack[Frame],
) -> Imported:
    """From files or folders, which are told apart by content. `grid` picks one of several.

    The data set's `s_nom` lacks the factor √3 of a three-phase rating, which `ratings` can add.
    """
    Choice(("s_nom", "three-phase"))("ratings", ratings)
    Choice(("thermal", "electric"))("heat-pump-power", heat_pump_power)
    frame = DEFAULT_FRAME | frame
    day, notes = day_of(frame, _FIRST_SCENARIO_YEAR), Notes()
    files = sorted_files([Path(source) for source in sources], grid, notes)
    found = read_grid(files, ratings, notes)
    grid = grid or grid_id_in(files.get("nodes") or files["bus_data"])
    hours = case_hours(day, frame, data_timezone)
    devices = Devices(files, found, grid, day if frame.get("day") else None, hours, notes)

    network = found.network
    if transformer_kva is None:
        notes.append(
            "There is no transformer; --transformer-kva adds its limit (LV: 630, rural 250)."
        )
    else:
        source = next(bus for bus in network["buses"] if bus["id"] == network["pcc_bus"])
        ends = {"from_bus": "upstream", "to_bus": source["id"], "r_ohm": 0, "x_ohm": 0}
        network["buses"].append(source | {"id": "upstream"})
        network["branches"].append({"id": "transformer", **ends, "rating_kva": transformer_kva})
        network["pcc_bus"] = "upstream"
    tables = {
        "network": network,
        "loads": devices.loads(),
        "generators": list(devices.generators()),
        "heat_pumps": list(devices.heat_pumps(heat_pump_power)),
        "batteries": devices.batteries(),
    }
    if profile_rows := devices.profile_rows():
        notes.append(
            f"The tables' hours name no zone; took them as {data_timezone} (see --data-timezone)."
        )
    name = f"Swiss-PDGs {devices.grid_id or 'grid'}"
    return finished(name, tables, profile_rows, notes, frame, day)


@dataclass
class Devices:
    files: dict[str, Path]
    grid: Grid
    grid_id: str | None
    day: date | None
    hours: list[datetime]
    """Those that the case needs, in the tables' zone."""
    notes: Notes
    _profiles: dict[tuple[float, ...], str] = field(default_factory=dict)

    def profile_rows(self) -> list[list[str]]:
        if not self._profiles:
            return []
        columns = zip((hour.isoformat() for hour in self.hours), *self._profiles, strict=True)
        return [["time", *self._profiles.values()], *(list(map(str, row)) for row in columns)]

    def loads(self) -> list[dict[str, Any]]:
        if "load_shapes" in self.files:
            table, buses = self._of_grid("load_shapes")
            shapes = dict(zip(buses, self._hourly(table), strict=True))
        elif "load_shares" in self.files:
            shapes = self._mixed_shapes()
        else:
            self.notes.append("Loads stay at their peak, as there are no load profiles.")
            return self.grid.loads
        at_peak = [load["id"] for load in self.grid.loads if load["bus"] not in shapes]
        self.notes.listing("With no profile, these stay at their peak: {}.", at_peak)
        for load in self.grid.loads:
            if (bus := load["bus"]) in shapes:
                load["profile"] = self._named(f"demand{bus}", shapes[bus])
        return self.grid.loads

    def generators(self) -> Iterator[dict[str, Any]]:
        if "pv" not in self.files:
            return
        table, buses = self._of_grid("pv")
        output, output_buses = self._of_grid(self._needed("pv_output", "PV", "generation"))
        output_kw = dict(zip(output_buses, self._hourly(output), strict=True))
        for bus, installed_kw in zip(buses, table.numbers("p_installed_kw"), strict=True):
            if bus not in output_kw:
                raise output.error(f"has no row for the PV at bus {bus}")
            shares = [kw / installed_kw if installed_kw else 0.0 for kw in output_kw[bus]]
            profile = self._named(f"sun{bus}", shares)
            yield {"id": f"pv{bus}", "bus": bus, "p_nom_kw": installed_kw, "profile": profile}
        self.notes.append("PV has no ramp limit and no reactive power.")

    def batteries(self) -> list[dict[str, Any]]:
        if "batteries" not in self.files:
            return []
        table, buses = self._of_grid("batteries")
        self.notes.append("Batteries start half full, and may use their whole capacity.")
        return rows_of(
            id=[f"battery{bus}" for bus in buses],
            bus=buses,
            capacity_kwh=table.numbers("battery_capacity_kwh"),
            p_charge_kw=table.numbers("nominal_power_kw"),
            p_discharge_kw=table.numbers("nominal_power_kw"),
            charge_efficiency=table.numbers("charging_efficiency"),
            discharge_efficiency=table.numbers("discharging_efficiency"),
        )

    def heat_pumps(self, power: str) -> Iterator[dict[str, Any]]:
        if "heat_pumps" not in self.files:
            return
        table, buses = self._of_grid("heat_pumps")
        weather = self._whole(self._needed("temperatures", "heat pumps", "temperature"))
        stations = weather.texts("temperature_profile_name")
        ambient_c = dict(zip(stations, self._hourly(weather), strict=True))
        keys = ("nominal_power_kw", "cop", "thermal_capacitance_kwh_k", "thermal_conductivity_kw_k")
        for bus, station, nominal_kw, cop, capacitance, conductance in zip(
            buses, table.texts("temperature_profile_name"), *map(table.numbers, keys), strict=True
        ):
            if station not in ambient_c:
                raise weather.error(f"has no profile '{station}'")
            if min(cop, conductance) <= 0:
                raise table.error(f"has no COP or conductivity above 0 at bus {bus}")
            yield {
                "id": f"heat_pump{bus}",
                "bus": bus,
                "p_max_kw": nominal_kw / cop if power == "thermal" else nominal_kw,
                "cop": cop,
                "resistance_k_per_kw": 1 / conductance,
                "capacitance_kwh_per_k": capacitance,
                "ambient_c": self._named(f"outdoor_{station}", ambient_c[station]),
            } | _COMFORT
        self.notes.append(
            f"Heat pumps: Nominal_power_kW is taken as {power} power (see --heat-pump-power), "
            "the COP as constant, and comfort as 20 to 22 °C."
        )

    def _needed(self, kind: str, by: str, word: str) -> str:
        if kind not in self.files:
            raise InputError(
                f"the table of {by} needs its hourly file too, with '{word}' in its name"
            )
        return kind

    def _whole(self, kind: str) -> Table:
        return read_table(self.files[kind], kind)

    def _of_grid(self, kind: str) -> tuple[Table, list[str]]:
        """This grid's rows, and their buses."""
        table = read_table(self.files[kind], kind, self.grid_id)
        level = "mv" if "mv_grid" in table.keys else "lv"
        ids = sorted(set(table.texts(f"{level}_grid")))
        if self.grid_id is None and len(ids) > 1:
            raise table.error(f"covers the grids {some_of(ids)}; pick one with --grid")
        self.grid_id = self.grid_id or next(iter(ids), None)
        table = table.where(f"{level}_grid", self.grid_id or "")
        if not table.body.rows:
            self.notes.append(f"{table.path.name} has nothing on the grid {self.grid_id}.")
        osmids = [text.removesuffix(".0") for text in table.texts(f"{level}_osmid")]
        if foreign := [osmid for osmid in osmids if osmid not in self.grid.bus_of_osmid]:
            raise table.error(f"has the nodes {some_of(foreign)}, which this grid has not")
        return table, [self.grid.bus_of_osmid[osmid] for osmid in osmids]

    def _hourly(self, table: Table) -> list[list[float]]:
        """Each row's values in the hours that the case needs."""
        days = sorted({key[:5] for key in table.keys if re.fullmatch(r"\d\d(_\d\d){4}", key)})
        listing = some_of(key.replace("_", "-") for key in days)
        if self.day is None:
            raise table.error(f"has the days {listing}; choose one with --day")
        day, by_month = f"{self.day:%m_%d}", {key[:2]: key for key in days}
        # The published PV output has one typical day for each month.
        if day not in days and len(by_month) == len(days) == 12:
            day = by_month.get(day[:2], day)
            taken = day.replace("_", "-")
            self.notes.append(f"{table.path.name} has one day a month; took {taken}.")
        if day not in days:
            raise table.error(f"has no {self.day:%m-%d}, only {listing}")
        columns = []
        for hour in self.hours:
            taken_day = f"{hour:%m_%d}" if f"{hour:%m_%d}" in days else day
            if taken_day == day and hour.date() != self.day:
                self.notes.once(_REPEATED_HOURS)
            columns.append(table.numbers(f"{taken_day}_{hour:%H}_00_00"))
        return [list(row) for row in zip(*columns, strict=True)]

    def _mixed_shapes(self) -> dict[str, list[float]]:
        """Each node's mix of its municipality's two kinds of demand."""
        table, buses = self._of_grid("load_shares")
        mixed = np.zeros((len(buses), len(self.hours)))
        for kind in ("commercial", "residential"):
            profiles = self._whole(self._needed(kind, "load shares", f"{kind}_profiles"))
            code = (self.grid_id or "").partition("-")[0]
            if len(shapes := self._hourly(profiles.where("bfs_municipality_code", code))) != 1:
                raise profiles.error(f"has not one row for the municipality {code}")
            mixed += np.outer(table.numbers(f"{kind}_demand_share"), shapes[0])
        return dict(zip(buses, mixed.tolist(), strict=True))

    def _named(self, name: str, values: list[float]) -> str:
        """The name of a profile with these values. Equal ones share the first one's."""
        return self._profiles.setdefault(tuple(values), name)
