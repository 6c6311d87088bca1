"""What all answers share: a card for notebooks, and tables as files."""

import json
from abc import ABC, abstractmethod
from html import escape
from itertools import islice
from pathlib import Path
from typing import Any
from uuid import uuid4

from vppgen.arrays import DataFrame, Figure
from vppgen.cells import defused
from vppgen.files import PathLike, json_text, listed, staged
from vppgen.version import __version__

_NOT_ON_CARDS = ("format_version", "version", "case_hash")
_NOT_IN_A_GIST = (*_NOT_ON_CARDS, "seed", "currency", "basis", "cold_resolves")
_MOST_IN_A_GIST = 6


class Result(ABC):
    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """The keys of the command's `--json`."""

    def _lead(self) -> str:
        return ""

    def _gist(self) -> str:
        """A line of what it found."""
        facts = {key: value for key, value in self.summary().items() if key not in _NOT_IN_A_GIST}
        plain = (
            (key, value) for key, value in facts.items() if isinstance(value, str | int | float)
        )
        return ", ".join(f"{key}={_figure(value)}" for key, value in islice(plain, _MOST_IN_A_GIST))

    def __repr__(self) -> str:
        count = len(self.summary().get("warnings", ()))
        warnings = f"; {count} warning{'' if count == 1 else 's'}" if count else ""
        return f"<{type(self).__name__} {self._gist()}{warnings}>"

    def _repr_html_(self) -> str:
        """The summary's plain values and warnings, then any chart and table."""
        from vppgen.report.charts import svg

        facts, table = self.summary(), getattr(self, "table", getattr(self, "schedule", None))
        facts |= {f"ac: {key}": value for key, value in (facts.get("ac") or {}).items()}
        rows = "".join(
            f"<tr><th>{key}</th><td>{escape(_figure(value))}</td></tr>"
            for key, value in facts.items()
            if not isinstance(value, list | tuple | dict) and key not in _NOT_ON_CARDS
        )
        parts = [
            f"<p>{escape(self._lead())}</p>",
            *(f"<p><b>Warning:</b> {escape(text)}</p>" for text in facts.get("warnings", ())),
            f"<table>{rows}</table>",
            svg(self.plot(), f"chart{uuid4().hex[:8]}") if hasattr(self, "plot") else "",
            "" if table is None else table.to_html(index=bool(table.index.name), max_rows=40),
        ]
        return f"<div>{''.join(parts)}</div>"


def _figure(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def provenance(format_version: int, **facts: Any) -> dict[str, Any]:
    """How a summary that is written to a file begins."""
    return {"format_version": format_version, "version": __version__} | facts


def write_table(
    folder: PathLike, stem: str, table: DataFrame, summary: object, chart: "Figure | None" = None
) -> list[Path]:
    """As `.csv`, `.json` and `.png`."""
    with staged(folder) as scratch:
        table.astype(object).map(_cell).to_csv(scratch / f"{stem}.csv", index=False)
        (scratch / f"{stem}.json").write_text(json_text(summary), encoding="utf-8")
        if chart is not None:
            chart.savefig(scratch / f"{stem}.png", dpi=150)
        return listed(scratch, folder)


def _cell(value: object) -> object:
    if isinstance(value, str):
        return defused(value)
    return json.dumps(value) if isinstance(value, list | dict) else value
