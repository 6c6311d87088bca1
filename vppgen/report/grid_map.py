"""Where the buses and branches stand on the report's map."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from vppgen.case.fields import DEVICE_TABLES, Case
from vppgen.case.grid import Network
from vppgen.report.limit_words import limits_in

Point: TypeAlias = tuple[float, float]
WIDTH, _MOST_HEIGHT, _MARGIN = 400, 380, 30
_MOST_NAMED = 8


def grid_map(case: Case, limits: Sequence[Mapping[str, Any]]) -> dict[str, Any] | None:
    """`limits` are numbered from 1, as in the report's list."""
    if (network := case.network) is None or not network.branches:
        return None
    given = _given(network)
    points, height = _fitted(given or _tree(network), keeps_shape=given is not None)
    ends = {
        branch.id: (points[branch.from_bus], points[branch.to_bus]) for branch in network.branches
    }
    marks = []
    for number, row in enumerate(limits, start=1):
        lines, rings = [], []
        for limit in limits_in(row):
            if limit["table"] == "branches":
                lines.append(ends[limit["id"]])
            elif limit["table"] in ("buses", "network"):
                rings.append(points[network.root if limit["table"] == "network" else limit["id"]])
        if lines or rings:
            start, end = lines[0] if lines else (rings[0], rings[0])
            middle = (start[0] + end[0]) / 2, (start[1] + end[1]) / 2
            marks.append({"number": number, "path": _path(lines), "rings": rings, "middle": middle})
    with_devices = {row.bus for table in DEVICE_TABLES for row in getattr(case, table)}
    return {
        "width": WIDTH,
        "height": height,
        "is_to_scale": given is not None,
        "path": _path(ends.values()),
        "names": points if len(points) <= _MOST_NAMED else {},
        "devices": [point for bus, point in points.items() if bus in with_devices],
        "pcc": points[network.root],
        "marks": marks,
    }


def _path(lines: Iterable[tuple[Point, Point]]) -> str:
    return "".join(f"M{start[0]} {start[1]}L{end[0]} {end[1]}" for start, end in lines)


def _given(network: Network) -> dict[str, Point] | None:
    points = {
        bus.id: (bus.x, bus.y) for bus in network.buses if bus.x is not None and bus.y is not None
    }
    if len(points) < len(network.buses) or len(set(points.values())) < len(points) / 2 + 1:
        return None
    x, y = np.array(list(points.values())).T
    is_in_degrees = max(np.ptp(x), np.ptp(y)) < 1 and abs(x).max() <= 180 and abs(y).max() < 85
    squeeze = math.cos(math.radians(y.mean())) if is_in_degrees else 1.0
    return {bus: (east * squeeze, -north) for bus, (east, north) in points.items()}


def _tree(network: Network) -> dict[str, Point]:
    """Depth runs to the right, and each feeder's end has a row of its own."""
    neighbours = defaultdict(list)
    for branch in network.branches:
        neighbours[branch.from_bus].append(branch.to_bus)
        neighbours[branch.to_bus].append(branch.from_bus)
    points: dict[str, Point] = {}
    stack, row = [(network.root, 0)], 0
    while stack:
        bus, depth = stack.pop()
        points[bus] = depth, row
        below = [(other, depth + 1) for other in reversed(neighbours[bus]) if other not in points]
        stack += below
        row += not below
    return points


def _fitted(points: dict[str, Point], keeps_shape: bool) -> tuple[dict[str, Point], int]:
    places = np.array(list(points.values()), dtype=float)
    places -= places.min(axis=0)
    room = np.array([WIDTH, _MOST_HEIGHT]) - 2 * _MARGIN
    scale = room / np.maximum(places.max(axis=0), 1e-12)
    places *= scale.min() if keeps_shape else np.minimum(scale, [np.inf, 40])
    width, height = places.max(axis=0)
    places = np.round(places + np.array([(WIDTH - width) / 2, _MARGIN]), 1)
    return dict(zip(points, map(tuple, places.tolist()), strict=True)), round(height) + 2 * _MARGIN
