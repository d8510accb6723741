"""Bring the record and the tables of an older format up to today's, in memory. The files stay as they are.

Older records hold a comparison only as words, so this is the one place that takes such words apart.
"""

import itertools
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from lsvcmm_cli.meaning import Baseline, Group, Level, Meaning
from lsvcmm_cli.options.plan import CLR
from lsvcmm_cli.results.record import Methods, RunRecord, as_json
from lsvcmm_cli.results.schema import FORMAT_VERSION, columns_of
from lsvcmm_cli.results.tsv import typed

_METHODS = {
    1: Methods("bands", "learnt", families=False),
    2: Methods("model", "learnt", families=False),
    3: Methods("inverted", "mixed", families=False),
}
_CHANGE = re.compile(r"change (since|from) (.*?)(?:, (.*))?", re.DOTALL)
_NUMBERS_GROUP = re.compile(r"(.+) ([=≤>]) ([-+\d.e]+)")
# What may stand before and after a level in a comparison's words.
_BEFORE, _AFTER = r"(?:^|(?<= vs )|(?<=among )|(?<=, )|(?<=\bin )|(?<=relative to ))", r"(?=$| vs |,| relative to )"

Tables = Mapping[str, pd.DataFrame]


def upgraded_record(run: Mapping[str, Any], tables: Tables) -> RunRecord:
    """It raises msgspec.ValidationError, KeyError or TypeError if the record is damaged."""
    version = run.get("format_version", 1)
    return msgspec.convert(run if version == FORMAT_VERSION else _filled(run, version, tables), RunRecord)


def upgraded_table(name: str, table: pd.DataFrame, record: RunRecord) -> pd.DataFrame:
    """With all of today's columns. What an older format did not keep is missing."""
    if record.format_version == FORMAT_VERSION:
        return table
    table = typed(table.reindex(columns=list(columns_of(name, FORMAT_VERSION))), dates=record.design.dates)
    if name == "findings":
        table["repeats"] = _repeated_terms(table, record)
        if record.methods.sizes == "model":
            is_unsure = (table["lower"] < 0) & (table["upper"] > 0) & ~table["caveat"].str.contains("baseline|absent")
            table.loc[is_unsure, "caveat"] = [
                f"{words};unsure size".lstrip(";") for words in table["caveat"][is_unsure]
            ]
    return table


def _filled(run: Mapping[str, Any], version: int, tables: Tables) -> dict[str, Any]:
    design = {"clusters": None, "equalized": False, "read": 1.0, **run["design"]}
    levels = _levels(design)
    effects = [_effect(effect, design, levels) for effect in design["effects"]]
    repeats = _repeats(effects, tables)
    design["effects"] = [effect | {"repeats": repeats.get(effect["name"])} for effect in effects]
    reference = {"kind": CLR, "candidates": 0, "shifts": [], **run.get("reference", {})}
    reference["shifts"] = [
        {"span": None if shift["time"] is None else [shift["time"]] * 2, **shift} for shift in reference["shifts"]
    ]
    comparisons: dict[str, list[Any]] = {}
    for table in (tables[name] for name in ("findings", "community") if name in tables):
        for term, words in table[["term", "comparison"]].drop_duplicates().to_numpy().tolist():
            comparisons.setdefault(term, []).append(as_json(_meaning(words, levels)))
    return {
        **{key: [] for key in ("warning_records", "adjusted", "presence", "below_floor", "even_weights")},
        **{key: {} for key in ("within", "resampling")},
        # Any term with labels to permute may have had them.
        "unequal_groups": [
            effect["name"] for effect in effects if effect["name"] not in ("Intercept", "change(Intercept)")
        ],
        **run,
        "format_version": version,
        # Format 1 knew only the separate test.
        "settings": run["settings"] | ({"test": "separate"} if version == 1 else {}),
        "design": design,
        "reference": reference,
        "methods": as_json(_METHODS[version]),
        "comparisons": comparisons,
    }


def _levels(design: Mapping[str, Any]) -> dict[str, Level]:
    """By their names in a comparison's words."""
    levels = {}
    for name in [
        *(group["name"] for group in design["groups"]),
        *(name for effect in design["effects"] for name in effect["groups"]),
    ]:
        factor = max(
            (factor for factor in design["references"] if name.startswith(f"{factor} = ")), key=len, default=""
        )
        if factor:
            value = name.removeprefix(f"{factor} = ")
            levels[value] = Level(factor, value)
        elif name not in levels and ", " not in name and (match := _NUMBERS_GROUP.fullmatch(name)):
            levels[name] = Level(match[1], match[3], match[2])
    return levels


def _effect(effect: Mapping[str, Any], design: Mapping[str, Any], levels: Mapping[str, Level]) -> dict[str, Any]:
    """Format 1 has no words, and each term was a family by itself."""
    name = effect["name"]
    words = effect.get("comparison") or (f"{name}, among {effect['among']}" if effect["among"] else name)
    factors = [factor for factor in design["references"] if re.search(rf"(^|[(:]){re.escape(factor)}[\[=]", name)]
    meaning = replace(_meaning(words, levels), factors=tuple(factors if effect.get("comparison") else ()))
    return {
        **{"comparison": "", "gloss": "", "family": name, "parts": [name], "halves": []},
        **effect,
        "meaning": as_json(meaning),
        "levels": as_json([_group(group, levels) for group in effect["groups"]]),
    }


def _meaning(words: str, levels: Mapping[str, Level]) -> Meaning:
    if change := _CHANGE.fullmatch(words):
        baseline = Baseline(change[2], change[2], is_planned=change[1] == "since")
        return Meaning(baseline=baseline, text=_pieces(change[3] or "", levels))
    return Meaning(text=_pieces(words, levels))


def _pieces(words: str, levels: Mapping[str, Level]) -> tuple[str | Level, ...]:
    """The words, cut at the levels. The longest name wins, so that 'HFD' is not found in 'HFD, probiotic'."""
    names = "|".join(map(re.escape, sorted(levels, key=len, reverse=True)))
    pieces = re.split(f"{_BEFORE}({names}){_AFTER}", words) if levels else [words]
    return tuple(levels[piece] if index % 2 else piece for index, piece in enumerate(pieces) if piece)


def _group(name: str, levels: Mapping[str, Level]) -> Group:
    pieces = [piece for piece in _pieces(name, levels) if piece != ", "]
    known = tuple(piece for piece in pieces if isinstance(piece, Level))
    return known if len(known) == len(pieces) else (Level("", name),)


def _either_way(comparison: str) -> tuple[str, ...]:
    """The same for 'A vs B' and 'B vs A'."""
    return tuple(sorted(comparison.replace(",", " ").split()))


def _repeats(effects: list[dict[str, Any]], tables: Tables) -> dict[str, str]:
    """For each term that only repeats or mirrors another, that other. They are told by their words and curves."""
    words = {effect["name"]: effect["comparison"] or effect["name"] for effect in effects}
    last = {comparison: term for term, comparison in words.items()}
    repeats = {
        term: last[said]
        for term, said in words.items()
        if last[said] != term and _same_curves(tables, term, last[said])
    }
    for term, later in itertools.combinations(words, 2):
        is_alike = _either_way(words[term]) == _either_way(words[later])
        if is_alike and term not in repeats and _same_curves(tables, term, later, sign=-1):
            repeats[later] = term
    return repeats


def _same_curves(tables: Tables, term: str, other: str, sign: int = 1) -> bool:
    """By the bands' centres where there are any, since unrelated sparse curves are often zero alike."""
    table, column = (tables["bands"], "center") if len(tables["bands"]) else (tables["coefficients"], "estimate")
    one, two = (table.loc[table["term"] == name, column].to_numpy(float) for name in (term, other))
    return len(one) == len(two) and bool(np.nan_to_num(one).any()) and np.allclose(one, sign * two, equal_nan=True)


def _repeated_terms(findings: pd.DataFrame, record: RunRecord) -> pd.Series:
    """A joint test's row repeats that of the pair which it names."""
    effects = record.effects
    rows = [
        (feature, effects[term], _either_way(words))
        for feature, term, words in findings[["feature", "term", "comparison"]].to_numpy().tolist()
    ]
    told = {(feature, fact): effect.name for feature, effect, fact in rows if not (effect.joint or effect.repeats)}
    return pd.Series(
        [told.get((feature, fact)) if effect.joint else None for feature, effect, fact in rows], findings.index, object
    )
