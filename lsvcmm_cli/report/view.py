"""Results arranged for drawing: per term, a row for each analysed feature."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, counted
from lsvcmm_cli.labels import span_words
from lsvcmm_cli.report.comparisons import name_comparisons
from lsvcmm_cli.report.figure_style import FigureStyle, on_axis
from lsvcmm_cli.report.findings import ReportedFinding, Window
from lsvcmm_cli.report.reference import curves_against
from lsvcmm_cli.report.scales import SizeAxis
from lsvcmm_cli.report.summary import Clause, Summary
from lsvcmm_cli.results.record import EffectRecord
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.wording import visible

# Okabe and Ito's colours, and ColorBrewer's red and blue: both survive colour blindness.
GROUP_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
LOWER_COLOURS = ("#DCEAF3", "#92C5DE", "#4393C3", "#2166AC")
HIGHER_COLOURS = ("#FDE4D5", "#F4A582", "#D6604D", "#B2182B")
SIDE_COLOURS = {"higher": HIGHER_COLOURS[-1], "lower": LOWER_COLOURS[-1]}
MISSING_COLOUR = "#B8B8B8"
WINDOW_COLOUR = "#FDF5D7"
ORIGIN_COLOUR = "#E6E6E6"
OUTER_COLOUR = "#EBDDA6"
SIZE_COLOUR = "#7B3294"
NEAREST = 10
_BY_TERM = ("coefficients", "bands", "pvalues", "fold_changes")
_WINDOW_MARGIN = 0.02
SHARE_LABEL = "relative abundance"
# What a finding's figure shows: shares and fold changes; the model's values and curves; or shares and curves.
SCALES = SHARES, MODEL, RELATIVE = "shares", "model", "relative"


class SizesByTime(NamedTuple):
    """fold_changes.tsv, as features x grid times. A size `is_bound` where one side has no reads."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    is_bound: np.ndarray


@dataclass(frozen=True)
class TermView:
    """Curves are features x grid times: a constant effect is repeated, and what is absent is NaN.

    `findings` are by row, strongest first.
    """

    name: str
    title: str
    about: EffectRecord
    groups: np.ndarray
    group_names: list[str]
    sizes: SizesByTime
    estimate: np.ndarray
    center: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    pvalue: np.ndarray
    qvalue: np.ndarray
    findings: dict[int, ReportedFinding]
    # For each grid time whose sizes pool several times, the first and the last of those.
    pooled: dict[int, tuple[Any, Any]]

    @property
    def excludes_zero(self) -> np.ndarray:
        return np.asarray((self.lower > 0) | (self.upper < 0))

    @cached_property
    def leading(self) -> list[int]:
        """The findings, without those that another rank tells better."""
        return [row for row, finding in self.findings.items() if finding.leads]

    @cached_property
    def located(self) -> list[int]:
        """Those of them that have a window and fold changes."""
        return [row for row in self.leading if self.windows(row) and np.isfinite(self.sizes.estimate[row]).any()]

    @cached_property
    def size_columns(self) -> np.ndarray:
        """The grid times that have fold changes. Past twelve, neighbours share one."""
        return np.flatnonzero(np.isfinite(self.sizes.estimate).any(axis=0))

    def windows(self, row: int) -> list[Window]:
        return self.findings[row].windows if row in self.findings else []

    @cached_property
    def shown(self) -> list[int]:
        """The findings; else the nearest to one; else, untested, the largest estimates."""
        if self.findings:
            return self.leading
        tested = np.isfinite(self.pvalue).any()
        rank = self.pvalue if tested else -np.fmax.reduce(np.abs(self.estimate), axis=1)
        return [
            int(row) for row in np.argsort(rank, kind="stable")[: NEAREST if tested else 50] if rank[row] == rank[row]
        ]

    @property
    def caption(self) -> str:
        return f"{self.tally}, leading ones first" if len(self.leading) > 1 else self.tally

    @property
    def tally(self) -> str:
        if self.findings:
            return counted(len(self.leading), "finding")
        return (
            "no findings; these are the nearest" if np.isfinite(self.pvalue).any() else "not tested; largest estimates"
        )

    @cached_property
    def colour_limit(self) -> float:
        """At least the typical margin of error, so that noise does not get the strongest colours."""
        rows = self.shown
        margins = (self.upper - self.lower)[rows] / 2
        margin = np.median(margins[np.isfinite(margins)]) if np.isfinite(margins).any() else 0
        return float(max(np.nan_to_num(np.abs(self.estimate[rows])).max(initial=0), margin)) or 1.0


class View:
    def __init__(self, results: Results, style: FigureStyle | None = None) -> None:
        self.style = style or FigureStyle()
        self.results, self.record = results, results.record
        self.design, self.plan, self.scale = self.record.design, self.record.plan, self.record.plan.scale
        if self.plan.shard:
            raise DataError("These results are one shard, with no q-values. Join the shards with 'lsvcmm merge' first.")
        self.features = results.analysed["feature"].tolist()
        self.taxonomy = results.analysed["taxonomy"].tolist()
        self.observations = results.observations
        self._names: dict[int, list[str]] = {}
        self.summary, self.grid = Summary(results), self.on_axis(self.design.grid)
        self.nearest = np.abs(self.observations.time[:, None] - self.grid).argmin(axis=1)
        self._titles = name_comparisons(self.record, self.style.name)
        self.all_terms = [
            self._term(effect, groups)
            for effect, groups in zip(self.design.effects, self.observations.groups, strict=True)
            if effect.name != "Intercept" or len(self.design.effects) == 1
        ]
        self.measurements = [term for term in self.all_terms if term.about.screened]
        nearest = min(self.measurements, key=lambda term: np.nanmin([1, *term.pvalue]), default=None)
        unsaid = {*self.summary.repeats, *self.summary.quiet_measurements()} - {nearest and nearest.name}
        self.terms = [term for term in self.all_terms if term.name not in unsaid]

    @property
    def scales(self) -> list[str]:
        """Those that these results can be drawn on, with the default first."""
        return (
            ([SHARES] if not self.record.methods.tests_curves else [])
            + [MODEL]
            + ([RELATIVE] if self.observations.shares is not None else [])
        )

    @cached_property
    def size_key(self) -> SizeAxis:
        """One scale of colour for all of the maps of sizes. A few huge ones do not pale the rest."""
        terms = [term for term in self.terms if term.about.has_curve] or self.terms
        sizes = np.abs(np.concatenate([term.sizes.estimate[term.located].ravel() for term in terms]))
        typical = float(np.nanquantile(sizes, 0.9)) if np.isfinite(sizes).any() else 0
        return SizeAxis.key(typical or 1.0, is_ratio=self.summary.gives_ratios)

    @cached_property
    def colour_limit(self) -> float:
        """Likewise for the maps of the sparse curves."""
        return max((term.colour_limit for term in self.terms if term.about.has_curve), default=1.0)

    def groupings(self, terms: list[TermView]) -> list[TermView]:
        """Without a term whose groups another has too, as a pair's are within a joint test."""
        chosen: list[tuple[TermView, np.ndarray]] = []
        for term in sorted(terms, key=lambda term: -len(term.group_names)):
            groups = np.array([*term.group_names, None], object)[term.groups]
            if not any((earlier == groups)[term.groups >= 0].all() for _, earlier in chosen):
                chosen.append((term, groups))
        return [term for term, _ in chosen]

    @cached_property
    def samples(self) -> pd.DataFrame:
        """The ID, subject and time of each of the observations' columns."""
        return self.results.used_samples[["sample", "subject", "time"]]

    @property
    def time_label(self) -> str:
        if self.style.time_label:
            return self.style.time_label
        column, unit = visible(self.record.time_column), self.design.unit
        if origin := visible(self.plan.design.origin):
            return f"{unit + 's' if unit else column} since {origin}"
        return column if self.design.dates or unit in column.casefold() else f"{column} ({unit}s)"

    @property
    def value_label(self) -> str:
        as_given, by_mean = self.scale.is_as_given, not self.scale.centres_on_typical
        against = curves_against(self.record)
        if self.scale.fits_counts and as_given:
            label = "natural log of the value, half a count added"
        elif against:
            label = f"abundance against {against} (natural log)"
        elif self.scale.fits_counts:
            label = f"ln((count + 0.5) / {'depth' if by_mean else 'typical size'})"
        elif self.scale.are_intensities:
            label = "natural log of the intensity"
        elif as_given:
            label = "value (the table's units)"
        else:
            label = "CLR abundance (natural log)" if by_mean else "abundance against the typical taxon (natural log)"
        return label + (" less offset" if self.plan.design.offset else "")

    @property
    def scale_name(self) -> str:
        """What the model fits, in a word or two."""
        if self.scale.fits_counts or not self.scale.is_compositional:
            return "log counts" if self.scale.fits_counts else "log" if self.summary.gives_ratios else "values"
        return "CLR" if self.scale.draws_plain_clr else "log-ratio"

    @property
    def effect_label(self) -> str:
        if self.scale.fits_counts:
            return "natural log fold change"
        if self.understates:
            return f"difference in {self.scale_name} (natural log)"
        return "effect (natural log-fold)" if self.summary.gives_ratios else "effect (the table's units)"

    @property
    def size_label(self) -> str:
        return "fold change" if self.summary.gives_ratios else "difference (the table's units)"

    @property
    def effect_title(self) -> str:
        return "The effect at each time" + (f", on the {self.scale_name} scale" if self.understates else "")

    @property
    def understates(self) -> bool:
        """Whether a pseudocount draws a sparse taxon's curve towards zero, away from its fold change."""
        return self.scale.is_compositional and not self.scale.fits_counts

    @property
    def window_name(self) -> str:
        return "window" if self.summary.has_sizes else "interval"

    def name(self, row: int, longest: int = 60) -> str:
        if label := self.style.feature_labels.get(self.features[row]):
            return label
        if longest not in self._names:
            self._names[longest] = list(map(self.results.short_names(longest).__getitem__, self.features))
        return visible(self._names[longest][row])

    def verdict(self, term: TermView, row: int) -> list[Clause]:
        if row in term.findings:
            return self.summary.clauses(term.findings[row]._replace(comparison=self.pair(term, row)))
        return [Clause("not a finding" if np.isfinite(term.pvalue[row]) else "not tested")]

    def pair(self, term: TermView, row: int) -> str:
        """What a feature's sizes compare: for a joint test, its own two levels."""
        meaning = term.findings[row].meaning if row in term.findings else term.about.meaning
        return term.title if meaning == term.about.meaning else visible(meaning.words(self.style.name))

    def size_title(self, term: TermView, row: int) -> str:
        """What a feature's sizes at each time compare. They are since the baseline even where its finding is not."""
        if row not in term.findings or not term.findings[row].has_own_words:
            return self.pair(term, row)
        return "since the baseline, in the finding's two levels" if term.about.joint else term.title

    def colours(self, term: TermView) -> list[str]:
        """A group has one colour in all figures: its colour in the widest term that has all of this one's groups."""
        names = term.about.groups
        widest = max((effect.groups for effect in self.design.effects if {*names} <= {*effect.groups}), key=len)
        usual = [GROUP_COLOURS[widest.index(name) % len(GROUP_COLOURS)] for name in names]
        return [self.style.colour(group) or colour for group, colour in zip(term.about.levels, usual, strict=True)]

    def size_axis(self, term: TermView, row: int) -> SizeAxis:
        windows, sizes = [window for window in term.windows(row) if not window.origin], term.sizes
        estimates = np.append(sizes.estimate[row], [window.quoted for window in windows])
        ends = np.concatenate(
            [sizes.lower[row], sizes.upper[row], *([window.lower, window.upper] for window in windows)]
        )
        return SizeAxis.holding(estimates, ends, is_ratio=self.summary.gives_ratios)

    def shading(self, window: Window, *, outer: bool = False) -> list[float]:
        """The window on the time axis, with a margin so that a single visit shows."""
        margin = np.ptp(self.observations.time) * _WINDOW_MARGIN
        start, end = self.on_axis(window.outer if outer and window.outer else [window.start, window.end])
        return [float(start - margin), float(end + margin)]

    def origin_shading(self, window: Window) -> list[float] | None:
        """Likewise the times that it is measured from, where those are not the baseline."""
        return window.origin and self.shading(window._replace(start=window.origin[0], end=window.origin[1]))

    def columns(self, window: Window, among: np.ndarray | slice = slice(None)) -> list[int]:
        """Which of those grid times are nearest to the window's ends."""
        return [int(np.abs(self.grid[among] - time).argmin()) for time in self.on_axis([window.start, window.end])]

    def group_means(self, term: TermView, values: np.ndarray) -> np.ndarray:
        """From features x samples to features x groups x grid times: the mean of the samples nearest each time."""
        cells, is_known = len(term.group_names) * len(self.grid), ~np.isnan(values).any(axis=0)
        member = (term.groups.astype(int) * len(self.grid) + self.nearest)[is_known, None] == np.arange(cells)
        counts = member.sum(axis=0)
        means = values[:, is_known] @ member.astype(np.float32) / np.where(counts, counts, np.nan)
        return np.asarray(means.reshape(len(values), len(term.group_names), len(self.grid)))

    def on_axis(self, times: Sequence[Any]) -> np.ndarray:
        return on_axis(times, dates=self.design.dates)

    def _sizes(self, table: pd.DataFrame, *, is_constant: bool) -> SizesByTime:
        """A constant term's one size stands at every time."""
        table = table[table["time"].isna() == is_constant]
        parts = table[["log_fold_change", "lower", "upper"]].assign(
            bound=table[["share_from", "share_to"]].eq(0).any(axis=1)
        )
        sizes, rows = (
            np.full((4, len(self.features), len(self.grid)), np.nan),
            table["feature"].map(self.row_of).to_numpy(int),
        )
        if is_constant:
            sizes[:, rows] = parts.to_numpy(float).T[:, :, None]
        else:
            columns = np.abs(self.on_axis(table["time"].tolist())[:, None] - self.grid).argmin(axis=1)
            sizes[:, rows, columns] = parts.to_numpy(float).T
        return SizesByTime(sizes[0], sizes[1], sizes[2], sizes[3] == 1)

    def _pooled(self, table: pd.DataFrame) -> dict[int, tuple[Any, Any]]:
        ends = table[["time", "start", "end"]].dropna().groupby("time").agg({"start": "min", "end": "max"})
        ends = ends[ends["start"] != ends["end"]]
        columns = np.abs(self.on_axis(ends.index.tolist())[:, None] - self.grid).argmin(axis=1)
        return dict(zip(columns.tolist(), zip(ends["start"], ends["end"], strict=True), strict=True))

    def size_times(self, term: TermView) -> list[str]:
        """For each grid time, the times that its sizes are of: '9', or '8 to 10'."""
        return [span_words(*term.pooled.get(column, (time, time))) for column, time in enumerate(self.design.grid)]

    @cached_property
    def row_of(self) -> dict[str, int]:
        return {feature: row for row, feature in enumerate(self.features)}

    @cached_property
    def _tables(self) -> dict[str, tuple[pd.DataFrame, dict[Any, np.ndarray]]]:
        """Each with the rows of each term."""
        tables = {name: self.results.upgraded(name) for name in _BY_TERM}
        return {name: (table, table.groupby("term").indices) for name, table in tables.items()}

    def _term(self, effect: EffectRecord, groups: np.ndarray) -> TermView:
        def rows_of(name: str) -> pd.DataFrame:
            table, rows = self._tables[name]
            return pd.DataFrame(table.iloc[rows.get(effect.name, [])])

        def spread(column: pd.Series, width: int) -> np.ndarray:
            values = column.to_numpy(float).reshape(len(self.features), -1) if len(column) else np.nan
            return np.broadcast_to(values, (len(self.features), width))

        bands, tests, times = rows_of("bands"), rows_of("pvalues"), len(self.grid)
        return TermView(
            name=effect.name,
            title=self._titles[effect.name],
            about=effect,
            groups=groups,
            group_names=list(map(self.style.name, effect.levels)),
            sizes=self._sizes(rows_of("fold_changes"), is_constant=effect.constant),
            estimate=spread(rows_of("coefficients")["estimate"], times),
            center=spread(bands["center"], times),
            lower=spread(bands["lower"], times),
            upper=spread(bands["upper"], times),
            pvalue=spread(tests["pvalue"], 1)[:, 0],
            qvalue=spread(tests["qvalue"], 1)[:, 0],
            pooled=self._pooled(rows_of("fold_changes")),
            findings={self.row_of[finding.feature]: finding for finding in self.summary.of_term(effect.name)},
        )
