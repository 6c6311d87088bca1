"""One case within a pool: its ids behind its label, and all that refers to them."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from vppgen.case.constraints import COUPLINGS, PCC
from vppgen.case.fields import DEVICE_TABLES, TABLES, Case, Market, grid_of, ids_of
from vppgen.case.grid import LIMITS, Network
from vppgen.case.kinds import series_fields
from vppgen.case.products import FIXED, FREE, Product, ReservePrices
from vppgen.readers.inlining import table_owner
from vppgen.readers.pools.written import Written

SEPARATOR = "/"
# Any will do for a bus with no branch. At a low one, a large plant would pass for a slip of units.
_POOL_KV = 20.0


@dataclass(frozen=True)
class Member:
    label: str
    written: Written
    host_bus: str | None
    """Of the first case, if it hangs on that."""

    @property
    def case(self) -> Case:
        return self.written.case

    def named(self, name: str) -> str:
        return f"{self.label}{SEPARATOR}{name}"

    @property
    def needs_coupling(self) -> bool:
        """Whether anything tells its own export from the pool's."""
        network, rules = self.case.network or Network(), self.case.constraints
        has_term = any(term.table == PCC for rule in rules for term in rule.terms)
        return network != Network() or has_term or self.host_bus is not None

    @cached_property
    def raw(self) -> dict[str, Any]:
        """With the pool's ids."""
        raw = copy.deepcopy(self.written.raw)
        for name, reference in raw.get("profiles", {}).items():
            if isinstance(reference, dict) and not _names_its_column(reference):
                reference.setdefault("named", name)
        for key in {"profiles", "history"} & raw.keys():
            raw[key] = {self.named(name): value for name, value in raw[key].items()}
        for owner, field in series_places(raw):
            is_word = field == "baseline" and owner.get(field) in (FREE, FIXED)
            if isinstance(name := owner.get(field), str) and not is_word:
                owner[field] = self.named(name)
        for table, record in TABLES.items():
            for row in table_owner(raw, table).get(table, ()):
                for field in {"id", "meter", "branch", *record.kind.bus_fields} & row.keys():
                    row[field] = self.named(row[field])
        for row in raw.get("constraints", ()):
            row["terms"] = [part for term in row["terms"] for part in self._terms(term)]
        return raw

    def _terms(self, term: dict[str, Any]) -> list[dict[str, Any]]:
        """One for all rows of a table must not take in those of the other cases."""
        table = term["table"]
        if table == PCC:
            couplings = (self.case.network or Network()).couplings
            ids = [self.named(row.id) for row in couplings if row.branch is None] or [self.label]
            return [term | {"table": COUPLINGS, "id": name} for name in ids]
        ids = [term["id"]] if "id" in term else ids_of(self.case, table)
        return [term | {"id": self.named(name)} for name in ids] or [term | {"factor": 0}]

    def give_coupling(self, host: dict[str, Any] | None) -> None:
        """Its `network` gets a row of `couplings`, and a branch to the row of its host's bus."""
        network, grid = self.raw.setdefault("network", {}), grid_of(self.case)
        if grid is None:
            self._put_on_one_bus(host["nominal_kv"] if host else _POOL_KV)
        if COUPLINGS not in network:
            bus = self.named(network.pop("pcc_bus", PCC))
            row = {"id": self.label, "bus": bus, "voltage_pu": network.pop("pcc_voltage_pu", 1.0)}
            network[COUPLINGS] = [row | {key: network.pop(key) for key in LIMITS if key in network}]
        if host:
            (top,) = (row for row in network[COUPLINGS] if "branch" not in row)
            link = {"id": self.label, "from_bus": host["id"], "to_bus": top["bus"]}
            network.setdefault("branches", []).append(link | {"r_ohm": 0.0, "x_ohm": 0.0})
            top["branch"] = self.label
            top.pop("voltage_pu", None)

    def _put_on_one_bus(self, nominal_kv: float) -> None:
        bus = self.named(PCC)
        no_limits = {"v_min_pu": 0.0, "v_max_pu": 2.0}
        self.raw["network"]["buses"] = [{"id": bus, "nominal_kv": nominal_kv} | no_limits]
        for row in (row for table in (*DEVICE_TABLES, "loads") for row in self.raw.get(table, ())):
            row |= {"meter": row.get("meter", row["bus"]), "bus": bus}


def _names_its_column(reference: dict[str, Any]) -> bool:
    """Else its sheet or its column may be found by the profile's name."""
    return "column" in reference and reference["file"].lower().endswith(".csv")


def series_places(raw: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """Each object that may name a profile, with its key there."""
    records: list[tuple[Any, Any]] = [
        (raw.get("market", {}), Market),
        (raw.get("network", {}), Network),
    ]
    records += [(row, Product) for row in (raw["product"], *raw.get("products", ()))]
    for table, record in TABLES.items():
        records += [(row, record) for row in table_owner(raw, table).get(table, ())]
    for owner, record in records:
        for field in series_fields(record):
            yield owner, field
            if isinstance(sides := owner.get(field), dict) and "file" not in sides:
                yield from ((sides, side) for side in ReservePrices.model_fields)
