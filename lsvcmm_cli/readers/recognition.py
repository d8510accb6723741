"""Find the tool that wrote a table, and let its module read it."""

from dataclasses import replace
from itertools import islice

import numpy as np

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.combined import read_combined, with_samples_in_rows
from lsvcmm_cli.readers.containers import headings
from lsvcmm_cli.readers.containers.columns import Columns, TextColumns
from lsvcmm_cli.readers.containers.numbers import Flaws
from lsvcmm_cli.readers.containers.rows import Document
from lsvcmm_cli.readers.general import SAMPLES_IN_ROWS, NoOverlapError, SwappedError, read_wide
from lsvcmm_cli.readers.long import general_long
from lsvcmm_cli.readers.producers import (
    bracken,
    coverm,
    dada2,
    emu,
    humann,
    kaiju,
    kraken,
    metaphlan,
    mothur,
    motus,
    phyloseq,
    picrust2,
    qiime2,
    sourmash,
    sylph,
    taxpasta,
    usearch,
)
from lsvcmm_cli.readers.profile import Profile, Request

_MANY_LINES, _TOP_ROWS = 1_000_000, 20_000
# Each has NAME, recognises(columns) and read(columns, request). The first that recognises a table reads it.
PRODUCERS = (
    bracken,
    kraken,
    taxpasta,
    kaiju,
    coverm,
    sourmash,
    sylph,
    motus,
    metaphlan,
    humann,
    picrust2,
    emu,
    phyloseq,
    qiime2,
    mothur,
    dada2,
    usearch,
)


def read_profile(content: Profile | Document | Columns, request: Request) -> Profile:
    reading = request.reading
    is_shared = isinstance(content, Document) and mothur.is_shared(content)
    if reading.label and not is_shared and not content.format.startswith("an R "):
        request.log.warn("unused-option", "--label does not apply: the table is no mothur shared file or R object.")
    if isinstance(content, Profile):
        return _oriented(_with_blanks_as_zero(content) if reading.blank_is_zero else content, request)
    if isinstance(content, Document) and content.line_count > _MANY_LINES:
        _refuse_foreign_top(content, request)
    if is_shared:
        request = replace(request, reading=replace(reading, orientation=SAMPLES_IN_ROWS))
    if isinstance(content, Document):
        document = kraken.as_table(mothur.as_table(content, reading.label), request)
        content = TextColumns(document, reading.decimal, request.log, blank_is_zero=reading.blank_is_zero)
    for producer in PRODUCERS:
        if producer.recognises(content):
            profile = producer.read(content, request)
            return replace(profile, producer=profile.producer or producer.NAME)
    return general_long(content, request) or read_wide(content, request)


def read_with_design(content: Profile | Document | Columns, request: Request) -> Profile | None:
    """A table of no known samples, if it holds the design beside the features."""
    reading = request.reading
    if isinstance(content, Profile) or (isinstance(content, Document) and content.line_count > _MANY_LINES):
        return None
    if isinstance(content, Document):
        document = with_samples_in_rows(content, reading.design) or content
        content = TextColumns(document, reading.decimal, request.log, blank_is_zero=reading.blank_is_zero)
    return read_combined(content, request)


def _refuse_foreign_top(document: Document, request: Request) -> None:
    """Rows that each have a new ID, by the million, are features. The top then shows whether any sample is known."""
    top = replace(document, rows=list(islice(document.rows, _TOP_ROWS)), line_count=0)
    try:
        read_profile(top, replace(request, log=Log()))
    except NoOverlapError as error:
        may_be_long = any(headings.key(name) in headings.SAMPLE_ID for row in top.head for name in row.cells()[1:])
        if len(set(error.axes["rows"])) == len(error.axes["rows"]) and not may_be_long:
            raise
    except (DataError, SwappedError):
        return  # the whole may be sound, or have a better message


def _with_blanks_as_zero(profile: Profile) -> Profile:
    """A file of typed numbers holds no words, so each NaN is an empty cell."""
    values = profile.table.values.copy()
    values.data[gaps := np.isnan(values.data)] = 0
    return replace(profile, table=replace(profile.table, values=values), flaws=Flaws(True, int(gaps.sum())))


def _oriented(profile: Profile, request: Request) -> Profile:
    """The file states its axes, but a table converted from samples in rows has them the wrong way round."""
    table, expected = profile.table, request.expected
    is_turned = not expected.overlap(table.samples) and expected.overlap(table.features) > 0.5
    if not is_turned or request.reading.orientation not in (None, SAMPLES_IN_ROWS):
        return profile
    request.log.warn(
        "orientation", f"The observations of {table.source} are the metadata's samples, so it was transposed."
    )
    return Profile(
        FeatureTable(table.values.T.tocsr(), table.samples, table.features, table.source),
        profile.format,
        profile.producer,
        profile.flaws,
    )
