"""An input's bytes: read once, checksummed, and unpacked within a limit."""

import bz2
import gzip
import hashlib
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from lsvcmm_cli.errors import DataError

MOST_UNPACKED_BYTES = 2 * 2**30
_BLOCK_BYTES = 2**24
_COMPRESSIONS: dict[tuple[bytes, ...], Callable[[io.BytesIO], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\0",): lzma.open,
}
_FOREIGN = {
    (b"\xd0\xcf\x11\xe0",): "an old (.xls) or password-protected Excel workbook. Save it as plain .xlsx or CSV",
    (b"X\n\0\0", b"RDX2", b"RDX3"): "an R data file. Export it with write.table(x, sep = '\\t')",
    (b"PAR1", b"ARROW1"): "a Parquet or Arrow file. Export it as TSV",
    (b"%PDF",): "a PDF. Export the data as TSV",
    (b"\x28\xb5\x2f\xfd",): "compressed with zstd. Unpack it first",
    (b"version https://git-lfs",): "a Git LFS pointer. Fetch the data with 'git lfs pull'",
    (b"<!DOCTYPE", b"<!doctype", b"<html", b"<?xml"): "a web page or XML. Download the raw file, or export it as TSV",
}
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError)


@dataclass(frozen=True)
class Source:
    """`data` is unpacked; `checksum` is of the file as given."""

    name: str
    data: bytes
    checksum: str

    @property
    def is_zip(self) -> bool:
        return self.data.startswith((b"PK\3\4", b"PK\5\6"))


def load(path: str | os.PathLike[str]) -> Source:
    name = os.fspath(path)
    try:
        with open(path, "rb") as file:
            data = file.read()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {name}: {cause}. Check the path and its permissions.") from None
    checksum = hashlib.sha256(data).hexdigest()
    for signatures, opener in _COMPRESSIONS.items():
        if data.startswith(signatures):
            data = _unpacked(opener(io.BytesIO(data)), name)
    if not data or data.isspace():
        raise DataError(f"{name} is empty. Check the step that wrote it; a pipe can be read only once.")
    for signatures, description in _FOREIGN.items():
        if data[:100].lstrip().startswith(signatures):
            raise DataError(f"{name} is {description}.")
    return Source(name, data, checksum)


def zip_members(source: Source) -> list[str]:
    """The files of a zip archive, which is refused if it unpacks past the limit."""
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            members = archive.infolist()
    except _ZIP_ERRORS as error:
        raise damaged(source.name, error) from None
    # zipfile stops at each member's declared size, so the sum is a true bound.
    if sum(member.file_size for member in members) > MOST_UNPACKED_BYTES:
        raise _too_large(source.name)
    return [member.filename for member in members if not member.is_dir()]


def zip_member(source: Source, member: str) -> Source:
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            return Source(source.name, _unpacked(archive.open(member), source.name), source.checksum)
    except (*_ZIP_ERRORS, KeyError) as error:
        raise damaged(source.name, error) from None


def damaged(name: str, cause: object) -> DataError:
    return DataError(f"{name} is truncated or damaged ({cause}). Copy or export it again.")


def _unpacked(stream: Any, name: str) -> bytes:
    unpacked = io.BytesIO()
    try:
        with stream:
            while block := stream.read(_BLOCK_BYTES):
                unpacked.write(block)
                if unpacked.tell() > MOST_UNPACKED_BYTES:
                    raise _too_large(name)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise damaged(name, error) from None
    return unpacked.getvalue()


def _too_large(name: str) -> DataError:
    return DataError(
        f"{name} unpacks to more than the limit of {MOST_UNPACKED_BYTES / 2**30:g} GiB. "
        "If it really is that large, unpack it first, or convert it to BIOM."
    )
