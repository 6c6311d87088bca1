"""Read and validate cases and samples."""

import copy
import hashlib
import json
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from vppgen.case.fields import DEVICE_TABLES, FORMAT_VERSION, Case, Sample
from vppgen.case.overrides import apply_override
from vppgen.case.parsing import parse, suggestion
from vppgen.case.rules import rule_faults
from vppgen.errors import Fault, InputError
from vppgen.files import PathLike

CaseSource: TypeAlias = Case | Mapping[str, Any] | PathLike
SampleSource: TypeAlias = Sample | Mapping[str, Any] | PathLike | None


def load_case(source: CaseSource, overrides: Mapping[str, object] | None = None) -> Case:
    """Read a case from a JSON file, a dict or another case, and check it.

    `overrides` maps dotted paths to new values: `{"product.ramp_minutes": 2}`.
    Raises `InputError` with every fault found.
    """
    raw, name, faults = _raw(source)
    if isinstance(raw, dict):
        raw.pop("$schema", None)
    for path, value in (overrides or {}).items():
        apply_override(raw, path, value)
    version = raw.get("format_version") if isinstance(raw, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        message = f"{version} is newer than this vppgen reads ({FORMAT_VERSION}); upgrade vppgen"
        raise InputError([Fault(message, field="format_version")], name)
    case: Case = parse(Case, raw, faults)
    faults += rule_faults(case)
    if faults:
        raise InputError(faults, name)
    return case


def load_sample(source: SampleSource, case: Case) -> Sample:
    raw, name, faults = _raw({} if source is None else source)
    sample: Sample = parse(Sample, raw, faults)
    known = {session.id for session in case.ev_sessions}
    for session in vars(sample).get("absent_ev_sessions", ()):
        if session not in known:
            message = f"the case has no EV session '{session}'" + suggestion(session, sorted(known))
            faults.append(Fault(message, field="absent_ev_sessions"))
    if faults:
        raise InputError(faults, name or "the sample")
    return sample


def case_json(case: Case) -> str:
    """One spelling per case. Defaults are left out, so that new fields do not change it."""
    content = case.model_dump(mode="json", exclude_defaults=True)
    return json.dumps(content, sort_keys=True, separators=(",", ":"))


def case_hash(case: Case) -> str:
    return hashlib.sha256(case_json(case).encode()).hexdigest()


def table_counts(case: Case) -> dict[str, int]:
    grid = {table: len(getattr(case.network, table, ())) for table in ("buses", "branches")}
    return grid | {table: len(getattr(case, table)) for table in ("loads", *DEVICE_TABLES)}


def _raw(source: CaseSource | Sample) -> tuple[Any, str | None, list[Fault]]:
    """The source as plain data of our own, its name for messages, and faults in its syntax."""
    if isinstance(source, Case | Sample):
        return source.model_dump(mode="json", warnings=False), None, []
    if isinstance(source, Mapping):
        return copy.deepcopy(dict(source)), None, []
    faults: list[Fault] = []
    return _read_json(Path(source), faults), str(source), faults


def _read_json(path: Path, faults: list[Fault]) -> Any:
    def note_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content = dict(pairs)
        if len(content) < len(pairs):
            owner = f" in the row with id '{content['id']}'" if "id" in content else ""
            for key, count in Counter(key for key, _ in pairs).items():
                if count > 1:
                    faults.append(Fault(f"duplicate key, given {count} times{owner}", field=key))
        return content

    try:
        # Given bytes, the parser detects UTF-8, -16 and -32, with or without a byte-order mark.
        return json.loads(path.read_bytes(), object_pairs_hook=note_duplicates)
    except OSError as error:
        problem = f"cannot be read: {error.strerror}"
    except json.JSONDecodeError as error:
        problem = f"is not valid JSON: {error.msg} at line {error.lineno}, column {error.colno}"
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        problem = f"is not JSON in UTF-8 or UTF-16 (line {line}); save it as UTF-8"
    except (RecursionError, ValueError):
        problem = "is nested too deeply or holds a number that is too long"
    raise InputError(problem, str(path))
