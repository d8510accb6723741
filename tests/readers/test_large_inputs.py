"""What a large input may cost: memory, imports, and the limit on unpacking."""

import gzip
import subprocess
import sys
import tracemalloc

import biom
import numpy as np
import pandas as pd
import pytest
from reading import hdf5, read
from scipy import sparse
from support import EXAMPLE

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.readers import recognition
from lsvcmm_cli.readers.containers import columns, delimited, numbers, source


def sheet(samples):
    return pd.DataFrame({"x": "a"}, samples)


def peak_of(action):
    tracemalloc.start()
    try:
        return action(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("turned", [False, True])
def test_a_long_text_is_never_held_beside_its_matrix(tmp_path, monkeypatch, turned):
    for module, limit in ((delimited, "_HELD_CHARACTERS"), (source, "_HELD_BYTES"), (columns, "_MOST_COPIED_CELLS")):
        monkeypatch.setattr(module, limit, 0)
    monkeypatch.setattr(numbers, "_CHUNK_CELLS", 10_000)
    frame = pd.DataFrame(np.random.default_rng(0).integers(10**5, size=(1500, 800))).add_prefix("s")
    frame = frame.add_prefix("f", axis=0)
    (frame.T if turned else frame).to_csv(tmp_path / "table", sep="\t")
    table, peak = peak_of(lambda: read(tmp_path, tmp_path / "table", sheet(frame.columns))[0].table)
    assert np.array_equal(table.values.toarray(), frame)
    assert peak < 1.45 * 12 * frame.size


def test_sparse_biom_is_never_made_dense(tmp_path):
    features, samples = [f"f{at}" for at in range(20_000)], [f"s{at}" for at in range(5000)]
    cells = tuple(np.random.default_rng(0).integers(len(ids), size=50_000) for ids in (features, samples))
    values = sparse.csr_matrix((np.full(50_000, 3.0), cells), (len(features), len(samples)))
    content = hdf5(biom.Table(values, features, samples))
    table, peak = peak_of(lambda: read(tmp_path, content, sheet(samples))[0].table)
    assert table.values.sum() == 150_000
    assert peak < len(features) * len(samples) / 2


def test_a_small_gzip_of_countless_rows_is_refused_before_they_are_kept(tmp_path):
    packed = gzip.compress(b"id\ts1\n") + gzip.compress(b"a\t1\n" * 10**6) * 300

    def refuse():
        with pytest.raises(DataError, match="limit of 10,000,000 lines"):
            read(tmp_path, packed)

    assert peak_of(refuse)[1] < 20e6


@pytest.mark.parametrize(
    ("piece", "limit"), [(b"a\t1\n", "lines that repeat"), (b"\n", "lines that repeat"), (b"\t1", "cells in a line")]
)
def test_a_small_gzip_of_filler_is_refused_before_it_is_parsed(tmp_path, piece, limit):
    with pytest.raises(DataError, match=limit):
        read(tmp_path, gzip.compress(b"id\ts1\n" + piece * 6_000_000, 1))


def test_the_top_of_a_very_long_table_refuses_it_only_if_it_must(tmp_path, monkeypatch):
    monkeypatch.setattr(recognition, "_MANY_LINES", 5)
    monkeypatch.setattr(recognition, "_TOP_ROWS", 4)
    with pytest.raises(DataError, match="no sample IDs in common"):
        read(tmp_path, "id\tp\tq\n" + "".join(f"f{at}\t1\t2\n" for at in range(9)))
    rows = "".join(f"f{at}\t{sample}\t{at}\n" for sample in ("blank", "s1") for at in range(5))
    assert read(tmp_path, "gene\tsample\trpk\n" + rows)[0].table.samples == ["blank", "s1"]


@pytest.mark.slow
@pytest.mark.parametrize(("table", "needed"), [(EXAMPLE[0], ["h5py"]), (EXAMPLE[1], [])])
def test_a_formats_library_is_imported_only_for_that_format(table, needed):
    script = (
        "import sys; from lsvcmm_cli.readers.formats import Log, read_file;"
        "from lsvcmm_cli.options.resolve import Settings, resolve;"
        "read_file(sys.argv[1], resolve(Settings()).reading, Log());"
        "print(*sorted({'biom', 'h5py', 'openpyxl', 'python_calamine', 'skbio'} & {*sys.modules}))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, table], text=True).split() == needed
