"""`model.h5`: the matrix, vectors, names and patch map, for any language that reads HDF5."""

import h5py
import numpy as np

from vppgen.arrays import Floats
from vppgen.case.fields import Case
from vppgen.files import PathLike
from vppgen.formats.hdf5 import creating, fixed_width, opening, put
from vppgen.model.names import all_names
from vppgen.model.plant import Plant
from vppgen.model.program import Matrix

KIND, VERSION = "vppgen-model", 1


def write_model(path: PathLike, plant: Plant, parameters: Floats, relax: bool) -> None:
    program = plant.program
    with creating(path, KIND, VERSION, plant.case) as file:
        file.attrs["fingerprint"] = program.fingerprint
        _put_matrix(file.create_group("matrix"), program.matrix)
        put(
            file.create_group("rows"),
            name=fixed_width(program.row_names),
            sense=fixed_width(program.sense.tolist()),
        )
        put(
            file.create_group("columns"),
            name=fixed_width(program.column_names),
            integer=(program.integer & (not relax)).astype(np.uint8),
        )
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


def _put_matrix(group: h5py.Group, matrix: Matrix) -> None:
    indptr, indices = (index.astype(np.int64) for index in (matrix.indptr, matrix.indices))
    put(group, shape=matrix.shape, indptr=indptr, indices=indices, data=matrix.data)
