"""Bytes to text, and any cell to trimmed text."""

import codecs
import re
import unicodedata
from datetime import datetime, time

import numpy as np

from lsvcmm_cli.errors import DataError, UsageError
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.containers.source import Source, damaged

_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_CONTROL = re.compile("[\0-\x08\x0e-\x19]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_ODD_SPACE = re.compile("[\xa0\u2007\u2009\u202f]")
_UNDECODED = re.compile("[\udc80-\udcff]")


def decode(source: Source, encoding: str | None, log: Log) -> str:
    if encoding:
        try:
            "a".encode(encoding)
        except (LookupError, ValueError):
            raise UsageError(f"--encoding cannot be {encoding!r}: give a name such as cp1252 or gbk.") from None
    try:
        text = source.data.decode(_unicode_encoding(source.data))
    except UnicodeDecodeError as error:
        if error.encoding != "utf-8":
            raise damaged(source.name, f"its {error.encoding} text is invalid at byte {error.start:,}") from None
        text = _from_code_page(source, encoding, log)
    if "\0" in text:
        text = re.sub('(?<!\0)\0{1,255}(?=[\t,;"\r\n]|$)', "", text)  # the padding of fixed-width exports
    if "\0" in text or "\1" in text or _CONTROL.search(text, 0, 4096):
        raise DataError(f"{source.name} is a damaged or unknown binary file. Give BIOM, .qza, TSV, CSV or .xlsx.")
    return text.removeprefix("\ufeff").removesuffix("\x1a")


def trimmed(text: str) -> str:
    """Text that looks the same is the same: one form of each accent and space, and no padding."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", _INVISIBLE.sub("", text)))
    return text.strip()


def as_text(value: object) -> str:
    """A typed cell as it would be typed: 3.0 is '3', and a date is ISO."""
    if value is None:
        return ""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    elif isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    elif isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() and not value.tzinfo else value.isoformat()
    return trimmed(str(value))


def _unicode_encoding(data: bytes) -> str:
    for marks, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(marks):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]
    if 2 * odd.count(0) > len(odd) and not even.count(0):
        return "utf-16-le"
    if 2 * even.count(0) > len(even) and not odd.count(0):
        return "utf-16-be"
    return "utf-8"


def _from_code_page(source: Source, encoding: str | None, log: Log) -> str:
    if encoding:
        try:
            return source.data.decode(encoding)
        except UnicodeError as error:
            raise DataError(
                f"{source.name} is not {encoding} text ({error}). Give another --encoding, or save it as UTF-8."
            ) from None
    # Byte by byte, so that a UTF-8 file with one pasted Windows letter keeps its other letters.
    escaped = source.data.decode(errors="surrogateescape")
    text = _UNDECODED.sub(_windows_letter, escaped)
    first = next(_UNDECODED.finditer(escaped)).start()
    log.warn(
        "encoding",
        f"{source.name} is not UTF-8, and was read as Windows-1252, as in {text[max(first - 12, 0) : first + 12]!r}. "
        "If that looks wrong, give --encoding, such as cp1251, cp932 or gbk.",
    )
    return text


def _windows_letter(match: re.Match[str]) -> str:
    byte = ord(match[0]) - 0xDC00
    return bytes([byte]).decode("cp1252", errors="ignore") or chr(byte)
