"""The column names that say what a column is, compared without case or punctuation."""

import re

SAMPLE_ID = frozenset({"sampleid", "samplename", "sample", "samples", "sampleids", "id"})
FEATURE_ID = frozenset(
    {"otuid", "otu", "otus", "asvid", "asv", "featureid", "feature", "zotu", "id", "name", "cladename"}
    | {"representativesequence", "pathway", "genefamily"}
)
LINEAGE = ("taxonomy", "taxon", "consensuslineage", "lineage", "classification", "taxa", "tax")
RANKS = (
    *("domain", "superkingdom", "kingdom", "subkingdom", "supergroup", "division", "subdivision", "phylum"),
    *("subphylum", "class", "subclass", "order", "suborder", "family", "subfamily", "tribe", "genus", "species"),
    *("subspecies", "strain"),
)
ROW_NUMBER = frozenset({"", "x", "unnamed0", "index", "row", "no"})
TOTAL = frozenset({"total", "totals", "sum", "grandtotal", "totalreads", "rowsums", "colsums"})
ANNOTATION = frozenset(
    {*LINEAGE, *RANKS, *TOTAL, "sequence", "confidence", "size", "length", "depth", "reads", "librarysize"}
    | {"ncbitaxid", "cladetaxid", "taxid", "taxonomyid", "taxonomylvl", "taxonid"}
)


def key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()
