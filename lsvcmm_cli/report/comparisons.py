"""What each term of a run compares, in words that tell it from the others."""

import itertools
import re
from collections import defaultdict
from typing import Any

import numpy as np

from lsvcmm_cli.results.results import Results
from lsvcmm_cli.wording import is_bare, visible


def name_comparisons(results: Results) -> tuple[dict[str, str], set[str]]:
    """Each term's words, and the terms that only repeat or mirror another, as a pair with the reference level does."""
    design = results.run["design"]
    words = {effect["name"]: _recorded_words(effect) for effect in design["effects"]}
    alike = defaultdict(list)
    for term, own in words.items():
        alike[own].append(term)
    repeats = _repeats(results, list(alike.values()))
    for terms in alike.values():
        clash = len(set(terms) - repeats) > 1
        for term in terms:
            factors = [name for name in design["references"] if re.search(rf"(^|[(:]){re.escape(name)}[\[=]", term)]
            needs_names = any(is_bare(design["references"][name]) for name in factors)
            if (clash or needs_names) and not words[term].startswith(term):
                words[term] += f" ({', '.join(factors) or term})"
    return {term: visible(own) for term, own in words.items()}, repeats


def _repeats(results: Results, alike: list[list[str]]) -> set[str]:
    """Before format 4 the record did not mark them, so they are told by their words and curves."""
    effects = results.run["design"]["effects"]
    if results.has_families:
        return {effect["name"] for effect in effects if effect["repeats"]}
    repeats = {term for terms in alike for term in terms[:-1] if _same_curves(results, term, terms[-1])}
    for (term, one), (later, other) in itertools.combinations(_by_kind(effects).items(), 2):
        if one == other and term not in repeats and _same_curves(results, term, later, sign=-1):
            repeats.add(later)
    return repeats


def either_way(comparison: str) -> tuple[str, ...]:
    """The same for 'A vs B' and 'B vs A'."""
    return tuple(sorted(comparison.replace(",", " ").split()))


def _by_kind(effects: list[dict[str, Any]]) -> dict[str, tuple[str, ...]]:
    return {effect["name"]: either_way(_recorded_words(effect)) for effect in effects}


def _recorded_words(effect: dict[str, Any]) -> str:
    """Format 1 has none, and nor has the intercept."""
    return str(effect.get("comparison") or effect["name"] + f", among {effect['among']}" * bool(effect["among"]))


def _same_curves(results: Results, term: str, other: str, sign: int = 1) -> bool:
    """By the bands' centres where there are any, since unrelated sparse curves are often zero alike."""
    table, column = (results.bands, "center") if len(results.bands) else (results.coefficients, "estimate")
    one, two = (table.loc[table["term"] == name, column].to_numpy(float) for name in (term, other))
    return len(one) == len(two) and bool(np.nan_to_num(one).any()) and np.allclose(one, sign * two, equal_nan=True)
