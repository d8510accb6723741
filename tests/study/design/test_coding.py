import numpy as np
import pytest

from lsvcmm_cli.study.design.coding import columns_of
from lsvcmm_cli.study.design.variables import Variable
from lsvcmm_cli.study.formula.terms import Symbol


def random_variable(rng, name):
    if not (levels := int(rng.choice([0, 2, 3, 12]))):
        return Variable(Symbol(name, str(rng.choice(["", "log"]))), rng.normal(size=60))
    codes = rng.permutation(np.arange(60) % levels)
    return Variable(Symbol(name), codes, tuple(f"[{level}] x" for level in range(levels)), int(rng.integers(levels)))


@pytest.mark.parametrize("seed", range(20))
def test_main_effects_are_coded_alike_with_and_without_an_interaction(seed):
    """The latter go through formulaic."""
    rng = np.random.default_rng(seed)
    variables = {each.symbol: each for each in (random_variable(rng, name) for name in "abcd")}
    symbols = list(variables)
    mains = [(symbols[index],) for index in rng.permutation(4)]
    alone = list(columns_of(mains, variables))
    beside = [column for column in columns_of([*mains, (symbols[0], symbols[1])], variables) if column.term in mains]
    assert len(alone) == sum(max(len(variable.levels) - 1, 1) for variable in variables.values())
    for one, other in zip(alone, beside, strict=True):
        assert (one.name, one.term, one.levels, one.values.dtype) == (other.name, other.term, other.levels, float)
        np.testing.assert_array_equal(one.values, other.values)
