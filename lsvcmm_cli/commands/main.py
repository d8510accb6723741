"""The `lsvcmm` command, and the one place where errors become messages and exit statuses.

Commands import the numerical libraries only when they run, which keeps `--help` fast.
"""

import sys
import traceback
from typing import NoReturn

import click

from lsvcmm_cli.commands import process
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


def run() -> NoReturn:
    process.set_up()
    process.leave(main(sys.argv[1:]))
