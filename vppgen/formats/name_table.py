"""`names.csv`: what each row and column stands for."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from vppgen.cells import defused
from vppgen.model.plant import Plant

HEADER = ("name", "kind", "index", "family", "table", "id", "step", "time", "state", "segment")


def name_rows(plant: Plant) -> Iterator[tuple[object, ...]]:
    program, timeline = plant.program, plant.period.timeline
    times = [timeline.edge(step).isoformat() for step in range(timeline.steps)]
    for kind, names, families in (
        ("column", program.column_names, program.column_families),
        ("row", program.row_names, program.row_families),
    ):
        numbered = enumerate(names)
        for family in families:
            axes = family.axes
            for owner, state, step, segment in np.argwhere(family.present).tolist():
                index, name = next(numbered)
                yield (
                    *(name, kind, index, family.name, axes.table or None),
                    None if axes.owners is None else axes.owners[owner],
                    *((None, None) if axes.steps is None else (step + 1, times[step])),
                    None if axes.states is None else axes.states[state],
                    None if axes.segments is None else segment,
                )


def write_name_table(path: Path, rows: Iterable[Sequence[Any]], *further: str) -> None:
    """`further` heads the cells that these rows have beyond those of `name_rows`."""
    with path.open("w", encoding="utf-8", newline="") as file:
        at, safe, writer = HEADER.index("id"), cache(defused), csv.writer(file)
        writer.writerow([*HEADER, *further])
        writer.writerows((*row[:at], row[at] and safe(row[at]), *row[at + 1 :]) for row in rows)
