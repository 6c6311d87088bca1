"""A batch: the problems of many samples as patches on two files, and their manifest."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from vppgen.arrays import Floats, Ints
from vppgen.case.fields import Case
from vppgen.errors import InputError
from vppgen.formats.problem_file import Format, spelled
from vppgen.program.program import Affine, Goal, Problem, Program
from vppgen.settings.tolerances import TOLERANCES
from vppgen.uncertainty.samples import Samples

VERSION = 1
_Name = Annotated[str, Field(pattern=r"^[a-z0-9_]+$")]
_FileName = Annotated[str, Field(pattern=r"^[a-z0-9_]+\.[a-z0-9]+$")]
SMALLEST_PRICED_KW = TOLERANCES.answers.smallest_priced_kw


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True, allow_inf_nan=False)


class Entry(_Record):
    """One problem: a base model with patches applied in order."""

    name: _Name
    """Its solution belongs in problems/NAME.sol."""
    model: _FileName
    """The base model's file."""
    patches: tuple[_Name, ...]
    """Values of the column `patch` in patches.csv."""
    sample: int = Field(ge=1)
    """The sample's number, from 1."""
    quantity_kw: float | None = Field(ge=0)
    """The reserve that a cost problem holds; null for a capacity problem."""


class BlockEntry(_Record):
    """One block of a day, under its plan."""

    model: _FileName
    """Its base model's file."""
    fingerprint: str
    start: str
    end: str


class Manifest(_Record):
    """A batch of problems that differ from their base models in a few numbers."""

    format: Literal["vppgen-batch"]
    format_version: Literal[1]
    version: str
    """Of vppgen."""
    name: str
    """Of the case."""
    case_hash: str
    fingerprint: str
    """Of the structure. The base models and every patch carry it too; a day's carry their
    block's."""
    seed: int
    samples: int = Field(ge=1)
    quantities_kw: tuple[Annotated[float, Field(ge=0)], ...]
    """Those of the supply curve; empty in a batch of capacity problems alone."""
    integers: Literal["kept", "relaxed", "fixed"]
    """Only with `kept` do the base models have integer columns."""
    problem_format: Literal["mps", "lp"]
    expanded: bool
    """Whether each problem also stands whole in problems/NAME.mps or .lp."""
    price_row: str | None
    """The row whose dual is the price; null for a day."""
    sha256: dict[_FileName, str]
    """The hashes of the base models, patches.csv and samples.h5, or a day's blocks.h5 and
    day.h5."""
    blocks: tuple[BlockEntry, ...] = ()
    """Only for a day."""
    problems: tuple[Entry, ...]


def manifest_text(manifest: Manifest) -> str:
    """With one line per problem."""
    facts = manifest.model_dump(exclude={"problems"}, exclude_defaults=True)
    head = json.dumps(facts, indent=2).removesuffix("\n}")
    problems = ",\n".join(f"    {entry.model_dump_json()}" for entry in manifest.problems)
    return f'{head},\n  "problems": [\n{problems}\n  ]\n}}\n'


def read_manifest(path: Path) -> Manifest:
    try:
        content = json.loads(path.read_bytes())
        version = content.get("format_version") if isinstance(content, dict) else None
        if isinstance(version, int) and version > VERSION:
            raise InputError(f"has the newer format version {version}; upgrade vppgen", str(path))
        return Manifest.model_validate(content)
    except OSError as error:
        problem = f"cannot be read: {error.strerror}. `vppgen compile --samples` writes a batch"
    except ValidationError as error:
        first = error.errors()[0]
        problem = f"is not a batch's manifest: {'.'.join(map(str, first['loc']))}: {first['msg']}"
    except (ValueError, RecursionError) as error:
        problem = f"is not valid JSON: {error}"
    raise InputError(problem, str(path))


def left_step_kw(quantity_kw: float) -> float:
    """How far under a quantity its price is taken. A huge one has fewer digits to spare."""
    step_kw = TOLERANCES.answers.left_step_kw * max(1, quantity_kw / 1e5)
    return step_kw if quantity_kw > SMALLEST_PRICED_KW else 0.0


def priced_quantities(quantities_kw: Floats) -> tuple[Floats, Floats]:
    """For each of a curve's quantities, the one whose dual is its price; and all to be solved."""
    priced_kw = np.where(quantities_kw > 0, quantities_kw, SMALLEST_PRICED_KW)
    return priced_kw, np.union1d(quantities_kw, priced_kw)


@dataclass(frozen=True)
class Schedules:
    """The binaries of a first batch's cost problems."""

    binaries: np.typing.NDArray[np.int8]
    """Indexed [sample, solved quantity, binary]."""
    gaps: Floats
    """Indexed [sample, solved quantity]; NaN where there is no schedule."""


@dataclass(frozen=True)
class Batch:
    case: Case
    program: Program
    seed: int
    samples: Samples
    parameters: Floats = field(repr=False)
    quantities_kw: Floats
    relax: bool
    format: Format
    expand: bool
    fixed: Schedules | None = None
    block: str = ""
    """Such as `b3`, if it is one block of a day."""

    @property
    def integers(self) -> Literal["kept", "relaxed", "fixed"]:
        return "fixed" if self.fixed is not None else "relaxed" if self.relax else "kept"

    @property
    def has_integers(self) -> bool:
        return self.integers == "kept" and bool(self.program.integer.any())

    @cached_property
    def solved_kw(self) -> list[float]:
        return list(priced_quantities(self.quantities_kw)[1].tolist())

    @cached_property
    def entries(self) -> list[Entry]:
        """Capacity problems, then cost problems by sample and rising quantity."""
        capacity, cost = [], []
        for sample in range(1, len(self.samples) + 1):
            stem = _joined(self.block, f"s{sample:0{len(str(len(self.samples)))}}")
            if self.fixed is None:
                capacity.append(self._entry(stem, [stem], sample, None))
            for at, quantity_kw in enumerate(self.solved_kw):
                tag = self._quantity_tag(at)
                patches = [stem, f"{stem}_price", tag]
                if self.fixed is not None:
                    if np.isnan(self.fixed.gaps[sample - 1, at]):
                        continue
                    patches.append(f"{stem}_{tag}_fix")
                cost.append(self._entry(f"{stem}_{tag}", patches, sample, quantity_kw))
        return capacity + cost

    def _entry(self, tag: str, patches: list[str], sample: int, kw: float | None) -> Entry:
        goal: Goal = "capacity" if kw is None else "cost"
        name, model = f"{goal}_{tag}", self.base_file(goal)
        return Entry(name=name, model=model, patches=tuple(patches), sample=sample, quantity_kw=kw)

    def base_file(self, goal: Goal) -> str:
        return f"{_joined(goal, self.block)}.{self.format}"

    def _quantity_tag(self, at: int) -> str:
        """`q03` for the curve's step 3, and `q00p` for the problem that prices step 0."""
        steps = np.flatnonzero(self.quantities_kw == self.solved_kw[at])
        digits = len(str(len(self.quantities_kw) - 1))
        return f"q{steps[0]:0{digits}}" if len(steps) else f"q{0:0{digits}}p"

    def parameters_of(self, entry: Entry) -> Floats:
        parameters: Floats = self.parameters[entry.sample - 1].copy()
        parameters[self.program.quantity_parameters] = entry.quantity_kw or 0.0
        return parameters

    def problem(self, entry: Entry) -> Problem:
        relax = self.integers != "kept"
        problem = self.program.problem(goal_of(entry), self.parameters_of(entry), relax)
        if self.fixed is None:
            return problem
        return problem.with_fixed(self.program.switches.column, self._binaries(entry))

    def _binaries(self, entry: Entry) -> Floats:
        assert self.fixed is not None
        return np.asarray(self.fixed.binaries[self.place_of(entry)], dtype=float)

    def place_of(self, entry: Entry) -> tuple[int, int]:
        """A cost problem's positions among the samples and the solved quantities."""
        return entry.sample - 1, self.solved_kw.index(entry.quantity_kw or 0.0)

    def patch_texts(self) -> Iterator[str]:
        """The lines of `patches.csv` under its header, a patch at a time."""
        program = self.program
        rows, columns = program.row_names, program.column_names
        is_sampled = program.rhs.varies
        is_sampled[program.quantity_rows] = False
        of_sample = _Patcher(
            program,
            ("rhs", rows, program.rhs, np.flatnonzero(is_sampled)),
            ("lower", columns, program.lower, np.flatnonzero(program.lower.varies)),
            ("upper", columns, program.upper, np.flatnonzero(program.upper.varies)),
        )
        costs = program.objectives.get("cost", program.objectives["capacity"])
        of_price = _Patcher(program, ("cost", columns, costs, np.flatnonzero(costs.varies)))
        of_quantity = _Patcher(program, ("rhs", rows, program.rhs, program.quantity_rows))
        fixing = _template(program, [f"fix,{columns[at]}" for at in program.switches.column])

        written: set[str] = set()
        for entry in self.entries:
            patchers = (of_sample, of_price, of_quantity, None)
            for name, patcher in zip(entry.patches, patchers, strict=False):
                if name not in written:
                    written.add(name)
                    if patcher is None:
                        yield _filled(fixing, name, self._binaries(entry))
                    else:
                        yield patcher.text(name, self.parameters_of(entry))


def _joined(*words: str) -> str:
    return "_".join(filter(None, words))


def block_tags(count: int) -> list[str]:
    return [f"b{number:0{len(str(count))}}" for number in range(1, count + 1)]


def goal_of(entry: Entry) -> Goal:
    return "capacity" if entry.quantity_kw is None else "cost"


class _Patcher:
    """Spells the same entries for any parameters."""

    def __init__(self, program: Program, *parts: tuple[str, Sequence[str], Affine, Ints]) -> None:
        self._values = Affine.join([vector[entries] for _, _, vector, entries in parts])
        targets = [f"{kind},{names[at]}" for kind, names, _, entries in parts for at in entries]
        self._template = _template(program, targets)

    def text(self, name: str, parameters: Floats) -> str:
        return _filled(self._template, name, self._values.at(parameters))


def _template(program: Program, targets: list[str]) -> str:
    lines = [f"fingerprint,,{program.fingerprint}", *(f"{target},%s" for target in targets)]
    return "".join(f"@,{line}\n" for line in lines)


def _filled(template: str, name: str, values: Floats) -> str:
    return template.replace("@", name) % tuple(spelled(values))
