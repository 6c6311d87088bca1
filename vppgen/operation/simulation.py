"""The answer of `simulate`, and its files."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from vppgen.arrays import DataFrame, Figure, Floats, data_frame, on_time_index
from vppgen.case.fields import Case
from vppgen.case.timeline import Timeline
from vppgen.cells import defused
from vppgen.errors import InputError
from vppgen.files import PathLike, json_text, listed, require_own_folder, staged, writing
from vppgen.report.words import amount
from vppgen.runtime.samples import Solved

SIMULATION_VERSION = 1
_OF_AWARDS = (
    "product",
    "start",
    "end",
    "direction",
    "awarded_kw",
    "price_per_mw_h",
    "available_share",
)
_DIGITS = 6


class Trace:
    """Kept on disk day by day, as a year's does not fit into memory."""

    def __init__(self, zone: tzinfo) -> None:
        self._folder, self._zone = TemporaryDirectory(prefix="vppgen-trace-"), zone
        self._files, self._names = list[Path](), dict[str, None]()

    def add(self, columns: dict[str, Floats]) -> None:
        self._files.append(file := Path(self._folder.name, f"{len(self._files)}.npz"))
        self._names |= dict.fromkeys(columns)
        with writing(file):
            np.savez(file, names=np.array([*columns]), values=np.array([*columns.values()]))

    def days(self) -> Iterator[DataFrame]:
        """With the columns of all days, as other cars may come on each."""
        import pandas as pd

        for file in self._files:
            with np.load(file) as saved:
                table = pd.DataFrame(saved["values"].T, columns=saved["names"].tolist())
            times = pd.to_datetime(
                (table["time"] * 1000).round().astype(np.int64), unit="ms", utc=True
            )
            table = table.reindex(columns=[*self._names], fill_value=0.0).round(_DIGITS) + 0.0
            yield table.assign(time=times.dt.tz_convert(self._zone)).set_index("time")

    def write(self, path: Path) -> None:
        for number, table in enumerate(self.days()):
            times = _iso_times(table.index)
            table.set_axis(times).to_csv(path, mode="a", header=not number, index_label="time")


def _iso_times(index: Any) -> list[str]:
    """As `isoformat` would give them, which takes far longer."""
    local = index.tz_localize(None).to_numpy()
    minutes = (local - index.tz_convert(None).to_numpy()) // np.timedelta64(1, "m")
    unit: Any = "s" if (local == local.astype("datetime64[s]")).all() else "ms"
    offsets = {
        m: f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}"
        for m in set(minutes.tolist())
    }
    stamps = np.datetime_as_string(local, unit).tolist()
    return [stamp + offsets[offset] for stamp, offset in zip(stamps, minutes.tolist(), strict=True)]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Simulation(Solved):
    """The answer of `simulate`. `summary()` has the totals."""

    case: Case
    end_state: DataFrame
    """Where the batteries, rooms and buffers ended, in the form of `--state`."""
    _facts: dict[str, Any]
    _rows: list[dict[str, Any]]
    _awards: list[dict[str, Any]]
    _trace: Trace | None

    @property
    def profit(self) -> float:
        """The three revenues, less the devices' costs and the penalties."""
        return float(self._facts["profit"])

    @property
    def table(self) -> DataFrame:
        """Each day's accounts, by its date."""
        import pandas as pd

        table = data_frame(self._rows)
        return table.set_index(pd.DatetimeIndex(table.pop("date")))

    @property
    def awards(self) -> DataFrame:
        """What was won, at the price that was paid, by each block's start."""
        awards = data_frame(self._awards, columns=_OF_AWARDS)
        return on_time_index(awards, "start", Timeline.of(self.case).local)

    @property
    def trace(self) -> DataFrame:
        """Every value of the signal, which holds until the next. It takes `trace=True`."""
        import pandas as pd

        if self._trace is None:
            raise InputError("no trace was kept; simulate with trace=True")
        return pd.concat(self._trace.days())

    def summary(self) -> dict[str, Any]:
        by_product: dict[str, float] = {}
        for award in self._awards:
            hours = (
                datetime.fromisoformat(award["end"]) - datetime.fromisoformat(award["start"])
            ) / timedelta(hours=1)
            pay = award["awarded_kw"] * award["price_per_mw_h"] * hours / 1000
            by_product[award["product"]] = by_product.get(award["product"], 0.0) + pay
        rows = {"capacity_revenue_by_product": by_product, "rows": self._rows}
        return self._facts | rows | super().summary()

    def _gist(self) -> str:
        facts = self._facts
        span = f"{facts['first_day']} to {facts['last_day']}"
        return f"{self.case.name!r}, {span}: a profit of {amount(self.profit)} {self.case.currency}"

    def plot(self) -> Figure:
        """The profit by source, over time."""
        from vppgen.report.simulation import profit_chart

        return profit_chart(self.summary())

    def write(self, folder: PathLike) -> list[Path]:
        """Write `days.csv`, `awards.csv`, `end_state.csv`, `simulation.json`, `report.html` and
        any `trace.csv`."""
        from vppgen.report.simulation import simulation_html

        require_own_folder(Path(folder), "simulation")
        summary, awards = self.summary(), data_frame(self._awards, columns=_OF_AWARDS)
        with staged(folder) as scratch:
            data_frame(self._rows).to_csv(scratch / "days.csv", index=False)
            awards.assign(product=awards["product"].map(defused)).to_csv(
                scratch / "awards.csv", index=False
            )
            self.end_state.to_csv(scratch / "end_state.csv", index=False)
            (scratch / "simulation.json").write_text(json_text(summary), encoding="utf-8")
            (scratch / "report.html").write_text(
                simulation_html(self.case, summary), encoding="utf-8"
            )
            if self._trace:
                self._trace.write(scratch / "trace.csv")
            files = listed(scratch, folder)
        if not self._trace:
            # An earlier one would pass for ours.
            Path(folder, "trace.csv").unlink(missing_ok=True)
        return files
