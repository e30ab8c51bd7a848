"""The commands, and the one place where errors become messages."""

import sys
import warnings
from functools import partial
from typing import Annotated, Any

import typer

from .. import __version__
from .._checks import InputError, InputWarning, SolverError
from ..solving.warm_up import warm_up
from .solve import solve
from .studies import reproduce, sweep

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (solve, sweep, reproduce):
    app.command()(command)
app.command(help="Compile the solver now, as before a timing or for an image.")(warm_up)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pymanopt-bdris {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version and exit.")
    ] = False,
) -> None:
    """Design a beamformer and a beyond-diagonal RIS for the highest secrecy rate."""


def main() -> None:
    # A console in a legacy code page cannot show every letter of a file name.
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="replace")
    try:
        with warnings.catch_warnings(action="always", category=InputWarning):
            warnings.showwarning = partial(_show_warning, set())
            app(prog_name="bdris")
    except InputError as error:
        _fail(str(error), 2)
    except SolverError as error:
        _fail(str(error), 1)
    except MemoryError:
        _fail("This problem does not fit in this computer's memory.", 1)


def _show_warning(shown: set[str], message: Warning | str, *where: Any, **more: Any) -> None:
    """Each warning once, without the line of code that it came from."""
    if str(message) not in shown:
        shown.add(str(message))
        print(f"Warning: {message}", file=sys.stderr)


def _fail(message: str, status: int) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(status)
