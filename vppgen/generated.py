"""The schemas and the field reference. `python -m vppgen.generated` writes them from the fields."""

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from vppgen.case.fields import TABLES, Case
from vppgen.case.filling import NEEDED
from vppgen.case.uncertainty import Sample
from vppgen.formats.batch import Manifest
from vppgen.readers.context import ProfileFile, TableFile

_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_TYPES = {"string": "text", "integer": "whole number", "array": "list", "boolean": "true or false"}


def _schema(record: type[BaseModel]) -> dict[str, Any]:
    schema = record.model_json_schema()
    if record is Case:
        schema["patternProperties"] = {r"^\$schema$": {"type": "string"}}
        _allow_files(schema)
        _allow_presets(schema)
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def _allow_presets(schema: dict[str, Any]) -> None:
    """A preset fills a product before it is validated, and `products` stands in for its rules."""
    has_preset = {"required": ["preset"], "properties": {"preset": {"type": "string"}}}
    for name, filled in (("Product", "duration_hours"), ("ProductRow", "id")):
        schema["$defs"][name]["required"].remove(filled)
    schema["$defs"]["ProductRow"] |= {"if": has_preset, "else": {"required": [*NEEDED, "id"]}}
    alone = {"if": has_preset, "else": {"required": [*NEEDED, "duration_hours"]}}
    schema["if"] = {"required": ["products"], "properties": {"products": {"minItems": 1}}}
    schema["else"] = {"properties": {"product": alone}}


def _allow_files(schema: dict[str, Any]) -> None:
    """Files are inlined before a case is validated, so its records do not know of them."""
    table, profile = ({"$ref": f"#/$defs/{kind.__name__}"} for kind in (TableFile, ProfileFile))
    for section in (schema, *schema["$defs"].values()):
        for name, field in section["properties"].items():
            is_list = name == "values" and section["title"] not in ("PastValues", "Results")
            if is_list or name in (*TABLES, "log"):
                inline = {key: field.pop(key) for key in ("type", "items")}
                if name in TABLES:
                    inline["items"] = {"anyOf": [inline["items"], table]}
                field["anyOf"] = [inline, profile if is_list else table]
            if section["title"] == "History" and "$ref" in field:
                field["anyOf"] = [{"$ref": field.pop("$ref")}, profile]
            if name == "results" or section["title"] == "ResultsByDirection":
                field["anyOf"].insert(-1, profile)
            for option in (field, *field.get("anyOf", ())):
                if option.get("title") == "series" and name != "signal":
                    option["anyOf"] = [*option["anyOf"], profile]
    schema["properties"]["frequency"]["anyOf"].insert(1, {"type": "string"})
    profiles = schema["properties"]["profiles"]
    profiles["additionalProperties"] = {"anyOf": [profiles["additionalProperties"], profile]}
    profiles["properties"] = {
        name: {"anyOf": [field, profiles["additionalProperties"]]}
        for name, field in ProfileFile.model_json_schema()["properties"].items()
    }
    schema["$defs"] |= {
        kind.__name__: kind.model_json_schema() for kind in (TableFile, ProfileFile)
    }


def schema_text(record: type[BaseModel]) -> str:
    return json.dumps(_schema(record), indent=2, ensure_ascii=False, sort_keys=True) + "\n"


def field_reference() -> str:
    lines = [
        "# Field reference",
        "",
        "<!-- Generated from vppgen/case/ by `python -m vppgen.generated`. -->",
        "",
        "[The case format](case-format.md) explains series, times and ids.",
    ]
    case = _schema(Case)
    sections = [case]
    for section in sections:
        for field in section["properties"].values():
            nested = (case["$defs"][name] for name in _references(field))
            sections += [definition for definition in nested if definition not in sections]
    for section in [*sections, _schema(Sample)]:
        lines += ["", f"## {section['title']}", "", section["description"], ""]
        lines += ["| Field | Type | Default | Meaning |", "|---|---|---|---|"]
        for name, field in section["properties"].items():
            required = name in section.get("required", ())
            default = "required" if required else _default(field.get("default"))
            if section["title"].startswith("Product") and name in (*NEEDED, "duration_hours", "id"):
                default = "required without `preset`"
            meaning = " ".join(field.get("description", "").split())
            lines.append(f"| `{name}` | {_kind(field)} | {default} | {meaning} |")
    return "\n".join(lines) + "\n"


def _options(field: dict[str, Any]) -> list[dict[str, Any]]:
    return field.get("anyOf") or field.get("oneOf") or []


def _references(field: dict[str, Any]) -> list[str]:
    if "$ref" in field:
        return [field["$ref"].rpartition("/")[2]]
    inner = [field["items"]] if "items" in field else _options(field)
    if isinstance(by_name := field.get("additionalProperties"), dict) and "$ref" in by_name:
        inner = [by_name]
    return [name for option in inner for name in _references(option)]


def _default(value: object) -> str:
    if value is None or isinstance(value, dict | list):
        return "none"
    if isinstance(value, float):
        return f"{value:g}"
    return "`false`" if value is False else f"`{value}`"


def _kind(field: dict[str, Any]) -> str:
    if field.get("title") in ("series", "time", "date"):
        return str(field["title"])
    if "$ref" in field:
        return f"[{_references(field)[0]}](#{_references(field)[0].lower()})"
    if options := _options(field):
        kinds = " or ".join(_kind(option) for option in options if option.get("type") != "null")
        return " or ".join(dict.fromkeys(kinds.split(" or ")))
    if "enum" in field or "const" in field:
        return ", ".join(map(_default, field.get("enum") or [field["const"]]))
    if "items" not in field and (names := _references(field)):
        return f"object of [{names[0]}](#{names[0].lower()})"
    if "items" in field:
        return f"list of {_kind(field['items'])}"
    if isinstance(field["type"], list):
        return "number"
    bounds = ", ".join(f"{sign} {field[key]:g}" for key, sign in _BOUNDS.items() if key in field)
    return f"{_TYPES.get(field['type'], field['type'])} {bounds}".rstrip()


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
