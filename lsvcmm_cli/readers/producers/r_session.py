"""R's saveRDS and save: the studies, matrices and data frames in a file, also inside its lists."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from lsvcmm_cli.errors import DataError, listing
from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    ReadingPlan,
)
from lsvcmm_cli.readers.containers import r_tables
from lsvcmm_cli.readers.containers.parts import Part
from lsvcmm_cli.readers.containers.r_objects import RObject, UnreadError, read_objects
from lsvcmm_cli.readers.containers.r_vectors import is_matrix
from lsvcmm_cli.readers.containers.source import Source, damaged
from lsvcmm_cli.readers.producers import biobase, microeco, phyloseq, summarized_experiment
from lsvcmm_cli.readers.profile import Profile

_PRODUCERS = (phyloseq, summarized_experiment, biobase, microeco)
# Lists of any other class, such as a model or a plot, only hold copies of the data.
_BUNDLES = {"list", "DGEList"}
_DEEPEST_LIST = 3
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)


def parts(source: Source, reading: ReadingPlan, log: Log) -> list[Part]:
    """--label names an assay or, as OBJECT or OBJECT/ASSAY, an object too."""
    objects = read_objects(source, reading.encoding, log)
    try:
        found = dict(_tables(objects, "", 0))
    except (*_MALFORMED, UnreadError) as error:
        raise _malformed(source.name, error) from None
    if not found:
        classes = listing(item.classes[0] for item in objects.values() if item.classes)
        raise DataError(
            f"{source.name} holds {classes or 'R data'}, and no phyloseq object, SummarizedExperiment, MRexperiment, "
            "matrix or data frame. Save one of those with saveRDS()."
        )
    name, _, assay = (reading.label or "").partition("/")
    label = (assay if name and name in found else reading.label) or None
    return [
        Part(object_name, partial(_content, item, label, source.name), _is_study(item))
        for object_name, item in found.items()
    ]


def _is_study(item: RObject) -> bool:
    return any(producer.is_object(item) for producer in _PRODUCERS)


def _tables(objects: dict[str, RObject], within: str, depth: int) -> Iterator[tuple[str, RObject]]:
    for object_name, item in objects.items():
        name = f"{within}${object_name}" if within else object_name
        if _is_study(item) or is_matrix(item) or r_tables.is_frame(item) or r_tables.is_packaged_matrix(item):
            yield name, item
        elif item.is_list and depth < _DEEPEST_LIST and (not item.classes or _BUNDLES & {*item.classes}):
            yield from _tables(item.named(), name, depth + 1)


def _content(item: RObject, label: str | None, source: str, log: Log) -> Profile | pd.DataFrame:
    try:
        for producer in _PRODUCERS:
            if producer.is_object(item):
                return _of_right_shape(producer.read_object(item, label, source, log))
        if r_tables.is_packaged_matrix(item):
            table = FeatureTable(r_tables.numbers(item), *r_tables.dimension_names(item), source)
            return _of_right_shape(Profile(table, "an R matrix"))
        return r_tables.frame_of(item)
    except UnreadError as error:
        raise DataError(f"An object in {source} cannot be read: it is {error}. Export it from R as TSV.") from None
    except _MALFORMED as error:
        raise _malformed(source, error) from None


def _malformed(source: str, error: Exception) -> DataError:
    return damaged(source, f"its R object is not as its class should be: {error}")


def _of_right_shape(profile: Profile) -> Profile:
    table = profile.table
    if table.values.shape != (len(table.features), len(table.samples)):
        raise DataError(f"The table in {table.source} lacks row or column names. Name both in R, and save it again.")
    return profile
