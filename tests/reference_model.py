"""docs/method/model.md written row by row, sharing no code with the compiler."""

import itertools
import math
from collections import defaultdict
from datetime import timedelta

from tests.support import exact_highs, optimum

FREE = (-math.inf, math.inf)
HOUR = timedelta(hours=1)


def reference_optimum(case, sample, quantity_kw=None, relax=False):
    """The capacity in kW, or the cost at a quantity; None if infeasible. A day's capacity is the
    sum over its blocks and directions, and its quantity may be a list. Clocks do not change."""
    model, product = _Reference(case, sample, relax), case.product
    highs = model.highs
    sold = ("up", "down") if product.direction == "both" else (product.direction,)
    length = round((product.block_hours or product.duration_hours) / model.dt)
    lots = [(block, way) for block in range(len(model.steps) // length) for way in sold]
    least_kw = quantity_kw if isinstance(quantity_kw, list) else [quantity_kw or 0] * len(lots)
    reserve = {lot: highs.addVariable(own) for lot, own in zip(lots, least_kw, strict=True)}
    dispatch, cost, powers = model.state()
    for t in model.steps if product.baseline != "free" else ():
        highs.addConstr(dispatch[t] == model.series(product.baseline, t))

    def swing(way, needs_energy):
        export, _, activated = model.state(needs_energy)
        for (device, t, before), (*_, after) in zip(powers, activated, strict=True):
            if not model.answers(device, t):
                highs.addConstr(after - before == 0)
            for rate, change in (
                (device.ramp_up_kw_per_min, after - before),
                (device.ramp_down_kw_per_min, before - after),
            ):
                if rate is not None:
                    highs.addConstr(change <= rate * case.product.ramp_minutes)
        return [(1 if way == "up" else -1) * (export[t] - dispatch[t]) for t in model.steps]

    # Under the energy rule, a call of r·q lasts τ/r. Else the call is q, for the whole period.
    called = 1 if product.sustain_minutes is None else product.power_ratio
    calls = {}
    for way, other in (("up", "down"), ("down", "up")):
        name = "symmetric" if product.direction == "symmetric" else way
        if name in sold:
            calls[way] = swing(way, needs_energy=True)
            for t in model.steps:
                highs.addConstr(calls[way][t] >= called * reserve[t // length, name])
        if product.power_ratio > 1 or product.opposite_share:
            for t, power in enumerate(swing(way, needs_energy=False)):
                sale, opposite = (reserve.get((t // length, key), 0) for key in (name, other))
                highs.addConstr(
                    power >= product.power_ratio * sale + product.opposite_share * opposite
                )
    for t in model.steps if product.direction == "symmetric" else ():
        highs.addConstr(calls["up"][t] == calls["down"][t])
    highs.setObjective(-highs.qsum(reserve.values()) if quantity_kw is None else cost)
    value = optimum(highs)
    return -value if value is not None and quantity_kw is None else value


def building(pump, ambient, dt, at=lambda value, _: value):
    """Its leak, its heat in each step, its comfort limits at each edge, and its limits at the end.
    `at` gives a series' value in a step."""
    leak = dt / (pump.resistance_k_per_kw * pump.capacitance_kwh_per_k)
    sign = -1 if pump.mode == "cooling" else 1
    heats = [sign * dt * at(pump.cop, t) / pump.capacitance_kwh_per_k for t in range(len(ambient))]
    off = full = target = pump.t_target_c
    comfort = [(min(at(pump.t_min_c, 0), target), max(at(pump.t_max_c, 0), target))]
    for t, outdoor in enumerate(ambient):
        off += leak * (outdoor - off)
        full += leak * (outdoor - full) + heats[t] * pump.p_max_kw
        comfort.append(
            (min(at(pump.t_min_c, t), max(off, full)), max(at(pump.t_max_c, t), min(off, full)))
        )
    least = abs(heats[-1]) * pump.p_min_kw
    band = max(pump.t_end_band_k, least if pump.p_min_kw > pump.p_max_kw / 2 else 0)
    end = min(target, full), max(target + band, off + (least if off < target else 0))
    if pump.mode == "cooling":
        end = min(target - band, off - (least if off > target else 0)), max(target, full)
    return leak, heats, comfort, end


def least_widening(pump, ambient, dt, at=lambda value, _: value):
    """Of all its limits, for some on/off sequence to keep them: a mixed-integer program."""
    leak, heats, comfort, end = building(pump, ambient, dt, at)
    highs = exact_highs()
    widening, indoor = highs.addVariable(), pump.t_target_c
    for outdoor, heat, (low, high) in zip(ambient, heats, comfort[1:], strict=True):
        p, on, after = highs.addVariable(), highs.addBinary(), highs.addVariable(*FREE)
        highs.addConstrs(p <= pump.p_max_kw * on, p >= pump.p_min_kw * on)
        highs.addConstr(after == (1 - leak) * indoor + leak * outdoor + heat * p)
        indoor = after
        highs.addConstrs(indoor + widening >= low, indoor - widening <= high)
    highs.addConstrs(indoor + widening >= end[0], indoor - widening <= end[1])
    highs.setObjective(1 * widening)
    return optimum(highs)


def buffer_floors(buffer, gains, usages, dt):
    """At each step's end, and once more at the period's; lowered as far as switching needs."""
    capacity, kept = buffer.capacity_kwh, 1 - buffer.loss_per_h * dt
    level = full = buffer.level_initial * capacity
    highs, floors = exact_highs(), []
    lowering = highs.addVariable()
    for gain, usage in zip(gains, usages, strict=True):
        full = min(kept * full + dt * (gain * buffer.p_max_kw - usage), capacity)
        floors.append(min(buffer.level_min * capacity, full))
        p, on, after = (
            highs.addVariable(),
            highs.addBinary(),
            highs.addVariable(-math.inf, capacity),
        )
        highs.addConstrs(p <= buffer.p_max_kw * on, p >= buffer.p_min_kw * on)
        highs.addConstr(after == kept * level + dt * (gain * p - usage))
        level = after
        highs.addConstr(level + lowering >= floors[-1])
    final = buffer.level_initial if buffer.level_final is None else buffer.level_final
    floors.append(min(final * capacity, full))
    highs.addConstr(level + lowering >= floors[-1])
    highs.setObjective(1 * lowering)
    step_kwh = max(capacity, dt * max(gains) * buffer.p_min_kw) / 1000
    steps = math.ceil(optimum(highs) / step_kwh - 1e-5)
    return [floor - steps * step_kwh for floor in floors]


class _Reference:
    def __init__(self, case, sample, relax):
        self.case, self.sample, self.relax, self.highs = case, sample, relax, exact_highs()
        self.dt = case.time.step_minutes / 60
        self.steps = range(round(case.product.duration_hours / self.dt))
        self.dispatched, self.in_dispatch = {}, None

    def forecast(self, series, t):
        return self.series(self.case.profiles[series] if isinstance(series, str) else series, t)

    def series(self, series, t):
        if isinstance(series, int | float):
            return series
        first = (self.case.product.start - self.case.time.start) / timedelta(hours=self.dt)
        profiles = self.case.profiles | self.sample.get("profiles", {})
        return (profiles[series] if isinstance(series, str) else series)[round(first) + t]

    def error(self, kind, t):
        return self.series(self.sample[kind], t)

    def edge(self, k):
        return self.case.product.start + timedelta(hours=self.dt * k)

    def is_within(self, car, t):
        return car.arrival <= self.edge(t) and self.edge(t + 1) <= car.departure

    def answers(self, device, t):
        if (device.meter or device.bus) in self.sample.get("offline_meters", ()):
            return False
        return getattr(device, "energy_kwh", None) is None or self.is_within(device, t)

    def binary(self):
        return self.highs.addVariable(0, 1) if self.relax else self.highs.addBinary()

    def level(self, device, t, before, drift, gain, limits):
        """The level after a step. None where the energy rule takes the place of tracking it."""
        minutes, key = self.case.product.sustain_minutes, (id(device), t)
        if not self.needs_energy:
            return None
        if minutes is not None and key in self.dispatched:
            minutes /= self.case.product.power_ratio
            its_gain, *edges = self.dispatched[key]
            for level, (low, high) in zip(edges, limits, strict=True):
                reached = level + (gain - its_gain) * (minutes / 60 / self.dt)
                self.highs.addConstrs(reached >= low, reached <= high)
            return None
        after = self.highs.addVariable(*limits[1])
        self.highs.addConstr(after == before + drift + gain)
        self.dispatched[key] = gain, before, after
        self.columns[key] |= {"energy_kwh": after, "temperature_c": after}
        return after

    def size_of(self, expression):
        size = self.highs.addVariable()
        self.highs.addConstrs(size >= expression, size >= -1 * expression)
        return size

    def state(self, needs_energy=True):
        """Export per step, the cost if this is the dispatch, and each device's own powers."""
        case, highs = self.case, self.highs
        self.cost, self.powers, self.needs_energy = highs.expr(), [], needs_energy
        self.p, self.q, self.metered, self.hybrid = (defaultdict(highs.expr) for _ in range(4))
        self.columns = defaultdict(dict)
        self.load_kw, self.need_kw = defaultdict(float), defaultdict(float)
        for t in self.steps:
            for load in case.loads:
                factor = self.series(load.profile, t) * max(0, 1 + self.error("load", t))
                self.inject(load, t, -load.p_kw * factor, -load.q_kvar * factor)
                self.load_kw[load.meter or load.bus, t] += load.p_kw * factor
            for generator in case.generators:
                sun = self.series(generator.profile, t) * (1 + self.error("generation", t))
                most_kw = generator.p_nom_kw * min(max(sun, 0), 1)
                p = highs.addVariable(0, most_kw if most_kw >= generator.p_min_kw else 0)
                if generator.p_min_kw:
                    on = self.binary()
                    highs.addConstrs(p <= generator.p_nom_kw * on, p >= generator.p_min_kw * on)
                self.connect(generator, t, p, (-generator.q_nom_kvar, generator.q_nom_kvar))
                self.hybrid[generator.meter or generator.bus, t] += p
                self.cost += p * (generator.cost_per_mwh * self.dt / 1000)
        for pump in case.heat_pumps:
            self.heat_pump(pump)
        for buffer in case.buffers:
            self.buffer(buffer)
        for store in (*case.batteries, *case.ev_sessions):
            (self.storage if getattr(store, "energy_kwh", None) is None else self.session)(store)
        export = [self.grid(t) for t in self.steps]
        for t in self.steps:
            self.cost += export[t] * (-self.price(t) * self.dt / 1000)
            if case.network and case.network.export_limit_kw is not None:
                highs.addConstr(export[t] <= self.series(case.network.export_limit_kw, t))
            if case.network and case.network.import_limit_kw is not None:
                highs.addConstr(export[t] >= -self.series(case.network.import_limit_kw, t))
        for name, t in self.metered:
            self.meter(name, t)
        self.in_dispatch = self.in_dispatch or self.columns
        for constraint in case.constraints:
            self.constraint(constraint, export)
        return export, self.cost, self.powers

    def constraint(self, constraint, export):
        sums = [self.highs.expr() for _ in self.steps]
        for term, t in itertools.product(constraint.terms, self.steps):
            if term.table == "pcc":
                sums[t] += term.factor * export[t]
            for row in getattr(self.case, term.table, ()):
                if term.id in (None, row.id):
                    # A level that this state does not follow is the dispatch's.
                    columns = self.in_dispatch[id(row), t] | self.columns[id(row), t]
                    sums[t] += term.factor * columns.get(term.quantity, 0)
        if constraint.over == "period":
            sums = [self.dt * self.highs.qsum(sums)] * (self.columns is self.in_dispatch)
        for t, total in enumerate(sums):
            low, high = (
                unbounded if bound is None else self.series(bound, t)
                for bound, unbounded in zip(
                    (constraint.at_least, constraint.at_most), FREE, strict=True
                )
            )
            self.highs.addConstr(self.highs.addVariable(low, high) - total == 0)

    def buffer(self, buffer):
        highs, capacity, is_load = self.highs, buffer.capacity_kwh, buffer.role == "load"
        gains = [self.forecast(buffer.gain, t) for t in self.steps]
        usages = [
            self.series(buffer.usage_kw, t) * max(0, 1 + self.error("load", t)) for t in self.steps
        ]
        *floors, final = buffer_floors(buffer, gains, usages, self.dt)
        level = buffer.level_initial * capacity
        limits = [(floor, capacity) for floor in (min(buffer.level_min * capacity, level), *floors)]
        for t in self.steps:
            p, on = highs.addVariable(), self.binary()
            highs.addConstrs(p <= buffer.p_max_kw * on, p >= buffer.p_min_kw * on)
            drift = None if level is None else -self.dt * (buffer.loss_per_h * level + usages[t])
            level = self.level(buffer, t, level, drift, self.dt * gains[t] * p, limits[t : t + 2])
            self.need_kw[buffer.meter or buffer.bus, t] += buffer.p_max_kw * is_load
            self.connect(buffer, t, p, (0, 0), sign=-1 if is_load else 1)
            self.cost += p * (buffer.cost_per_mwh * self.dt / 1000)
        if level is not None:
            highs.addConstr(level >= final)

    def price(self, t):
        return self.series(self.case.market.price_per_mwh, t) + self.error("price", t)

    def meter(self, name, t):
        highs, load_kw = self.highs, self.load_kw[name, t]
        own = next(
            (own.model_dump(exclude_none=True) for own in self.case.meters if own.id == name), {}
        )
        outwards, inwards = highs.addVariable(), highs.addVariable()
        highs.addConstr(outwards - inwards - self.metered[name, t] == 0)
        tariff = self.series(own.get("tariff_per_mwh", self.case.market.tariff_per_mwh), t)
        self.cost += inwards * (tariff * self.dt / 1000)
        if "feed_in_per_mwh" in own:
            earned = min(self.series(own["feed_in_per_mwh"], t), self.price(t) + tariff)
            self.cost += outwards * ((self.price(t) - earned) * self.dt / 1000)
        if "export_limit_kw" in own:
            highs.addConstr(outwards - inwards <= max(own["export_limit_kw"], -load_kw))
        if "import_limit_kw" in own:
            need_kw = load_kw + self.need_kw[name, t]
            highs.addConstr(inwards - outwards <= max(own["import_limit_kw"], need_kw))
        if "inverter_kw" in own:
            through = highs.addVariable(-own["inverter_kw"], own["inverter_kw"])
            highs.addConstr(through - self.hybrid[name, t] == 0)

    def inject(self, row, t, p, q):
        self.p[row.bus, t] += p
        self.q[row.bus, t] += q
        self.metered[row.meter or row.bus, t] += p

    def connect(self, device, t, own_power, q_limits, sign=1):
        q = self.highs.addVariable(*q_limits)
        self.inject(device, t, sign * own_power, sign * q)
        self.powers.append((device, t, own_power))
        self.columns[id(device), t] |= {"p_kw": own_power, "q_kvar": q}
        per_mvarh = getattr(device, "reactive_cost_per_mvarh", 0)
        self.cost += self.size_of(q) * (per_mvarh * self.dt / 1000)

    def heat_pump(self, pump):
        highs = self.highs
        ambient = [
            self.series(pump.ambient_c, t) + self.error("temperature", t) for t in self.steps
        ]
        leak, heats, comfort, (end_low, end_high) = building(pump, ambient, self.dt, self.forecast)
        yields = math.ceil(100 * least_widening(pump, ambient, self.dt, self.forecast) - 1e-5) / 100
        comfort[1:] = [(low - yields, high + yields) for low, high in comfort[1:]]
        indoor = target = pump.t_target_c
        for t in self.steps:
            p, on = highs.addVariable(), self.binary()
            highs.addConstrs(p <= pump.p_max_kw * on, p >= pump.p_min_kw * on)
            drift = None if indoor is None else leak * ambient[t] - leak * indoor
            indoor = self.level(pump, t, indoor, drift, heats[t] * p, comfort[t : t + 2])
            self.need_kw[pump.meter or pump.bus, t] += pump.p_max_kw
            self.connect(pump, t, p, (pump.q_min_kvar, pump.q_max_kvar), sign=-1)
            if indoor is not None:
                self.cost += self.size_of(indoor - target) * (pump.discomfort_cost_per_kh * self.dt)
        if indoor is not None:
            highs.addConstrs(indoor >= end_low - yields, indoor <= end_high + yields)

    def storage(self, store):
        highs, is_car = self.highs, hasattr(store, "arrival")
        energy = initial = store.soc_initial * store.capacity_kwh
        lowest = min(store.soc_min * store.capacity_kwh, initial)
        highest = max(store.soc_max * store.capacity_kwh, initial)
        wanted_kw = getattr(store, "min_charge_rate_per_h", 0) * store.capacity_kwh
        rate_kw = min(wanted_kw, store.p_charge_kw * store.charge_efficiency)
        hours, meter, discharged = 0, store.meter or store.bus, highs.expr()
        is_dispatch = (id(store), 0) not in self.dispatched
        for t in self.steps:
            here = not is_car or (
                self.is_within(store, t) and store.id not in self.sample["absent_ev_sessions"]
            )
            self.need_kw[meter, t] += here * rate_kw / store.charge_efficiency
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
            self.columns[id(store), t] |= {"charge_kw": charge, "discharge_kw": discharge}
            if not is_car:
                self.hybrid[meter, t] += discharge - charge
            self.cost += (charge + discharge) * (store.cost_per_mwh * self.dt / 1000)
            discharged += discharge * self.dt
        most_kwh = store.p_discharge_kw * hours
        if getattr(store, "cycles_per_day", None) is not None:
            most_kwh = min(most_kwh, store.cycles_per_day * store.capacity_kwh * hours / 24)
            if is_dispatch:
                highs.addConstr(discharged <= most_kwh)
        if energy is None:
            return
        if is_car:
            highs.addConstr(energy >= min(highest, initial + rate_kw * hours))
        else:
            wanted = initial if store.soc_final is None else store.soc_final * store.capacity_kwh
            least = max(lowest, initial - most_kwh / store.discharge_efficiency)
            most = min(highest, initial + store.p_charge_kw * store.charge_efficiency * hours)
            highs.addConstr(energy == min(max(wanted, least), most))

    def session(self, car):
        if car.id in self.sample["absent_ev_sessions"]:
            return
        power_kw, stay_h = car.p_charge_kw, (car.departure - car.arrival) / HOUR
        wanted_kwh = min(car.energy_kwh, power_kw * stay_h)

        def elapsed_h(k):
            return min(max((self.edge(k) - car.arrival) / HOUR, 0), stay_h)

        def line(k):
            if car.charging == "immediate":
                return min(wanted_kwh, power_kw * elapsed_h(k))
            return wanted_kwh * elapsed_h(k) / stay_h if stay_h else 0

        def limits(k):
            left_h = max(0, (car.departure - self.edge(k)) / HOUR)
            return min(wanted_kwh - power_kw * left_h, wanted_kwh), wanted_kwh

        energy = line(0)
        for t in self.steps:
            p = self.highs.addVariable(0, power_kw * (elapsed_h(t + 1) - elapsed_h(t)) / self.dt)
            energy = self.level(car, t, energy, 0, p * self.dt, [limits(t), limits(t + 1)])
            self.connect(car, t, -1 * p, (0, 0))
            self.columns[id(car), t]["charge_kw"] = p
            self.need_kw[car.meter or car.bus, t] += (line(t + 1) - line(t)) / self.dt
            self.cost += p * (car.cost_per_mwh * self.dt / 1000)
        if energy is not None:
            self.highs.addConstr(energy == line(len(self.steps)))

    def grid(self, t):
        highs, network, options = self.highs, self.case.network, self.case.model
        export = highs.addVariable(*FREE)
        if network is None or not network.buses:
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
