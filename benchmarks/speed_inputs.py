"""The inputs that the speed benchmark writes for itself. Each study has ten visits a subject."""

import biom
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

VISITS = 10
FORMULA = ("--formula", "~ group + sex")


def simulated(folder, write_table, features, subjects):
    """The arguments that fit a study, which is written only if the folder does not have it yet."""
    stem = folder / f"{write_table.__name__}_{features}_{subjects}"
    table, metadata = stem.with_suffix(".table"), stem.with_suffix(".tsv")
    if not metadata.exists():
        rng = np.random.default_rng(0)
        subject, week = np.divmod(np.arange(subjects * VISITS), VISITS)
        group, sex = rng.permutation(subjects)[subject] % 2, rng.permutation(subjects)[subject] % 2
        ids = pd.Index([f"S{index}" for index in range(len(subject))], name="sample")
        samples = pd.DataFrame({"subject": subject, "week": week, "group": group, "sex": sex}, ids)
        write_table(table, features, samples, rng)
        samples.to_csv(metadata, sep="\t")
    return table, metadata, *FORMULA


def counts_around(levels, samples, rng):
    """A row of counts for each log mean. One feature in twenty differs between the groups, late."""
    subject = samples["subject"].to_numpy()
    logs = levels[:, None] + rng.normal(size=(len(levels), subject.max() + 1))[:, subject]
    logs += rng.normal(size=logs.shape)
    logs[::20] += 1.5 * (samples["group"] * (samples["week"] > 4)).to_numpy()
    return rng.poisson(np.exp(logs))


def in_blocks(levels):
    return np.split(levels, range(500, len(levels), 500))


def dense_tsv(path, features, samples, rng):
    """Every feature passes the prevalence filter."""
    with path.open("w") as file:
        file.write("\t".join(["feature", *samples.index]) + "\n")
        blocks = in_blocks(rng.normal(0, 1.5, features).clip(-3, None))
        for index, row in enumerate(row for levels in blocks for row in counts_around(levels, samples, rng)):
            file.write(f"F{index}\t" + "\t".join(map(str, row.tolist())) + "\n")


def sparse_biom(path, features, samples, rng):
    """One feature in twenty is common, and passes the filter. The others are each in about 0.3% of the samples."""
    common = features // 20
    blocks = [sparse.csr_array(counts_around(own, samples, rng)) for own in in_blocks(rng.uniform(-3.4, -2.6, common))]
    shape = (features - common, len(samples))
    cells = tuple(rng.integers(size, size=round(0.003 * shape[0] * shape[1])) for size in shape)
    rare = sparse.csr_array((rng.geometric(0.3, len(cells[0])), cells), shape)
    counts = sparse.vstack([*blocks, rare], format="csr")[rng.permutation(features)].astype(float)

    table = biom.Table(sparse.csr_matrix(counts), [f"F{index}" for index in range(features)], list(samples.index))
    with h5py.File(path, "w") as file:
        table.to_hdf5(file, "simulated", compress=False)


def random_tree(folder, features):
    """Newick, for the features of a simulated study."""
    rng, clades = np.random.default_rng(0), [f"F{index}" for index in range(features)]
    while len(clades) > 1:
        pair = [f"{clades.pop(rng.integers(len(clades)))}:{rng.exponential():.3f}" for _ in range(2)]
        clades.append(f"({','.join(pair)})")
    (path := folder / f"tree_{features}.nwk").write_text(clades[0] + ";")
    return path


def ladder_tree(folder, features):
    """Newick in which every inner node has one tip, so that the tree is as deep as it can be."""
    (path := folder / f"ladder_{features}.nwk").write_text(
        "(" * (features - 1) + "F0:1" + "".join(f",F{index}:1):0.1" for index in range(1, features)) + ";"
    )
    return path


def sheets_of(metadata, count):
    """The sheet's rows, in that many files."""
    header, *rows = metadata.read_text().splitlines(keepends=True)
    for index, part in enumerate(np.array_split(rows, min(count, len(rows)))):
        (path := metadata.with_suffix(f".{index}.tsv")).write_text(header + "".join(part))
        yield path


def for_r(table, metadata, column, features, path):
    """Write Tomkovich's samples with `features` of its analysed OTUs, evenly spread, and give how many it has in all.

    The columns are subject, time, group (from `column`) and reads; then each OTU's counts as count_*, and its
    CLR as clr_*.
    """
    counts = pd.read_csv(table, sep="\t", index_col="Group").drop(columns=["label", "numOtus"])
    samples = pd.read_csv(metadata, sep="\t", index_col=0)[["mouse_id", "day", column]].dropna()
    samples = samples[samples.index.isin(counts.index)].set_axis(["subject", "time", "group"], axis=1)
    samples["group"] = column + samples["group"].astype(str)
    counts = counts.loc[samples.index]
    samples["reads"] = counts.sum(axis=1)
    counts = counts.loc[:, (counts > 0).mean() >= 0.05]
    logs = np.log(counts + 0.5)
    clr = logs.sub(logs.mean(axis=1), axis=0)
    chosen = counts.columns[np.linspace(0, counts.shape[1] - 1, features).astype(int)]
    columns = [samples, counts[chosen].add_prefix("count_"), clr[chosen].add_prefix("clr_")]
    pd.concat(columns, axis=1).to_csv(path, sep="\t", index_label="sample")
    return counts.shape[1]


def with_measurements(metadata, count):
    """The sheet with that many columns of noise, each with a tenth of its cells empty."""
    sheet, rng = pd.read_csv(metadata, sep="\t", index_col=0), np.random.default_rng(0)
    values = np.where(rng.random((len(sheet), count)) < 0.1, np.nan, rng.normal(size=(len(sheet), count)))
    path = metadata.with_name(f"{metadata.stem}_{count}_measurements.tsv")
    sheet.join(pd.DataFrame(values, sheet.index).add_prefix("host")).to_csv(path, sep="\t")
    return path
