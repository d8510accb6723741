"""The share of the changed taxa that a planned study would find, from simulated studies and the real test."""

import itertools
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

from lsvcmm_cli.analysis.runner import Progress
from lsvcmm_cli.errors import DataError, counted
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.keywords import FilePath, PowerOptions, Sheet, Table, showing_keywords
from lsvcmm_cli.options.resolve import resolve
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.power_analysis.detection import qvalues
from lsvcmm_cli.power_analysis.pilot import Pilot, prepare_pilot
from lsvcmm_cli.power_analysis.planned import PlannedStudies, split_options
from lsvcmm_cli.power_analysis.studies import choose_changed, draw_study, planted
from lsvcmm_cli.readers import read_inputs, split_in_memory
from lsvcmm_cli.results.tsv import rounded
from lsvcmm_cli.study.prepare import prepare_study
from lsvcmm_cli.threads import worker_pool
from lsvcmm_cli.version import __version__

# What grant reviewers usually ask for.
USUAL_POWER = 0.8
_LEVEL = 0.95


@dataclass(frozen=True)
class PowerAnalysis:
    """`table` is power.tsv, and `sentence` states one of its rows for a grant."""

    table: pd.DataFrame
    sentence: str
    warnings: list[str]

    @cached_property
    def figure(self) -> Any:
        """A matplotlib figure."""
        from lsvcmm_cli.report.figures.power import power_curves

        return power_curves(self.table, USUAL_POWER)


@showing_keywords(PowerOptions, [*fields(PlannedStudies), *fields(Settings)])
def power(
    table: Table, metadata: Sheet | None = None, *, config: FilePath | None = None, **options: Unpack[PowerOptions]
) -> PowerAnalysis:
    """Tell what share of the changed taxa a planned study would find. This is `lsvcmm power`.

    Parameters
    ----------
    table, metadata
        A pilot, or a public study of the same habitat, as for `fit`.
    config
        A fit's TOML file, of which the settings for reading and filtering apply.
    **options
        The command's flags with underscores.

    Returns
    -------
    PowerAnalysis
        Its `table`, `figure`, `sentence` and `warnings`.

    Examples
    --------
    >>> import lsvcmm
    >>> study = "example_data/otu.biom", "example_data/meta.tsv"
    >>> planned = lsvcmm.power(*study, subjects=[6, 12], fold_change=10, simulations=3)
    >>> planned.table["subjects"].tolist()
    [6, 12]
    """
    log = Log()
    given, in_memory = split_in_memory(options)
    asked, settings = split_options(config, given, log)
    plan = resolve(settings)
    pilot = prepare_pilot(read_inputs(table, metadata, plan.reading, log, **in_memory), plan, asked.visits, log)
    return predict_power(pilot, asked, settings, log)


def predict_power(
    pilot: Pilot, asked: PlannedStudies, settings: Settings, log: Log, progress: Progress = lambda done, total: None
) -> PowerAnalysis:
    with threadpool_limits(1), worker_pool(settings.threads) as pool:
        found = _shares_found(pilot, asked, settings, pool, progress)
    means, errors = found.mean(axis=1), found.std(axis=1, ddof=1) / np.sqrt(asked.simulations)
    margins = errors * special.stdtrit(asked.simulations - 1, (1 + _LEVEL) / 2)
    table = pd.DataFrame(itertools.product(asked.subjects, asked.fold_change), columns=["subjects", "fold_change"])
    for name, values in {"power": means, "lower": means - margins, "upper": means + margins}.items():
        table[name] = rounded(values.clip(0, 1).ravel())
    table["extrapolated"] = [not pilot.holds(each) for each in table["subjects"]]
    return PowerAnalysis(table, _sentence(table, pilot, asked, settings), log.warnings)


def _shares_found(
    pilot: Pilot, asked: PlannedStudies, settings: Settings, pool: Executor, progress: Progress
) -> np.ndarray:
    """Sizes x simulations x fold changes."""
    runs, found = list(itertools.product(asked.subjects, range(asked.simulations), asked.fold_change)), []
    progress(0, len(runs))
    for share in pool.map(lambda run: _share_found(pilot, asked.share_changed, settings, *run), runs):
        found.append(share)
        progress(len(found), len(runs))
    return np.reshape(found, (len(asked.subjects), asked.simulations, -1))


def _share_found(pilot: Pilot, share: float, settings: Settings, each: int, number: int, fold_change: float) -> float:
    """The fold changes of one size share their studies, so that they differ by less noise."""
    rng = np.random.default_rng([settings.seed, each, number])
    drawn, changed, seed = draw_study(pilot, each, rng), choose_changed(pilot, share, rng), int(rng.integers(2**32))
    cluster = "unit" if pilot.cluster else None
    model = Settings(
        "~ group",
        "subject",
        "time",
        cluster=cluster,
        min_prevalence=settings.min_prevalence,
        fdr=settings.fdr,
        seed=seed,
    )
    plan = resolve(model)
    try:
        study = prepare_study(planted(drawn, changed, fold_change, rng), plan, Log(), diagnose=False)
    except DataError as error:
        raise DataError(
            f"A study of {each} subjects a group cannot be analysed, so raise --subjects. {error}"
        ) from None
    return float((qvalues(study, plan).reindex(changed.astype(str)) <= settings.fdr).mean())


def _sentence(table: pd.DataFrame, pilot: Pilot, asked: PlannedStudies, settings: Settings) -> str:
    """Of the smallest study that has the usual power for some fold change; or else of the best row."""
    enough = table[table["power"] >= USUAL_POWER]
    row = enough.iloc[0] if len(enough) else table.iloc[int(table["power"].argmax())]
    housed = f", assigned by {pilot.cluster}" if pilot.cluster else ""
    samples = counted(round(len(pilot.time) / pilot.subjects), "sample")
    return (
        f"With {row['subjects']:,} subjects in each of two groups{housed}, and about {samples} from each, we expect to "
        f"detect {row['power']:.0%} of the taxa that differ {row['fold_change']:g}-fold throughout, at a false "
        f"discovery rate of {settings.fdr * 100:g}%, if {asked.share_changed * 100:g}% of about {pilot.tested:,} "
        f"taxa differ ({asked.simulations} studies {'extrapolated' if row['extrapolated'] else 'drawn'} from a pilot "
        f"of {pilot.subjects:,} subjects, with lsvcmm {__version__}; simulation error {row['lower']:.0%} to "
        f"{row['upper']:.0%})."
    )
