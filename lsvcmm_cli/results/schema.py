"""The names of the output files and their columns. Released names stay; new columns go last."""

FORMAT_VERSION = 1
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
}

# In these, NA is a name like any other.
NAME_COLUMNS = frozenset({"feature", "term", "sample"})
TEXT_COLUMNS = NAME_COLUMNS | {"status", "reason", "taxonomy", "subject", "direction", "absent_from"}
TIME_COLUMNS = frozenset({"time", "start", "end", "peak_time"})
COUNT_COLUMNS = frozenset({"resamples", "detected"})

FITTED = "ok"
FILTERED = "filtered"
OTHER_SHARD = "other_shard"
