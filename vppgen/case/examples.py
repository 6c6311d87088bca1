"""The example cases that ship with vppgen."""

import shutil
from pathlib import Path

from vppgen.errors import InputError
from vppgen.files import shipped, staged


def write_example(name: str, folder: Path) -> Path:
    """Copy an example to `folder/case.json`, with its spreadsheet and its credit, if any."""
    examples = shipped("examples")
    copies = {"case.json": examples / f"{name}.json"}
    beside = (examples / f"{name}.csv", examples / f"{name}-credit.md")
    copies |= {file.name: file for file in beside if file.exists()}
    with staged(folder) as scratch:
        for file, source in copies.items():
            if (folder / file).exists():
                raise InputError(f"{folder / file} exists already; choose another folder")
            shutil.copyfile(source, scratch / file)
    return folder / "case.json"
