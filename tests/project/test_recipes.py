"""Each recipe's own commands find what was planted, in the right direction and at the right times."""

import re
import shlex
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from support import ROOT

from lsvcmm_cli import read_results

PAGE = (ROOT / "docs" / "recipes.md").read_text("utf-8")
RECIPES = {
    re.search(r"--scenario (\S+)", block)[1]: [shlex.split(line) for line in block.replace("\\\n", "").splitlines()]
    for block in re.findall(r"(?s)```bash\n(.*?)```", PAGE)
}


class Expected(NamedTuple):
    term: str
    least_found: int = 6
    allowed_warnings: tuple[str, ...] = ()


EXPECTED = {
    "endpoint": Expected("change(arm[T.treated])"),
    "trial": Expected("change(arm[T.treated])"),
    "two-periods": Expected("change(diet[T.fibre])"),
    "crossover": Expected("diet[T.fibre]"),
    "before-after": Expected("change(Intercept)"),
    "flares": Expected("change(Intercept)"),
    "plates": Expected("status[T.patient]"),
    "measurements": Expected("blood_crp", 2),
    "cages": Expected("diet[T.fibre]"),
    "pairs": Expected("status[T.patient]"),
    "two-sites": Expected("site[stool]:group[T.treated]"),
    "birth-cohort": Expected("feeding[T.formula]"),
    "sampled-once": Expected("group[T.infected]", allowed_warnings=("single-samples",)),
    "three-mice": Expected("diet[T.western]", 3, ("small-group", "coarse-pvalues")),
}
SHOWN = dict(zip(RECIPES, re.findall(r"(?s)```text\n(.*?)```", PAGE), strict=True))


def test_every_recipe_is_run():
    assert list(RECIPES) == list(EXPECTED)
    assert PAGE.count("\n## ") == len(EXPECTED)


@pytest.mark.parametrize("name", EXPECTED)
def test_recipe(lsvcmm, name):
    for program, *arguments in RECIPES[name]:
        assert program == "lsvcmm"
        printed = lsvcmm(*arguments)
    assert " ".join(SHOWN[name].split()) in " ".join(printed.split())
    term, least_found, allowed_warnings = EXPECTED[name]
    assert f"`{term}`" in PAGE
    truth, findings = (pd.read_csv(f"{name}/{file}.tsv", sep="\t") for file in ("truth", "results/findings"))
    truth, findings = (table[table["term"] == term] for table in (truth, findings))
    planted, unchanged = (set(truth["feature"][truth["effect"] != 0]), set(truth["feature"]))
    unchanged -= planted

    found = set(findings["feature"])
    assert len(found & planted) >= least_found
    assert len(found - planted) <= 2
    assert not found & unchanged
    for row in findings[findings["feature"].isin(planted)].itertuples():
        curve = truth[truth["feature"] == row.feature]
        effect = np.interp(np.linspace(row.start, row.end), curve["time"], curve["effect"]).mean()
        assert effect * {"up": 1, "down": -1}[row.direction] > 1.5, row

    codes = set(read_results(f"{name}/results").warning_codes)
    assert codes <= {"absent-from-group", *allowed_warnings}
