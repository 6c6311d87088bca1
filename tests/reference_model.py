"""docs/model.md written row by row, sharing no code with the compiler."""

import math
from collections import defaultdict
from datetime import timedelta

from tests.support import exact_highs, optimum

FREE = (-math.inf, math.inf)


def reference_optimum(case, sample, quantity_kw=None, relax=False):
    """The capacity in kW, or the cost at a quantity; None if infeasible."""
    model = _Reference(case, sample, relax)
    highs = model.highs
    reserve = highs.addVariable(quantity_kw or 0)
    dispatch, cost, powers = model.state()
    swings = []
    for way, sign in (("up", 1), ("down", -1)):
        if case.product.direction in (way, "symmetric"):
            export, _, activated = model.state()
            swings.append([sign * (export[t] - dispatch[t]) for t in model.steps])
            for (device, before), (_, after) in zip(powers, activated, strict=True):
                for rate, change in (
                    (device.ramp_up_kw_per_min, after - before),
                    (device.ramp_down_kw_per_min, before - after),
                ):
                    if rate is not None:
                        highs.addConstr(change <= rate * case.product.ramp_minutes)
    for t in model.steps:
        highs.addConstr(swings[0][t] >= reserve)
        if len(swings) == 2:
            highs.addConstr(swings[0][t] == swings[1][t])
    highs.setObjective(-reserve if quantity_kw is None else cost)
    value = optimum(highs)
    return -value if value is not None and quantity_kw is None else value


class _Reference:
    def __init__(self, case, sample, relax):
        self.case, self.sample, self.relax, self.highs = case, sample, relax, exact_highs()
        self.dt = case.time.step_minutes / 60
        self.steps = range(round(case.product.duration_hours / self.dt))
        self.dispatched = {}

    def series(self, series, t):
        if isinstance(series, float):
            return series
        first = (self.case.product.start - self.case.time.start) / timedelta(hours=self.dt)
        return (self.case.profiles[series] if isinstance(series, str) else series)[round(first) + t]

    def binary(self):
        return self.highs.addVariable(0, 1) if self.relax else self.highs.addBinary()

    def level(self, device, t, before, drift, gain, limits):
        """The level after a step. None where the energy rule takes the place of tracking it."""
        minutes, key = self.case.product.sustain_minutes, (id(device), t)
        if minutes is not None and key in self.dispatched:
            its_gain, *edges = self.dispatched[key]
            for level, (low, high) in zip(edges, limits, strict=True):
                reached = level + (gain - its_gain) * (minutes / 60 / self.dt)
                self.highs.addConstrs(reached >= low, reached <= high)
            return None
        after = self.highs.addVariable(*limits[1])
        self.highs.addConstr(after == before + drift + gain)
        self.dispatched[key] = gain, before, after
        return after

    def size_of(self, expression):
        size = self.highs.addVariable()
        self.highs.addConstrs(size >= expression, size >= -1 * expression)
        return size

    def state(self):
        """Export per step, the cost if this is the dispatch, and each device's own powers."""
        case, highs = self.case, self.highs
        self.cost, self.powers = highs.expr(), []
        self.p, self.q, self.metered = (defaultdict(highs.expr) for _ in range(3))
        for t in self.steps:
            for load in case.loads:
                factor = self.series(load.profile, t) * max(0, 1 + self.sample["load"])
                self.inject(load, t, -load.p_kw * factor, -load.q_kvar * factor)
            for generator in case.generators:
                sun = self.series(generator.profile, t) * (1 + self.sample["generation"])
                p = highs.addVariable(0, generator.p_nom_kw * min(max(sun, 0), 1))
                self.connect(generator, t, p, (-generator.q_nom_kvar, generator.q_nom_kvar))
                self.cost += p * (generator.cost_per_mwh * self.dt / 1000)
        for pump in case.heat_pumps:
            self.heat_pump(pump)
        for store in (*case.batteries, *case.ev_sessions):
            self.storage(store)
        export = [self.grid(t) for t in self.steps]
        for t in self.steps:
            price = self.series(case.market.price_per_mwh, t) + self.sample["price"]
            self.cost += export[t] * (-price * self.dt / 1000)
        for (_, t), injection in self.metered.items():
            withdrawal = highs.addVariable()
            highs.addConstr(withdrawal + injection >= 0)
            self.cost += withdrawal * (self.series(case.market.tariff_per_mwh, t) * self.dt / 1000)
        return export, self.cost, self.powers

    def inject(self, row, t, p, q):
        self.p[row.bus, t] += p
        self.q[row.bus, t] += q
        self.metered[row.meter or row.bus, t] += p

    def connect(self, device, t, own_power, q_limits, sign=1):
        q = self.highs.addVariable(*q_limits)
        self.inject(device, t, sign * own_power, sign * q)
        self.powers.append((device, own_power))
        self.cost += self.size_of(q) * (device.reactive_cost_per_mvarh * self.dt / 1000)

    def heat_pump(self, pump):
        highs = self.highs
        leak = self.dt / (pump.resistance_k_per_kw * pump.capacitance_kwh_per_k)
        heat = self.dt * pump.cop / pump.capacitance_kwh_per_k
        indoor = off = full = target = pump.t_target_c
        comfort = [(pump.t_min_c, pump.t_max_c)]
        for t in self.steps:
            ambient = self.series(pump.ambient_c, t) + self.sample["temperature"]
            off += leak * (ambient - off)
            full += leak * (ambient - full) + heat * pump.p_max_kw
            p, on = highs.addVariable(), self.binary()
            highs.addConstrs(p <= pump.p_max_kw * on, p >= pump.p_min_kw * on)
            comfort.append((min(pump.t_min_c, full), max(pump.t_max_c, off)))
            drift = None if indoor is None else leak * ambient - leak * indoor
            indoor = self.level(pump, t, indoor, drift, heat * p, comfort[-2:])
            self.connect(pump, t, p, (pump.q_min_kvar, pump.q_max_kvar), sign=-1)
            if indoor is not None:
                self.cost += self.size_of(indoor - target) * (pump.discomfort_cost_per_kh * self.dt)
        if indoor is None:
            return
        least = heat * pump.p_min_kw
        band = max(pump.t_end_band_k, least if pump.p_min_kw > pump.p_max_kw / 2 else 0)
        highs.addConstr(indoor >= min(target, full))
        highs.addConstr(indoor <= max(target + band, off + (least if off < target else 0)))

    def storage(self, store):
        highs, is_car = self.highs, hasattr(store, "arrival")
        energy = initial = store.soc_initial * store.capacity_kwh
        lowest = min(store.soc_min * store.capacity_kwh, initial)
        highest = max(store.soc_max * store.capacity_kwh, initial)
        hours = 0
        for t in self.steps:
            begin, end = (
                self.case.product.start + timedelta(hours=self.dt * k) for k in (t, t + 1)
            )
            here = not is_car or (
                store.arrival <= begin
                and end <= store.departure
                and store.id not in self.sample["absent_ev_sessions"]
            )
            hours += here * self.dt
            charge = highs.addVariable(0, store.p_charge_kw * here)
            discharge = highs.addVariable(0, store.p_discharge_kw * here)
            charging = self.binary()
            highs.addConstr(charge <= store.p_charge_kw * charging)
            highs.addConstr(discharge + store.p_discharge_kw * charging <= store.p_discharge_kw)
            gain = charge * store.charge_efficiency - discharge * (1 / store.discharge_efficiency)
            energy = self.level(store, t, energy, 0, gain * self.dt, [(lowest, highest)] * 2)
            limits = (store.q_min_kvar * here, store.q_max_kvar * here)
            self.connect(store, t, discharge - charge, limits)
            self.cost += (charge + discharge) * (store.cost_per_mwh * self.dt / 1000)
        if energy is None:
            return
        if is_car:
            wanted_kw = store.min_charge_rate_per_h * store.capacity_kwh
            rate_kw = min(wanted_kw, store.p_charge_kw * store.charge_efficiency)
            highs.addConstr(energy >= min(highest, initial + rate_kw * hours))
        else:
            highs.addConstr(energy == initial)

    def grid(self, t):
        highs, network, options = self.highs, self.case.network, self.case.model
        export = highs.addVariable(*FREE)
        if network is None:
            highs.addConstr(export == highs.qsum(p for (_, k), p in self.p.items() if k == t))
            return export
        self.p[network.pcc_bus, t] -= export
        self.q[network.pcc_bus, t] -= highs.addVariable(*FREE)
        kv = {bus.id: bus.nominal_kv for bus in network.buses}
        v = {bus.id: highs.addVariable(bus.v_min_pu**2, bus.v_max_pu**2) for bus in network.buses}
        v[network.pcc_bus] = highs.addVariable(*[network.pcc_voltage_pu**2] * 2)
        for line in network.branches:
            p, q = highs.addVariable(*FREE), highs.addVariable(*FREE)
            for bus, sign in ((line.from_bus, -1), (line.to_bus, 1)):
                self.p[bus, t] += sign * p
                self.q[bus, t] += sign * q
            drop = (line.r_ohm * p + line.x_ohm * q) * (2 / 1000 / kv[line.to_bus] ** 2)
            highs.addConstr(1e3 * (v[line.to_bus] - v[line.from_bus] * line.ratio**-2 + drop) == 0)
            sides = options.flow_segments
            turn = math.pi / sides if options.flow_polygon == "inner" else 0
            for side in range(sides if line.rating_kva else 0):
                angle = 2 * math.pi * side / sides + turn
                along = p * round(math.cos(angle), 12) + q * round(math.sin(angle), 12)
                highs.addConstr(along <= line.rating_kva * math.cos(turn))
        for bus in network.buses:
            highs.addConstrs(self.p[bus.id, t] == 0, self.q[bus.id, t] == 0)
        return export
