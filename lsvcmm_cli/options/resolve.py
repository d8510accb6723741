"""Turn the settings into a plan. This is the one place that reads the modes."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

from lsvcmm_cli.options.plan import (
    CLR,
    LOAD,
    NAMED,
    STABLE,
    TOTAL,
    CurvePlan,
    DesignPlan,
    FilterPlan,
    InferencePlan,
    Method,
    Plan,
    ReadingPlan,
    ScalePlan,
)
from lsvcmm_cli.options.settings import DEFAULT_PREVALENCE, Settings, key_of, option_named

_METHODS = {
    "calibrated": Method.RESAMPLING,
    "permutation": Method.RESAMPLING,
    "moderated": Method.MODERATED,
    "bootstrap": Method.BOOTSTRAP,
    "none": Method.NONE,
}

Part = TypeVar("Part", CurvePlan, DesignPlan, FilterPlan, InferencePlan, ReadingPlan, ScalePlan)


def resolve(settings: Settings) -> Plan:
    inference = _inference(settings)
    scale = _scale(settings, inference)
    design = _design(settings)
    least = settings.min_prevalence
    if least is None:
        least = 0.0 if scale.is_as_given else DEFAULT_PREVALENCE
    every_rank = settings.asks_every_rank
    filters = _part(
        FilterPlan, settings, min_prevalence=least, rank=None if every_rank else settings.rank, adds_clades=every_rank
    )
    blank_is_zero = settings.blank == "zero" or scale.are_intensities
    return Plan(
        reading=_part(ReadingPlan, settings, blank_is_zero=blank_is_zero, design=design, filters=filters, scale=scale),
        design=design,
        filters=filters,
        scale=scale,
        curves=_part(CurvePlan, settings),
        inference=inference,
        describes_community=settings.describes_community,
        threads=settings.threads,
        shard=settings.shard,
    )


def as_recorded(settings: Settings) -> dict[str, Any]:
    """The settings as run.json holds them, by their config keys."""
    values = {key_of(option): getattr(settings, option.name) for option in fields(settings)}
    return {key: list(value) if isinstance(value, tuple) else value for key, value in values.items()}


def recorded_plan(recorded: Mapping[str, Any]) -> Plan:
    """The plan of a finished run. Settings that it did not have take their defaults."""
    return resolve(Settings(**{option_named(key).name: value for key, value in recorded.items()}))


def _part(kind: type[Part], settings: Settings, **derived: Any) -> Part:
    """Fields that are not `derived` are the settings of the same names."""
    return kind(
        **{field.name: getattr(settings, field.name) for field in fields(kind) if field.name not in derived}, **derived
    )


def _design(settings: Settings) -> DesignPlan:
    only_screens = not settings.formula.strip()
    implied = "first" if settings.randomized else "none" if only_screens else None
    return _part(
        DesignPlan,
        settings,
        formula="~ 1" if only_screens else settings.formula,
        change_from=settings.change_from or implied,
        counts_from_first_sample=settings.time_origin == "subject",
        event=None if settings.time_origin in ("zero", "subject") else settings.time_origin,
        sums_replicates=settings.replicates == "sum",
        compares_within=settings.within == "on",
    )


def _inference(settings: Settings) -> InferencePlan:
    pools = settings.test == "pooled"
    return _part(
        InferencePlan,
        settings,
        method=_METHODS[settings.inference],
        pools=pools,
        may_go_below_floor=pools and settings.inference == "calibrated",
        within=settings.within if pools else "off",
        sizes_for_all=settings.sizes == "all",
    )


def _scale(settings: Settings, inference: InferencePlan) -> ScalePlan:
    is_compositional = settings.transform == "clr"
    return _part(
        ScalePlan,
        settings,
        is_compositional=is_compositional,
        are_intensities=settings.transform == "log",
        fits_counts=settings.family == "tweedie",
        reference=_reference(settings, inference) if is_compositional else None,
        standards=settings.relative_to,
        curves_follow_reference=bool(settings.load) or settings.relative_to not in ("auto", CLR),
        centres_on_typical=settings.baseline == "typical",
        centres_over_all=settings.clr_over == "all",
    )


def _reference(settings: Settings, inference: InferencePlan) -> str:
    if settings.load:
        return LOAD
    if settings.relative_to == "auto":
        return STABLE if inference.pools and inference.method in (Method.RESAMPLING, Method.MODERATED) else CLR
    return settings.relative_to if settings.relative_to in (STABLE, TOTAL, CLR) else NAMED
