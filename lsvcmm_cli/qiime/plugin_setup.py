"""Register the plugin. Its parameters' help is that of the command's flags."""

from q2_types.feature_data import FeatureData, Taxonomy
from q2_types.feature_table import FeatureTable, Frequency, RelativeFrequency
from q2_types.tree import Phylogeny, Rooted, Unrooted
from qiime2.plugin import Bool, Citations, Float, Int, List, Metadata, Plugin, Range, Str

from lsvcmm_cli.options.settings import option_named
from lsvcmm_cli.qiime.visualizer import fit
from lsvcmm_cli.version import __version__

_SUMMARY = "Find which taxa differ between groups in a longitudinal study, when, and by how much."
_SETTINGS = {
    **dict.fromkeys(["formula", "subject", "time", "cluster", "change_from", "rank"], Str),
    **dict.fromkeys(["adjust", "during", "randomized", "period", "time_origin", "within"], Str),
    "screen": List[Str],
    "lag": Int,
    "reference": List[Str],
    "community": Bool,
    "fdr": Float % Range(0, 1, inclusive_start=False),
    "threads": Int % Range(0, None),
}
_HELP = {name: option_named(name).metadata["help"] for name in _SETTINGS}

_CITATIONS = list(Citations.load("citations.bib", package="lsvcmm_cli.qiime").values())

plugin = Plugin(
    name="lsvcmm",
    version=__version__,
    website="",
    package="lsvcmm_cli",
    description=_SUMMARY,
    citations=_CITATIONS,
    short_description="Longitudinal differential abundance.",
    user_support_text="See docs/qiime2.md in lsvcmm's source.",
)

plugin.visualizers.register_function(
    function=fit,
    inputs={
        "table": FeatureTable[Frequency | RelativeFrequency],
        "taxonomy": FeatureData[Taxonomy],
        "tree": Phylogeny[Rooted | Unrooted],
    },
    parameters={"metadata": Metadata, **_SETTINGS, "options": List[Str]},
    input_descriptions={
        "table": "The feature table. It need not be rarefied or filtered.",
        "taxonomy": "Names the features, and allows --p-rank.",
        "tree": "Adds the community's measures, with Faith's diversity and UniFrac.",
    },
    parameter_descriptions={
        **_HELP,
        "metadata": "The samples, with their subject, time and terms.",
        "reference": f"As COLUMN=LEVEL. {_HELP['reference']}",
        "options": "Any other flags of 'lsvcmm fit', as NAME=VALUE with no dashes: load=cells keep=site=gut.",
    },
    name="Longitudinal differential abundance",
    description=f"{_SUMMARY} The visualization is the report, with its tables to download.",
)
