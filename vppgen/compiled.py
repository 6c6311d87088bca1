"""The compiled model as users hold it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from vppgen.arrays import DataFrame, Floats, data_frame
from vppgen.case.blocks import require_one_lot
from vppgen.case.fields import Case
from vppgen.errors import InputError
from vppgen.explanations.end_levels import with_reachable_ends
from vppgen.files import PathLike, listed, staged
from vppgen.formats import name_table
from vppgen.formats.batch import Batch
from vppgen.formats.problem_file import Format, write_problem
from vppgen.formats.pulp_bridge import pulp_problem, pulp_values
from vppgen.model.plant import Plant, compile_plant
from vppgen.program.program import Goal, Problem
from vppgen.readers.loading import CaseSource, SampleSource, load_case, load_sample
from vppgen.settings import CurveSettings, RunSettings
from vppgen.settings.checks import FORMAT, QUANTITY
from vppgen.uncertainty.space import check_sample_count

if TYPE_CHECKING:
    import pulp

    from vppgen.formats.scenarios import Scenarios

Quantity: TypeAlias = float | Sequence[float] | None
"""For a day: the same for all, or one for each block and direction, up before down."""


class Model:
    """One sparse matrix for the capacity and the cost problem of every sample.

    Made by `compile_case`.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant = plant

    @property
    def case(self) -> Case:
        return self._plant.case

    @property
    def row_names(self) -> list[str]:
        return list(self._plant.program.row_names)

    @property
    def column_names(self) -> list[str]:
        return list(self._plant.program.column_names)

    @property
    def name_table(self) -> DataFrame:
        """The family, device, step and state of each column and row, as in `names.csv`."""
        table = data_frame(name_table.name_rows(self._plant), columns=name_table.HEADER)
        return table.astype({"step": "Int64", "segment": "Int64"})

    @property
    def fingerprint(self) -> str:
        """A hash of the structure: all that samples do not change."""
        return self._plant.program.fingerprint

    @property
    def size(self) -> dict[str, int]:
        """The numbers of `rows`, `columns`, `integers` and `nonzeros`."""
        return self._plant.program.size

    def problem(
        self, sample: SampleSource = None, *, quantity_kw: Quantity = None, relax: bool = False
    ) -> Problem:
        """The capacity problem of a sample or, given a quantity, its cost problem."""
        goal, held_kw = question(self._plant, quantity_kw)
        sample = load_sample(sample, self.case)
        plant = self._plant.taking(sample)
        return plant.program.problem(goal, plant.parameters_of(sample, held_kw), relax)

    def write(
        self,
        folder: PathLike,
        *,
        format: Format = "mps",
        sample: SampleSource = None,
        quantity_kw: Quantity = None,
        relax: bool = False,
    ) -> list[Path]:
        """Write `capacity.mps`, `cost.mps` (if the case has a market), `model.h5`, `names.csv`."""
        with staged(folder) as scratch:
            self._write_base(scratch, format, sample, quantity_kw, relax, has_open_inputs=True)
            files = listed(scratch, folder)
        self._remove_stale_cost(folder, format)
        return files

    def write_batch(
        self,
        folder: PathLike,
        samples: int,
        *,
        max_quantity_kw: float | None = None,
        steps: int = CurveSettings.steps,
        seed: int = 0,
        format: Format = "mps",
        relax: bool = False,
        expand: bool = False,
    ) -> list[Path]:
        """Write the capacity problems of the samples that `supply_curve` draws for this seed
        and, given `max_quantity_kw`, its cost problems. `collect` reads their solutions."""
        from vppgen.formats.batch_folder import write_batch

        require_one_lot(self.case, "a batch", takes_folder=True)
        FORMAT("format", format)
        CurveSettings(max_quantity_kw, steps, samples)
        seed = RunSettings(seed).seed
        plant, quantities_kw = self._plant, np.zeros(0)
        if max_quantity_kw is not None:
            plant.require_market()
            quantities_kw = np.linspace(0.0, max_quantity_kw, steps + 1)
        check_sample_count(samples, plant.program.rhs.slope.shape[1])
        drawn = plant.space.latin_hypercube(samples, seed)
        parameters = plant.parameters(drawn)
        batch = Batch(
            self.case, plant.program, seed, drawn, parameters, quantities_kw, relax, format, expand
        )
        files = write_batch(
            [batch], folder, lambda scratch: self._write_base(scratch, format, None, None, relax)
        )
        self._remove_stale_cost(folder, format)
        return files

    def write_scenarios(
        self,
        folder: PathLike,
        scenarios: int,
        *,
        quantity_kw: Quantity = None,
        seed: int = 0,
        format: Format = "mps",
        relax: bool = False,
    ) -> "Scenarios":
        """Write the two-stage problem: one set of quantities and one baseline for so many samples.

        It asks for the most reserve or, where prices are expected, for the most profit. Given a
        quantity, it asks for the least mean cost of holding that.
        """
        from vppgen.formats.scenarios import write_scenarios

        held_kw = None if quantity_kw is None else question(self._plant, quantity_kw)[1]
        return write_scenarios(self._plant, folder, scenarios, held_kw, seed, format, relax)

    def _remove_stale_cost(self, folder: PathLike, format: Format) -> None:
        """Without a market nothing replaces an earlier cost problem, which would pass for ours."""
        if self.case.market is None:
            Path(folder, f"cost.{format}").unlink(missing_ok=True)

    def _write_base(
        self,
        scratch: Path,
        format: Format,
        sample: SampleSource,
        quantity_kw: Quantity,
        relax: bool,
        has_open_inputs: bool = False,
    ) -> None:
        from vppgen.formats.model_file import write_model

        FORMAT("format", format)
        _, held_kw = question(self._plant, quantity_kw)
        sample = load_sample(sample, self.case)
        plant = (
            compile_plant(self.case, sample, True)
            if has_open_inputs
            else self._plant.taking(sample)
        )
        program = plant.program
        quantities_kw = {"capacity": 0 * held_kw, "cost": held_kw}
        for goal in program.objectives:
            problem = program.problem(goal, plant.parameters_of(sample, quantities_kw[goal]), relax)
            write_problem(scratch / f"{goal}.{format}", program, problem)
        parameters = plant.parameters_of(sample, quantities_kw["cost"])
        write_model(scratch / "model.h5", plant, parameters, relax)
        name_table.write_name_table(scratch / "names.csv", name_table.name_rows(plant))

    def to_pulp(
        self, sample: SampleSource = None, *, quantity_kw: Quantity = None, relax: bool = False
    ) -> "pulp.LpProblem":
        """`problem` for PuLP, under the names of `name_table`. It always minimises."""
        problem = self.problem(sample, quantity_kw=quantity_kw, relax=relax)
        return pulp_problem(self._plant.program, problem, question(self._plant, quantity_kw)[0])

    def from_pulp(self, solved: "pulp.LpProblem") -> DataFrame:
        """The schedule of each device in a problem from `to_pulp`, once PuLP has solved it."""
        from vppgen.model.schedule import schedule_table

        return schedule_table(self._plant, pulp_values(self._plant.program, solved))

    def __repr__(self) -> str:
        size = ", ".join(f"{count:,} {what}" for what, count in self.size.items())
        return f"<Model {self.case.name!r}: {size}>"


def load_model(path: PathLike) -> Model:
    """Open a `model.h5`, by compiling the case that is stored in it."""
    from vppgen.formats.model_file import read_model_case

    return Model(compile_plant(read_model_case(path)))


def case_of(source: CaseSource | Model) -> tuple[Case, tuple[str, ...]]:
    """As it is to be compiled, with warnings of what had to change for that."""
    if isinstance(source, Model):
        return source.case, source._plant.notes
    # A `Case` is checked again, since nothing stops a program from building a wrong one.
    return with_reachable_ends(load_case(source))


def plant_of(source: CaseSource | Model, one_lot_for: str | None = None) -> Plant:
    """`one_lot_for` names a question that a day cannot answer."""
    case, notes = case_of(source)
    if one_lot_for:
        require_one_lot(case, one_lot_for)
    return source._plant if isinstance(source, Model) else replace(compile_plant(case), notes=notes)


def question(plant: Plant, quantity_kw: Quantity) -> tuple[Goal, Floats]:
    """With what each lot must hold."""
    lots = len(plant.period.lots)
    if quantity_kw is None:
        return "capacity", np.zeros(lots)
    given = quantity_kw if isinstance(quantity_kw, list | tuple | np.ndarray) else [quantity_kw]
    held_kw = np.array([QUANTITY("quantity", lot_kw) for lot_kw in given])
    if len(held_kw) not in (1, lots):
        raise InputError(
            f"give one quantity, or one for each of the {lots} blocks and directions, "
            f"not {len(held_kw)}"
        )
    plant.require_market()
    return "cost", held_kw * np.ones(lots)
