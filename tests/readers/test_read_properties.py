"""However a study is saved, it reads back exactly."""

import csv
import gzip
import io

import numpy as np
import pytest
from reading import counts, read

from lsvcmm_cli.errors import LsvcmmError
from lsvcmm_cli.readers.containers import numbers

LEVELS = ["WT", "a, b", "x;y", 'say "hi"', "Zürich", "None", "+/-", "two\nlines", "tab\there", "#1", "50%", ""]
ID_FORMS = ["s{}", "{:03}", "10317.{:04}0", "é {}", "PM{}:2008", "a,{}", "{}-b;c"]


def saved(rows, rng, separator):
    text = io.StringIO()
    quoting = [csv.QUOTE_MINIMAL, csv.QUOTE_ALL][rng.integers(2)]
    for row in rows:
        csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\n").writerow(row)
    content = ["", "A title\n\n", "# a comment\n"][rng.integers(3)] + text.getvalue() + "\n" * rng.integers(3)
    content = content.replace("\n", ["\n", "\r\n", "\r"][rng.integers(3)])
    data = content.encode(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"][rng.integers(5)])
    return gzip.compress(data) if rng.integers(2) else data


@pytest.mark.parametrize("seed", range(200))
def test_a_study_survives_any_dialect_and_order(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(numbers, "_CHUNK_CELLS", 20)
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 9, size=2)
    samples = [ID_FORMS[seed % len(ID_FORMS)].format(number) for number in rng.permutation(shape[1])]
    features = [f"OTU {number}" for number in rng.permutation(shape[0])]
    values = [rng.poisson(900, shape), rng.poisson(9, shape) * 1.0, rng.lognormal(0, 20, shape)][seed % 3]
    values = (values * (rng.random(shape) < 0.7)).tolist()
    separator = "\t,;"[rng.integers(3)]
    mark = "," if separator == ";" and rng.integers(2) else "."
    table = [[["", "id", "#OTU ID"][rng.integers(3)], *samples]]
    table += [[name, *(repr(x).replace(".", mark) for x in row)] for name, row in zip(features, values, strict=True)]
    if rng.integers(2):
        table = list(zip(*table, strict=True))

    columns = {"library": samples, "week": [str(week) for week in rng.integers(50, 60, len(samples))]}
    columns |= {name: [LEVELS[at] for at in rng.integers(len(LEVELS), size=len(samples))] for name in ("diet", "a b")}
    order = rng.permutation(list(columns))
    sheet = [order, *([columns[name][row] for name in order] for row in rng.permutation(len(samples)))]

    inputs, _ = read(tmp_path, saved(table, rng, separator), saved(sheet, rng, "\t,;"[rng.integers(3)]))
    assert counts(inputs.table) == {
        f: dict(zip(samples, v, strict=True)) for f, v in zip(features, values, strict=True)
    }
    assert inputs.metadata.cells.loc[samples].to_dict("list") == columns


def test_damage_never_escapes_as_another_exception(tmp_path):
    rng = np.random.default_rng(0)
    files = {
        "table": b'# x\n#OTU ID\ts1\ts2\ttaxonomy\nk__A|p__B\t1.0\t2\tk__B; p__F\n"k__A"\t3\t4\tk__B\n',
        "metadata": b'sample,group\n#q2:types,categorical\ns1,"WT"\ns2,KO\n',
        "taxonomy": b"id\tTaxon\nk__A|p__B\tk__B;p__F\nk__A\tk__B\n",
    }
    for _ in range(1500):
        role = rng.choice(list(files))
        data = bytearray(files[role])
        for _ in range(rng.integers(1, 4)):
            start = rng.integers(len(data) + 1)
            data[start : start + rng.choice([0, 1, 5, 99])] = bytes(rng.choice(list(b'\t\n",;#.\0\xff 1|'), 1).tolist())
        try:
            table = read(tmp_path, **files | {role: bytes(data)})[0].table
        except LsvcmmError:
            continue
        assert table.values.shape == (len(table.features), len(table.samples))
