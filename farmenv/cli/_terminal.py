"""What the command needs of the terminal or pipe that it runs in."""

import codecs
import io
import signal
import sys
import threading
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from farmenv._plumbing.interrupts import STOP_SIGNALS

_SPELL_OUT = "farmenv-spell-out"


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    """θ as "theta", and anything else that an encoding lacks by its escape."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK SMALL LETTER"):
        return name.split()[-1].lower(), error.start + 1
    return character.encode("ascii", "backslashreplace").decode(), error.start + 1


codecs.register_error(_SPELL_OUT, _spelled_out)


def as_printed(text: str) -> str:
    """What standard output will make of a text, so that a table can be aligned to that."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _SPELL_OUT).decode(encoding)


@contextmanager
def terminal() -> Iterator[None]:
    """Print in any encoding, show a warning as one line, and take SIGTERM and SIGHUP as Ctrl-C.

    A pipe on Windows has a legacy code page, and a cluster's scheduler ends a job by SIGTERM.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELL_OUT)
    with ExitStack() as restore:
        restore.enter_context(warnings.catch_warnings())
        warnings.showwarning = _show_warning
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                if signal.getsignal(number) is signal.SIG_DFL:  # nohup ignores it.
                    signal.signal(number, signal.default_int_handler)
                    restore.callback(signal.signal, number, signal.SIG_DFL)
        yield


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
