"""The Python API's keywords with their types, for editors and type checkers. A test holds them to `Settings`."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import Field
from datetime import date
from typing import Any, Literal, TypeAlias, TypedDict, TypeVar

import pandas as pd

FilePath = str | os.PathLike[str]
Sheet: TypeAlias = FilePath | pd.DataFrame
# A `biom.Table` is one too.
Table: TypeAlias = Sheet | Any
Time = str | float | date
Names = str | Sequence[str]
# A dictionary, or the flags' NAME=VALUE.
Assignments = Mapping[Any, Any] | Names

Function = TypeVar("Function", bound=Callable[..., Any])


class PilotOptions(TypedDict, total=False):
    """Those that `fit` and `power` share."""

    subject: str | None
    time: str | None
    time_origin: str
    keep: Assignments
    drop: Assignments
    cluster: str | None
    time_labels: Assignments
    replicates: Literal["keep", "sum"]
    missing: Names
    id_column: str | None
    orientation: Literal["features-in-rows", "samples-in-rows"] | None
    label: str | None
    sheet: str | None
    encoding: str | None
    decimal: Literal["point", "comma"] | None
    date_format: str | None
    blank: Literal["error", "zero"]
    more_tables: Sequence[Table]
    more_metadata: Sequence[Sheet]
    object: str | None
    sample_pattern: str | None
    taxonomy: Sheet | pd.Series | None
    rank: str | None
    min_prevalence: float | None
    min_depth: float | None
    depth: str | None
    drop_features: Names
    keep_features: Names
    fdr: float
    seed: int
    outdir: FilePath
    prefix: str
    threads: int
    quiet: bool
    debug: bool


class FitOptions(PilotOptions, total=False):
    constant: str | None
    reference: Assignments
    controls: Assignments
    weights: str | None
    offset: str | None
    pairwise: Names
    contrast: Assignments
    change_from: Time | tuple[Time, Time] | None
    adjust: str | None
    during: Time | tuple[Time, Time] | None
    randomized: str | None
    period: str | None
    screen: Names
    lag: int
    transform: Literal["clr", "none", "log"]
    pseudocount: float | None
    clr_over: Literal["kept", "all"]
    baseline: Literal["mean", "typical"]
    equalize_depth: Literal["auto", "on", "off"]
    load_of: Literal["all", "kept"]
    relative_to: Names
    load: str | None
    community: bool
    tree: FilePath | None
    family: Literal["gaussian", "tweedie"]
    power: float
    grid: int | str | Sequence[float | str] | None
    kernel: Literal["gaussian", "epanechnikov", "triangular", "triweight"]
    bandwidth: float | Sequence[float]
    anchor: float | None
    penalty: Literal["lasso", "scad", "mcp"]
    alpha: float
    gamma: float
    lambda_: float | Sequence[float]
    penalize_intercept: bool
    criterion: Literal["ebic", "bic", "aic"]
    covariance: Literal["compound-symmetry", "ar1", "independent"]
    variance_ratio: float | None
    rho: float | None
    refit_covariance: bool
    inference: Literal["calibrated", "bootstrap", "moderated", "none", "permutation"]
    test: Literal["pooled", "separate"]
    within: Literal["auto", "off", "on"]
    resamples: int | None
    level: float
    sizes: Literal["findings", "all"]
    report: bool
    shard: str | tuple[int, int] | None


class PowerOptions(PilotOptions, total=False):
    subjects: int | Sequence[int]
    fold_change: float | Sequence[float]
    share_changed: float
    visits: Sequence[float | str]
    simulations: int


def showing_keywords(types: type, options: Sequence[Field[Any]]) -> Callable[[Function], Function]:
    """List the options in a function's signature and help, which is where a notebook looks for them."""

    def decorate(function: Function) -> Function:
        signature, shown = (
            inspect.signature(function),
            [option for option in options if option.name in types.__annotations__],
        )
        *named, rest = signature.parameters.values()
        kind = inspect.Parameter.KEYWORD_ONLY
        named += [
            inspect.Parameter(option.name, kind, default=option.default, annotation=types.__annotations__[option.name])
            for option in shown
        ]
        vars(function)["__signature__"] = signature.replace(parameters=[*named, rest])
        described = (f"{option.name}\n    {option.metadata['help']}\n" for option in shown)
        function.__doc__ = f"{inspect.getdoc(function)}\n\nOther Parameters\n----------------\n{''.join(described)}"
        return function

    return decorate
