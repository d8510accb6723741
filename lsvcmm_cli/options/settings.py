"""Every setting of an analysis, with its default and help stated once for the flags, the config and the API."""

from dataclasses import Field, dataclass, field, fields
from typing import Any

from lsvcmm_cli.errors import UsageError, suggestion
from lsvcmm_cli.options import converters as to
from lsvcmm_cli.options.plan import (
    CLR,
    COUNT_PSEUDOCOUNT,
    DEFAULT_BOOTSTRAP_RESAMPLES,
    DEFAULT_DEPTH,
    DEFAULT_GRID_SIZE,
    MOST_OBSERVED_GRID_TIMES,
)

DEFAULT_PREVALENCE = 0.05
DEFAULT_POWER = 1.5


def _option(group: str, default: Any, convert: to.Converter, metavar: str, help: str, flag: str = "") -> Any:
    """`flag` is given only where it is not the key."""
    metadata = {"group": group, "convert": convert, "metavar": metavar, "help": help, "flag": flag}
    return field(default=default, metadata=metadata)


def _choice(group: str, choices: str, help: str, *, optional: bool = False) -> Any:
    """The first choice is the default, unless the option is optional."""
    names = choices.split("|")
    return _option(group, None if optional else names[0], to.one_of(*names), choices, help)


def _switch(group: str, help: str) -> Any:
    return _option(group, False, to.switch, "", help)


_SHARE = to.number(0, 1)
_OPEN_SHARE = to.number(0, 1, inclusive=False)
_POSITIVE = to.number(0, inclusive=False)


@dataclass(frozen=True)
class Settings:
    """Each field is a flag (`min_prevalence` is `--min-prevalence`), a config key and an API keyword."""

    formula: str = _option(
        "design", "", to.text, "FORMULA", "Terms whose effects vary with time, such as '~ genotype * diet + sex'."
    )
    subject: str | None = _option("design", None, to.text, "COL", "The subject column. Found if it has a usual name.")
    time: str | None = _option("design", None, to.text, "COL", "The time column. Found if it has a usual name.")
    time_origin: str = _option(
        "design",
        "zero",
        to.text,
        "zero|subject|COL",
        "Count time from each subject's first sample, or from its value of COL.",
    )
    constant: str | None = _option("design", None, to.text, "FORMULA", "Terms with one effect for all times.")
    reference: tuple[str, ...] = _option(
        "design", (), to.assignments, "COL=LEVEL", "The level to compare with, else the first in sorted order."
    )
    keep: tuple[str, ...] = _option("design", (), to.assignments, "COL=V[,V]", "Use only these samples.")
    drop: tuple[str, ...] = _option("design", (), to.assignments, "COL=V[,V]", "Leave out these samples.")
    controls: tuple[str, ...] = _option(
        "design", (), to.assignments, "COL=V[,V]", "Blanks. They are not fitted, and point out likely contaminants."
    )
    weights: str | None = _option("design", None, to.text, "COL", "Precision weights.")
    offset: str | None = _option("design", None, to.text, "COL", "A known part of the mean.")
    pairwise: tuple[str, ...] = _option("design", (), to.texts, "COL", "Also compare every pair of its levels.")
    contrast: tuple[str, ...] = _option(
        "design", (), to.assignments, "NAME=EXPR", "Also report a linear combination of terms."
    )
    cluster: str | None = _option("design", None, to.text, "COL", "Cages, litters, families or pairs of subjects.")
    change_from: str | None = _option(
        "design",
        None,
        to.span,
        "TIME|FROM..TO",
        "Also test each change since this baseline: a time, a span, first or none.",
    )
    time_labels: tuple[str, ...] = _option(
        "design", (), to.assignments, "LABEL=TIME[,...]", "The times that words stand for, as in pre=0,post=14."
    )
    replicates: str = _choice("design", "keep|sum", "'sum' adds samples that share a subject, a time and every term.")

    adjust: str | None = _option(
        "design", None, to.text, "FORMULA", "Terms to allow for and not to test, such as a plate."
    )
    during: str | None = _option(
        "design", None, to.span, "TIME|FROM..TO", "Test only this time or span, chosen in advance."
    )
    randomized: str | None = _option(
        "design",
        None,
        to.text,
        "COL",
        "Its levels were assigned at random after the baseline, which is then a covariate.",
    )
    period: str | None = _option(
        "design",
        None,
        to.text,
        "COL|SPANS",
        "A cross-over's periods, or their times: 1..2,3..4. Each has its own clock.",
    )
    screen: tuple[str, ...] = _option(
        "design", (), to.texts, "COL[,COL]", "Test each of these measurements in turn. * is a wildcard."
    )
    lag: int = _option("design", 0, to.whole(-1000, 1000), "N", "Screen the measurements N visits after the sample.")
    missing: tuple[str, ...] = _option(
        "files", (), to.texts, "VALUE[,VALUE]", "Further codes for a missing value in the sheet, such as -999."
    )
    id_column: str | None = _option("files", None, to.text, "COL", "The sample ID column, else found by overlap.")
    orientation: str | None = _choice(
        "files", "features-in-rows|samples-in-rows", "The table's layout, else found by overlap.", optional=True
    )
    label: str | None = _option(
        "files", None, to.text, "LABEL", "Which label of a mothur file, or assay of an R object."
    )
    sheet: str | None = _option("files", None, to.text, "NAME", "Which sheet or R object is the metadata.")
    encoding: str | None = _option("files", None, to.text, "NAME", "The encoding of text that is not Unicode.")
    decimal: str | None = _choice("files", "point|comma", "The decimal mark, where it is ambiguous.", optional=True)
    date_format: str | None = _option("files", None, to.text, "FORMAT", "How dates are written, such as %d/%m/%Y.")
    blank: str = _choice(
        "files", "error|zero", "What an empty cell of the table is, where its producer leaves it open."
    )
    more_tables: tuple[str, ...] = _option(
        "files", (), to.texts, "FILE", "A further sequencing run. A sample in several is summed.", flag="--table"
    )
    more_metadata: tuple[str, ...] = _option(
        "files", (), to.texts, "FILE", "A further sheet, with a row for each sample or subject.", flag="--metadata"
    )
    object: str | None = _option("files", None, to.text, "NAME", "Which study of an R file, or sheet, is the table.")
    sample_pattern: str | None = _option(
        "files", None, to.text, "PATTERN", "Columns from the samples' names, as in '{subject}_d{time}'."
    )

    taxonomy: str | None = _option("table", None, to.text, "FILE", "Taxonomy, if the table has none.")
    rank: str | None = _option(
        "table", None, to.text, "NAME", "Sum the features to this rank, such as genus; or test 'all'."
    )
    min_prevalence: float | None = _option(
        "table",
        None,
        _SHARE,
        "SHARE",
        f"Share of samples that must hold a feature. [unless --transform none: {DEFAULT_PREVALENCE}]",
    )
    min_depth: float | None = _option(
        "table",
        None,
        to.number(0),
        "READS",
        f"Reads that a sample must have. [for counts: {DEFAULT_DEPTH:g}]",
    )
    transform: str = _choice(
        "table",
        "clr|none|log",
        "'clr' is the centred log-ratio (CLR). 'none' takes the values as they are. 'log' is for intensities, such as "
        "metabolites'.",
    )
    pseudocount: float | None = _option(
        "table",
        None,
        _POSITIVE,
        "X",
        f"Added before logs. [counts: {COUNT_PSEUDOCOUNT}; else half the least positive value]",
    )
    clr_over: str = _choice("table", "kept|all", "Take the CLR over the features past the filter, or over all.")
    baseline: str = _choice("table", "mean|typical", "'typical' measures against the typical taxon, despite blooms.")
    equalize_depth: str = _choice(
        "table", "auto|on|off", "Compare samples at a common depth. 'auto' does where depth differs with an effect."
    )
    depth: str | None = _option("table", None, to.text, "COL", "Reads per sample, for a table of proportions.")
    drop_features: tuple[str, ...] = _option(
        "table", (), to.texts, "NAME", "Leave out a feature, by its ID or a name in its lineage."
    )
    keep_features: tuple[str, ...] = _option(
        "table", (), to.texts, "NAME", "Use only these features, by ID or a name in their lineage."
    )

    load_of: str | None = _choice(
        "table", "all|kept", "Whether the load counts the dropped features too. [all]", optional=True
    )
    relative_to: str = _option(
        "table",
        "auto",
        to.names,
        "auto|stable|total|clr|NAME[,NAME]",
        "What a taxon is compared with. 'auto' tests against the stable taxa, and draws the CLR. Names are spike-ins.",
    )
    load: str | None = _option(
        "table", None, to.text, "COL|total", "Cells or copies per gram, for absolute changes. 'total' is the table's."
    )

    community: bool = _switch("community", "Also test richness, Shannon's index and distances between communities.")
    tree: str | None = _option(
        "community",
        None,
        to.text,
        "FILE",
        "Newick or .qza. Adds Faith's diversity and UniFrac, and implies --community.",
    )

    family: str = _choice("model", "gaussian|tweedie", "'tweedie' fits the counts themselves, with a log link.")
    power: float = _option("model", DEFAULT_POWER, to.number(1, 2), "P", "Tweedie variance is the mean to this power.")
    grid: int | str | tuple[str, ...] | None = _option(
        "model",
        None,
        to.grid,
        "N|observed|T1,T2",
        f"Times to estimate at: the visits, if there are at most {MOST_OBSERVED_GRID_TIMES}; else {DEFAULT_GRID_SIZE}.",
    )
    kernel: str = _choice("model", "gaussian|epanechnikov|triangular|triweight", "The smoothing kernel.")
    bandwidth: tuple[float, ...] = _option(
        "model", (), to.several(_POSITIVE), "H[,H]", "Share of the time range; else chosen per feature."
    )
    anchor: float | None = _option("model", None, _SHARE, "X", "Smoothing anchor, 0 to 1; else chosen per feature.")
    penalty: str = _choice("model", "lasso|scad|mcp", "'lasso' is the adaptive sparse group lasso.")
    alpha: float = _option("model", 0.5, _SHARE, "X", "1 selects single times, 0 whole curves.")
    gamma: float = _option("model", 0.5, to.number(0, 10), "X", "Power of the adaptive weights.")
    lambda_: tuple[float, ...] = _option(
        "model", (), to.several(to.number(0)), "X[,X]", "Penalty strength; else chosen per feature along a path."
    )
    penalize_intercept: bool = _switch("model", "Penalise the intercept's curve too.")
    criterion: str = _choice("model", "ebic|bic|aic", "What chooses lambda and the bandwidth.")
    covariance: str = _choice("model", "compound-symmetry|ar1|independent", "The covariance within a subject.")
    variance_ratio: float | None = _option(
        "model", None, to.number(0, 1e6), "X", "Hold the ratio of subject to noise variance fixed."
    )
    rho: float | None = _option("model", None, _SHARE, "X", "Hold the AR(1) correlation over the time range fixed.")
    refit_covariance: bool = _switch("model", "Alternate between the fit and the covariance until they settle.")

    inference: str = _choice(
        "inference",
        "calibrated|bootstrap|moderated|none|permutation",
        "'permutation' never goes below the permutations' floor, as the default may. 'bootstrap' is the paper's own.",
    )
    test: str = _choice("inference", "pooled|separate", "'pooled' learns from the other features when to look.")
    within: str = _choice(
        "inference",
        "auto|off|on",
        "For a term that changes within subjects: 'on' judges it there alone, 'off' between them too.",
    )
    resamples: int | None = _option(
        "inference",
        None,
        to.whole(19, 1e7),
        "N",
        f"Most permutations (else as needed), or bootstrap samples (else {DEFAULT_BOOTSTRAP_RESAMPLES}).",
    )
    level: float = _option("inference", 0.95, to.number(0.5, 0.999), "SHARE", "Simultaneous level of the bands.")
    fdr: float = _option("inference", 0.05, _OPEN_SHARE, "SHARE", "The q-value that a finding must pass.")
    seed: int = _option("inference", 0, to.whole(0, 2**32), "N", "Seed of the resampling.")
    sizes: str = _choice("inference", "findings|all", "Which features get rows in fold_changes.tsv.")

    outdir: str = _option("run", "lsvcmm_results", to.text, "DIR", "Where the results go.")
    prefix: str = _option("run", "", to.prefix, "TEXT", "Start of each result's file name.")
    report: bool = _switch("run", "Write the HTML report too.")
    threads: int = _option("run", 1, to.whole(0), "N", "CPUs to use; 0 is all that the process may use.")
    shard: tuple[int, int] | None = _option("run", None, to.shard, "I/N", "Fit slice I of N, for 'lsvcmm merge'.")
    quiet: bool = _switch("run", "Print only warnings and errors.")
    debug: bool = _switch("run", "Show tracebacks.")

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            object.__setattr__(self, option.name, option.default if value is None else checked(option, value))
        self._refuse_conflicts()

    @property
    def describes_community(self) -> bool:
        return self.community or bool(self.tree)

    @property
    def input_files(self) -> list[str | None]:
        """Those that options name."""
        return [self.taxonomy, self.tree, *self.more_tables, *self.more_metadata]

    @property
    def asks_every_rank(self) -> bool:
        return (self.rank or "").casefold() == "all"

    def _refuse_conflicts(self) -> None:
        as_is, fits_counts = self.transform != "clr", self.family == "tweedie"
        sets_curves = bool(self.load) or self.relative_to not in ("auto", CLR)
        has_baselines = ".." in (self.change_from or "")
        designs = {"--during": self.during, "--randomized": self.randomized, "--screen": self.screen}
        asked = next((name for name, value in designs.items() if value), "")
        conflicts = {
            f"{asked} needs tests of its own, which --inference {self.inference} does not have": (
                bool(asked) and self.inference in ("bootstrap", "none")
            ),
            f"--test separate does not go with {asked or 'a span in --change-from'}. Leave it out": (
                self.test == "separate" and (bool(asked) or has_baselines)
            ),
            "--within on needs the default test, so leave out --test separate and --inference bootstrap": (
                self.within == "on" and (self.test == "separate" or self.inference == "bootstrap")
            ),
            "--rank all adds up reads and compares their sizes, so it needs --transform clr, and tests that permute. "
            "Leave out --transform and --inference, or name one rank": (
                self.asks_every_rank and (as_is or self.inference == "bootstrap")
            ),
            "--lag shifts the measurements that --screen names, so give that too": bool(self.lag) and not self.screen,
            "--randomized adjusts a change, so leave out --change-from none": bool(self.randomized)
            and self.change_from == "none",
            "--randomized is for parallel arms, and --period for a cross-over. Keep one": (
                bool(self.randomized and self.period)
            ),
            "--period and --time-origin COL each set where time starts. Keep one, or give --time-origin subject": (
                bool(self.period) and self.time_origin not in ("zero", "subject")
            ),
            "--relative-to and --load need --transform clr": as_is and (self.relative_to != "auto" or bool(self.load)),
            "--load makes everything absolute, so leave out --relative-to": (
                bool(self.load) and self.relative_to != "auto"
            ),
            "--baseline typical and --clr-over all shape the CLR, which --load and this --relative-to replace": (
                sets_curves and (self.baseline == "typical" or self.clr_over == "all")
            ),
            "--sizes all needs tests, so leave out --inference none": self.sizes == "all" and self.inference == "none",
            "--rho needs --covariance ar1": self.rho is not None and self.covariance != "ar1",
            "--variance-ratio does not apply to --covariance independent": (
                self.variance_ratio is not None and self.covariance == "independent"
            ),
            "--baseline typical needs --transform clr": as_is and self.baseline == "typical",
            "--pseudocount needs --transform clr": as_is and self.pseudocount is not None,
            "--clr-over all needs --transform clr and --baseline mean": (
                self.clr_over == "all" and (as_is or self.baseline == "typical")
            ),
            "--equalize-depth on needs --transform clr": as_is and self.equalize_depth == "on",
            "--depth needs --transform clr": as_is and self.depth is not None,
            "--family tweedie fits counts, so leave out --transform log": fits_counts and self.transform == "log",
            "--community and --tree need counts or proportions, under --transform clr": (
                self.describes_community and as_is
            ),
            "--power needs --family tweedie": not fits_counts and self.power != DEFAULT_POWER,
            "--family tweedie takes no --pseudocount, since it fits the zeros": (
                fits_counts and self.pseudocount is not None
            ),
            "--family tweedie takes no --clr-over: its baseline is the depth, or the typical taxon": (
                fits_counts and self.clr_over == "all"
            ),
            "--report needs all the features: give it to 'lsvcmm merge', not to a shard": (
                self.report and self.shard is not None
            ),
        }
        for message, holds in conflicts.items():
            if holds:
                raise UsageError(message + ".")


def key_of(option: Field[Any]) -> str:
    """The config key."""
    return option.name.rstrip("_").replace("_", "-")


def flag_of(option: Field[Any]) -> str:
    return option.metadata.get("flag") or f"--{key_of(option)}"


OTHER_SPELLINGS = {"randomised": "randomized"}
_BY_KEY = {key_of(option): option for option in fields(Settings)}
_BY_KEY |= {spelling: _BY_KEY[key] for spelling, key in OTHER_SPELLINGS.items()}


def option_named(key: str) -> Field[Any]:
    spelt = key.rstrip("_").replace("_", "-")
    if spelt not in _BY_KEY:
        raise UsageError(f"There is no setting {key!r}. {suggestion(spelt, _BY_KEY)}")
    return _BY_KEY[spelt]


def checked(option: Field[Any], value: Any) -> Any:
    try:
        return option.metadata["convert"](value)
    except ValueError as error:
        message = f"{flag_of(option)} cannot be {value!r}: {error}"
        raise UsageError(message if message.endswith("?") else message + ".") from None
