"""The `farmenv` command. It parses, calls and prints, and is the one place that imports upward."""

import sys
from typing import Annotated

import typer

from farmenv import ConvergenceError, InputError, __version__
from farmenv.cli import _learning, _logs, _solving

__all__ = ["main"]

_app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    _solving.solve,
    _solving.evaluate,
    _solving.paper,
    _learning.train,
    _learning.benchmark,
    _logs.fit,
    _logs.replay,
):
    _app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"farmenv {__version__}")
        raise typer.Exit


@_app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Price a farm of servers, and score the prices against the exact optimum."""


def main(arguments: list[str] | None = None) -> None:
    """Exit with 2 for bad input, and with 1 for a failed solver or an unwritable file."""
    try:
        _app(arguments, prog_name="farmenv")
    except (InputError, ConvergenceError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
