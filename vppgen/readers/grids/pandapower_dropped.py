"""What a case has no place for, though it acts in pandapower's power flow or its optimum."""

from collections.abc import Callable, Container
from typing import Any, NamedTuple

from vppgen.readers.grids.notes import Notes
from vppgen.readers.grids.pandapower_devices import DEVICE_TABLES
from vppgen.readers.grids.pandapower_files import Element, Net

_READ = {"bus", "line", "trafo", "impedance", "switch", "ext_grid", *DEVICE_TABLES}
_BUS_FIELDS = ("bus", "from_bus", "to_bus", "hv_bus", "lv_bus")


def _is_set(value: Any) -> bool:
    return value not in (0, "false", "False", "FALSE")


def _is_given(_: Any) -> bool:
    return True


def _is_positive(value: Any) -> bool:
    return isinstance(value, int | float) and value > 0


def _is_negative(value: Any) -> bool:
    return isinstance(value, int | float) and value < 0


class _Dropped(NamedTuple):
    meaning: str
    tables: str
    fields: str
    matters: Callable[[Any], bool] = _is_set
    """Given a value that is not empty."""


_VOLTAGE_SHARES = " ".join(
    f"const_{kind}{part}_percent" for kind in "zi" for part in ("", "_p", "_q")
)
_FIELDS = (
    _Dropped("line capacitance and leakage", "line", "c_nf_per_km g_us_per_km"),
    _Dropped("the temperature of lines", "line", "temperature_degree_celsius", lambda c: c != 20),
    _Dropped("the heating of lines", "line", "tdpf"),
    _Dropped("iron losses and magnetising current", "trafo", "pfe_kw i0_percent"),
    _Dropped("tap control", "trafo", "autoTap"),
    _Dropped("admittance to earth", "impedance", "gf_pu bf_pu gt_pu bt_pu"),
    _Dropped("the dependence on the voltage", "load", _VOLTAGE_SHARES),
    _Dropped("the flexibility of loads", "load", "controllable"),
    _Dropped("the freedom to move its voltage", "ext_grid", "controllable"),
    _Dropped("voltage control", "gen", "vm_pu min_vm_pu max_vm_pu"),
    _Dropped("the least power", "ext_grid sgen gen storage", "min_p_mw", _is_positive),
    _Dropped("the least power", "ext_grid sgen gen storage", "max_p_mw", _is_negative),
    _Dropped("reactive limits", "ext_grid sgen gen storage", "min_q_mvar max_q_mvar", _is_given),
    _Dropped("reactive limits", "sgen gen", "reactive_capability_curve"),
    _Dropped("the set point, as vppgen schedules batteries", "storage", "p_mw q_mvar"),
    _Dropped("the ban on control", "storage", "controllable", lambda own: not _is_set(own)),
    # SimBench gives a share under this name.
    _Dropped("the efficiency", "storage", "efficiency_percent", lambda own: own not in (0.95, 95)),
    _Dropped("self-discharge", "storage", "self-discharge_percent_per_day"),
    _Dropped("the course over time", "load sgen gen storage", "profile"),
)
_OPTIONS = (
    "consider_line_temperature",
    "tdpf",
    "distributed_slack",
    "enforce_p_lims",
    "enforce_q_lims",
    "switch_rx_ratio",
)


def list_dropped(net: Net, supplied: Container[str], notes: Notes) -> None:
    for dropped in _FIELDS:
        for table in dropped.tables.split():
            _list_fields(dropped, net.get(table, []), supplied, notes)
    for options in net.get("user_pf_options", []):
        chosen = (name for name in _OPTIONS if options.get(name))
        notes.listing("Left out these user_pf_options: {}.", chosen)
    for table in ("poly_cost", "pwl_cost"):
        priced = (own.label("et") + own.label("element") for own in net.get(table, []))
        notes.listing(f"Left out the costs ({table}): {{}}.", priced)
    for table, elements in net.items():
        if table not in _READ:
            switchable = (own for own in elements if own.has_column("in_service"))
            active = (own.id for own in switchable if own.flag("in_service"))
            notes.listing("Left out, as vppgen has no such element: {}.", active)


def _list_fields(
    dropped: _Dropped, elements: list[Element], supplied: Container[str], notes: Notes
) -> None:
    names, found, ids = dropped.fields.split(), set(), []
    for element in elements:
        given = (name for name in names if element.get(name) is not None)
        lost = [name for name in given if dropped.matters(element.get(name))]
        buses = map(element.label, _BUS_FIELDS)
        if lost and any(bus in supplied for bus in buses) and element.flag("in_service"):
            found.update(lost)
            ids.append(element.id)
    fields = ", ".join(name for name in names if name in found)
    notes.listing(f"Left out {dropped.meaning} ({fields}): {{}}.", ids)
