"""The grid must be one tree around its coupling point."""

from vppgen.case.grid import Network
from vppgen.errors import Fault

_BUSES_NAMED = 8
_LOOPS_NAMED = 100


def tree_faults(network: Network) -> list[Fault]:
    """Every loop with its branches, and every island with its buses."""
    neighbours: dict[str, list[tuple[str, int]]] = {bus.id: [] for bus in network.buses}
    dangling = False
    for position, branch in enumerate(network.branches):
        if branch.from_bus in neighbours and branch.to_bus in neighbours:
            neighbours[branch.from_bus].append((branch.to_bus, position))
            neighbours[branch.to_bus].append((branch.from_bus, position))
        else:
            dangling = True

    faults: list[Fault] = []
    parent: dict[str, tuple[str, int] | None] = {}
    walked: set[int] = set()
    for root in neighbours:
        if root in parent:
            continue
        parent[root] = None
        part = [root]
        for bus in part:
            for other, position in neighbours[bus]:
                if position in walked:
                    continue
                walked.add(position)
                if other not in parent:
                    parent[other] = (bus, position)
                    part.append(other)
                    continue
                if len(faults) >= _LOOPS_NAMED:
                    continue
                loop = {position} | (_way_to_root(bus, parent) ^ _way_to_root(other, parent))
                names = ", ".join(network.branches[member].id for member in sorted(loop))
                message = f"closes a loop of the branches {names}; the grid must be radial"
                faults.append(Fault(message, "branches", network.branches[position].id, "to_bus"))
        # A branch to a mistyped bus, reported elsewhere, may be all that cuts an island off.
        is_island = network.pcc_bus in neighbours and network.pcc_bus not in part
        if is_island and not dangling:
            names = ", ".join(part[:_BUSES_NAMED]) + (", ..." if part[_BUSES_NAMED:] else "")
            message = f"is not connected to pcc_bus '{network.pcc_bus}' (an island of {names})"
            faults.append(Fault(message, "buses", root, "id"))
    return faults


def _way_to_root(bus: str, parent: dict[str, tuple[str, int] | None]) -> set[int]:
    branches = set()
    while (link := parent[bus]) is not None:
        bus, position = link
        branches.add(position)
    return branches
