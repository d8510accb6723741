"""An analysis as the rooms below the pipeline see it: a few frozen values, each for one job.

`options/resolve.py` makes them from the settings. A field with a flag's name holds that flag's value.
"""

from dataclasses import dataclass
from enum import Enum, auto

DEFAULT_DEPTH = 1.0
DEFAULT_BOOTSTRAP_RESAMPLES = 1000
COUNT_PSEUDOCOUNT = 0.5
MOST_OBSERVED_GRID_TIMES = 20
DEFAULT_GRID_SIZE = 12

# What a taxon is compared with.
STABLE, TOTAL, CLR, NAMED, LOAD = "stable", "total", "clr", "named", "load"


@dataclass(frozen=True)
class DesignPlan:
    """What the sheet's columns do, which samples are used, and which comparisons are asked for."""

    formula: str
    subject: str | None
    time: str | None
    counts_from_first_sample: bool
    # The column of --time-origin, if it names one.
    event: str | None
    constant: str | None
    reference: tuple[str, ...]
    keep: tuple[str, ...]
    drop: tuple[str, ...]
    controls: tuple[str, ...]
    weights: str | None
    offset: str | None
    pairwise: tuple[str, ...]
    contrast: tuple[str, ...]
    cluster: str | None
    change_from: str | None
    time_labels: tuple[str, ...]
    date_format: str | None
    grid: int | str | tuple[str, ...] | None
    depth: str | None
    load: str | None
    adjust: str | None
    during: str | None
    randomized: str | None
    period: str | None
    screen: tuple[str, ...]
    lag: int
    sums_replicates: bool
    # Whether a number counts only by how it changes within subjects.
    compares_within: bool

    @property
    def origin(self) -> str:
        """What time is counted from, in words; or '' where it is the sheet's own."""
        if self.period:
            return "each subject's start of the period" if self.counts_from_first_sample else "the start of the period"
        return "each subject's first sample" if self.counts_from_first_sample else self.event or ""


@dataclass(frozen=True)
class FilterPlan:
    """Which features are analysed, and at what rank. Without a `min_depth`, the table's kind decides it."""

    rank: str | None
    adds_clades: bool
    keep_features: tuple[str, ...]
    drop_features: tuple[str, ...]
    min_prevalence: float
    min_depth: float | None


@dataclass(frozen=True)
class ScalePlan:
    """What the table's values are, and what they are measured against."""

    # Parts of a whole, such as reads; or intensities, which are logged; or else values to take as they are.
    is_compositional: bool
    are_intensities: bool
    # Whether the curves are fitted to the counts themselves, with a log link.
    fits_counts: bool
    # What the tests compare a taxon with. None for values that are no parts of a whole.
    reference: str | None
    # None where the user did not say.
    load_of: str | None
    # The spike-ins, if the reference is NAMED.
    standards: str
    # The curves are of the CLR, unless the user chose that reference.
    curves_follow_reference: bool
    centres_on_typical: bool
    centres_over_all: bool
    pseudocount: float | None
    equalize_depth: str

    @property
    def is_as_given(self) -> bool:
        return not (self.is_compositional or self.are_intensities)

    @property
    def counts_reads(self) -> bool:
        """Whether the values are reads, or shares of them."""
        return self.is_compositional or self.fits_counts

    @property
    def gives_ratios(self) -> bool:
        """Whether effects are logs of fold changes, rather than differences in the table's units."""
        return self.counts_reads or self.are_intensities

    @property
    def draws_plain_clr(self) -> bool:
        """Whether the curves are of the CLR, centred on the mean."""
        return self.is_compositional and not (
            self.curves_follow_reference or self.centres_on_typical or self.fits_counts
        )

    @property
    def equalizes(self) -> bool:
        """Whether the tests thin the compared samples to equal sensitivity."""
        return self.equalize_depth != "off"


@dataclass(frozen=True)
class ReadingPlan:
    """How to read the files. The last three say what they should hold, which helps to tell their layout."""

    missing: tuple[str, ...]
    id_column: str | None
    orientation: str | None
    label: str | None
    sheet: str | None
    object: str | None
    encoding: str | None
    decimal: str | None
    blank_is_zero: bool
    sample_pattern: str | None
    more_tables: tuple[str, ...]
    more_metadata: tuple[str, ...]
    taxonomy: str | None
    tree: str | None
    # Whether a tree that comes inside the table's file is wanted.
    community: bool
    design: DesignPlan
    filters: FilterPlan
    scale: ScalePlan


@dataclass(frozen=True)
class CurvePlan:
    """The paper's sparse model. What is empty or None is chosen for each feature."""

    power: float
    kernel: str
    bandwidth: tuple[float, ...]
    anchor: float | None
    penalty: str
    alpha: float
    gamma: float
    lambda_: tuple[float, ...]
    penalize_intercept: bool
    criterion: str
    covariance: str
    variance_ratio: float | None
    rho: float | None
    refit_covariance: bool


class Method(Enum):
    """Where the p-values come from."""

    RESAMPLING = auto()
    MODERATED = auto()
    BOOTSTRAP = auto()
    NONE = auto()


@dataclass(frozen=True)
class InferencePlan:
    """The tests, the bands and the sizes."""

    method: Method
    # Whether the features inform one another. If not, everything is as in the first release.
    pools: bool
    may_go_below_floor: bool
    within: str
    resamples: int | None
    level: float
    fdr: float
    seed: int
    sizes_for_all: bool

    @property
    def has_tests(self) -> bool:
        return self.method is not Method.NONE

    @property
    def permutes(self) -> bool:
        """Whether each feature is judged against rearrangements of its own data."""
        return self.method is Method.RESAMPLING

    @property
    def has_more_channels(self) -> bool:
        """Whether tests also score a taxon's presence, and its abundance in the samples that hold it."""
        return self.permutes and self.pools


@dataclass(frozen=True)
class Plan:
    """All of them. Only the entry to a room takes the whole, and hands each step its part."""

    reading: ReadingPlan
    design: DesignPlan
    filters: FilterPlan
    scale: ScalePlan
    curves: CurvePlan
    inference: InferencePlan
    describes_community: bool
    threads: int
    shard: tuple[int, int] | None
