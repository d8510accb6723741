"""microeco's microtable: an R6 object, which is an environment that holds the study's tables and itself."""

from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.containers import r_tables
from lsvcmm_cli.readers.containers.r_objects import RObject
from lsvcmm_cli.readers.keyed import keyed_rows_of_r_frame
from lsvcmm_cli.readers.lineages import taxonomy_of_frame
from lsvcmm_cli.readers.profile import Profile

NAME = "microeco"


def is_object(item: RObject) -> bool:
    return "microtable" in item.classes


def read_object(item: RObject, label: str | None, source: str, log: Log) -> Profile:
    fields = item.named()
    counts = fields["otu_table"]
    ranks, sheet, tree = (fields.get(name, RObject()) for name in ("tax_table", "sample_table", "phylo_tree"))
    taxonomy = None
    if r_tables.is_frame(ranks):
        frame = r_tables.frame_of(ranks)
        taxonomy = taxonomy_of_frame(list(frame.index), frame, source)
    features, samples = r_tables.dimension_names(counts)
    table = FeatureTable(r_tables.numbers(counts), features, samples, source, taxonomy)
    sample_data = keyed_rows_of_r_frame(r_tables.frame_of(sheet), source) if r_tables.is_frame(sheet) else None
    return Profile(table, "an R object", NAME, sample_data=sample_data, phylo=tree if tree.is_list else None)
