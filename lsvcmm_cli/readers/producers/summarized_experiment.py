"""SummarizedExperiment and its subclasses, such as mia's TreeSummarizedExperiment: an assay, its data and its tree."""

from collections import Counter

from scipy import sparse

from lsvcmm_cli.errors import DataError, listing
from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.containers import r_tables
from lsvcmm_cli.readers.containers.r_objects import RObject, UnreadError
from lsvcmm_cli.readers.containers.r_vectors import texts
from lsvcmm_cli.readers.keyed import keyed_rows_of_r_frame
from lsvcmm_cli.readers.lineages import taxonomy_of_frame
from lsvcmm_cli.readers.profile import Profile
from lsvcmm_cli.readers.tree import with_links


def is_object(item: RObject) -> bool:
    return {"assays", "colData"} <= item.attributes.keys()


def read_object(item: RObject, label: str | None, source: str, log: Log) -> Profile:
    # Before Bioconductor 3.10, the assays were in an environment.
    holder = item["assays"].attributes.get("data") or item["assays"][".xData"].named()["data"]
    values, rows, columns = chosen_assay(holder["listData"].named(), label, source, log)
    ranges = item["rowRanges"]
    holders = (item, ranges["partitioning"], ranges["ranges"])
    features = next(filter(None, (texts(each["NAMES"]) for each in holders)), rows)
    features = features or [str(number) for number in range(1, values.shape[0] + 1)]
    samples = texts(item["colData"]["rownames"]) or columns
    samples = samples or [str(number) for number in range(1, values.shape[1] + 1)]
    annotation = r_tables.frame_of((ranges if "elementMetadata" in ranges.attributes else item)["elementMetadata"])
    table = FeatureTable(values, features, samples, source, taxonomy_of_frame(features, annotation, source))
    frame = r_tables.frame_of(item["colData"])
    carried = None if frame.empty else keyed_rows_of_r_frame(frame.set_axis(samples), source)
    if others := item["int_colData"]["listData"].named().get("altExps", RObject())["listData"].named():
        log.notes.append(
            f"Read the main experiment of {source}, and not its altExp {listing(others, 20)}. To fit one of those, "
            "save altExp(x, name, withColData = TRUE) by itself."
        )
    phylo = _row_tree(item, features, source, log)
    return Profile(table, "an R object", item.classes[0], sample_data=carried, phylo=phylo)


def _row_tree(item: RObject, features: list[str], source: str, log: Log) -> RObject | None:
    """rowLinks gives each row's tree and node. A row's name need not be its tip's, as after agglomeration."""
    if not item["rowTree"].is_list:
        return None
    trees, links = item["rowTree"].named(), item["rowLinks"]["listData"].named()
    name = next(iter(trees))
    if "nodeNum" not in links:
        return trees[name]
    tree_of_row = texts(links["whichTree"]) if "whichTree" in links else [name] * len(features)
    name = max(trees, key=Counter(tree_of_row).__getitem__)
    if len(trees) > 1:
        log.notes.append(f"Of the trees in {source}, {listing(trees)}, --community uses {name!r}, with the most rows.")
    rows = zip(features, texts(links["nodeNum"]), tree_of_row, strict=True)
    return with_links(trees[name], {feature: int(node) for feature, node, tree in rows if node and tree == name})


def chosen_assay(
    assays: dict[str, RObject], label: str | None, source: str, log: Log
) -> tuple[sparse.csr_array, list[str], list[str]]:
    """The values of `label`, else of the counts or the only assay, with the names of its rows and columns."""
    name = label or ("counts" if "counts" in assays or len(assays) > 1 else next(iter(assays), ""))
    if name not in assays:
        raise DataError(f"{source} has no assay {name!r}. Choose one of {listing(assays, 20)} with --label.")
    if len(assays) > 1:
        log.notes.append(f"Read the assay {name!r} of {source}; --label chooses among {listing(assays, 20)}.")
    try:
        return r_tables.numbers(assays[name]), *r_tables.dimension_names(assays[name])
    except UnreadError as error:
        raise DataError(
            f"The assay {name!r} of {source} cannot be read: it is {error}. Save it after as.matrix() of the assay."
        ) from None
