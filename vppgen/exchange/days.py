"""A finished day as problems for other solvers: block by block under its plan, or whole."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from vppgen.case.fields import Case
from vppgen.case.uncertainty import Sample
from vppgen.compiled import Quantity, plant_of, question
from vppgen.errors import InputError
from vppgen.estimators.quantiles import hypercubes
from vppgen.files import PathLike
from vppgen.formats.batch import Batch, BlockEntry, block_tags
from vppgen.formats.batch_folder import DAY_FILE, write_batch
from vppgen.formats.name_table import name_rows, write_name_table
from vppgen.formats.problem_file import Format, write_problem
from vppgen.formats.scenarios import Scenarios, write_scenarios
from vppgen.model.block import Block, Boundaries, block_of
from vppgen.settings import CapacitySettings, RunSettings
from vppgen.settings.checks import FORMAT
from vppgen.studies.day_answer import Day
from vppgen.studies.folders import finished
from vppgen.studies.learnt import learnt_samples
from vppgen.uncertainty.samples import Samples
from vppgen.uncertainty.space import check_sample_count


class DayModel:
    """A day's problems. Made by `compile_day`. A seed is by default the day's."""

    def __init__(self, day: Day) -> None:
        self._day, self._plant = day, plant_of(day.case)
        self._tags = block_tags(self._plant.lots[-1].block + 1)

    @property
    def case(self) -> Case:
        return self._day.case

    @cached_property
    def size(self) -> dict[str, int]:
        """The number of `blocks`, and each of `Model.size` at its largest in one."""
        sizes = [block.program.size for block in self._blocks()]
        return {"blocks": len(sizes)} | {key: max(size[key] for size in sizes) for key in sizes[0]}

    def _blocks(self) -> Iterator[Block]:
        boundaries = Boundaries.of(self._plant)
        plan = self._day._plan_for(boundaries)
        return (block_of(self._plant, boundaries, plan, at) for at in range(len(self._tags)))

    def _seed(self, given: int | None) -> int:
        return RunSettings(self._day.summary()["seed"] if given is None else given).seed

    def write_batch(
        self,
        folder: PathLike,
        samples: int,
        *,
        seed: int | None = None,
        format: Format = "mps",
        relax: bool = False,
        expand: bool = False,
    ) -> list[Path]:
        """Write each block's capacity problems under the plan, for the samples that `day` draws
        with `method="monte-carlo"`. `collect` turns their solutions into offers."""
        FORMAT("format", format)
        CapacitySettings("monte-carlo", samples)
        seed, blocks, batches = self._seed(seed), list(self._blocks()), []
        for tag, block in zip(self._tags, blocks, strict=True):
            drawn = self._samples(block, samples, seed)
            check_sample_count(len(drawn), self._plant.program.parameter_count)
            problems = block.program, seed, drawn, block.parameters(drawn), np.zeros(0)
            batches.append(Batch(self.case, *problems, relax, format, expand, block=tag))

        def write_base(scratch: Path) -> None:
            for block, batch in zip(blocks, batches, strict=True):
                problem = block.program.problem("capacity", block.parameters_of(Sample()), relax)
                write_problem(scratch / batch.base_file("capacity"), block.program, problem)
            names = ((*row, block.number + 1) for block in blocks for row in name_rows(block))
            write_name_table(scratch / "names.csv", names, "block")
            self._day._write_results(scratch / DAY_FILE)

        entries = [
            BlockEntry(
                model=batch.base_file("capacity"),
                fingerprint=block.program.fingerprint,
                start=block.lots[0].start.isoformat(),
                end=max(lot.end for lot in block.lots).isoformat(),
            )
            for block, batch in zip(blocks, batches, strict=True)
        ]
        return write_batch(batches, folder, write_base, entries)

    def _samples(self, block: Block, count: int, seed: int) -> Samples:
        space = self._plant.space
        if space.past_days and block.learns:
            return learnt_samples(block, space.past_days.replays.samples, count, seed)
        check_sample_count(count, space.dimension)
        return Samples.join(
            [space.at(points) for points in hypercubes(space.normals(seed, 1), count)]
        )

    def write_scenarios(
        self,
        folder: PathLike,
        scenarios: int,
        *,
        quantity_kw: Quantity = None,
        seed: int | None = None,
        format: Format = "mps",
        relax: bool = False,
    ) -> Scenarios:
        """As `Model.write_scenarios`, for the whole day with no plan. It holds the day's awards,
        and any quantity on top of them."""
        held_kw = None if quantity_kw is None else question(self._plant, quantity_kw)[1]
        chosen = held_kw, self._seed(seed), format, relax, self._day._awarded_kw
        return write_scenarios(self._plant, folder, scenarios, *chosen)

    def __repr__(self) -> str:
        return f"<DayModel {self.case.name!r}: {len(self._tags)} blocks>"


def compile_day(day: Day | PathLike) -> DayModel:
    """Compile a day, or the folder that holds one, with its plan."""
    done = day if isinstance(day, Day) else finished(day)
    if not isinstance(done, Day):
        raise InputError("holds a run, which has no plan; compile its case", str(day))
    return DayModel(done)
