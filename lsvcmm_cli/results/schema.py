"""The names of the output files and their columns. Released names stay; new columns go last."""

FORMAT_VERSION = 4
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
        *("variance_ratio", "rho", "df", "ebic", "loglik", "absent_from", "stable", "contaminant", "rank", "parent"),
    ),
    "samples": ("sample", "status", "reason", "subject", "time", "depth", "size_factor"),
    "findings": (
        *("feature", "name", "term", "comparison", "direction", "start", "end", "log_fold_change", "lower", "upper"),
        *("fold_change", "confirmed", "pvalue", "qvalue", "taxonomy", "caveat"),
        *("share_from", "share_to", "present_from", "present_to", "earliest_start", "latest_end"),
        *("from_start", "from_end", "repeats", "kind", "present_lower", "present_upper"),
        *("log_fold_change_where_present", "lower_where_present", "upper_where_present"),
        *("present_difference", "equalized_present_from", "equalized_present_to"),
        *("rank", "lineage", "leads", "pattern"),
    ),
    "fold_changes": (
        *("feature", "term", "time", "log_fold_change", "lower", "upper", "share_from", "share_to"),
        *("start", "end"),
    ),
}
_DISTANCES = ("bray_curtis", "aitchison", "unweighted_unifrac", "weighted_unifrac")
# Written only under --community.
COMMUNITY_TABLES = {
    "community": (
        *("measure", "term", "comparison", "pvalue", "start", "end", "effect", "lower", "upper"),
        *("from_start", "from_end", "caveat"),
    ),
    "diversity": (
        *("sample", "subject", "time", "depth", "richness", "shannon", "faith"),
        *(f"{distance}_{part}" for distance in _DISTANCES for part in ("pc1", "pc2", "from_baseline")),
        "load",
    ),
}
POWER_COLUMNS = ("subjects", "fold_change", "power", "lower", "upper", "extrapolated")
# The format that each later table came with, and the first column that each format added to a table.
_TABLE_SINCE = {"findings": 2, "fold_changes": 3}
_ADDED_IN = {
    3: {"pvalues": "method", "features": "stable", "findings": "share_from"},
    4: {
        "findings": "from_start",
        "fold_changes": "start",
        "community": "from_start",
        "samples": "size_factor",
        "diversity": "load",
        "features": "rank",
    },
}
# A shard cannot tell which of its features are findings. It keeps all that may be, with the same columns.
CANDIDATES = "candidates"

# These are never missing, so NA is a name like any other.
NAME_COLUMNS = frozenset({"feature", "term", "sample", "name", "comparison", "caveat", "measure"})
TEXT_COLUMNS = NAME_COLUMNS | {
    "status",
    "reason",
    "taxonomy",
    "subject",
    "direction",
    "absent_from",
    "method",
    "repeats",
    "kind",
    "rank",
    "parent",
    "lineage",
    "pattern",
}
TIME_COLUMNS = frozenset(
    {"time", "start", "end", "peak_time", "earliest_start", "latest_end", "from_start", "from_end"}
)
COUNT_COLUMNS = frozenset({"resamples", "detected"})
FLAG_COLUMNS = frozenset({"excludes_zero", "confirmed", "stable", "contaminant", "leads"})

FITTED = "ok"
FILTERED = "filtered"
OTHER_SHARD = "other_shard"


def tables_of(format_version: int) -> dict[str, tuple[str, ...]]:
    """The tables that every run of a format has, with their columns."""
    return {name: columns_of(name, format_version) for name in TABLES if _TABLE_SINCE.get(name, 1) <= format_version}


def columns_of(table: str, format_version: int) -> tuple[str, ...]:
    name = "findings" if table == CANDIDATES else table
    columns = (TABLES | COMMUNITY_TABLES)[name]
    later = (firsts[name] for version, firsts in _ADDED_IN.items() if version > format_version and name in firsts)
    return columns[: min(map(columns.index, later), default=None)]


def headers_of(table: str) -> set[tuple[str, ...]]:
    """A table's columns in each format."""
    return {columns_of(table, version) for version in range(1, FORMAT_VERSION + 1)}
