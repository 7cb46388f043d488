"""The command line. Commands import what they need when they run, so that `--help` answers at once."""

import gc
import io
import logging
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from pypsa_coopt.cli import adequacy, cases, futures, hours, physics, plans, prepare, projects, sweep
from pypsa_coopt.cli.output import BAD_INPUT, NO_PROVEN_OPTIMUM, SYSTEM_FAILURE, tell
from pypsa_coopt.errors import InputError, InputWarning, SolveError
from pypsa_coopt.planning.library_logs import quiet_libraries

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    plans.study,
    plans.solve,
    futures.hedge,
    plans.report,
    futures.diff,
    projects.benefits,
    projects.alternatives,
    hours.evaluate,
    adequacy.adequacy,
    physics.physics,
    physics.export,
    sweep.sweep,
    cases.check,
    cases.convert,
    prepare.init,
    prepare.reduce,
    prepare.cluster,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        import pypsa_coopt

        print(pypsa_coopt.__version__)
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Plan generation and transmission together and in turn, and see what planning together saves.

    Exit status: 0 solved, 2 bad input, 3 no proven optimum.
    """


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Our own errors become a message and an exit status, never a traceback."""
    # PyPSA makes millions of lasting objects, and the collector would keep scanning them.
    gc.set_threshold(100_000)
    if arguments is None:
        _keep_standard_output()
    _escape_unprintable()
    # Their warnings are about what we hand them, and say nothing about the user's files.
    for library in ("linopy", "pandapower"):
        logging.getLogger(library).setLevel(logging.ERROR)
    with warnings.catch_warnings(), quiet_libraries():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = _warning_printer()
        try:
            app(arguments, prog_name="pypsa-coopt")
        except InputError as error:
            _fail([str(problem) for problem in error.problems], BAD_INPUT)
        except SolveError as error:
            _fail([str(error)], NO_PROVEN_OPTIMUM)
        except OSError as error:
            _fail([str(error)], SYSTEM_FAILURE)


def _keep_standard_output() -> None:
    """Send what solvers print past Python, such as a banner, to standard error. It would spoil `--json`."""
    if (out := sys.__stdout__) is not None and out is sys.stdout and sys.stderr is not None:
        out.flush()
        ours = os.dup(out.fileno())
        os.dup2(sys.stderr.fileno(), out.fileno())
        sys.stdout = os.fdopen(ours, "w", buffering=1, encoding=out.encoding, errors=out.errors)


def _escape_unprintable() -> None:
    """A stream may lack letters of the user's names, as Windows' code page does when output is redirected."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _warning_printer() -> Any:
    shown = set()

    def show(message: Warning, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            tell(f"warning: {message}")

    return show


def _fail(messages: list[str], status: int) -> None:
    for message in messages:
        tell(f"error: {message}")
    sys.exit(status)
