"""Open a table file of any kind, which its content tells."""

from pathlib import Path

from vppgen.tables.archives import ZIP_SIGNATURE, unpacked
from vppgen.tables.sheet import BadFile, Sheet, read_bytes
from vppgen.tables.text import text_sheet

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"


def is_hdf5(path: Path) -> bool:
    # MATLAB puts a header of its own first. A pipe cannot be looked into twice.
    return path.suffix.lower() in (".h5", ".hdf5", ".mat") or (
        path.is_file() and read_bytes(path, start_only=True) == HDF5_SIGNATURE
    )


def read_sheet(
    path: Path,
    wanted: str,
    sheet: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Sheet:
    """Of several sheets or datasets, `sheet` chooses one; else the one called `wanted` serves."""
    if path.exists() and not path.is_file():
        raise BadFile("is not a file")
    if is_hdf5(path):
        from vppgen.tables.hdf5 import hdf5_sheet

        found = hdf5_sheet(path, wanted, sheet)
    elif (content := unpacked(read_bytes(path))).startswith(ZIP_SIGNATURE):
        from vppgen.tables.excel import excel_sheet

        found = excel_sheet(content, wanted, sheet)
    elif content.startswith(_OLD_EXCEL_SIGNATURE):
        raise BadFile("is an old or encrypted Excel file; save it as .xlsx or CSV")
    else:
        found = text_sheet(content, delimiter, encoding)
    if not found.rows:
        raise BadFile("is empty")
    return found
