"""The share of the changed taxa that a planned study would find, from simulated studies and the real test."""

import itertools
import os
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

from lsvcmm_cli.analysis.runner import Progress, worker_pool
from lsvcmm_cli.errors import DataError, counted
from lsvcmm_cli.forecast.detection import qvalues
from lsvcmm_cli.forecast.pilot import Pilot, prepare_pilot
from lsvcmm_cli.forecast.request import Request, split_options
from lsvcmm_cli.forecast.studies import choose_changed, draw_study, planted
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.resolve import resolve
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.readers import read_inputs, split_in_memory
from lsvcmm_cli.results.tsv import rounded
from lsvcmm_cli.study.prepare import prepare_study
from lsvcmm_cli.version import __version__

# What grant reviewers usually ask for.
USUAL_POWER = 0.8
_LEVEL = 0.95


@dataclass(frozen=True)
class Forecast:
    """`table` is power.tsv, and `sentence` states one of its rows for a grant."""

    table: pd.DataFrame
    sentence: str
    warnings: list[str]

    @cached_property
    def figure(self) -> Any:
        """A matplotlib figure."""
        from lsvcmm_cli.report.figures.power import power_curves

        return power_curves(self.table, USUAL_POWER)


def power(
    table: Any, metadata: Any = None, *, config: str | os.PathLike[str] | None = None, **options: Any
) -> Forecast:
    """Run `lsvcmm power` on a pilot's data frames or paths. Other options are the command's flags with underscores.

    >>> power(counts, samples, subjects=[10, 20], fold_change=4).table
    """
    log = Log()
    options, in_memory = split_in_memory(options)
    request, settings = split_options(config, options, log)
    plan = resolve(settings)
    pilot = prepare_pilot(read_inputs(table, metadata, plan.reading, log, **in_memory), plan, request.visits, log)
    return foretell(pilot, request, settings, log)


def foretell(
    pilot: Pilot, request: Request, settings: Settings, log: Log, progress: Progress = lambda done, total: None
) -> Forecast:
    with threadpool_limits(1), worker_pool(settings.threads) as pool:
        found = _shares_found(pilot, request, settings, pool, progress)
    means, errors = found.mean(axis=1), found.std(axis=1, ddof=1) / np.sqrt(request.simulations)
    margins = errors * special.stdtrit(request.simulations - 1, (1 + _LEVEL) / 2)
    table = pd.DataFrame(itertools.product(request.subjects, request.fold_change), columns=["subjects", "fold_change"])
    for name, values in {"power": means, "lower": means - margins, "upper": means + margins}.items():
        table[name] = rounded(values.clip(0, 1).ravel())
    table["extrapolated"] = [not pilot.holds(each) for each in table["subjects"]]
    return Forecast(table, _sentence(table, pilot, request, settings), log.warnings)


def _shares_found(pilot: Pilot, request: Request, settings: Settings, pool: Executor, progress: Progress) -> np.ndarray:
    """Sizes x simulations x fold changes."""
    runs, found = list(itertools.product(request.subjects, range(request.simulations), request.fold_change)), []
    progress(0, len(runs))
    for share in pool.map(lambda run: _share_found(pilot, request.share_changed, settings, *run), runs):
        found.append(share)
        progress(len(found), len(runs))
    return np.reshape(found, (len(request.subjects), request.simulations, -1))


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


def _sentence(table: pd.DataFrame, pilot: Pilot, request: Request, settings: Settings) -> str:
    """Of the smallest study that has the usual power for some fold change; or else of the best row."""
    enough = table[table["power"] >= USUAL_POWER]
    row = enough.iloc[0] if len(enough) else table.iloc[int(table["power"].argmax())]
    housed = f", assigned by {pilot.cluster}" if pilot.cluster else ""
    samples = counted(round(len(pilot.time) / pilot.subjects), "sample")
    return (
        f"With {row['subjects']:,} subjects in each of two groups{housed}, and about {samples} from each, we expect to "
        f"detect {row['power']:.0%} of the taxa that differ {row['fold_change']:g}-fold throughout, at a false "
        f"discovery rate of {settings.fdr * 100:g}%, if {request.share_changed * 100:g}% of about {pilot.tested:,} "
        f"taxa differ ({request.simulations} studies {'extrapolated' if row['extrapolated'] else 'drawn'} from a pilot "
        f"of {pilot.subjects:,} subjects, with lsvcmm {__version__}; simulation error {row['lower']:.0%} to "
        f"{row['upper']:.0%})."
    )
