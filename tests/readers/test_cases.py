"""Small invented files in the layouts of real tools, each of which was once misread or refused."""

import pytest
from support import DATA, prepared

from lsvcmm_cli.labels import taxon_name

CASES = DATA / "cases"


def study_of(case, formula="~ group", **options):
    table, *rest = sorted((CASES / case).iterdir(), key=lambda path: not path.stem.startswith("table"))
    files = {path.stem: path for path in rest}
    if taxonomy := files.get("otus", files.get("tax")):
        options["taxonomy"] = taxonomy
    return prepared(table, files.get("meta"), formula, **options)


@pytest.mark.parametrize(
    ("case", "rank", "features", "depth"),
    [
        ("metaphlan4-refiled-family", None, 3, 100),
        ("humann3-semicolon", None, 3, 276),
        ("humann4", None, 3, 515.5),
        ("taxpasta-all-ranks", None, 2, 340),
        ("taxpasta-rank-lineage", "phylum", 3, 514),
        ("sintax-cutoff", "genus", 3, 514),
        ("mothur-asv", None, 3, 514),
        ("biom-from-r", "genus", 2, 514),
        ("biom-no-sample-metadata", None, 3, 514),
        ("qiime2-barplot", None, 3, 514),
        ("long-table", None, 2, 340),
        ("sample-suffix", None, 3, 100),
        ("emu-blank-cells", None, 3, 79.5),
        ("phyloseq", "genus", 2, 514),
        ("summarized-experiment", "genus", 2, 514),
    ],
)
def test_features_and_the_first_samples_depth(case, rank, features, depth):
    study, _ = study_of(case, rank=rank)
    assert (len(study.kept), study.samples["depth"].iloc[0]) == (features, pytest.approx(depth))
    assert len(study.used_samples) == 8


def test_a_subject_column_is_found_when_the_donor_is_a_term():
    assert study_of("donor-term", "~ donor")[0].roles.subject == "mouse_id"


def test_a_misspelled_level_does_not_become_the_reference():
    assert [effect.name for effect in study_of("level-case")[0].tested] == ["group[T.trt]"]


def test_words_for_times():
    assert set(study_of("time-words", time_labels="pre=0,post=14")[0].samples["time"]) == {0, 14}


def test_check_names_the_producer_and_what_was_matched(lsvcmm):
    said = lsvcmm("check", CASES / "sample-suffix/table.tsv", CASES / "sample-suffix/meta.tsv", "--formula", "~ group")
    assert "from HUMAnN" in " ".join(said.split())
    assert "'A0_Abundance' is 'A0'" in " ".join(said.split())


def test_an_unclassified_member_of_a_family_keeps_that_name():
    features = study_of("unclassified-label")[0].features
    assert any("Alphaceae_unclassified" in taxon_name(*pair) for pair in features["taxonomy"].items())
