"""QIIME 2 artifacts, which are zip archives with the data under UUID/data/."""

import re

from lsvcmm_cli.errors import DataError, listing
from lsvcmm_cli.readers.containers.source import Source, zip_member

_PAYLOAD = re.compile(r"[^/]+/data/(feature-table\.biom|taxonomy\.tsv|metadata\.tsv)")


def archive_content(source: Source, members: list[str]) -> Source:
    """The table, taxonomy or metadata in an artifact, or the only file in a plain zip."""
    files = [member for member in members if not member.startswith("__MACOSX/")]
    payloads = [member for member in files if _PAYLOAD.fullmatch(member)] or files
    if len(payloads) == 1:
        return zip_member(source, payloads[0])
    for member in files:
        if re.fullmatch(r"[^/]+/metadata\.yaml", member):
            kind = re.search(r"(?m)^type: *(.*)", zip_member(source, member).data.decode(errors="replace"))
            raise DataError(
                f"{source.name} is a QIIME 2 archive of type {kind[1] if kind else 'unknown'}. "
                "Give a FeatureTable as the table, and FeatureData[Taxonomy] to --taxonomy."
            )
    raise DataError(
        f"{source.name} is an archive of {listing(files) or 'nothing'}, and neither .qza nor .xlsx. "
        "Unpack it, or save it as TSV."
    )
