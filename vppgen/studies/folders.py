"""Open the folder of a run or a day, unless it is unfinished or its files disagree."""

import json
from contextlib import suppress
from pathlib import Path

from vppgen.errors import InputError
from vppgen.files import OVERTAKEN, RESULTS, PathLike, unfinished_results
from vppgen.studies.day_answer import KIND, Day, load_day
from vppgen.studies.run import Study, load_study

_DECISIVE = ("case_hash", "seed", "offer_kw", "offers")


def finished(path: PathLike) -> Study | Day:
    if not (folder := Path(path)).is_dir():
        return _opened(folder)
    for work in unfinished_results(folder):
        if not (work / OVERTAKEN).exists():
            raise InputError(
                "holds an unfinished run, so any results in it are older. Give the same "
                f"`vppgen {work.name.partition('-')[0]}` again to finish it, let another end "
                f"well, or delete {work}",
                str(folder),
            )
    for name in (RESULTS, "summary.json"):
        if not (folder / name).is_file():
            raise InputError(f"holds no finished run: it has no {name}", str(folder))
    study = _opened(folder / RESULTS)
    stored = study.summary()
    with suppress(ValueError, AttributeError):
        stated = json.loads((folder / "summary.json").read_bytes())
        if all(stated.get(key) == stored.get(key) for key in _DECISIVE):
            return study
    raise InputError("holds no finished run: summary.json does not match results.h5", str(folder))


def _opened(file: Path) -> Study | Day:
    from vppgen.formats.hdf5 import kind_of

    return load_day(file) if kind_of(file) == KIND else load_study(file)
