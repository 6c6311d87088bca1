"""The one record of settings. A field's definition gives its default, its check and its flag."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, field, fields
from typing import Any, ClassVar, Literal, Self, TypeAlias

from vppgen.errors import InputError
from vppgen.files import PathLike
from vppgen.settings.checks import QUANTITY, Check, Choice, Count, Number
from vppgen.settings.tolerances import TOLERANCES, Tolerances

Method: TypeAlias = Literal["screening", "subset", "monte-carlo"]
SamplerName: TypeAlias = Literal["adaptive", "metropolis"]
Pricing: TypeAlias = Literal["relaxed", "fixed"]
Progress: TypeAlias = Callable[[str, int, int], None]
"""Told the step's name, the samples done and those expected."""

BUILT_IN_SOLVERS = ("highs", "highs-only")
OTHER_SOLVERS = ("gurobi", "gurobi_cl", "cbc", "glpk", "scip")
SAMPLES, FEWEST_PER_LEVEL, MOST_SAMPLES = 1000, 10, 10_000_000
AC_SAMPLES = 5
OWN_SIMPLEX = "vppgen"
"""The block simplex, among the solvers of `bench`."""
BENCH_TIME_LIMIT_S = 60.0
_MOST_PROBLEMS = 50_000_000


def option(default: Any, check: Check, help: str, flag: str | None = None) -> Any:
    """`flag` is needed where it is not the field's name."""
    return field(default=default, metadata={"check": check, "help": help, "flag": flag})


def flag_of(setting: Any) -> str:
    return str(setting.metadata["flag"] or setting.name.replace("_", "-"))


@dataclass(frozen=True)
class Section:
    """Checks its options when it is made, and turns NumPy's numbers into plain ones."""

    def __post_init__(self) -> None:
        for setting in fields(self):
            value = getattr(self, setting.name)
            if setting.metadata and not (value is None is setting.default):
                object.__setattr__(
                    self, setting.name, setting.metadata["check"](flag_of(setting), value)
                )

    @classmethod
    def among(cls, options: Mapping[str, Any]) -> Self:
        return cls(
            **{
                setting.name: options[setting.name]
                for setting in fields(cls)
                if setting.name in options
            }
        )


@dataclass(frozen=True)
class SolverSettings(Section):
    gap: float = option(
        0.01,
        Number(0, 1, "a share: 0.01 is 1%"),
        "Accept schedules proven this close to the best; 0 is exact.",
    )
    solver: str = option(
        "highs",
        Choice(BUILT_IN_SOLVERS + OTHER_SOLVERS),
        "highs runs vppgen's own simplex first, and HiGHS where needed; highs-only, HiGHS alone. "
        "The others get each problem whole, which is much slower.",
    )
    time_limit_s: float | None = option(
        None, Number(1e-6, 1e6, "seconds"), "Seconds per solve.  [default: none]", "time-limit"
    )
    node_limit: int | None = option(
        None,
        Count(0, 2**31 - 1),
        "Nodes per branch and bound.  [default: none for solve; else by the plant's size]",
    )

    @property
    def is_built_in(self) -> bool:
        return self.solver in BUILT_IN_SOLVERS

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.node_limit is not None and not self.is_built_in:
            raise InputError("node-limit is for the built-in solver; others take --time-limit")


@dataclass(frozen=True)
class CapacitySettings(Section):
    method: Method | None = option(
        None,
        Choice(("screening", "subset", "monte-carlo")),
        "The estimator.  [default: screening, or subset with --sampler]",
    )
    samples: int | None = option(
        None,
        Count(1, MOST_SAMPLES),
        "Per level for subset (1000), whose effort screening follows; in all for monte-carlo "
        "(9 / (1 - reliability)). With learnt errors, only where declared ones act on top.",
    )
    sampler: SamplerName | None = option(
        None,
        Choice(("adaptive", "metropolis")),
        "How the chains of subset simulation move; the paper uses metropolis.  [default: adaptive]",
    )

    def __post_init__(self) -> None:
        if self.method != "monte-carlo" and self.samples is not None:
            Count(FEWEST_PER_LEVEL, MOST_SAMPLES)("samples", self.samples)
        super().__post_init__()

    @property
    def method_used(self) -> Method:
        return self.method or ("screening" if self.sampler is None else "subset")

    @property
    def sampler_used(self) -> SamplerName:
        return self.sampler or "adaptive"


@dataclass(frozen=True)
class CurveSettings(Section):
    max_quantity_kw: float | None = option(
        None, QUANTITY, "End of the curve, kW.  [default: the reliable capacity]", "max-quantity"
    )
    steps: int = option(30, Count(1, 10_000), "Steps from 0 to the end of the curve.")
    samples: int = option(SAMPLES, Count(1, 1_000_000), "Latin hypercube samples.")
    risk: float = option(
        0.95, Number(0, 1, "a share: 0.95 is 95%"), "The quantile reported as price_risk."
    )
    pricing: Pricing = option(
        "relaxed",
        Choice(("relaxed", "fixed")),
        "Take prices from the relaxation, or with the best schedule's binaries fixed.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.samples * (self.steps + 1) > _MOST_PROBLEMS:
            raise InputError(f"samples × (steps + 1) must be at most {_MOST_PROBLEMS:,}")


@dataclass(frozen=True)
class DaySettings(Section):
    steps: int = option(
        10, Count(1, 10_000), "Steps from no reserve to all offers; by default 30 for a single one."
    )
    price_samples: int | None = option(
        None,
        Count(1, 100_000),
        "Samples for the prices.  [default: fewer for a larger day; for a single offer, as run]",
    )
    risk: float = option(
        0.95, Number(0, 1, "a share: 0.95 is 95%"), "Share of outcomes that a price covers."
    )


@dataclass(frozen=True)
class RunSettings(Section):
    """Of these, only the seed changes the answer."""

    seed: int = option(0, Count(0, 2**63 - 1), "Seed of the random samples.")
    workers: int | None = option(
        None, Count(1, 4096), "Processes in all.  [default: all cores, or fewer for a large pool]"
    )
    executor: Executor | None = None
    """Runs the chunks instead of local processes."""
    work_folder: PathLike | None = None
    """Finished chunks are saved here, and those found here are not solved again."""
    progress: Progress | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.executor, Executor | None):
            example = "such as Dask's client.get_executor()"
            raise InputError(f"executor must be a concurrent.futures.Executor, {example}")


@dataclass(frozen=True)
class Settings:
    solving: SolverSettings = SolverSettings()
    running: RunSettings = RunSettings()
    capacity: CapacitySettings = CapacitySettings()
    curve: CurveSettings = CurveSettings()
    day: DaySettings = DaySettings()
    tolerances: ClassVar[Tolerances] = TOLERANCES

    @classmethod
    def of(cls, *steps: CapacitySettings | CurveSettings | DaySettings, **options: Any) -> Self:
        """From a function's keywords, which may be any of the solver's and the run's."""
        known = {setting.name for setting in fields(SolverSettings) + fields(RunSettings)}
        if unknown := options.keys() - known:
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        names = {section.type: section.name for section in fields(cls)}
        given: dict[str, Any] = {names[type(step)]: step for step in steps}
        return cls(SolverSettings.among(options), RunSettings.among(options), **given)

    def stored(self) -> dict[str, dict[str, Any]]:
        """As `summary.json` has them."""
        used = {"method": self.capacity.method_used, "sampler": self.capacity.sampler_used}
        steps = {"capacity": asdict(self.capacity) | used, "curve": asdict(self.curve)}
        return {step: chosen | asdict(self.solving) for step, chosen in steps.items()}
