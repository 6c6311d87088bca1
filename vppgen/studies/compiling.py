"""From a case to the plant that a study solves, whose baseline is settled."""

from vppgen.compiled import Model, plant_of
from vppgen.model.plant import Plant
from vppgen.readers.loading import CaseSource
from vppgen.studies.fixed_baseline import settled


def compile_case(case: CaseSource) -> Model:
    """Compile a case, or the file or dict that holds one. A `fixed` baseline is chosen."""
    return Model(plant_for(case))


def plant_for(source: CaseSource | Model, one_lot_for: str | None = None) -> Plant:
    """`one_lot_for` names a question that a day cannot answer."""
    plant = plant_of(source, one_lot_for)
    return plant if isinstance(source, Model) else settled(plant)
