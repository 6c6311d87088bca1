# The public names. `__init__.py` imports each on first use.
from .case.fields import Case as Case
from .case.reading import load_case as load_case
from .case.writing import save_case as save_case
from .compiled import Model as Model, compile_case as compile_case, load_model as load_model
from .errors import (
    CaseWarning as CaseWarning,
    InfeasibleError as InfeasibleError,
    InputError as InputError,
    SolverError as SolverError,
    VppgenError as VppgenError,
)
from .evidence.backtest_answer import Backtest as Backtest
from .evidence.backtesting import backtest as backtest
from .evidence.verifying import Verification as Verification, verify as verify
from .evidence.verifying_days import DayVerification as DayVerification
from .importers.draft import Imported as Imported
from .importers.pandapower_net import import_pandapower as import_pandapower
from .importers.swiss_pdg import import_swiss_pdg as import_swiss_pdg
from .markets.bidding import bid as bid
from .markets.bids import Bids as Bids
from .studies.capacity import Capacity as Capacity, estimate_capacity as estimate_capacity
from .studies.curve import SupplyCurve as SupplyCurve, supply_curve as supply_curve
from .studies.days.answer import Day as Day, load_day as load_day
from .studies.days.study import day as day
from .studies.single import Solution as Solution, solve as solve
from .studies.study import Study as Study, load_study as load_study, run as run
from .studies.sweeping import Sweep as Sweep, sweep as sweep
from .toolchains.bench import Benchmark as Benchmark, bench as bench
from .toolchains.collecting import Collected as Collected, collect as collect
from .version import __version__ as __version__
