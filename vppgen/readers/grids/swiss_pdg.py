"""A grid of Swiss-PDGs, with its devices from SwissDN-DERs, as a case."""

import math
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from typing import Literal, Unpack

from vppgen.case.timeline import zone
from vppgen.errors import InputError
from vppgen.files import PathLike
from vppgen.readers.grids.draft import DEFAULT_FRAME, Frame, Imported, day_of, finished
from vppgen.readers.grids.notes import Notes
from vppgen.readers.grids.swiss_devices import Devices
from vppgen.readers.grids.swiss_files import grid_id_in, sorted_files
from vppgen.readers.grids.swiss_grid import Ratings, read_grid
from vppgen.settings.checks import Choice, Number

_FIRST_SCENARIO_YEAR = 2030
_MOST_HOURS = 24 * 31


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
    hours = _hours(day, frame, data_timezone)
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


def _hours(day: date, frame: Frame, data_timezone: str) -> list[datetime]:
    """The case's day, and on to the product's end."""
    try:
        own, theirs = zone(frame["timezone"]), zone(data_timezone)
    except ValueError as error:
        raise InputError(f"timezone: {error}") from None
    hours = Number(0, _MOST_HOURS)("hours", frame["hours"])
    start_hour = frame["start"].partition(":")[0]
    end_hour = int(start_hour[:2]) + hours + 1 if start_hour.isdecimal() else 0
    first = datetime.combine(day, time(), own).astimezone(UTC).replace(minute=0)
    count = max(24, math.ceil(end_hour))
    return [(first + timedelta(hours=at)).astimezone(theirs) for at in range(count)]
