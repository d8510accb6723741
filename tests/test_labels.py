import pytest

from lsvcmm_cli.labels import distinct_names, taxon_name


@pytest.mark.parametrize(
    ("feature", "taxonomy", "name"),
    [
        ("PWY-2: &beta;-widget degradation", "", "PWY-2: &beta;-widget degradation"),
        ("K00003: hom; homoserine dehydrogenase", "", "K00003: hom; homoserine dehydrogenase"),
        ("Otu1", "Bacteria;Alphaceae_unclassified", "Otu1 Alphaceae_unclassified"),
        ("Otu1", "Bacteria;Alphaceae;Alphaceae_unclassified", "Otu1 Alphaceae"),
        ("Zotu1", "d:Bacteria;g:Gena", "Zotu1 Gena"),
        ("k__Bacteria|g__Gena|s__Gena_una", "", "Gena una"),
    ],
)
def test_a_name_is_the_lowest_taxon_or_else_the_whole_id(feature, taxonomy, name):
    assert taxon_name(feature, taxonomy) == name


def test_two_taxa_never_share_a_name():
    lineages = ["k__B;f__Alphaceae;g__Gena", "k__B;f__Betaceae;g__Gena", "k__B;f__Betaceae;g__Genb"]
    assert distinct_names(lineages, lineages) == ["Gena (Alphaceae)", "Gena (Betaceae)", "Genb"]
    hashes = ["0123456789abcdef0123456789abcde" + end for end in "01"]
    assert distinct_names(hashes, lineages[:1] * 2) == [f"Gena ({each})" for each in hashes]
