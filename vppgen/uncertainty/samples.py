"""Many samples as arrays, and what a source of them does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol
from urllib.parse import quote

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.uncertainty import Sample


def profile_array(name: str) -> str:
    """Its name among the arrays, which must also be a path in HDF5."""
    return "profiles/" + quote(name, safe="").replace(".", "%2E")


@dataclass(frozen=True)
class Samples:
    arrays: Mapping[str, np.ndarray]
    """With one entry or row per sample, under their names in `results.h5`."""

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values())))

    def __getitem__(self, part: slice | Ints) -> "Samples":
        return Samples({name: values[part] for name, values in self.arrays.items()})

    def error(self, kind: str) -> Floats:
        """The errors as [sample, step], where one column stands for all steps. Stored samples may
        be older than a kind, and then have none of it."""
        values = self.arrays.get(kind, np.zeros(len(self)))
        return values if values.ndim == 2 else values[:, None]

    def profile(self, name: str, forecast: Floats) -> Floats:
        """Its values as [sample, step], where one row stands for all samples."""
        return self.arrays.get(profile_array(name), forecast[None])

    def as_rows(self) -> Floats:
        return np.column_stack(list(self.arrays.values()))

    @classmethod
    def join(cls, parts: Sequence["Samples"]) -> "Samples":
        return cls(
            {
                name: np.concatenate([part.arrays[name] for part in parts])
                for name in parts[0].arrays
            }
        )


class Source(Protocol):
    """One kind of error of one case. It has a normal score, which may be correlated with
    others', and as many independent coordinates as it needs."""

    coordinates: list[str]
    """Their names, each of which selects a random stream."""
    loadings: Floats
    """Indexed [step, normal]: how its scores follow from the score and the first coordinates."""

    def draw(self, score: Floats, coordinates: Floats) -> dict[str, np.ndarray]: ...

    def extreme(self, score: Floats) -> dict[str, np.ndarray]:
        """Samples' arrays, with that score wherever the error can act."""

    def read(self, sample: Sample) -> dict[str, np.ndarray]: ...

    def fields(self, samples: Samples, at: int) -> dict[str, Any]:
        """The reverse of `read`."""

    def sizes(self, samples: Samples) -> dict[str, Floats]:
        """By error, one number per sample, in its unit."""

    def columns(self, samples: Samples) -> dict[str, np.ndarray]:
        """The columns of a table with one row per sample."""
