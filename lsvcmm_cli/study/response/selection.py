"""Which rows of the table are the features to analyse."""

from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.study.response.ranks import sum_to_rank


def select_features(table: FeatureTable, settings: Settings, log: Log) -> FeatureTable:
    return table if settings.rank is None else sum_to_rank(table, settings.rank, log)
