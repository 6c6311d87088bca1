"""What a sample must keep to, given its case."""

from collections.abc import Iterator

from vppgen.case.fields import Case, ids_of, profile_names
from vppgen.case.parsing import suggestion
from vppgen.case.timeline import Timeline
from vppgen.case.uncertainty import ERROR_KINDS, AbsenceKind, Sample, kinds_of
from vppgen.errors import Fault

_MOST_SUGGESTIONS = 30


def sample_faults(sample: Sample, case: Case) -> Iterator[Fault]:
    """Fields that could not be read are left alone."""
    given, timeline = vars(sample), Timeline.of(case)
    for kind, about in ERROR_KINDS.items():
        if isinstance(about, AbsenceKind):
            for message in _absence_faults(given.get(about.sample_field, ()), kind, about, case):
                yield Fault(message, field=about.sample_field)
        elif isinstance(given.get(kind), tuple):
            try:
                timeline.values(given[kind])
            except ValueError as error:
                yield Fault(str(error), field=kind)
    if given.get("fleet_day") and not case.fleets:
        yield Fault("needs fleets in the case", field="fleet_day")
    for name, values in given.get("profiles", {}).items():
        try:
            _check_profile(name, values, timeline)
        except ValueError as error:
            yield Fault(str(error), "profiles", field=name)


def _absence_faults(
    names: tuple[str, ...], kind: str, about: AbsenceKind, case: Case
) -> Iterator[str]:
    if names and kind not in kinds_of(case.uncertainty):
        yield f"needs uncertainty.{kind} in the case, without which the matrix has no rows for it"
    known = set(ids_of(case, about.table))
    for at, name in enumerate(name for name in names if name not in known):
        hint = suggestion(name, sorted(known)) if at < _MOST_SUGGESTIONS else ""
        yield f"the case has no {about.noun} '{name}'{hint}"


def _check_profile(name: str, values: tuple[float | None, ...] | None, timeline: Timeline) -> None:
    case = timeline.case
    if name not in (known := profile_names(case)):
        raise ValueError("the case has no such profile" + suggestion(name, sorted(known)))
    if values is None:
        return
    actual = timeline.values(values)
    if name in (own.tariff_per_mwh for own in (case.market, *case.meters) if own):
        pairs = zip(actual, timeline.values(name), strict=True)
        if any(tariff < 0 or (tariff > 0 and not forecast) for tariff, forecast in pairs):
            raise ValueError(
                "is a tariff, which must not be negative, nor above 0 where its forecast is 0"
            )
