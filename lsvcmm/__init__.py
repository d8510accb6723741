"""Longitudinal microbiome differential abundance: which taxa differ, when, and by how much.

Start with `fit`. `plot` draws its results, and `power` plans a study. The same names are in `lsvcmm_cli`.
"""

from typing import TYPE_CHECKING

import lsvcmm_cli

if TYPE_CHECKING:
    from lsvcmm_cli import *  # noqa: F403
else:
    __all__, __getattr__, __dir__ = lsvcmm_cli.__all__, lsvcmm_cli.__getattr__, lsvcmm_cli.__dir__
