"""R's saveRDS and save: which of a file's objects to read. --label names an object, an assay, or OBJECT/ASSAY."""

import pandas as pd

from lsvcmm_cli.errors import DataError, listing
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.readers.containers import r_tables
from lsvcmm_cli.readers.containers.r_objects import RObject, read_objects
from lsvcmm_cli.readers.containers.source import Source, damaged
from lsvcmm_cli.readers.producers import phyloseq, summarized_experiment
from lsvcmm_cli.readers.profile import Profile


def content(source: Source, settings: Settings, log: Log) -> Profile | pd.DataFrame:
    objects = read_objects(source)
    name, _, assay = (settings.label or "").partition("/")
    if not name or name not in objects:
        name, assay = _only_study(objects, source.name), settings.label or ""
    item = objects[name]
    if len(objects) > 1:
        log.notes.append(f"Read the object {name!r} of {source.name}.")
    try:
        if phyloseq.is_object(item):
            return _of_right_shape(phyloseq.read_object(item, source.name))
        if summarized_experiment.is_object(item):
            return _of_right_shape(summarized_experiment.read_object(item, assay or None, source.name, log))
        return r_tables.frame_of(item)
    except (ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError) as error:
        raise damaged(source.name, f"its R object is not as its class should be: {error}") from None


def _only_study(objects: dict[str, RObject], source: str) -> str:
    studies = [
        name for name, item in objects.items() if phyloseq.is_object(item) or summarized_experiment.is_object(item)
    ]
    found = studies or [name for name, item in objects.items() if r_tables.is_matrix(item) or r_tables.is_frame(item)]
    if len(found) > 1:
        raise DataError(f"{source} holds several tables: {listing(found, 20)}. Choose one with --label.")
    if not found:
        classes = listing(item.classes[0] for item in objects.values() if item.classes)
        raise DataError(
            f"{source} holds {classes or 'R data'}, and no phyloseq object, SummarizedExperiment, matrix or data "
            "frame. Save one of those with saveRDS()."
        )
    return found[0]


def _of_right_shape(profile: Profile) -> Profile:
    table = profile.table
    if table.values.shape != (len(table.features), len(table.samples)):
        raise ValueError("it has not one name for each row and column")
    return profile
