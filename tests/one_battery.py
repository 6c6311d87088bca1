"""One battery's day as a MILP, from the rules of the manual and with none of vppgen's code."""

import highspy


def best_profit(case):
    """Of whole bids at the products' known prices, against holding nothing."""
    return _optimum(case, case["products"]) - _optimum(case, [])


def _optimum(case, products):
    (store,), prices = case["batteries"], case["market"]["price_per_mwh"]
    steps, kwh = range(len(prices)), store["capacity_kwh"]
    charge_kw, discharge_kw = store["p_charge_kw"], store["p_discharge_kw"]
    into, out_of = store["charge_efficiency"], store["discharge_efficiency"]
    highs, pay, lots = highspy.Highs(), 0, []
    highs.silent()
    for product in products:
        for way in ("up", "down") if product["direction"] == "both" else ("symmetric",):
            expected = product["price_per_mw_h"]
            expected = expected[way] if isinstance(expected, dict) else expected
            for first in steps[:: product["block_hours"]]:
                block = steps[first:][: product["block_hours"]]
                kw = product["step_kw"] * highs.addIntegral()
                pay = pay + kw * (sum(expected[step] for step in block) / 1000)
                lots.append((product, way, block, kw))

    def state():
        """Its export, and what that adds to the level in an hour."""
        charge, discharge = highs.addVariable(0, charge_kw), highs.addVariable(0, discharge_kw)
        is_charging = highs.addBinary()
        highs.addConstr(charge <= charge_kw * is_charging)
        highs.addConstr(discharge + discharge_kw * is_charging <= discharge_kw)
        return discharge - charge, into * charge - discharge * (1 / out_of)

    first_kwh = store["soc_initial"] * kwh
    level = highs.addVariable(first_kwh, first_kwh)
    for step in steps:
        (export, gain), after = state(), highs.addVariable(0, kwh)
        highs.addConstr(after == level + gain)
        pay = pay + export * (prices[step] / 1000)
        sold = [(product, direction, kw) for product, direction, block, kw in lots if step in block]
        for way, sign, most_kw in (("up", 1, discharge_kw), ("down", -1, charge_kw)):
            called = [
                (product, kw) for product, direction, kw in sold if direction in (way, "symmetric")
            ]
            extra = sum(
                kw * product.get("opposite_share", 0)
                for product, direction, kw in sold
                if direction not in (way, "symmetric")
            )
            power = sum(kw * product.get("power_ratio", 1) for product, kw in called)
            highs.addConstr(sign * export + power + extra <= most_kw)
            moved, begun = 0, 0
            for minutes in sorted({product["sustain_minutes"] for product, _ in called}):
                in_call, gain_in_call = state()
                lasting = sum(kw for product, kw in called if product["sustain_minutes"] >= minutes)
                highs.addConstr(in_call == export + sign * lasting)
                moved, begun = moved + (gain_in_call - gain) * ((minutes - begun) / 60), minutes
            for edge in (level, after):
                highs.addConstr(0 <= edge + moved <= kwh)
        level = after
    highs.addConstr(level == first_kwh)
    highs.setOptionValue("mip_rel_gap", 3e-3)
    highs.maximize(pay)
    highs.resetGlobalScheduler(True)
    return highs.getObjectiveValue()
