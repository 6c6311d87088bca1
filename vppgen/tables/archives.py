"""Files that are gzipped, or alone in a zip archive."""

import gzip
import io
import zipfile
import zlib
from pathlib import PurePosixPath

from vppgen import limits
from vppgen.tables.sheet import BadFile, limited_read

ZIP_SIGNATURE = b"PK\x03\x04"
_GZIP_SIGNATURE = b"\x1f\x8b"


def unpacked(content: bytes) -> bytes:
    """Any other content stays as it is, and so does a workbook."""
    try:
        if content.startswith(_GZIP_SIGNATURE):
            # Its size is measured first, with nothing kept.
            _check_size(gzip.GzipFile(fileobj=io.BytesIO(content)).seek(limits.FILE_BYTES + 1))
            return gzip.decompress(content)
        if content.startswith(ZIP_SIGNATURE) and zipfile.is_zipfile(io.BytesIO(content)):
            return _only_member(zipfile.ZipFile(io.BytesIO(content))) or content
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise BadFile(f"cannot be unpacked: {error}") from None
    return content


def _check_size(size_bytes: int) -> None:
    if size_bytes > limits.FILE_BYTES:
        raise BadFile(f"unpacks to more than the limit of {limits.FILE_BYTES // 10**6} MB")


def _only_member(archive: zipfile.ZipFile) -> bytes | None:
    names = archive.namelist()
    if {"[Content_Types].xml", "mimetype"} & set(names) or any(
        own.startswith("xl/") for own in names
    ):
        return None
    # macOS adds hidden files of its own.
    names = [own for own in names if own[-1:] != "/" and PurePosixPath(own).name[:1] != "."]
    if len(names) != 1:
        raise BadFile(f"holds {len(names)} files, not one; unpack it: {', '.join(names[:5])}")
    _check_size(archive.getinfo(names[0]).file_size)
    with archive.open(names[0]) as member:
        return limited_read(member) or b"\n"
