"""`model.h5`: the matrix, vectors, names and patch map, for any language that reads HDF5."""

from dataclasses import dataclass
from functools import cached_property

import h5py
import numpy as np
from scipy import sparse

from vppgen.arrays import Floats, Matrix
from vppgen.case.fields import Case
from vppgen.files import PathLike
from vppgen.formats.hdf5 import creating, fixed_width, get, opening, put
from vppgen.model.plant import Plant
from vppgen.program.names import all_names
from vppgen.program.program import Affine, Goal, Program, Switches

KIND, VERSION = "vppgen-model", 1


def write_model(path: PathLike, plant: Plant, parameters: Floats, relax: bool) -> None:
    with creating(path, KIND, VERSION, plant.case) as file:
        put_program(file, plant.program, parameters, relax)


def put_program(file: h5py.Group, program: Program, parameters: Floats, relax: bool) -> None:
    file.attrs["fingerprint"] = program.fingerprint
    _put_matrix(file.create_group("matrix"), program.matrix)
    put(
        file.create_group("rows"),
        name=fixed_width(program.row_names),
        sense=fixed_width(program.sense.tolist()),
        role=program.row_roles.astype(np.uint8),
    )
    put(
        file.create_group("columns"),
        name=fixed_width(program.column_names),
        integer=(program.integer & (not relax)).astype(np.uint8),
        role=program.column_roles.astype(np.uint8),
    )
    put(file.create_group("binaries"), **vars(program.switches))
    put(
        file.create_group("parameters"),
        name=fixed_width(all_names(program.parameter_families, "")),
        value=parameters,
    )
    vectors = {"rhs": program.rhs, "lower": program.lower, "upper": program.upper}
    vectors |= {f"{goal}_objective": vector for goal, vector in program.objectives.items()}
    for name, vector in vectors.items():
        group = file.create_group(f"vectors/{name}")
        put(group, value=vector.at(parameters), constant=vector.constant)
        _put_matrix(group.create_group("patch_map"), vector.slope)


def read_model_case(path: PathLike) -> Case:
    with opening(path, KIND, VERSION) as (_, case):
        return case


@dataclass(frozen=True)
class _StoredProgram(Program):
    """It has names, and no families to spell them from."""

    names: tuple[list[str], list[str]]

    @cached_property
    def row_names(self) -> list[str]:
        return self.names[0]

    @cached_property
    def column_names(self) -> list[str]:
        return self.names[1]


def read_program(path: PathLike) -> tuple[Case, Program]:
    """The program as it was written, whatever the case compiles to today."""
    with opening(path, KIND, VERSION) as (file, case):
        return case, get_program(file)


def get_program(file: h5py.Group) -> Program:
    rows, columns, parameters, sense = (
        file[name].asstr()[()].tolist()
        for name in ("rows/name", "columns/name", "parameters/name", "rows/sense")
    )
    vectors = {
        name: Affine(group["constant"][()], _get_matrix(group["patch_map"]))
        for name, group in file["vectors"].items()
    }
    goals: list[Goal] = ["capacity", "cost"] if "cost_objective" in vectors else ["capacity"]
    return _StoredProgram(
        matrix=_get_matrix(file["matrix"]),
        sense=np.array(sense),
        rhs=vectors["rhs"],
        lower=vectors["lower"],
        upper=vectors["upper"],
        objectives={goal: vectors[f"{goal}_objective"] for goal in goals},
        switches=Switches(**{name: part[()] for name, part in file["binaries"].items()}),
        row_roles=file["rows/role"][()].astype(np.int64),
        column_roles=file["columns/role"][()].astype(np.int64),
        row_families=(),
        column_families=(),
        parameter_families=(),
        quantity_rows=np.flatnonzero(np.char.startswith(rows, "c_min_quantity")),
        quantity_parameters=np.flatnonzero(np.char.startswith(parameters, "quantity")),
        names=(rows, columns),
    )


def _get_matrix(group: h5py.Group) -> Matrix:
    data, indices, indptr, shape = get(group, "data", "indices", "indptr", "shape")
    matrix: Matrix = sparse.csr_array((data, indices, indptr), shape=tuple(shape))
    matrix.check_format(full_check=True)
    return matrix


def _put_matrix(group: h5py.Group, matrix: Matrix) -> None:
    indptr, indices = (index.astype(np.int64) for index in (matrix.indptr, matrix.indices))
    put(group, shape=matrix.shape, indptr=indptr, indices=indices, data=matrix.data)
