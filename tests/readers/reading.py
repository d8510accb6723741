"""A small study, and shorthands for reading it in other forms."""

import io
import zipfile
from pathlib import Path

import biom
import h5py
import numpy as np
import openpyxl
from support import plan_of

from lsvcmm_cli.log import Log
from lsvcmm_cli.readers import read_inputs

TABLE = "id\ts1\ts2\ts3\nA\t1\t0\t1200\nB\t4\t5\t6\n"
COUNTS = {"A": {"s1": 1, "s2": 0, "s3": 1200}, "B": {"s1": 4, "s2": 5, "s3": 6}}
METADATA = "sample\tgroup\tweek\ns1\tWT\t0\ns2\tKO\t4\ns3\tKO\t8\n"
CELLS = {"group": {"s1": "WT", "s2": "KO", "s3": "KO"}, "week": {"s1": "0", "s2": "4", "s3": "8"}}


def written(folder, name, content):
    if not isinstance(content, str | bytes):
        return content
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def read(folder, table=TABLE, metadata=METADATA, taxonomy=None, **settings):
    """The inputs and the log. Text and bytes are first written to files with no extension."""
    taxonomy, log = written(folder, "lineages", taxonomy), Log()
    if isinstance(taxonomy, Path):
        settings["taxonomy"], taxonomy = taxonomy, None
    return read_inputs(
        written(folder, "counts", table), written(folder, "sheet", metadata), plan_of(**settings).reading, log, taxonomy
    ), log


def counts(table):
    rows = zip(table.features, table.values.toarray().tolist(), strict=True)
    return {feature: dict(zip(table.samples, row, strict=True)) for feature, row in rows}


def cells(inputs):
    return inputs.metadata.cells[["group", "week"]].to_dict()


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(sheets, edit=lambda book: None):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    edit(book)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def hdf5(table):
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        table.to_hdf5(file, "test")
    return buffer.getvalue()


def biom_table():
    lineages = [{"taxonomy": ["Bacteria", "", "Bacilli"]}, {"taxonomy": ["Archaea", "E", "M"]}]
    return biom.Table(np.array([[1, 0, 1200], [4, 5, 6]]), ["A", "B"], ["s1", "s2", "s3"], lineages)
