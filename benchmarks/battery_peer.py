"""A plain script on HiGHS for one battery in the Swedish markets: a MILP a day, at known prices."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

MW, LOW_MWH, START_MWH, HIGH_MWH, EFFICIENCY, WEAR, STEP_MW = 10, 1, 10, 19, 0.9487, 4.737, 0.1


def days_profit(prices: pd.DataFrame) -> float:
    """The columns are charge, discharge and level, then steps of FCR-N, FCR-D up and down."""
    hours = len(prices)
    one, before = sparse.eye_array(hours), sparse.eye_array(hours, k=-1)
    step, first_mwh = STEP_MW * one, START_MWH * (np.arange(hours) == 0)
    drained, filled = step / EFFICIENCY, step * EFFICIENCY
    rules = [
        (
            [-EFFICIENCY * one, one / EFFICIENCY, one - before, None, None, None],
            first_mwh,
            first_mwh,
        ),
        ([-one, one, None, 1.34 * step, step, 0.2 * step], -np.inf, MW),
        ([one, -one, None, 1.34 * step, 0.2 * step, step], -np.inf, MW),
    ]
    for level, known_mwh in ((one, 0), (before, first_mwh)):
        rules.append(
            ([None, None, level, -drained, -drained / 3, None], LOW_MWH - known_mwh, np.inf)
        )
        rules.append(([None, None, level, filled, None, filled / 3], -np.inf, HIGH_MWH - known_mwh))
    rows, *sides = zip(*rules, strict=True)
    least, most = (np.concatenate([each + np.zeros(hours) for each in side]) for side in sides)
    lower = np.repeat([0.0, 0, LOW_MWH, 0, 0, 0], hours)
    upper = np.repeat([MW, MW, HIGH_MWH, np.inf, np.inf, np.inf], hours)
    lower[3 * hours - 1] = upper[3 * hours - 1] = START_MWH
    pay = STEP_MW * prices[["fcr_n", "fcr_d_up", "fcr_d_down"]].to_numpy().T.ravel()
    found = milp(
        np.concatenate([WEAR + prices.spot, WEAR - prices.spot, np.zeros(hours), -pay]),
        integrality=np.arange(6 * hours) >= 3 * hours,
        bounds=Bounds(lower, upper),
        constraints=LinearConstraint(sparse.block_array(rows), least, most),
        options={"mip_rel_gap": 0.005},
    )
    if not found.success:
        raise RuntimeError(found.message)
    return -found.fun


def years_profit_per_mw(file: Path, year: int) -> float:
    prices = pd.read_csv(file).fillna(0)
    prices = prices[prices.time.str.startswith(str(year))]
    return sum(days_profit(day) for _, day in prices.groupby(prices.time.str[:10])) / MW
