"""A battery that sells reserve, and results of its auctions."""

import numpy as np
import pandas as pd

from vppgen.case.blocks import lots_of
from vppgen.case.past_auctions import result_of
from vppgen.case.timeline import Timeline
from vppgen.readers.loading import case_and_notes
from vppgen.uncertainty.auctions import auctions_of

ZONE = "Europe/Berlin"
STORE = {"id": "store", "bus": "site", "capacity_kwh": 4000}
STORE |= {"p_charge_kw": 2000, "p_discharge_kw": 2000}


def selling(preset, results, start="2025-03-03T00:00", **product):
    return {
        "format_version": 1,
        "name": "store",
        "time": {"start": start, "step_minutes": 60, "timezone": ZONE},
        "product": {"start": start, "reliability": 0.9, "preset": preset, "results": results}
        | product,
        "market": {"price_per_mwh": 50},
        "batteries": [STORE],
    }


def hourly(prices, first="2025-01-01", last="2025-12-01"):
    """`prices` is a number, or a function of the times."""
    times = pd.date_range(first, last, freq="h", tz=ZONE, inclusive="left")
    return pd.Series(np.asarray(prices(times) if callable(prices) else prices, float), times)


def timeline_of(case):
    return Timeline.of(case_and_notes(case)[0])


def auctions(case):
    return auctions_of(timeline := timeline_of(case), lots_of(timeline))


def real_results(case):
    timeline = timeline_of(case)
    return [result_of(timeline, lot) for lot in lots_of(timeline)]
