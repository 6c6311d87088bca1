"""The example cases that ship with vppgen."""

import shutil
from pathlib import Path

from vppgen.errors import InputError
from vppgen.files import listed, shipped, staged


def write_example(name: str, folder: Path) -> Path:
    """Copy an example to `folder/case.json`, with the files that go with it."""
    examples = shipped("examples")
    copies = {"case.json": examples / f"{name}.json"}
    beside = (examples / f"{name}.csv", examples / f"{name}-credit.md")
    copies |= {file.name: file for file in beside if file.exists()}
    with staged(folder) as scratch:
        for file, source in copies.items():
            shutil.copyfile(source, scratch / file)
        if name == "history":
            from vppgen.case.synthetic import synthetic_files
            from vppgen.case.writing import write_csv

            for file, rows in synthetic_files().items():
                write_csv(scratch / file, rows)
        for path in listed(scratch, folder):
            if path.exists():
                raise InputError(f"{path} exists already; choose another folder")
    return folder / "case.json"
