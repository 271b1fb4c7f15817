"""The `farmenv` command. It parses, calls and prints, and is the one place that imports upward."""

import functools
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from farmenv import ConvergenceError, InputError, __version__
from farmenv.cli import _learning, _listing, _logs, _solving
from farmenv.cli._terminal import terminal
from farmenv.cli._typed import with_prices_joined

__all__ = ["main"]

_app = typer.Typer(
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_with_notes(message: str, error: BaseException) -> None:
    print(message, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)


def _reporting_interrupts(command: Callable[..., None]) -> Callable[..., None]:
    """Typer would end in silence, and not say what was kept."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            command(**arguments)
            sys.stdout.flush()  # Here, typer takes a closed pipe for a reader who has seen enough.
        except KeyboardInterrupt as interrupt:
            _print_with_notes("interrupted", interrupt)
            raise typer.Exit(130) from None
        except SystemExit as stop:  # A loop in a shell must not take this for a success.
            _print_with_notes(f"error: the agent called sys.exit({stop.code!r})", stop)
            raise typer.Exit(1) from None

    return run


for _command in (
    _solving.solve,
    _solving.evaluate,
    _solving.paper,
    _learning.train,
    _learning.benchmark,
    _learning.join,
    _logs.fit,
    _logs.replay,
):
    _app.command()(_reporting_interrupts(_command))
_app.command("list")(_reporting_interrupts(_listing.list_built_ins))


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
    """Exit with 2 for bad input, with 130 if interrupted, and with 1 for any other failure."""
    try:
        with terminal():
            words = sys.argv[1:] if arguments is None else arguments
            _app(with_prices_joined(words), prog_name="farmenv")
    except (InputError, ConvergenceError, OSError) as error:
        _print_with_notes(f"error: {error}", error)
        sys.exit(2 if isinstance(error, InputError) else 1)
