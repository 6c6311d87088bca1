"""The compiled model as users hold it."""

from pathlib import Path
from typing import Literal

from vppgen.case.fields import Case
from vppgen.case.reading import CaseSource, SampleSource, load_case, load_sample
from vppgen.files import PathLike, staged
from vppgen.formats.lp import lp_text
from vppgen.formats.mps import mps_text
from vppgen.model.plant import Plant, compile_plant
from vppgen.model.program import Goal, Problem
from vppgen.settings import check_choice, check_quantity

_WRITERS = {"mps": mps_text, "lp": lp_text}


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
    def fingerprint(self) -> str:
        """A hash of the structure: all that samples do not change."""
        return self._plant.program.fingerprint

    @property
    def size(self) -> dict[str, int]:
        """The numbers of `rows`, `columns`, `integers` and `nonzeros`."""
        program = self._plant.program
        rows, columns = program.matrix.shape
        integers, nonzeros = len(program.switches.column), program.matrix.nnz
        return {"rows": rows, "columns": columns, "integers": integers, "nonzeros": nonzeros}

    def problem(
        self, sample: SampleSource = None, *, quantity_kw: float | None = None, relax: bool = False
    ) -> Problem:
        """The capacity problem of a sample or, given a quantity, its cost problem."""
        goal = goal_for(self._plant, quantity_kw)
        parameters = self._plant.parameters_of(load_sample(sample, self.case), quantity_kw or 0.0)
        return self._plant.program.problem(goal, parameters, relax)

    def write(
        self,
        folder: PathLike,
        *,
        format: Literal["mps", "lp"] = "mps",
        sample: SampleSource = None,
        quantity_kw: float | None = None,
        relax: bool = False,
    ) -> list[Path]:
        """Write `capacity.mps`, `cost.mps` (if the case has a market) and `model.h5`."""
        from vppgen.formats.model_file import write_model

        check_choice("format", format, _WRITERS)
        goal_for(self._plant, quantity_kw)
        plant, program = self._plant, self._plant.program
        sample = load_sample(sample, self.case)
        quantities_kw = {"capacity": 0.0, "cost": quantity_kw or 0.0}
        with staged(folder) as scratch:
            for goal in program.objectives:
                parameters = plant.parameters_of(sample, quantities_kw[goal])
                problem = program.problem(goal, parameters, relax)
                text = _WRITERS[format](problem, program.row_names, program.column_names)
                (scratch / f"{goal}.{format}").write_bytes(text.encode("ascii"))
            parameters = plant.parameters_of(sample, quantities_kw["cost"])
            write_model(scratch / "model.h5", plant, parameters, relax)
            return [Path(folder, file.name) for file in sorted(scratch.iterdir())]

    def __repr__(self) -> str:
        size = ", ".join(f"{count:,} {what}" for what, count in self.size.items())
        return f"<Model {self.case.name!r}: {size}>"


def compile_case(case: CaseSource) -> Model:
    """Compile a case, or the file or dict that holds one."""
    return Model(plant_of(case))


def load_model(path: PathLike) -> Model:
    """Open a `model.h5`, by compiling the case that is stored in it."""
    from vppgen.formats.model_file import read_model_case

    return Model(compile_plant(read_model_case(path)))


def plant_of(source: CaseSource | Model) -> Plant:
    # A `Case` is checked again, since nothing stops a program from building a wrong one.
    return source._plant if isinstance(source, Model) else compile_plant(load_case(source))


def goal_for(plant: Plant, quantity_kw: float | None) -> Goal:
    if quantity_kw is None:
        return "capacity"
    check_quantity("quantity", quantity_kw)
    plant.require_market()
    return "cost"
