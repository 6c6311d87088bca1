"""The tables in which a pandapower net gives a transformer's or a shunt's values step by step."""

from collections import defaultdict

from vppgen.readers.grids.pandapower_files import Element, Net
from vppgen.tables.sheet import BadFile


class StepTable:
    def __init__(self, net: Net, element: str) -> None:
        self._name = f"{element}_characteristic_table"
        self._rows: dict[tuple[str, str], list[Element]] = defaultdict(list)
        for row in net.get(self._name, []):
            self._rows[row.label("id_characteristic"), row.label("step")].append(row)

    def row(self, element: Element, position: str) -> Element:
        """At the step that the element's field `position` names."""
        characteristic, step = element.label("id_characteristic_table"), element.label(position)
        rows = self._rows.get((characteristic, step), []) if characteristic and step else []
        if len(rows) != 1:
            raise BadFile(
                f"has {len(rows)} rows in {self._name} for {element.id}, with its "
                f"id_characteristic_table ({characteristic or 'empty'}) and {position} "
                f"({step or 'empty'}); it needs one"
            )
        return rows[0]
