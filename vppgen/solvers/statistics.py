"""What the solvers did for an answer."""

import json
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any


@dataclass
class Statistics:
    solves: dict[str, int] = field(default_factory=dict)
    """By method."""
    iterations: int = 0
    """Simplex pivots, also those within branch and bound."""
    fallbacks: int = 0
    """Warm answers that failed their check, and that HiGHS solved again from cold."""
    seconds: float = field(default=0.0, compare=False)
    """Within the solvers, summed over all workers."""
    warnings: list[str] = field(default_factory=list, compare=False)
    """Why HiGHS solved alone. They travel here, since only a worker may know."""

    @property
    def method(self) -> str:
        return ", ".join(sorted(self.solves))

    def count(self, method: str, iterations: int, begun: float, solves: int = 1) -> None:
        """Work that began at this `perf_counter`."""
        self.solves[method] = self.solves.get(method, 0) + solves
        self.iterations += iterations
        self.seconds += perf_counter() - begun

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def add(self, other: "Statistics") -> None:
        methods = sorted(self.solves | other.solves)
        self.solves = {key: self.solves.get(key, 0) + other.solves.get(key, 0) for key in methods}
        self.iterations += other.iterations
        self.fallbacks += other.fallbacks
        self.seconds += other.seconds
        self.warnings = list(dict.fromkeys(self.warnings + other.warnings))

    def __add__(self, other: "Statistics") -> "Statistics":
        (total := replace(self)).add(other)
        return total

    def summary(self) -> dict[str, Any]:
        """Without the time, so that a seed always gives the same summary."""
        return {"method": self.method} | self._counts()

    def stored(self) -> str:
        """As JSON for a results file, which has the warnings elsewhere and holds no time."""
        return json.dumps(self._counts() | {"seconds": 0.0})

    def _counts(self) -> dict[str, Any]:
        return {"solves": self.solves, "iterations": self.iterations, "fallbacks": self.fallbacks}

    def __str__(self) -> str:
        solves = ", ".join(f"{count:,} by {method}" for method, count in self.solves.items())
        work = f"{self.iterations:,} iterations and {self.seconds:.2f} s"
        return f"solves: {solves or 'none'}; {work}; {self.fallbacks:,} fallbacks"
