"""Results as HTML for a notebook."""

from collections.abc import Mapping
from html import escape
from typing import TYPE_CHECKING, Any
from uuid import uuid4

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def card(
    facts: Mapping[str, Any],
    table: "pd.DataFrame | None" = None,
    figure: "Figure | None" = None,
    lead: str = "",
) -> str:
    """Of `facts`, the plain values and the warnings are shown."""
    from vppgen.report.charts import svg

    texts = {
        key: f"{value:.6g}" if isinstance(value, float) else str(value)
        for key, value in facts.items()
        if not isinstance(value, list | tuple | dict)
    }
    rows = "".join(f"<tr><th>{key}</th><td>{escape(text)}</td></tr>" for key, text in texts.items())
    parts = [
        f"<p>{escape(lead)}</p>" if lead else "",
        *(f"<p><b>Warning:</b> {escape(text)}</p>" for text in facts.get("warnings", ())),
        f"<table>{rows}</table>" if rows else "",
        "" if figure is None else svg(figure, f"chart{uuid4().hex[:8]}"),
        "" if table is None else table.to_html(index=False, max_rows=40),
    ]
    return f"<div>{''.join(parts)}</div>"
