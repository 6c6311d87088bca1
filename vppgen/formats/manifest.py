"""`manifest.json`: the problems of a batch. `schemas/manifest.schema.json` is made from this."""

import json
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from vppgen.errors import InputError

VERSION = 1
_Name = Annotated[str, Field(pattern=r"^[a-z0-9_]+$")]
_FileName = Annotated[str, Field(pattern=r"^[a-z0-9_]+\.[a-z0-9]+$")]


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
    """Of the structure. The base models and every patch carry it too."""
    seed: int
    samples: int = Field(ge=1)
    quantities_kw: tuple[Annotated[float, Field(ge=0)], ...]
    """Those of the supply curve; empty in a batch of capacity problems alone."""
    integers: Literal["kept", "relaxed", "fixed"]
    """Only with `kept` do the base models have integer columns."""
    problem_format: Literal["mps", "lp"]
    expanded: bool
    """Whether each problem also stands whole in problems/NAME.mps or .lp."""
    price_row: str
    """The row whose dual is the price."""
    sha256: dict[_FileName, str]
    """The hashes of the base models, patches.csv and samples.h5."""
    problems: tuple[Entry, ...]


def manifest_text(manifest: Manifest) -> str:
    """With one line per problem."""
    head = json.dumps(manifest.model_dump(exclude={"problems"}), indent=2).removesuffix("\n}")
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
