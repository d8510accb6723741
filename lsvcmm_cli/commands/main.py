"""The `lsvcmm` command, and the one place where errors become messages and exit statuses.

Commands import the numerical libraries only when they run, which keeps `--help` fast.
"""

import atexit
import contextlib
import ctypes
import gc
import os
import signal
import sys
import traceback
from types import FrameType
from typing import NoReturn

import click

from lsvcmm_cli.commands.check import check
from lsvcmm_cli.commands.fit import fit
from lsvcmm_cli.commands.inputs import inputs
from lsvcmm_cli.commands.merge import merge
from lsvcmm_cli.commands.messages import printable
from lsvcmm_cli.commands.plot import plot
from lsvcmm_cli.commands.power import power
from lsvcmm_cli.commands.report import report
from lsvcmm_cli.commands.simulate import simulate
from lsvcmm_cli.errors import LsvcmmError
from lsvcmm_cli.version import __version__

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# M_TRIM_THRESHOLD and M_MMAP_THRESHOLD.
_MALLOC_LIMITS = {-1: 64, -3: 16}


@click.group(
    commands=[fit, check, merge, report, plot, power, simulate, inputs],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
@click.version_option(__version__, prog_name="lsvcmm")
def lsvcmm() -> None:
    """Find which taxa differ between groups in a longitudinal study, when, and by how much."""


def main(arguments: list[str]) -> int:
    """Run a command line, and return its exit status."""
    shared = {"debug": "--debug" in arguments}
    try:
        return int(lsvcmm.main(arguments, "lsvcmm", standalone_mode=False, obj=shared) or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except Exception as error:
        if shared["debug"]:
            traceback.print_exc()
        click.echo(f"Error: {printable(_explanation(error))}", err=True)
        return error.exit_status if isinstance(error, LsvcmmError) else 1


def _explanation(error: Exception) -> str:
    if isinstance(error, LsvcmmError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Ask for more, or use fewer --threads, a smaller --grid or a higher --min-prevalence."
    if isinstance(error, OSError) and error.filename:
        return f"Cannot use {error.filename}: {error.strerror}. Check the path and its permissions."
    return f"lsvcmm failed unexpectedly ({type(error).__name__}: {error}). Please report it, with the --debug output."


def _stop(number: int, _: FrameType | None) -> NoReturn:
    """Leave at once. An exception could be swallowed by a library's callback, or wait for a worker."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        if staging := sys.modules.get("lsvcmm_cli.results.staging"):
            staging.abandon()
        show_cursor = b"\x1b[?25h" if os.isatty(2) else b""
        os.write(2, show_cursor + b"\nStopped.\n")
    finally:
        os._exit(128 + number)


def _keep_freed_memory() -> None:
    """glibc hands every large array back to the system, and then faults its pages in again for the next one."""
    with contextlib.suppress(OSError, AttributeError):
        for parameter, megabytes in _MALLOC_LIMITS.items():
            ctypes.CDLL(None).mallopt(parameter, megabytes << 20)


def _leave(status: int) -> NoReturn:
    """Run the exit handlers, but do not take the libraries apart object by object, which is slow."""
    atexit._run_exitfuncs()
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with contextlib.suppress(OSError, ValueError):
            stream.flush()
    os._exit(status)


def run() -> NoReturn:
    # Set before BLAS loads, so that it starts no threads of its own; workflow engines export larger values.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    _keep_freed_memory()
    signal.signal(signal.SIGINT, _stop)
    signal.signal(signal.SIGTERM, _stop)
    # Imports and compiles make millions of lasting objects, which the collector would scan over and over.
    gc.set_threshold(1_000_000, 50, 100)
    _leave(main(sys.argv[1:]))
