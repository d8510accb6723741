"""The names of the output files and their columns. Released names stay; new columns go last."""

FORMAT_VERSION = 2
RUN_FILE = "run.json"
VALUES_FILE = "values.npz"
REPORT_FILE = "report.html"
FIGURES_FOLDER = "figures"
DIGITS = 7

TABLES = {
    "coefficients": ("feature", "term", "time", "estimate"),
    "bands": ("feature", "term", "time", "center", "se", "lower", "upper", "excludes_zero", "detected"),
    "pvalues": ("feature", "term", "pvalue", "qvalue", "resamples", "reason"),
    "intervals": (
        *("feature", "term", "start", "end", "direction", "peak_time", "peak_effect", "qvalue", "taxonomy"),
        "detected",
    ),
    "features": (
        *("feature", "status", "reason", "taxonomy", "prevalence", "lambda", "bandwidth", "anchor", "sigma2"),
        *("variance_ratio", "rho", "df", "ebic", "loglik", "absent_from"),
    ),
    "samples": ("sample", "status", "reason", "subject", "time", "depth"),
    "findings": (
        *("feature", "name", "term", "comparison", "direction", "start", "end", "log_fold_change", "lower", "upper"),
        *("fold_change", "confirmed", "pvalue", "qvalue", "taxonomy", "caveat"),
    ),
}
# A shard cannot tell which of its features are findings. It keeps all that may be, with the same columns.
CANDIDATES = "candidates"

# These are never missing, so NA is a name like any other.
NAME_COLUMNS = frozenset({"feature", "term", "sample", "name", "comparison", "caveat"})
TEXT_COLUMNS = NAME_COLUMNS | {"status", "reason", "taxonomy", "subject", "direction", "absent_from"}
TIME_COLUMNS = frozenset({"time", "start", "end", "peak_time"})
COUNT_COLUMNS = frozenset({"resamples", "detected"})
FLAG_COLUMNS = frozenset({"excludes_zero", "confirmed"})

FITTED = "ok"
FILTERED = "filtered"
OTHER_SHARD = "other_shard"
