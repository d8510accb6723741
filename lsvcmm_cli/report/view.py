"""Results arranged for drawing: per term, a row for each analysed feature."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.labels import span_words, taxon_name
from lsvcmm_cli.results.results import Results

# Okabe and Ito's colours, and ColorBrewer's red and blue: both survive colour blindness.
GROUP_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
LOWER_COLOURS = ("#DCEAF3", "#92C5DE", "#4393C3", "#2166AC")
HIGHER_COLOURS = ("#FDE4D5", "#F4A582", "#D6604D", "#B2182B")
MISSING_COLOUR = "#B8B8B8"
NEAREST = 10


@dataclass(frozen=True)
class TermView:
    """Curves are features x grid times: a constant effect is repeated, and what is absent is NaN."""

    name: str
    about: dict[str, Any]
    groups: np.ndarray
    estimate: np.ndarray
    center: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    pvalue: np.ndarray
    qvalue: np.ndarray
    significant: np.ndarray
    intervals: dict[int, list[Any]]

    @property
    def excludes_zero(self) -> np.ndarray:
        return np.asarray((self.lower > 0) | (self.upper < 0))

    @property
    def title(self) -> str:
        return self.name + (f", among {self.about['among']}" if self.about["among"] else "")

    def peak(self, row: int) -> float:
        """The largest effect in an interval where the taxon was seen; 0 if there is none."""
        return max((found.peak_effect for found in self.intervals.get(row, ()) if found.detected), key=abs, default=0.0)

    def when(self, row: int) -> str:
        # Without its preposition, "down -1" would read as the size of an effect.
        return "; ".join(
            f"{found.direction} {'at' if found.start == found.end else 'from'} {span_words(found.start, found.end)}"
            + " (taxon not seen)" * bool(found.detected == 0)
            for found in self.intervals.get(row, ())
        )

    @cached_property
    def shown(self) -> list[int]:
        """The significant features, largest effect first; else the nearest; else, untested, the largest estimates."""
        if self.significant.any():
            rows = np.flatnonzero(self.significant).tolist()
            return sorted(rows, key=lambda row: (-abs(self.peak(row)), self.pvalue[row]))
        tested = np.isfinite(self.pvalue).any()
        rank = self.pvalue if tested else -np.fmax.reduce(np.abs(self.estimate), axis=1)
        return [
            int(row) for row in np.argsort(rank, kind="stable")[: NEAREST if tested else 50] if rank[row] == rank[row]
        ]

    @property
    def caption(self) -> str:
        if self.significant.any():
            return f"{np.count_nonzero(self.significant):,} significant, largest effect first"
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
    def __init__(self, results: Results) -> None:
        self.results, self.settings, self.design = results, results.run["settings"], results.run["design"]
        if self.settings["shard"]:
            raise DataError("These results are one shard, with no q-values. Join the shards with 'lsvcmm merge' first.")
        self.features = results.analysed["feature"].tolist()
        self.taxonomy = results.analysed["taxonomy"].tolist()
        self.observations = results.observations
        grid = np.array(self.design["grid"], "datetime64[s]" if self.design["dates"] else float)
        self.grid = grid.astype(float) / (86400 if self.design["dates"] else 1)
        self.nearest = np.abs(self.observations.time[:, None] - self.grid).argmin(axis=1)
        self.terms = [
            self._term(effect, groups)
            for effect, groups in zip(self.design["effects"], self.observations.groups, strict=True)
            if effect["name"] != "Intercept" or len(self.design["effects"]) == 1
        ]

    @property
    def time_label(self) -> str:
        column, unit = str(self.settings["time"]), self.design["unit"]
        if self.settings["time-origin"] == "subject":
            return f"{unit + 's' if unit else column} since each subject's first sample"
        return column if self.design["dates"] or unit in column.casefold() else f"{column} ({unit}s)"

    @property
    def value_label(self) -> str:
        if self.settings["transform"] == "none":
            label = "value (the table's units)"
        else:
            label = (
                "CLR abundance (natural log)"
                if self.settings["baseline"] == "mean"
                else "abundance against the typical taxon (natural log)"
            )
        return label + " less offset" * bool(self.settings["offset"])

    @property
    def effect_label(self) -> str:
        return "effect (the table's units)" if self.settings["transform"] == "none" else "effect (natural log-fold)"

    def name(self, row: int, longest: int = 60) -> str:
        return taxon_name(self.features[row], self.taxonomy[row], longest)

    def group_means(self, term: TermView, rows: list[int]) -> np.ndarray:
        """Features x groups x grid times: the mean of the samples nearest each time."""
        cells = len(term.about["groups"]) * len(self.grid)
        member = (term.groups.astype(int) * len(self.grid) + self.nearest)[:, None] == np.arange(cells)
        counts = member.sum(axis=0)
        means = self.observations.values[rows] @ member.astype(np.float32) / np.where(counts, counts, np.nan)
        return np.asarray(means.reshape(len(rows), len(term.about["groups"]), len(self.grid)))

    @cached_property
    def _rows_by_term(self) -> dict[str, dict[Any, np.ndarray]]:
        return {name: table.groupby("term").indices for name, table in self.results.tables.items() if "term" in table}

    def _term(self, effect: dict[str, Any], groups: np.ndarray) -> TermView:
        def rows_of(name: str) -> pd.DataFrame:
            return self.results.tables[name].iloc[self._rows_by_term[name].get(effect["name"], [])]

        def spread(column: pd.Series, width: int) -> np.ndarray:
            values = column.to_numpy(float).reshape(len(self.features), -1) if len(column) else np.nan
            return np.broadcast_to(values, (len(self.features), width))

        row_of = {feature: row for row, feature in enumerate(self.features)}
        intervals: dict[int, list[Any]] = {}
        for found in rows_of("intervals").sort_values("start").itertuples():
            intervals.setdefault(row_of[found.feature], []).append(found)
        bands, tests, times = rows_of("bands"), rows_of("pvalues"), len(self.grid)
        qvalue = spread(tests["qvalue"], 1)[:, 0]
        return TermView(
            name=effect["name"],
            about=effect,
            groups=groups,
            estimate=spread(rows_of("coefficients")["estimate"], times),
            center=spread(bands["center"], times),
            lower=spread(bands["lower"], times),
            upper=spread(bands["upper"], times),
            pvalue=spread(tests["pvalue"], 1)[:, 0],
            qvalue=qvalue,
            significant=qvalue <= self.settings["fdr"],
            intervals=intervals,
        )
