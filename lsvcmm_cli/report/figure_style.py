"""How the user wants figures to look: names and colours for levels, events on the axis of time, and a width."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import is_color_like, to_hex

from lsvcmm_cli.errors import UsageError, suggestion
from lsvcmm_cli.meaning import Group, group_name
from lsvcmm_cli.options import converters as to
from lsvcmm_cli.options.keywords import Assignments
from lsvcmm_cli.results.record import RunRecord
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.wording import visible

NARROWEST, WIDEST = 60, 1000


class Event(NamedTuple):
    """With times as they lie on the axis."""

    name: str
    start: float
    end: float


@dataclass(frozen=True)
class FigureStyle:
    """Labels and colours of groups, labels of features by ID, and a label for the time. `width` is in mm."""

    group_labels: dict[Group, str] = field(default_factory=dict)
    feature_labels: dict[str, str] = field(default_factory=dict)
    time_label: str = ""
    colours: dict[Group, str] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    width: float | None = None

    def name(self, group: Group) -> str:
        """The group's own label, or else its levels'."""
        labels = (self.group_labels.get((level,), level.name) for level in group)
        return visible(self.group_labels.get(group) or ", ".join(labels) or group_name(group))

    def colour(self, group: Group) -> str | None:
        """An interaction's group, such as KO females, takes the colour of any of its levels."""
        return next((self.colours[key] for key in (group, *zip(group)) if key in self.colours), None)


def figure_style_of(
    results: Results, labels: Assignments, colours: Assignments, events: Assignments, width: float | None
) -> FigureStyle:
    if width is not None and not NARROWEST <= width <= WIDEST:
        raise UsageError(f"--width cannot be {width:g}: it is in millimetres, from {NARROWEST} to {WIDEST:,}.")
    groups, time = _groups(results.record), results.record.time_column
    chosen = dict(_known_pairs(colours, groups, "--colour", "level"))
    for colour in (colour for colour in chosen.values() if not is_color_like(colour)):
        raise UsageError(f"--colour cannot be {colour!r}. Give a name such as darkorange, or a code such as '#D55E00'.")
    features = {name: feature for feature, name in results.names.items()} | {
        feature: feature for feature in results.names
    }
    # A name means a level before it means the time or a feature. 'feature=1' reaches a feature that is named like one.
    features |= {f"feature={name}": feature for name, feature in features.items() if name in groups or name == time}
    named = _known_pairs(labels, [*features, time, *groups], "--label", "level, feature or time column")
    texts = {name: visible(str(label)) for name, label in named}
    others = {name: text for name, text in texts.items() if name not in groups}
    return FigureStyle(
        group_labels={group: text for name, text in texts.items() for group in groups.get(name, ())},
        feature_labels={features[name]: text for name, text in others.items() if name != time},
        time_label=others.get(time, ""),
        colours={group: to_hex(colour) for name, colour in chosen.items() for group in groups[name]},
        events=[_event(*pair, dates=results.record.design.dates) for pair in _pairs(events, "--event", lambda _: True)],
        width=width,
    )


def on_axis(times: Sequence[Any], *, dates: bool) -> np.ndarray:
    """Dates become days since 1970."""
    return np.array(times, "datetime64[s]").astype(float) / 86400 if dates else np.array(times, float)


def _groups(record: RunRecord) -> dict[str, set[Group]]:
    """By each way to type one: 'KO' or 'genotype=KO'; a number's 'dose = 1', 'dose=1' or '1'; or 'KO, female'."""
    groups = {group for effect in record.design.effects for group in (*effect.levels, effect.meaning.among)}
    groups |= {(level,) for group in groups for level in group}
    spelt: dict[str, set[Group]] = defaultdict(set)
    for group in groups:
        spelt[group_name(group)].add(group)
    by_name = dict(spelt)
    for (level,) in (group for group in groups if len(group) == 1 and group[0].relation in ("", "=")):
        for spelling in {level.value, level.with_factor, f"{level.factor}={level.value}"} - by_name.keys():
            spelt[spelling].add((level,))
    return dict(sorted(spelt.items(), key=lambda item: (item[0] not in by_name, item[0])))


def _known_pairs(given: Assignments, known: Collection[str], option: str, kind: str) -> Iterator[tuple[str, Any]]:
    for name, value in _pairs(given, option, known.__contains__):
        if name not in known:
            raise UsageError(f"{option} names {name!r}, which is no {kind} of these results. {suggestion(name, known)}")
        yield name, value


def _pairs(given: Assignments, option: str, is_name: Callable[[str], bool]) -> Iterator[tuple[str, Any]]:
    """Either side may hold an equals sign, so the longest name that is known wins."""
    if isinstance(given, Mapping):
        yield from ((str(name), value) for name, value in given.items())
        return
    for text in to.argument(option, given, to.texts):
        splits = [(text[: sign.start()].strip(), text[sign.end() :].strip()) for sign in re.finditer("=", text)]
        if not splits:
            raise UsageError(f"{option} cannot be {text!r}: it must look like NAME=VALUE.")
        yield next((split for split in reversed(splits) if is_name(split[0])), splits[0])


def _event(name: str, when: Any, *, dates: bool) -> Event:
    ends = when if isinstance(when, tuple | list) else re.split(r"\.\.| to " + ("|:" if not dates else ""), str(when))
    try:
        # numpy would read a bare number as a year.
        times = on_axis(
            [datetime.fromisoformat(text) if dates else text for text in map(str.strip, map(str, ends))], dates=dates
        )
    except ValueError:
        times = np.zeros(0)
    if len(times) not in (1, 2) or not np.isfinite(times).all() or times[0] > times[-1]:
        time, span = ("2024-03-01", "2024-03-01..2024-03-08") if dates else ("-1", "0..7")
        raise UsageError(
            f"--event {name!r} cannot be at {when!r}. Give a time such as {time}, or a span such as {span}."
        )
    return Event(visible(name), times[0], times[-1])
