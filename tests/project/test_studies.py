"""What the published studies found."""

from support import SHARED, curves, needs_shared, pvalues

import lsvcmm_cli

pytestmark = needs_shared


def analysed(folder, table, metadata, formula, subject, time, **options):
    folder = SHARED / "studies" / folder
    results = lsvcmm_cli.fit(
        folder / table, folder / metadata, formula, subject=subject, time=time, threads=2, **options
    )
    assert set(results.analysed["status"]) == {"ok"}
    assert results.analysed["reason"].isna().all()
    return results


def test_tomkovich_enterobacteriaceae_bloom():
    files = "vendors.subsample.shared", "processed_metadata.tsv"
    results = analysed("tomkovich", *files, "~ vendor", "mouse_id", "day", reference="vendor=Taconic")
    bloom = results.intervals.query("feature == 'Otu0001' and term == 'vendor[T.Schloss]'").iloc[0]
    assert bloom["start"] == 0
    assert bloom["end"] <= 4
    assert bloom["peak_effect"] > 4


def test_turnbaugh_differences_start_with_the_diet():
    results = analysed(
        "turnbaugh", "counts.tsv", "metadata.tsv", "~ status", "mouseID", "relativeTime", min_prevalence=0.2
    )
    assert results.intervals["feature"].nunique() > 100
    assert (results.intervals["start"] >= 22).mean() > 0.95


def test_ecam_bacteroides_after_cesarean_birth():
    options = {"keep": "mom_child=C", "reference": "delivery=Vaginal", "rank": "genus"}
    taxonomy = SHARED / "studies/ecam/taxonomy.qza"
    results = analysed(
        "ecam",
        "table.qza",
        "metadata.tsv",
        "~ delivery",
        "host_subject_id",
        "day_of_life",
        taxonomy=taxonomy,
        **options,
    )
    genus = next(name for name in results.features["feature"] if name.endswith("Bacteroides"))
    assert pvalues(results, "delivery[T.Cesarean]")[genus] < 0.02
    assert curves(results.bands, "delivery[T.Cesarean]", "center").loc[genus, :365].mean() < -1


def test_hmp2_proportions_with_a_changing_covariate():
    files = "HMP2_taxonomy.tsv", "HMP2_metadata.tsv"
    results = analysed(
        "hmp2", *files, "~ diagnosis + antibiotics", "participant_id", "week_num", reference="diagnosis=nonIBD"
    )
    assert pvalues(results, "diagnosis[T.CD]").count() >= 120
    assert curves(results.coefficients, "diagnosis[T.CD]", "estimate").iloc[:, -1].isna().all()
