"""The four panels of the sensitivity figure in arXiv:2510.04815, for lv97.

`python examples/sensitivity.py [SAMPLES]` writes `sensitivity.png`, and a table per panel.
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import vppgen

CASE = Path(__file__).parent / "lv97.json"
MIDNIGHT = "2024-05-06T00:00:00+02:00"
BLOCKS = {f"{hour}–{hour + 4}": MIDNIGHT.replace("T00", f"T{hour:02}") for hour in range(0, 24, 4)}
# Each panel's field, and its values by their labels.
PANELS = {
    "Reliability (%)": (
        "product.reliability",
        {"90": 0.9, "99": 0.99, "99.9": 0.999, "99.99": 0.9999},
    ),
    "Ramp time (min)": (
        "product.ramp_minutes",
        {f"{own:g}": own for own in (0.5, 1, 2, 3, 4, 5, 10)},
    ),
    "Duration from 08:00 (h)": (
        "product.duration_hours",
        {str(own): own for own in (1, 2, 4, 8, 12, 16)},
    ),
    "Time of day (h)": ("product.start", BLOCKS),
}


def main(samples: int) -> None:
    figure = Figure((8.4, 6), layout="constrained")
    panels = figure.subplots(2, 2, sharey=True).ravel()
    for panel, (title, (path, values)) in zip(panels, PANELS.items(), strict=True):
        table = vppgen.sweep(CASE, {path: values.values()}, samples=samples).table
        print(table[[path, "capacity_kw", "offer_kw", "cov", "gap"]], end="\n\n", flush=True)
        error_kw = 1.96 * table["cov"].astype(float).fillna(0) * table.capacity_kw
        panel.bar(list(values), table.capacity_kw, 0.6, yerr=error_kw, capsize=3, color="#56b4e9")
        panel.set(xlabel=title, ylabel="Reliable capacity (kW)")
        panel.spines[["top", "right"]].set_visible(False)

    whole_day = vppgen.load_case(CASE, {"product.start": MIDNIGHT, "product.duration_hours": 24})
    day = vppgen.estimate_capacity(whole_day, samples=samples)
    print(f"24 hours: {day.capacity_kw:.2f} kW, gap {day.gap:.2%}")
    panels[-1].axhline(day.capacity_kw, color="#d55e00", linestyle="--", label="24-hour product")
    panels[-1].legend(frameon=False)
    figure.savefig("sensitivity.png", dpi=110)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
