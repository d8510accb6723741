"""The names of the output files and their columns. Released names stay; new columns go last."""

FORMAT_VERSION = 3
RUN_FILE = "run.json"
VALUES_FILE = "values.npz"
REPORT_FILE = "report.html"
FIGURES_FOLDER = "figures"
FIGURE_FORMATS = ("png", "svg", "pdf")
DIGITS = 7

TABLES = {
    "coefficients": ("feature", "term", "time", "estimate"),
    "bands": ("feature", "term", "time", "center", "se", "lower", "upper", "excludes_zero", "detected"),
    "pvalues": ("feature", "term", "pvalue", "qvalue", "resamples", "reason", "method"),
    "intervals": (
        *("feature", "term", "start", "end", "direction", "peak_time", "peak_effect", "qvalue", "taxonomy"),
        "detected",
    ),
    "features": (
        *("feature", "status", "reason", "taxonomy", "prevalence", "lambda", "bandwidth", "anchor", "sigma2"),
        *("variance_ratio", "rho", "df", "ebic", "loglik", "absent_from", "stable", "contaminant"),
    ),
    "samples": ("sample", "status", "reason", "subject", "time", "depth"),
    "findings": (
        *("feature", "name", "term", "comparison", "direction", "start", "end", "log_fold_change", "lower", "upper"),
        *("fold_change", "confirmed", "pvalue", "qvalue", "taxonomy", "caveat"),
        *("share_from", "share_to", "present_from", "present_to", "earliest_start", "latest_end"),
    ),
    "fold_changes": ("feature", "term", "time", "log_fold_change", "lower", "upper", "share_from", "share_to"),
}
_DISTANCES = ("bray_curtis", "aitchison", "unweighted_unifrac", "weighted_unifrac")
# Written only under --community.
COMMUNITY_TABLES = {
    "community": ("measure", "term", "comparison", "pvalue", "start", "end", "effect", "lower", "upper"),
    "diversity": (
        *("sample", "subject", "time", "depth", "richness", "shannon", "faith"),
        *(f"{distance}_{part}" for distance in _DISTANCES for part in ("pc1", "pc2", "from_baseline")),
    ),
}
POWER_COLUMNS = ("subjects", "fold_change", "power", "lower", "upper", "extrapolated")
# The format that each later table came with, and the first column that format 3 added to a table.
_TABLE_SINCE = {"findings": 2, "fold_changes": 3}
_ADDED_IN_3 = {"pvalues": "method", "features": "stable", "findings": "share_from"}
# A shard cannot tell which of its features are findings. It keeps all that may be, with the same columns.
CANDIDATES = "candidates"

# These are never missing, so NA is a name like any other.
NAME_COLUMNS = frozenset({"feature", "term", "sample", "name", "comparison", "caveat", "measure"})
TEXT_COLUMNS = NAME_COLUMNS | {"status", "reason", "taxonomy", "subject", "direction", "absent_from", "method"}
TIME_COLUMNS = frozenset({"time", "start", "end", "peak_time", "earliest_start", "latest_end"})
COUNT_COLUMNS = frozenset({"resamples", "detected"})
FLAG_COLUMNS = frozenset({"excludes_zero", "confirmed", "stable", "contaminant"})

FITTED = "ok"
FILTERED = "filtered"
OTHER_SHARD = "other_shard"


def tables_of(format_version: int) -> dict[str, tuple[str, ...]]:
    """The tables of a format, with their columns."""
    tables = {name: columns for name, columns in TABLES.items() if _TABLE_SINCE.get(name, 1) <= format_version}
    for name in tables.keys() & _ADDED_IN_3 if format_version < 3 else ():
        tables[name] = tables[name][: tables[name].index(_ADDED_IN_3[name])]
    return tables


def headers_of(table: str) -> set[tuple[str, ...]]:
    """A table's columns in each format that has it."""
    name = "findings" if table == CANDIDATES else table
    formats = (tables_of(version) | COMMUNITY_TABLES for version in range(1, FORMAT_VERSION + 1))
    return {tables[name] for tables in formats if name in tables}
