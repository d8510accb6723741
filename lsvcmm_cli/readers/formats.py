"""Tell an input's format from its content."""

import os
import re

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.containers.delimited import read_delimited
from lsvcmm_cli.readers.containers.rows import Document
from lsvcmm_cli.readers.containers.source import load, zip_members
from lsvcmm_cli.readers.containers.text import decode
from lsvcmm_cli.readers.containers.workbook import read_xlsx
from lsvcmm_cli.readers.producers import biom
from lsvcmm_cli.readers.producers.qiime2 import archive_content

_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{])')


def read_file(
    path: str | os.PathLike[str], encoding: str | None, log: Log, sheet_name: str | None = None
) -> tuple[FeatureTable | Document, str]:
    """A BIOM table or a document, and the file's checksum."""
    source = load(path)
    members = zip_members(source) if source.is_zip else None
    content: FeatureTable | Document
    if members and "xl/workbook.xml" in members:
        content = read_xlsx(source, sheet_name, log)
    else:
        if members is not None:
            source = archive_content(source, members)
        if sheet_name is not None:
            log.warn("unused-option", f"--sheet does not apply: {source.name} is not a workbook.")
        if source.data.startswith(biom.HDF5_SIGNATURE):
            return biom.read_hdf5(source), source.checksum
        text = decode(source, encoding, log)
        content = biom.read_json(text, source.name) if _JSON.match(text) else read_delimited(text, source.name)
    if isinstance(content, Document) and not content.rows:
        raise DataError(f"{source.name} is empty. Check the step that wrote it.")
    return content, source.checksum
