"""Where the buses and branches stand on the report's map."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.fields import DEVICE_TABLES, Case
from vppgen.case.grid import Bus, Network, roots_of
from vppgen.report.limit_words import limits_in

Point: TypeAlias = tuple[float, float]
WIDTH, _MOST_HEIGHT, _MARGIN = 400, 380, 30
_MOST_NAMED, _MOST_ACROSS, _TITLE_DROP = 8, 3, 16


def grid_map(case: Case, limits: Sequence[Mapping[str, Any]]) -> dict[str, Any] | None:
    """`limits` are numbered from 1, as in the report's list."""
    if (network := case.network) is None or not network.branches:
        return None
    tops = {row.id: row.bus for row in network.couplings} or {"": str(network.pcc_bus)}
    trees, buses = _trees(network, tops), {bus.id: bus for bus in network.buses}
    given = {name: _given([buses[bus] for bus in tree]) for name, tree in trees.items()}
    points, titles, height = _tiled(trees, given)
    roots = [points[bus] for bus in roots_of(network)]
    ends = {
        branch.id: (points[branch.from_bus], points[branch.to_bus]) for branch in network.branches
    }
    marks = []
    for number, row in enumerate(limits, start=1):
        lines, rings = [], []
        for limit in limits_in(row):
            if limit["table"] == "branches":
                lines.append(ends[limit["id"]])
            elif limit["table"] == "network":
                rings += roots
            elif limit["table"] in ("buses", "couplings"):
                rings.append(
                    points[limit["id"] if limit["table"] == "buses" else tops[limit["id"]]]
                )
        if lines or rings:
            start, end = lines[0] if lines else (rings[0], rings[0])
            middle = (start[0] + end[0]) / 2, (start[1] + end[1]) / 2
            marks.append({"number": number, "path": _path(lines), "rings": rings, "middle": middle})
    with_devices = {row.bus for table in DEVICE_TABLES for row in getattr(case, table)}
    return {
        "width": WIDTH,
        "height": height,
        "is_to_scale": all(given.values()),
        "titles": titles,
        "path": _path(ends.values()),
        "names": points if len(points) <= _MOST_NAMED and not titles else {},
        "devices": [point for bus, point in points.items() if bus in with_devices],
        "couplings": roots,
        "marks": marks,
    }


def _path(lines: Iterable[tuple[Point, Point]]) -> str:
    return "".join(f"M{start[0]} {start[1]}L{end[0]} {end[1]}" for start, end in lines)


def _given(buses: Sequence[Bus]) -> dict[str, Point] | None:
    points = {bus.id: (bus.x, bus.y) for bus in buses if bus.x is not None and bus.y is not None}
    if len(points) < len(buses) or len(set(points.values())) < len(points) / 2 + 1:
        return None
    x, y = np.array(list(points.values())).T
    is_in_degrees = max(np.ptp(x), np.ptp(y)) < 1 and abs(x).max() <= 180 and abs(y).max() < 85
    squeeze = math.cos(math.radians(y.mean())) if is_in_degrees else 1.0
    return {bus: (east * squeeze, -north) for bus, (east, north) in points.items()}


def _trees(network: Network, tops: Mapping[str, str]) -> dict[str, dict[str, Point]]:
    """Of each grid. Depth runs to the right, and each feeder's end has a row of its own."""
    neighbours, links = defaultdict(list), {row.branch for row in network.couplings}
    for branch in (branch for branch in network.branches if branch.id not in links):
        neighbours[branch.from_bus].append(branch.to_bus)
        neighbours[branch.to_bus].append(branch.from_bus)
    trees: dict[str, dict[str, Point]] = {}
    for name, top in tops.items():
        points, stack, row = trees.setdefault(name, {}), [(top, 0)], 0
        while stack:
            bus, depth = stack.pop()
            points[bus] = depth, row
            below = [(other, depth + 1) for other in neighbours[bus][::-1] if other not in points]
            stack += below
            row += not below
    return trees


def _tiled(
    trees: Mapping[str, dict[str, Point]], given: Mapping[str, dict[str, Point] | None]
) -> tuple[dict[str, Point], dict[str, Point], int]:
    """The buses, the grids' titles and the height. Each grid has a tile and a scale of its own, as
    the positions of two need have nothing to do with each other."""
    across = min(len(trees), _MOST_ACROSS if len(trees) > _MOST_ACROSS**2 / 2 else 2)
    size = np.array([WIDTH, _MOST_HEIGHT]) / across
    points, titles, top, bottom = dict[str, Point](), dict[str, Point](), 0.0, 0.0
    for number, (name, tree) in enumerate(trees.items()):
        column = number % across
        top = top if column else bottom
        places = _fitted(given[name] or tree, size, keeps_shape=given[name] is not None)
        bottom = max(bottom, top + float(places[:, 1].max()) + _MARGIN / across)
        places = np.round(places + np.array([column * size[0], top]), 1)
        points |= dict(zip(given[name] or tree, map(tuple, places.tolist()), strict=True))
        if len(trees) > 1:
            titles[name] = round((column + 0.5) * float(size[0]), 1), round(top + _TITLE_DROP, 1)
    return points, titles, round(bottom)


def _fitted(points: dict[str, Point], size: Floats, keeps_shape: bool) -> Floats:
    places = np.array(list(points.values()), dtype=float)
    places -= places.min(axis=0)
    side = _MARGIN * size[0] / WIDTH
    scale = (size - np.array([2 * side, _MARGIN + side])) / np.maximum(places.max(axis=0), 1e-12)
    places *= scale.min() if keeps_shape else np.minimum(scale, [np.inf, 40 * size[0] / WIDTH])
    return np.asarray(places + np.array([(size[0] - places[:, 0].max()) / 2, _MARGIN]))
