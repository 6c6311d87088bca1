# The public names. `__init__.py` imports each on first use.
from .bidding.bid import Bids as Bids, bid as bid
from .case.fields import Case as Case
from .compiled import Model as Model, load_model as load_model
from .errors import (
    CaseWarning as CaseWarning,
    InfeasibleError as InfeasibleError,
    InputError as InputError,
    SolverError as SolverError,
    VppgenError as VppgenError,
)
from .exchange.bench import Benchmark as Benchmark, bench as bench
from .exchange.collecting import Collected as Collected, collect as collect
from .exchange.days import DayModel as DayModel, compile_day as compile_day
from .formats.scenarios import Scenarios as Scenarios
from .operation.schedule import Schedule as Schedule, schedule as schedule
from .operation.simulate import simulate as simulate
from .operation.simulation import Simulation as Simulation
from .readers.grids.draft import Imported as Imported
from .readers.grids.pandapower_net import import_pandapower as import_pandapower
from .readers.grids.swiss_pdg import import_swiss_pdg as import_swiss_pdg
from .readers.loading import load_case as load_case
from .readers.pools.merging import Merged as Merged, merge as merge
from .readers.writing import save_case as save_case
from .studies.backtest import backtest as backtest
from .studies.backtest_answer import Backtest as Backtest
from .studies.capacity import Capacity as Capacity, estimate_capacity as estimate_capacity
from .studies.compiling import compile_case as compile_case
from .studies.curve import SupplyCurve as SupplyCurve, supply_curve as supply_curve
from .studies.day import day as day
from .studies.day_answer import Day as Day, load_day as load_day
from .studies.run import Study as Study, load_study as load_study, run as run
from .studies.solve import Solution as Solution, solve as solve
from .studies.sweep import Sweep as Sweep, sweep as sweep
from .studies.verify import (
    DayVerification as DayVerification,
    Verification as Verification,
    verify as verify,
)
from .version import __version__ as __version__
