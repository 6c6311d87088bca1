"""Open the folder of a run or a day, unless it is unfinished or its files disagree."""

import json
from contextlib import suppress
from pathlib import Path

from vppgen.errors import InputError
from vppgen.files import UNFINISHED, PathLike
from vppgen.studies.days.answer import KIND, Day, load_day
from vppgen.studies.study import Study, load_study

_DECISIVE = ("case_hash", "seed", "offer_kw", "offers")


def finished(path: PathLike) -> Study | Day:
    if not (folder := Path(path)).is_dir():
        return _opened(folder)
    for command in ("run", "day"):
        if unfinished := sorted((folder / UNFINISHED).glob(f"{command}-*")):
            raise InputError(
                "holds an unfinished run, so any results in it are older. Give the same "
                f"`vppgen {command}` again to finish it, or delete {unfinished[0]}",
                str(folder),
            )
    for name in ("results.h5", "summary.json"):
        if not (folder / name).is_file():
            raise InputError(f"holds no finished run: it has no {name}", str(folder))
    study = _opened(folder / "results.h5")
    stored = study.summary()
    with suppress(ValueError, AttributeError):
        stated = json.loads((folder / "summary.json").read_bytes())
        if all(stated.get(key) == stored.get(key) for key in _DECISIVE):
            return study
    raise InputError("holds no finished run: summary.json does not match results.h5", str(folder))


def _opened(file: Path) -> Study | Day:
    from vppgen.formats.hdf5 import kind_of

    return load_day(file) if kind_of(file) == KIND else load_study(file)
