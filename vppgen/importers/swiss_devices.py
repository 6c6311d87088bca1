"""The devices and hourly profiles of SwissDN-DERs (doi:10.5281/zenodo.15056134) on one grid."""

import re
from collections.abc import Iterator
from datetime import date, datetime
from pathlib import Path
from typing import Any

from vppgen.case.sources.context import some_of
from vppgen.errors import InputError
from vppgen.importers.swiss_files import Table, read_table
from vppgen.importers.swiss_grid import Grid

_COMFORT = {"t_min_c": 20, "t_max_c": 22, "t_target_c": 21}


class Devices:
    def __init__(
        self,
        files: dict[str, Path],
        grid: Grid,
        grid_id: str | None,
        day: date | None,
        hours: list[datetime],
        notes: list[str],
    ) -> None:
        """`hours` are those that the case needs, in the tables' zone."""
        self._hours = hours
        self._files, self._grid, self._day, self._notes = files, grid, day, notes
        self.grid_id = grid_id
        self._profiles: dict[tuple[float, ...], str] = {}

    def profile_rows(self) -> list[list[str]]:
        if not self._profiles:
            return []
        columns = zip((hour.isoformat() for hour in self._hours), *self._profiles, strict=True)
        return [["time", *self._profiles.values()], *(list(map(str, row)) for row in columns)]

    def loads(self) -> list[dict[str, Any]]:
        if "load_shapes" in self._files:
            table, buses = self._of_grid("load_shapes")
            shapes = dict(zip(buses, self._hourly(table), strict=True))
        elif "load_shares" in self._files:
            shapes = self._mixed_shapes()
        else:
            self._notes.append("Loads stay at their peak, as there are no load profiles.")
            return self._grid.loads
        if at_peak := [load["id"] for load in self._grid.loads if load["bus"] not in shapes]:
            self._notes.append(f"With no profile, these stay at their peak: {some_of(at_peak)}.")
        return [
            load
            | (
                {"profile": self._named(f"demand{load['bus']}", shapes[load["bus"]])}
                if load["bus"] in shapes
                else {}
            )
            for load in self._grid.loads
        ]

    def generators(self) -> Iterator[dict[str, Any]]:
        if "pv" not in self._files:
            return
        table, buses = self._of_grid("pv")
        output, output_buses = self._of_grid(self._needed("pv_output", "PV", "generation"))
        output_kw = dict(zip(output_buses, self._hourly(output), strict=True))
        for bus, installed_kw in zip(buses, table.numbers("p_installed_kw"), strict=True):
            if bus not in output_kw:
                raise InputError(f"has no row for the PV at bus {bus}", str(output.path))
            shares = [
                power_kw / installed_kw if installed_kw else 0.0 for power_kw in output_kw[bus]
            ]
            yield {
                "id": f"pv{bus}",
                "bus": bus,
                "p_nom_kw": installed_kw,
                "profile": self._named(f"sun{bus}", shares),
            }
        self._notes.append("PV has no ramp limit and no reactive power.")

    def batteries(self) -> Iterator[dict[str, Any]]:
        if "batteries" not in self._files:
            return
        table, buses = self._of_grid("batteries")
        columns = {
            "capacity_kwh": table.numbers("battery_capacity_kwh"),
            **dict.fromkeys(("p_charge_kw", "p_discharge_kw"), table.numbers("nominal_power_kw")),
            "charge_efficiency": table.numbers("charging_efficiency"),
            "discharge_efficiency": table.numbers("discharging_efficiency"),
        }
        for at, bus in enumerate(buses):
            yield {"id": f"battery{bus}", "bus": bus} | {
                name: own[at] for name, own in columns.items()
            }
        self._notes.append("Batteries start half full, and may use their whole capacity.")

    def heat_pumps(self, power: str) -> Iterator[dict[str, Any]]:
        if "heat_pumps" not in self._files:
            return
        table, buses = self._of_grid("heat_pumps")
        weather = read_table(
            self._files[self._needed("temperatures", "heat pumps", "temperature")], "temperatures"
        )
        ambient_c = dict(
            zip(weather.texts("temperature_profile_name"), self._hourly(weather), strict=True)
        )
        keys = ("nominal_power_kw", "cop", "thermal_capacitance_kwh_k", "thermal_conductivity_kw_k")
        for bus, station, nominal_kw, cop, capacitance, conductance in zip(
            buses, table.texts("temperature_profile_name"), *map(table.numbers, keys), strict=True
        ):
            if station not in ambient_c:
                raise InputError(f"has no profile '{station}'", str(weather.path))
            if min(cop, conductance) <= 0:
                raise InputError(
                    f"has no COP or conductivity above 0 at bus {bus}", str(table.path)
                )
            yield {
                "id": f"heat_pump{bus}",
                "bus": bus,
                "p_max_kw": nominal_kw / cop if power == "thermal" else nominal_kw,
                "cop": cop,
                "resistance_k_per_kw": 1 / conductance,
                "capacitance_kwh_per_k": capacitance,
                "ambient_c": self._named(f"outdoor_{station}", ambient_c[station]),
            } | _COMFORT
        self._notes.append(
            f"Heat pumps: Nominal_power_kW is taken as {power} power (see --heat-pump-power), "
            "the COP as constant, and comfort as 20 to 22 °C."
        )

    def _needed(self, kind: str, by: str, word: str) -> str:
        if kind not in self._files:
            raise InputError(
                f"the table of {by} needs its hourly file too, with '{word}' in its name"
            )
        return kind

    def _of_grid(self, kind: str) -> tuple[Table, list[str]]:
        """This grid's rows, and their buses."""
        table = read_table(self._files[kind], kind, self.grid_id)
        level = "mv" if "mv_grid" in table.keys else "lv"
        ids = sorted(set(table.texts(f"{level}_grid")))
        if self.grid_id is None and len(ids) > 1:
            raise InputError(
                f"covers the grids {some_of(ids)}; pick one with --grid", str(table.path)
            )
        self.grid_id = self.grid_id or next(iter(ids), None)
        table = table.where(f"{level}_grid", self.grid_id or "")
        if not table.body.rows:
            self._notes.append(f"{table.path.name} has nothing on the grid {self.grid_id}.")
        osmids = [own.removesuffix(".0") for own in table.texts(f"{level}_osmid")]
        if foreign := [own for own in osmids if own not in self._grid.bus_of_osmid]:
            raise InputError(
                f"has the nodes {some_of(foreign)}, which this grid has not", str(table.path)
            )
        return table, [self._grid.bus_of_osmid[own] for own in osmids]

    def _hourly(self, table: Table) -> list[list[float]]:
        """Each row's values in the hours that the case needs."""
        days = sorted({key[:5] for key in table.keys if re.fullmatch(r"\d\d(_\d\d){4}", key)})
        listing = some_of(own.replace("_", "-") for own in days)
        if self._day is None:
            raise InputError(f"has the days {listing}; choose one with --day", str(table.path))
        day, by_month = f"{self._day:%m_%d}", {own[:2]: own for own in days}
        # The published PV output has one typical day for each month.
        if day not in days and len(by_month) == len(days) == 12:
            day = by_month.get(day[:2], day)
            self._notes.append(
                f"{table.path.name} has one day a month; took {day.replace('_', '-')}."
            )
        if day not in days:
            raise InputError(f"has no {self._day:%m-%d}, only {listing}", str(table.path))
        own_days = [f"{hour:%m_%d}" if f"{hour:%m_%d}" in days else day for hour in self._hours]
        note = "The tables lack the day before or after, so those hours repeat the chosen day's."
        is_borrowed = any(
            own == day and hour.date() != self._day
            for own, hour in zip(own_days, self._hours, strict=True)
        )
        self._notes += [note] * (is_borrowed and note not in self._notes)
        columns = [
            table.numbers(f"{own}_{hour:%H}_00_00")
            for own, hour in zip(own_days, self._hours, strict=True)
        ]
        return [list(row) for row in zip(*columns, strict=True)]

    def _mixed_shapes(self) -> dict[str, list[float]]:
        """Each node's mix of its municipality's two kinds of demand."""
        table, buses = self._of_grid("load_shares")
        parts = []
        for kind in ("commercial", "residential"):
            own = read_table(
                self._files[self._needed(kind, "load shares", f"{kind}_profiles")], kind
            )
            code = (self.grid_id or "").partition("-")[0]
            if len(shapes := self._hourly(own.where("bfs_municipality_code", code))) != 1:
                raise InputError(f"has not one row for the municipality {code}", str(own.path))
            parts.append(
                [
                    [share * value for value in shapes[0]]
                    for share in table.numbers(f"{kind}_demand_share")
                ]
            )
        return {
            bus: list(map(sum, zip(*pair, strict=True)))
            for bus, *pair in zip(buses, *parts, strict=True)
        }

    def _named(self, name: str, values: list[float]) -> str:
        """Equal profiles share the first one's name."""
        return self._profiles.setdefault(tuple(values), name)
