import numpy as np
import pandas as pd
import pytest
from support import counts, fit, gaussian, plan_of, sample_sheet

from lsvcmm_cli.log import Log
from lsvcmm_cli.readers import read_inputs
from lsvcmm_cli.study.cohort import choose_cohort

WHOLE = sample_sheet((5, 5), visits=3)
COUNTS = counts(WHOLE)
SPLIT = WHOLE.index[::2]
METADATA = pd.concat([WHOLE, WHOLE.loc[SPLIT].rename(index=lambda sample: sample + "b")])
IS_SECOND = METADATA.index.str.endswith("b")


def split_counts():
    part = pd.DataFrame(np.random.default_rng(0).binomial(COUNTS[SPLIT], 0.3), COUNTS.index, SPLIT)
    return COUNTS.sub(part, fill_value=0).astype(int).join(part.add_suffix("b"))


def combined(table, metadata=METADATA, formula="~ group", **options):
    """The cohort, its table, and the log."""
    plan, log = plan_of(**{"formula": formula, "replicates": "sum", **options}), Log()
    cohort = choose_cohort(read_inputs(table, metadata, plan.reading, log, None), plan, log)
    values = pd.DataFrame(cohort.table.values.toarray(), table.index, cohort.table.samples)
    return cohort, values[cohort.cells.index], log


def test_reads_split_between_runs_give_the_results_of_the_whole():
    least = int(COUNTS.sum().min())
    whole = fit(COUNTS, WHOLE, min_depth=least)
    summed = fit(split_counts().iloc[::-1, ::-1], METADATA, replicates="sum", min_depth=least)
    for name in ("bands", "pvalues", "features"):
        pd.testing.assert_frame_equal(summed.tables[name], whole.tables[name])
    samples = summed.samples.set_index("sample").loc[METADATA.index]
    assert samples["depth"].tolist() == [*COUNTS.sum(), *split_counts().sum()[SPLIT + "b"]]
    assert samples["reason"].fillna("").tolist() == [""] * 30 + ["combined with a replicate"] * 15
    assert samples["subject"].tolist() == METADATA["subject"].tolist()


def test_proportions_are_averaged_by_their_reads():
    table = split_counts()
    cohort, values, _ = combined(table / table.sum(), METADATA.assign(reads=table.sum()), depth="reads")
    np.testing.assert_allclose(values, COUNTS / COUNTS.sum())
    np.testing.assert_allclose(cohort.cells["reads"].astype(float), COUNTS.sum())
    assert cohort.kind == "proportions"


def test_min_depth_of_proportions_goes_by_the_depth_column():
    least = COUNTS.sum().median()
    cohort = combined(COUNTS / COUNTS.sum(), WHOLE.assign(reads=COUNTS.sum()), depth="reads", min_depth=least)[0]
    assert cohort.cells.index.tolist() == COUNTS.columns[COUNTS.sum() >= least].tolist()


@pytest.mark.parametrize("total", [1, 100, 1e6])
def test_scaled_samples_keep_their_total(total):
    table = split_counts()
    np.testing.assert_allclose(combined(total * table / table.sum())[1].sum(), total)


def test_an_empty_replicate_dilutes_no_proportion():
    table = split_counts()
    table = (table / table.sum()).assign(S0000b=0.0)
    np.testing.assert_allclose(combined(table)[1]["S0000"], table["S0000"])


def test_transformed_values_and_offsets_are_averaged_by_their_weights():
    table, metadata = gaussian(METADATA), METADATA.assign(precision=1 + 2.0 * IS_SECOND, known=4.0 * IS_SECOND)
    cohort, values, _ = combined(table, metadata, transform="none", weights="precision", offset="known")
    np.testing.assert_allclose(values["S0000"], (table["S0000"] + 3 * table["S0000b"]) / 4)
    np.testing.assert_array_equal(values["S0001"], table["S0001"])
    assert cohort.cells[["precision", "known"]].astype(float).to_numpy()[:2].tolist() == [[4, 3], [1, 0]]


def test_the_count_models_offset_stays_the_log_of_the_size():
    table = split_counts()
    metadata = METADATA.assign(size=np.log(table.sum()))
    cohort, values, _ = combined(table, metadata, transform="none", family="tweedie", offset="size")
    np.testing.assert_allclose(cohort.cells["size"].astype(float), np.log(values.sum()))


def test_samples_that_differ_in_a_term_stay_apart_and_other_sites_are_warned_of():
    metadata = METADATA.assign(site=np.where(IS_SECOND, "skin", "stool"))
    cohort, _, log = combined(split_counts(), metadata, "~ group + site")
    assert (len(cohort.cells), log.records) == (45, [])
    assert "'site'" in dict(combined(split_counts(), metadata)[2].records)["unlike-replicates"]
