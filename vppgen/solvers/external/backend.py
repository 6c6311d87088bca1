"""The interface that each solver stands behind."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar

from vppgen.files import writing
from vppgen.formats.problem_file import Format, write_problem
from vppgen.formats.solutions import Claim
from vppgen.program.program import Problem, Program


@dataclass
class Backend(ABC):
    """Solves problems of one program."""

    program: Program
    time_limit_s: float | None = None
    format: Format = "mps"
    iterations: int = 0
    """Of the last solve."""
    _kept: dict[bool, Any] = field(default_factory=dict, init=False)
    """A warm solver's MILP and LP apart, so that a MILP does not cost the LPs their basis."""

    remedy: ClassVar[str]
    """What to install."""
    warm: ClassVar[bool] = False
    """Whether a solve starts from where the last one ended."""

    @classmethod
    @abstractmethod
    def version(cls) -> str | None:
        """None if the solver is not installed."""

    @abstractmethod
    def solve(self, problem: Problem, gap: float) -> Claim:
        """With duals for an LP. A MILP may stop at |value − bound| ≤ gap × |value|."""

    @contextmanager
    def exported(self, problem: Problem) -> Iterator[Path]:
        # A fresh folder each time, so that no solver appends to or leaves an earlier answer.
        with TemporaryDirectory(prefix="vppgen-") as folder:
            path = Path(folder, f"problem.{self.format}")
            with writing(path):
                write_problem(path, self.program, problem)
            yield path
