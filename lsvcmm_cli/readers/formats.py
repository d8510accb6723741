"""Tell an input's format from its content."""

import os
import re
from dataclasses import replace
from typing import TypeAlias

import pandas as pd

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.readers.containers.delimited import read_delimited
from lsvcmm_cli.readers.containers.r_objects import SIGNATURES
from lsvcmm_cli.readers.containers.rows import Document, uncalculated_error
from lsvcmm_cli.readers.containers.source import Source, load, zip_members
from lsvcmm_cli.readers.containers.text import decode
from lsvcmm_cli.readers.containers.workbook import is_workbook, read_workbook
from lsvcmm_cli.readers.producers import biom, qiime2, r_session
from lsvcmm_cli.readers.profile import Profile

_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{])')

Content: TypeAlias = Profile | Document | pd.DataFrame


def read_file(
    path: str | os.PathLike[str], settings: Settings, log: Log, *, is_metadata: bool = False
) -> tuple[Content, str]:
    """A table that states its own axes, rows of cells, or R's matrix or data frame, and the file's checksum."""
    source = load(path)
    content = _content(
        source.seekable() if source.is_zip else source, settings, settings.sheet if is_metadata else None, log
    )
    if isinstance(content, Document):
        if not content.head:
            raise DataError(f"{source.name} is empty. Check the step that wrote it.")
        if content.uncalculated and not is_metadata:
            raise uncalculated_error(content.uncalculated, source.name)
    return content, source.checksum


def _content(source: Source, settings: Settings, sheet_name: str | None, log: Log) -> Content:
    members = zip_members(source) if source.is_zip else []
    if is_workbook(source, members):
        return read_workbook(source, members, sheet_name, log)
    if source.is_zip:
        payload, semantic_type = qiime2.archive_content(source, members, settings)
        content = _plain_content(payload, settings, log)
        if semantic_type and isinstance(content, Profile):
            content = replace(content, producer=qiime2.NAME, format=semantic_type)
    else:
        content = _plain_content(source, settings, log)
    if sheet_name is not None:
        log.warn("unused-option", f"--sheet does not apply: {source.name} is not a workbook.")
    return content


def _plain_content(source: Source, settings: Settings, log: Log) -> Content:
    if source.start.startswith(biom.HDF5_SIGNATURE):
        return biom.read_hdf5(source, settings, log)
    if source.start.startswith(SIGNATURES):
        return r_session.content(source, settings, log)
    text = decode(source, settings.encoding, log)
    return biom.read_json(text) if _JSON.match(next(text.blocks(), "")) else read_delimited(text)
