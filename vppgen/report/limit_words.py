"""The limits of the grid, the meters and the constraints, and what easing them gives, in words."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from vppgen.report.words import figure

Row: TypeAlias = Mapping[str, Any]
"""Of an explanation's `grid_limits`."""

_MOST_NAMED, _MOST_METERS_NAMED, _MOST_LINES = 10, 5, 3
_FIELDS = {
    "rating_kva": "rating",
    "v_min_pu": "lower voltage limit",
    "v_max_pu": "upper voltage limit",
    "import_limit_kw": "import limit",
    "export_limit_kw": "export limit",
    "inverter_kw": "inverter's limit",
}


def limits_in(row: Row) -> list[Mapping[str, Any]]:
    """Each with its `table`, `id` and `limit`. Older runs have no `eased`, and no checked gain."""
    alike = [{**row, "id": name} for name in (row["id"], *row["together_with"])]
    return list(row.get("eased", alike))


def gain_phrase(row: Row) -> str:
    kinds: dict[tuple[str, str, str], list[str]] = {}
    for limit in row["eased"]:
        kinds.setdefault((limit["table"], limit["limit"], _easing(limit)), []).append(limit["id"])
    first, *others = (f"{easing} {_place(table, ids)}" for (table, _, easing), ids in kinds.items())
    together = f", together with {_listed(others)}," if others else ""
    # Rounded first, so that the solver's noise does not set 10.0 against 10.
    gain, least, most = (figure(round(kw, 4)) for kw in (row["gain_kw"], *row["gain_range_kw"]))
    spread = f" (from {least} to {most})" if least != most else ""
    block = f" in the block from {row['start'][11:16]}" if "start" in row else ""
    return f"{first[0].upper()}{first[1:]}{together} gives about {gain} kW{spread}{block}"


def binding_phrase(row: Row) -> str:
    """For a run that was stored without checked gains."""
    place = _place(row["table"], [limit["id"] for limit in limits_in(row)])
    share = f"{row['binding_share']:.0%} of the outcomes near the capacity"
    return f"The {_FIELDS[row['limit']]} {place} binds in {share}"


def outcomes_phrase(rows: Sequence[Row]) -> str:
    """What the gains rest on."""
    if len(counts := {row["samples"] for row in rows}) > 1:
        return f"as the mean of {min(counts)} to {max(counts)} outcomes near the capacity"
    if (count := counts.pop()) == 1:
        return "in the one outcome nearest to the capacity"
    return f"as the mean of {count} outcomes near the capacity"


def gain_lines(rows: Sequence[Row]) -> list[str]:
    """For the terminal, with an empty line after them."""
    if not rows:
        return []
    lines = [f"  {gain_phrase(row)}" for row in rows[:_MOST_LINES]]
    return [f"What easing a limit gives, {outcomes_phrase(rows)}:", *lines, ""]


def cause_lines(reasons: Sequence[str]) -> list[str]:
    """For the terminal, with an empty line after them."""
    heading = "Some samples have no schedule, and count as 0 kW. In the first, at best:"
    return [heading, *(f"  {reason}" for reason in reasons), ""] if reasons else []


def constraint_phrases(rows: Sequence[Row], currency: str) -> list[str]:
    """Of an answer's `constraints`: those that cost most, and then the others together."""
    binding = [row for row in rows if row["binding_share"]]
    found = []
    for row in binding[:_MOST_NAMED]:
        is_total, times = row["over"] == "period", [time[11:16] for time in row["binds_at"]]
        when = "over the period" if is_total else f"at {_listed(times)}"
        share = f", in {row['binding_share']:.0%} of outcomes" if row["binding_share"] < 1 else ""
        saving = row["saving_per_unit"]
        unit = f"Each unit {'more' if row['limit'] == 'at_most' else 'less'} on its {row['limit']}"
        found.append(
            f"{row['id']} binds {when}{share}. {unit}{'' if is_total else ' in all steps'} saves "
            f"{float(f'{saving:.2g}'):,.10g} {currency}"
        )
    if more := binding[_MOST_NAMED:]:
        found.append(f"{len(more):,} more bind, and save less")
    names = {row["id"] for row in binding}
    if idle := list(dict.fromkeys(row["id"] for row in rows if row["id"] not in names)):
        found.append(f"{_listed(idle)} {'add' if idle[1:] else 'adds'} nothing to the cost")
    return found


def constraint_lines(rows: Sequence[Row], currency: str) -> list[str]:
    """For the terminal, with an empty line after them."""
    lines = [f"  {phrase}" for phrase in constraint_phrases(rows, currency)]
    return ["What the constraints cost, with the reserve held:", *lines, ""] if rows else []


def _easing(limit: Mapping[str, Any]) -> str:
    before, after = limit["value"], limit["eased_value"]
    if limit["table"] == "buses":
        return f"a voltage limit of {after:g} instead of {before:g} p.u."
    if limit["table"] == "constraints":
        change = f"{abs(after - before):,.10g} {'more' if after > before else 'less'}"
        return f"{change} on {limit['limit']}"
    if limit["table"] == "branches":
        return f"{after - before:,.0f} kVA more"
    return f"{after - before:,.0f} kW more on the {_FIELDS[limit['limit']]}"


def _place(table: str, ids: Sequence[str]) -> str:
    if table == "network":
        return "at the coupling point"
    if table == "couplings":
        return f"at the coupling point of {'each of ' if ids[1:] else ''}{_listed(ids)}"
    if table == "branches":
        return f"on {'each of ' if ids[1:] else ''}{_listed(ids)}"
    where = "of" if table == "constraints" else "at"
    if table != "buses" and ids[_MOST_METERS_NAMED:]:
        return f"{where} each of {len(ids):,} {table}"
    singular = {"buses": "bus", "meters": "meter", "constraints": "the constraint"}[table]
    return f"{where} {f'each of the {table}' if ids[1:] else singular} {_listed(ids)}"


def _listed(names: Sequence[str]) -> str:
    if more := names[_MOST_NAMED:]:
        names = [*names[:_MOST_NAMED], f"{len(more):,} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if names[1:] else names[0]
