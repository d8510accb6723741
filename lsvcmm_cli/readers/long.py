"""Long tables, with one row for each sample and feature."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from lsvcmm_cli.errors import listing
from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.readers.containers import headings
from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.containers.numbers import BLANKS, Flaws
from lsvcmm_cli.readers.ids import is_counter
from lsvcmm_cli.readers.keyed import keyed_rows_of_columns
from lsvcmm_cli.readers.lineages import found_lineages, lineage_columns, taxonomy_from_columns
from lsvcmm_cli.readers.profile import Profile, Request

VALUES = (
    *("count", "counts", "newestreads", "reads", "readcount", "abundance", "value", "n", "frequency", "freq"),
    *("relativeabundance", "relabundance", "relabund", "proportion", "percent", "percentage"),
)
_NARROW = 4


def general_long(columns: Columns, request: Request) -> Profile | None:
    """The table, if a column repeats the sample IDs and another holds all the values."""
    keys, expected = columns.keys, request.expected
    named = [keys.index(key) for key in VALUES if key in keys]
    if expected.is_met_by(columns.names) or (not named and len(keys) - len(columns.text_positions) >= _NARROW):
        return None
    ids = [position for position, key in enumerate(keys) if key in headings.SAMPLE_ID]
    candidates = columns.several_texts(dict.fromkeys([*ids, *columns.text_positions[:20], 0, min(1, len(keys) - 1)]))
    distinct = {at: set(texts) for at, texts in candidates.items() if 3 * len(set(texts)) <= 2 * len(texts)}
    if expected.id_sets:
        shared = {at: len(expected.widened(found).samples_among(found)) for at, found in distinct.items()}
        most = max(len(expected.samples_among(texts)) for texts in candidates.values())
        ids = sorted((at for at in shared if shared[at] >= max(most, 1)), key=lambda at: -shared[at])
    ids += [at for at, found in distinct.items() if expected.by_pattern and expected.by_pattern(found)]
    if (sample := next((at for at in ids if at in distinct), None)) is None:
        return None
    # The metadata's Species is the host's, but the table may have the taxon's too.
    described = expected.columns.difference(headings.RANKS)
    rest = [at for at in range(len(keys)) if at != sample and columns.names[at].casefold() not in described]
    rest = [at for at in rest if not (keys[at] in headings.ROW_NUMBER and is_counter(columns.texts(at)))]
    values = named or [at for at in rest if at not in columns.text_positions and keys[at] not in headings.FEATURE_ID]
    if not values or (len(values) > 1 and not named):
        return None
    passed = {*values, *_hosts_ranks(columns, sample, values[0])}
    feature = _feature_columns(columns, sample, [at for at in rest if at not in passed])
    return read_long(columns, request, sample, feature, values[0]) if feature else None


def read_long(
    columns: Columns,
    request: Request,
    sample: int,
    feature: Sequence[int],
    value: int,
    *,
    adds_up: bool = False,
    blank_is_zero: bool = False,
) -> Profile:
    """The `feature` columns together are the ID. A pair with no row is 0; repeats are flaws unless it `adds_up`."""
    source, keys = columns.source, columns.keys
    texts = columns.several_texts([sample, *feature] if adds_up else (at for at in range(len(keys)) if at != value))
    ids = texts[feature[0]]
    if len(feature) > 1:
        ids = [
            ";".join(names).strip(";") or "unclassified" for names in zip(*(texts[at] for at in feature), strict=True)
        ]
    (rows, features), (places, samples) = _coded(ids), _coded(texts[sample])
    flaws = Flaws(blank_is_zero or request.reading.blank_is_zero)
    numbers = columns.numbers([value], ids, flaws).toarray()[:, 0]
    flaws.texts = {
        (ids[at], texts[sample][at]): flaws.texts.get((ids[at], columns.names[value]), "nan")
        for at in np.flatnonzero(np.isnan(numbers))[:1000]
    }
    if not adds_up:
        repeats = np.flatnonzero(pd.Index(rows.astype(np.int64) * len(samples) + places).duplicated())
        numbers[repeats] = np.nan
        flaws.texts |= {(ids[at], texts[sample][at]): "more than one row" for at in repeats[:1000]}
    values = sparse.csr_array((numbers, (rows, places)), shape=(len(features), len(samples)))
    request.log.notes.append(
        f"{source} is a long table, with samples in {columns.names[sample]!r}, features in "
        f"{listing(columns.names[at] for at in feature)} and values in {columns.names[value]!r}. "
        "A pair with no row is 0."
    )

    hosts = _hosts_ranks(columns, sample, value)
    of_features = {at: found for at in texts if at not in hosts and (found := _constant(texts[at], rows)) is not None}
    described = {columns.names[at]: found for at, found in of_features.items()}
    names = list(described)
    taxonomy = taxonomy_from_columns(
        features,
        {
            names[at]: described[names[at]]
            for at in found_lineages(names, lambda at: described[names[at]], range(len(names)))
        },
        source,
    )
    # One value throughout may be the samples' too, as is the group in a run of one group.
    others = (at for at in texts if at != sample and not (at in of_features and keys[at] in headings.ANNOTATION))
    steady = {at: found for at in others if at not in feature and (found := _constant(texts[at], places)) is not None}
    of_samples = {columns.names[at]: found for at, found in steady.items()}
    describes_samples = bool(steady.keys() - of_features.keys()) or (len(samples) == 1 and bool(steady))
    carried = keyed_rows_of_columns(samples, of_samples, source, columns.format) if describes_samples else None
    annotation = {keys[at]: found for at, found in of_features.items()}
    table = FeatureTable(values, features, samples, source, taxonomy)
    return Profile(table, columns.format, flaws=flaws, sample_data=carried, annotation=annotation)


def _hosts_ranks(columns: Columns, sample: int, value: int) -> set[int]:
    """Columns named like a rank that describe the sample, such as a host's Species or Family.

    A taxon's rank has one value in each sample only if all taxa share it. Then they share the ranks above it too, and
    it stands in order beside the others.
    """
    depths = {
        at: headings.RANKS.index(key) for at, key in enumerate(columns.keys) if key in headings.RANKS and at != value
    }
    if not depths:
        return set()
    # The other columns are needed later, and one pass reads them all.
    texts = columns.several_texts(at for at in range(len(columns.keys)) if at != value)
    places = _coded(texts[sample])[0]
    steady = {at for at in depths if _constant(texts[at], places) is not None}
    highest_varying = min((depths[at] for at in depths.keys() - steady), default=len(headings.RANKS))

    def is_shared_by_taxa(at: int) -> bool:
        is_in_order = depths.get(at - 1, depths[at]) < depths[at] or depths[at] < depths.get(at + 1, depths[at])
        values = set(texts[at])
        return is_in_order and (values <= BLANKS or (len(values) == 1 and depths[at] < highest_varying))

    return {at for at in steady if not is_shared_by_taxa(at)}


def _feature_columns(columns: Columns, sample: int, rest: list[int]) -> list[int]:
    """The column, or the ranks together, that best tells a sample's rows apart."""
    lineage = [rest[at] for at in lineage_columns([columns.names[position] for position in rest])]
    named = [at for at in rest if columns.keys[at] in headings.FEATURE_ID]
    worded = [at for at in rest if at in columns.text_positions and at not in lineage]
    choices = [*([at] for at in named + worded), lineage, *([at] for at in rest if columns.keys[at].endswith("id"))]
    texts = columns.several_texts([sample, *rest])
    pairs = [len(set(zip(*(texts[at] for at in [sample, *choice]), strict=True))) for choice in choices]
    return choices[pairs.index(max(pairs))] if max(pairs) > len(set(texts[sample])) else []


def _coded(texts: list[str]) -> tuple[np.ndarray, list[str]]:
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    return codes.astype(np.int32), list(distinct)


def _constant(texts: list[str], groups: np.ndarray) -> list[str] | None:
    """Each group's text, if it has only one."""
    cells = np.array(texts, dtype=object)
    each = np.empty(groups.max() + 1, dtype=object)
    each[groups] = cells
    return list(each) if (each[groups] == cells).all() else None
