"""An exact AC power flow of a case, by backward and forward sweeps."""


def swept(case, charging_mvar=None):
    """Each bus's voltage in p.u., and the current that it takes from above, on 1 MVA."""
    network, power = case.network, {bus.id: 0j for bus in case.network.buses}
    for load in case.loads:
        power[load.bus] += complex(load.p_kw, load.q_kvar) / 1000
    for generator in case.generators:
        power[generator.bus] -= generator.p_nom_kw / 1000
    kv, links = {bus.id: bus.nominal_kv for bus in network.buses}, {bus: [] for bus in power}
    for own in network.branches:
        z = complex(own.r_ohm, own.x_ohm) / kv[own.to_bus] ** 2
        links[own.from_bus].append((own.to_bus, z, own.ratio))
        links[own.to_bus].append((own.from_bus, z * own.ratio**2, 1 / own.ratio))
    voltage, tree = (
        {network.pcc_bus: complex(network.pcc_voltage_pu)},
        [(None, network.pcc_bus, 0, 1)],
    )
    for above, bus, _, _ in tree:
        tree += [(bus, *link) for link in links[bus] if link[0] != above]
    for _ in range(30):
        current = {bus: (own / voltage.get(bus, 1)).conjugate() for bus, own in power.items()}
        for bus, mvar in (charging_mvar or {}).items():
            current[bus] += 1j * mvar * voltage.get(bus, 1)
        for above, bus, _, ratio in tree[:0:-1]:
            current[above] += current[bus] / ratio
        for above, bus, z, ratio in tree[1:]:
            voltage[bus] = voltage[above] / ratio - z * current[bus]
    return voltage, current


def swept_voltages(case, charging_mvar=None):
    return {bus: abs(value) for bus, value in swept(case, charging_mvar)[0].items()}
