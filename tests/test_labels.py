import pytest

from lsvcmm_cli.labels import taxon_name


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
