"""The files that are made from the code. `python -m vppgen.generated` rewrites them."""

from pathlib import Path

from vppgen.case.fields import Case
from vppgen.case.reference import field_reference, schema_text
from vppgen.case.uncertainty import Sample
from vppgen.formats.manifest import Manifest


def generated_files() -> dict[str, str]:
    """Their contents, by path from the project's root."""
    return {
        "schemas/case.schema.json": schema_text(Case),
        "schemas/sample.schema.json": schema_text(Sample),
        "schemas/manifest.schema.json": schema_text(Manifest),
        "docs/reference/fields.md": field_reference(),
    }


if __name__ == "__main__":
    for path, text in generated_files().items():
        Path(path).write_text(text, encoding="utf-8")
