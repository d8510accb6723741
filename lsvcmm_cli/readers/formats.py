"""Tell an input's format from its content."""

import os
import re
from dataclasses import replace

from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    ReadingPlan,
)
from lsvcmm_cli.readers.containers.delimited import read_delimited
from lsvcmm_cli.readers.containers.parts import OBJECT, SHEET, Holder
from lsvcmm_cli.readers.containers.r_objects import SIGNATURES
from lsvcmm_cli.readers.containers.rows import Document
from lsvcmm_cli.readers.containers.source import Source, empty_error, load, zip_members
from lsvcmm_cli.readers.containers.text import decode
from lsvcmm_cli.readers.containers.workbook import is_workbook, sheets_of
from lsvcmm_cli.readers.producers import biom, qiime2, r_session
from lsvcmm_cli.readers.profile import Profile

_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{])')


def read_file(path: str | os.PathLike[str], reading: ReadingPlan, log: Log) -> Holder:
    """Each part is a table that states its own axes, rows of cells, or R's matrix or data frame."""
    source, semantic_type = load(path), ""
    source = source.seekable() if source.is_zip else source
    members = zip_members(source) if source.is_zip else []
    if is_workbook(source, members):
        return Holder(source.name, source.checksum, sheets_of(source, members), SHEET)
    if source.is_zip:
        source, semantic_type = qiime2.archive_content(source, members, reading)
    if source.start.startswith(SIGNATURES):
        return Holder(source.name, source.checksum, r_session.parts(source, reading, log), OBJECT)
    content = _content(source, reading, log)
    if isinstance(content, Document) and not content.head:
        raise empty_error(source.name)
    if semantic_type and isinstance(content, Profile):
        content = replace(content, producer=qiime2.NAME, format=semantic_type)
    return Holder.of(content, source.name, source.checksum)


def _content(source: Source, reading: ReadingPlan, log: Log) -> Profile | Document:
    if source.start.startswith(biom.HDF5_SIGNATURE):
        return biom.read_hdf5(source, reading, log)
    text = decode(source, reading.encoding, log)
    return biom.read_json(text) if _JSON.match(next(text.blocks(), "")) else read_delimited(text)
