"""The results of a run, in memory."""

import html
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import counted
from lsvcmm_cli.labels import FEATURE, LONGEST_NAME, distinct_names, shortened
from lsvcmm_cli.options import converters as to
from lsvcmm_cli.results.record import RunRecord
from lsvcmm_cli.results.schema import COMMUNITY_TABLES, FILTERED, OTHER_SHARD, TABLES, tables_of
from lsvcmm_cli.results.tsv import empty_table
from lsvcmm_cli.results.upgrade import upgraded_record, upgraded_table
from lsvcmm_cli.wording import visible

_ROWS_SHOWN = 8


class Observations(NamedTuple):
    """What figures need of the data. Columns are the samples used; `values` has a row per analysed feature.

    `groups` has a row per effect in the run record, with each sample's group, or -1 if it is not compared.
    `shares` is like `values`, with relative abundances. Untransformed values and format 1 have none.
    `size_factors` has a row per tested effect, where the tests had any.
    """

    values: np.ndarray
    time: np.ndarray
    subject: np.ndarray
    groups: np.ndarray
    shares: np.ndarray | None = None
    size_factors: np.ndarray | None = None


@dataclass(frozen=True, repr=False)
class Results:
    """The tables of a run as data frames, named like their files. A table that an older format lacks is empty.

    Start with `findings` and `warnings`. `run` is the content of run.json.
    """

    coefficients: pd.DataFrame
    bands: pd.DataFrame
    pvalues: pd.DataFrame
    intervals: pd.DataFrame
    features: pd.DataFrame
    samples: pd.DataFrame
    run: dict[str, Any]
    observations: Observations
    findings: pd.DataFrame = field(default_factory=lambda: empty_table(TABLES["findings"]))
    candidates: pd.DataFrame | None = None
    fold_changes: pd.DataFrame = field(default_factory=lambda: empty_table(TABLES["fold_changes"]))
    # None without --community.
    community: pd.DataFrame | None = None
    diversity: pd.DataFrame | None = None

    def __repr__(self) -> str:
        shown = self._leading_findings()
        return "\n".join([*self._headlines(), *([shown.to_string(index=False)] if len(shown) else [])])

    def _repr_html_(self) -> str:
        """For a notebook."""
        shown, lines = self._leading_findings(), "<br>".join(map(html.escape, self._headlines()))
        return f"<p>{lines}</p>{shown.to_html(index=False, escape=True) if len(shown) else ''}"

    def _headlines(self) -> list[str]:
        design, plan = self.record.design, self.record.plan
        lines = [
            f"lsvcmm results for {shortened(visible(plan.design.formula), 80)}: "
            f"{counted(len(self.analysed), 'feature')} in "
            f"{counted(design.samples, 'sample')} of {counted(design.subjects, 'subject')}."
        ]
        if plan.shard:
            lines.append("This is shard {}/{}: merge() gives the q-values and findings.".format(*plan.shard))
        elif plan.inference.has_tests:
            found = counted(self.significant["feature"].nunique(), "feature")
            shown = (
                f" These are the first rows of .findings, which has {len(self.findings):,}."
                if len(self.findings) > _ROWS_SHOWN
                else ""
            )
            lines.append(f"{found} with a finding at q <= {plan.inference.fdr:g}.{shown}")
        return [*lines, f"{counted(len(self.warnings), 'warning')}: read .warnings."] if self.warnings else lines

    def _leading_findings(self) -> pd.DataFrame:
        rows = self.upgraded("findings").sort_values("leads", ascending=False, kind="stable").head(_ROWS_SHOWN)
        size = "fold_change" if self.record.plan.scale.gives_ratios else "log_fold_change"
        numbers = {name: rows[name].map("{:.2g}".format) for name in (size, "qvalue")}
        texts = {name: rows[name].map(lambda text: shortened(visible(text), 40)) for name in ("name", "comparison")}
        return rows.assign(**numbers, **texts)[["name", "comparison", "start", "end", size, "qvalue", "kind", "caveat"]]

    @cached_property
    def record(self) -> RunRecord:
        """`run` with types, and in today's format whichever release wrote it."""
        return upgraded_record(self.run, self.tables)

    def upgraded(self, table: str) -> pd.DataFrame:
        """The table of that name with all of today's columns, whichever release wrote it."""
        return upgraded_table(table, getattr(self, table), self.record)

    @property
    def format_version(self) -> int:
        return int(self.run.get("format_version", 1))

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        names = (*tables_of(self.format_version), *COMMUNITY_TABLES)
        return {name: table for name in names if (table := getattr(self, name)) is not None}

    @property
    def has_findings_table(self) -> bool:
        return self.format_version >= 2

    @property
    def has_inverted_sizes(self) -> bool:
        """Before format 3, tests were of the curves' own response, and sizes came from a model of their own."""
        return self.format_version >= 3

    @property
    def compared_with(self) -> str | None:
        """What the tests compared a taxon with. Before format 3 it was always the CLR."""
        return self.record.reference.kind

    @property
    def warnings(self) -> list[str]:
        return list(self.record.warnings)

    @property
    def warning_codes(self) -> list[str]:
        """Format 1 kept only the warnings' texts."""
        return [warning.code for warning in self.record.warning_records]

    @property
    def analysed(self) -> pd.DataFrame:
        """The rows of `features` that went to the model, whether or not it could fit them."""
        return self.features[~self.features["status"].isin([FILTERED, OTHER_SHARD])]

    @property
    def used_samples(self) -> pd.DataFrame:
        """The rows of `samples` that were fitted, in the order of the observations' columns."""
        used = self.samples[self.samples["status"] == "used"]
        return used.sort_values(["subject", "time"], kind="stable", ignore_index=True)

    @property
    def size_factors(self) -> pd.DataFrame | None:
        """Samples x tested terms: what each test divided the counts by. None where there was no such thing."""
        if self.observations.size_factors is None:
            return None
        terms = [effect.name for effect in self.record.design.effects if effect.tested]
        return pd.DataFrame(self.observations.size_factors.T, pd.Index(self.used_samples["sample"]), terms).sort_index()

    @property
    def names(self) -> dict[str, str]:
        """A readable name for each feature past the filters. No two are alike."""
        return self.short_names(LONGEST_NAME)

    def short_names(self, longest: int) -> dict[str, str]:
        """As `names`, of at most about that many letters."""
        kept = self.features[self.features["status"] != FILTERED]
        ids, lineages = kept["feature"].tolist(), kept["taxonomy"].tolist()
        return dict(zip(ids, distinct_names(ids, lineages, longest, self.clades), strict=True))

    @cached_property
    def clades(self) -> dict[str, str]:
        """Under --rank all, the rank of each row that is a sum of features."""
        if not self.record.plan.filters.adds_clades:
            return {}
        rows = self.features[self.features["rank"] != FEATURE]
        return dict(zip(rows["feature"], rows["rank"], strict=True))

    @property
    def significant(self) -> pd.DataFrame:
        """The rows of `pvalues` whose q-value passes."""
        return self.pvalues[self.pvalues["qvalue"] <= self.record.plan.inference.fdr]


def require_results(results: object) -> None:
    """Raise UsageError for anything else, such as a folder's name."""
    to.argument("results", results, to.instance_of(Results, "fit() or read_results()"))
