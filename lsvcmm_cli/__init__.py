"""Longitudinal microbiome differential abundance. The names in `__all__` are the public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lsvcmm_cli.errors import DataError, LsvcmmError, UsageError
from lsvcmm_cli.version import __version__

if TYPE_CHECKING:
    from lsvcmm_cli.pipeline import fit
    from lsvcmm_cli.power_analysis.power import power
    from lsvcmm_cli.report.gallery import plot
    from lsvcmm_cli.results.folder import read_results, write_results
    from lsvcmm_cli.results.merge import merge
    from lsvcmm_cli.results.results import Results

__all__ = [
    "DataError",
    "LsvcmmError",
    "Results",
    "UsageError",
    "__version__",
    "fit",
    "merge",
    "plot",
    "power",
    "read_results",
    "write_results",
]

# Imported on first use, so that `lsvcmm --help` loads no numerical library.
_MODULES = {
    "fit": "pipeline",
    "merge": "results.merge",
    "plot": "report.gallery",
    "power": "power_analysis.power",
    "read_results": "results.folder",
    "write_results": "results.folder",
    "Results": "results.results",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"lsvcmm has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name) if name in _MODULES else globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
