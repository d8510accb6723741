"""What each term of a run compares, in words that tell it from the others."""

from collections import Counter
from collections.abc import Callable

from lsvcmm_cli.meaning import Group, group_name
from lsvcmm_cli.results.record import RunRecord
from lsvcmm_cli.wording import is_bare, visible


def name_comparisons(record: RunRecord, name: Callable[[Group], str] = group_name) -> dict[str, str]:
    """By term. The factors are named too where the words would be another term's, or say nothing alone."""
    references, named = record.design.references, {}
    tally = Counter(effect.meaning.words() for effect in record.design.effects if not effect.repeats)
    for term, effect in record.effects.items():
        factors = [factor for factor in references if factor in effect.meaning.factors and not effect.joint]
        is_unclear = tally[effect.meaning.words()] > 1 or any(is_bare(references[factor]) for factor in factors)
        words = effect.meaning.words(name) or term
        named[term] = visible(f"{words} ({', '.join(factors) or term})" if is_unclear else words)
    return named
