"""Try a quantity on fresh, independent samples."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from scipy.special import bdtrc, betaincinv

from vppgen import settings
from vppgen.arrays import Floats, Ints
from vppgen.case.reading import CaseSource
from vppgen.compiled import Model, plant_of
from vppgen.errors import InputError
from vppgen.estimators.quantiles import CONFIDENCE, TIE, wilks_count
from vppgen.execution.preparation import (
    assumption_warnings,
    fallback_warnings,
    naming,
    prepared_route,
)
from vppgen.execution.running import Running, Runtime, runtime
from vppgen.model.plant import Plant
from vppgen.solvers.fast_path import FastPath
from vppgen.uncertainty.samples import Samples, check_sample_count

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HOLDS, _FAILS, _UNDECIDED = range(3)
_EXPECTED_FAILURES = 20
_FEWEST_BY_DEFAULT, _MOST_BY_DEFAULT = 1000, 1_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Verification:
    """The answer of `verify`."""

    quantity_kw: float
    required_reliability: float
    ac: dict[str, Any] | None
    """What an AC power flow makes of the tightest samples' schedules, if that was asked for."""
    errors_that_act: list[str]
    """With none, every sample is the forecast, and they say nothing of reliability."""
    cold_resolves: int
    warnings: tuple[str, ...]
    _failed: np.typing.NDArray[np.bool_] = field(repr=False)

    @property
    def samples(self) -> int:
        return len(self._failed)

    @property
    def failures(self) -> int:
        return int(self._failed.sum())

    @property
    def reliability(self) -> float:
        return 1 - self.failures / self.samples

    @property
    def reliability_lower_bound(self) -> float:
        """Clopper and Pearson's, with 95% confidence."""
        return float(_lower_bound(np.array(self.samples), np.array(self.failures)))

    @property
    def consistent(self) -> bool:
        """False if the required reliability would give this many failures in under 5% of tries."""
        chance = (
            bdtrc(self.failures - 1, self.samples, 1 - self.required_reliability)
            if self.failures
            else 1
        )
        return bool(chance >= 1 - CONFIDENCE)

    def summary(self) -> dict[str, Any]:
        keys = ["quantity_kw", "samples", "failures", "reliability", "reliability_lower_bound"]
        keys += ["required_reliability", "consistent", "ac", "errors_that_act", "cold_resolves"]
        return {key: getattr(self, key) for key in keys} | {"warnings": list(self.warnings)}

    def plot(self) -> "Figure":
        """The share of failures and its upper bound, as the samples came in."""
        from vppgen.report.decision_charts import verification_chart

        counts = np.unique(np.linspace(max(1, self.samples / 10), self.samples, 200).astype(int))
        failures = np.cumsum(self._failed)[counts - 1]
        bounds = 1 - _lower_bound(counts, failures)
        return verification_chart(counts, failures / counts, bounds, 1 - self.required_reliability)

    def _repr_html_(self) -> str:
        from vppgen.report.notebook import card

        return card(
            self.summary() | {f"ac: {key}": own for key, own in (self.ac or {}).items()},
            figure=self.plot(),
        )


def _lower_bound(samples: Ints, failures: Ints) -> Floats:
    held = samples - failures
    return np.where(held > 0, betaincinv(np.maximum(held, 1), failures + 1, 1 - CONFIDENCE), 0.0)


def verify(
    case: CaseSource | Model,
    quantity_kw: float,
    *,
    samples: int | None = None,
    ac: bool = False,
    ac_samples: int = settings.AC_SAMPLES,
    **running: Unpack[Running],
) -> Verification:
    """How often a real schedule holds the quantity, on samples that no other study draws.

    By default there are enough for 20 failures at the product's reliability. With `ac`, the
    schedules of the `ac_samples` tightest, as many roomiest, and those with the extreme errors
    go through pandapower.
    """
    plant = plant_of(case)
    reliability = plant.case.product.reliability
    settings.check_quantity("quantity", quantity_kw)
    if samples is None:
        samples = min(
            max(round(_EXPECTED_FAILURES / (1 - reliability)), _FEWEST_BY_DEFAULT), _MOST_BY_DEFAULT
        )
    settings.check_count("samples", samples, 1, 10_000_000)
    settings.check_count("ac-samples", ac_samples, 1, 10_000)
    check_sample_count(samples, plant.space.dimension)
    if ac:
        from vppgen.evidence.ac_check import require_ac

        require_ac(plant.case)
    with runtime(**running) as how:
        if not how.choice.is_built_in:
            raise InputError("verify uses the built-in solver only")
        drawn = plant.space.at(plant.space.normals(how.seed, 3).independent(samples))
        held_kw = max(float(quantity_kw) - TIE, 0.0)
        verdicts, doubts, warnings = _verdicts(plant, drawn, held_kw, how)
        warnings, checked = assumption_warnings(plant) + warnings, None
        if samples < (needed := wilks_count(1 - reliability)):
            warnings.append(
                f"{samples:,} samples can refute this reliability but never confirm it; that "
                f"takes {needed:,}"
            )
        if undecided := int(np.sum(verdicts == _UNDECIDED)):
            warnings.append(
                f"{undecided:,} samples count as failures, as the search for a schedule ended "
                "undecided; a higher --node-limit searches longer"
            )
        if ac and (verdicts == _HOLDS).any():
            from vppgen.evidence.ac_check import ac_check

            holding = drawn[np.flatnonzero(verdicts == _HOLDS)]
            checked, more = ac_check(plant, holding, held_kw, ac_samples, how)
            warnings += more
        elif ac:
            warnings.append(
                "no sample holds the quantity, so there is no schedule for the AC check"
            )
    return Verification(
        quantity_kw=float(quantity_kw),
        required_reliability=reliability,
        ac=checked,
        errors_that_act=list(plant.errors_that_act),
        cold_resolves=doubts,
        warnings=tuple(warnings),
        _failed=verdicts != _HOLDS,
    )


def _verdicts(
    plant: Plant, drawn: Samples, held_kw: float, how: Runtime
) -> tuple[Ints, int, list[str]]:
    # Any schedule will do, and with no objective the last one often needs little change.
    objective = plant.program.objectives["capacity"]
    aimless = {"capacity": replace(objective, constant=0 * objective.constant)}
    plant = replace(plant, program=replace(plant.program, objectives=aimless))  # type: ignore[arg-type]
    path = prepared_route(plant, "capacity", how, 2 * len(drawn), len(drawn), [held_kw])
    assert isinstance(path, FastPath)
    with how.pool(_HoldingTask(plant, path, held_kw), plant.case, held_kw) as pool:
        verdicts, doubts = zip(
            *pool.map(drawn, on_done=how.counter("verification", len(drawn))), strict=True
        )
    return np.concatenate(verdicts), int(sum(doubts)), fallback_warnings(path, int(sum(doubts)))


@dataclass(frozen=True)
class _HoldingTask:
    plant: Plant
    path: FastPath
    quantity_kw: float

    def __call__(self, samples: Samples) -> tuple[Ints, Ints]:
        all_parameters = self.plant.parameters(samples)
        all_parameters[:, self.plant.program.quantity_parameter] = self.quantity_kw
        session, verdicts = self.path.session(all_parameters[0]), []
        for at, parameters in enumerate(all_parameters):
            with naming(self.plant, samples, at):
                session.load(parameters)
                verdicts.append(
                    {True: _HOLDS, False: _FAILS, None: _UNDECIDED}[session.has_schedule()]
                )
        return np.array(verdicts), np.array(session.doubts)
