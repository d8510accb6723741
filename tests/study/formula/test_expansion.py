import formulaic
import numpy as np
import pytest

from lsvcmm_cli import UsageError
from lsvcmm_cli.study.formula.expansion import expand
from lsvcmm_cli.study.formula.terms import parse_formula

COLUMNS = [f"c{index}" for index in range(60)]


def joined(operator, count, start=0):
    return f"({operator.join(COLUMNS[start : start + count])})"


def random_formula(rng, depth):
    if depth == 0:
        return str(rng.choice(COLUMNS[:6]))
    left, operator = random_formula(rng, depth - 1), rng.choice(list("+++*:/^"))
    return f"({left} {operator} {rng.integers(1, 5) if operator == '^' else random_formula(rng, depth - 1)})"


def test_terms_and_their_order_are_formulaics():
    rng = np.random.default_rng(0)
    for text in ["(c0 + c1 + c2) ** 6 - c1:c2", *(random_formula(rng, 3) for _ in range(150))]:
        assert expand(text) == [[factor.expr for factor in term.factors] for term in formulaic.Formula(text)], text


def test_a_plain_sum_has_the_terms_that_it_has_in_brackets():
    """Only the latter goes through formulaic."""
    rng = np.random.default_rng(0)
    for count in rng.integers(1, 7, 100):
        text = str(rng.choice(["+", " + "])).join(rng.choice([*COLUMNS[:4], "1", "log(c0)", "(1|c9)"], count))
        assert parse_formula(text, COLUMNS, "--formula") == parse_formula(f"({text})", COLUMNS, "--formula"), text


@pytest.mark.parametrize(
    "formula",
    [
        joined("+", 10) + "^10",
        joined("+", 60) + "**3",
        joined("*", 40),
        joined("/", 40),
        joined(":", 25),
        ":".join(joined("+", 6, start) for start in range(0, 48, 6)),
        ":".join([joined("*", 8)] * 50),
    ],
)
def test_a_formula_too_large_for_any_model_is_refused_before_it_is_multiplied_out(formula):
    with pytest.raises(UsageError, match="limit"):
        parse_formula(formula, COLUMNS, "--formula")


def test_a_huge_power_of_few_columns_is_their_full_interaction():
    assert len(parse_formula("(c0 + c1 + c2)^99999999999", COLUMNS, "--formula").terms) == 7


@pytest.mark.parametrize("formula", ["c0^0", "c0^c1", "c0^(c1 - c1)", "c0^-1", "(c0 - c0) / c1"])
def test_senseless_powers_and_nestings_are_explained(formula):
    with pytest.raises(UsageError, match="Cannot use --formula"):
        parse_formula(formula, COLUMNS, "--formula")
