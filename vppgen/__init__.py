"""How much reserve power a virtual power plant can promise, and at what price.

Only the names in `__all__` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from vppgen.errors import CaseWarning, InfeasibleError, InputError, SolverError, VppgenError
from vppgen.version import __version__

if TYPE_CHECKING:
    from vppgen.case.fields import Case
    from vppgen.case.reading import load_case
    from vppgen.case.writing import save_case
    from vppgen.compiled import Model, compile_case, load_model
    from vppgen.evidence.verifying import Verification, verify
    from vppgen.importers.draft import Imported
    from vppgen.importers.pandapower_net import import_pandapower
    from vppgen.importers.swiss_pdg import import_swiss_pdg
    from vppgen.markets.bidding import Bids, bid
    from vppgen.studies.capacity import Capacity, estimate_capacity
    from vppgen.studies.curve import SupplyCurve, supply_curve
    from vppgen.studies.single import Solution, solve
    from vppgen.studies.study import Study, load_study, run
    from vppgen.studies.sweeping import Sweep, sweep
    from vppgen.toolchains.bench import Benchmark, bench
    from vppgen.toolchains.collecting import Collected, collect

__all__ = [
    "Benchmark",
    "Bids",
    "Capacity",
    "Case",
    "CaseWarning",
    "Collected",
    "Imported",
    "InfeasibleError",
    "InputError",
    "Model",
    "Solution",
    "SolverError",
    "Study",
    "SupplyCurve",
    "Sweep",
    "Verification",
    "VppgenError",
    "__version__",
    "bench",
    "bid",
    "collect",
    "compile_case",
    "estimate_capacity",
    "import_pandapower",
    "import_swiss_pdg",
    "load_case",
    "load_model",
    "load_study",
    "run",
    "save_case",
    "solve",
    "supply_curve",
    "sweep",
    "verify",
]

# Imported on first use, so that `vppgen --help` need not wait for NumPy and HiGHS.
_LATE = {
    "case.fields": ("Case",),
    "case.reading": ("load_case",),
    "case.writing": ("save_case",),
    "importers.draft": ("Imported",),
    "importers.pandapower_net": ("import_pandapower",),
    "importers.swiss_pdg": ("import_swiss_pdg",),
    "markets.bidding": ("Bids", "bid"),
    "studies.sweeping": ("Sweep", "sweep"),
    "evidence.verifying": ("Verification", "verify"),
    "compiled": ("Model", "compile_case", "load_model"),
    "studies.capacity": ("Capacity", "estimate_capacity"),
    "toolchains.bench": ("Benchmark", "bench"),
    "toolchains.collecting": ("Collected", "collect"),
    "studies.curve": ("SupplyCurve", "supply_curve"),
    "studies.single": ("Solution", "solve"),
    "studies.study": ("Study", "load_study", "run"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _LATE.items():
            if name in names:
                return getattr(import_module(f"vppgen.{module}"), name)
        raise AttributeError(f"module 'vppgen' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
