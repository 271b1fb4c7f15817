"""The errors that farmenv raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The input cannot be used. The message names the cause and what is allowed."""


class PricesError(InputError):
    """The prices that were given are at fault."""


class NoOptimumError(InputError):
    """Revenue keeps rising with the price, so no price is best."""


class NotExactError(InputError):
    """This question has no exact answer; `farmenv.simulate` can estimate one."""


class ConvergenceError(RuntimeError):
    """A solver could not reach an answer that passes its own check."""


#: Released names, each with the terms that a reader of the manual may type for it.
_SYNONYMS = {
    "service": ("duration", "durations"),
    "arrivals": ("interarrival", "interarrivals"),
    "gaps": ("interarrival", "interarrivals"),
    "exponential": ("poisson",),
    "regimes": ("mmpp",),
    "cycle": ("periodic",),
}


class ScoreWarning(UserWarning):
    """A score may not be that of the policy which its author meant."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not one of `known`, with the nearest that is."""
    known, typed = list(known), str(name).lower()
    nearest = [each for each in known if typed in _SYNONYMS.get(each, ())]
    nearest += get_close_matches(typed, known, n=1, cutoff=0.5)
    hint = f" (did you mean {nearest[0]!r}?)" if nearest else ""
    return InputError(f"unknown {kind} {name!r}{hint}; allowed: {', '.join(known)}")


def missing_extra(what: str, extra: str) -> InputError:
    """The error for a feature whose optional libraries are not installed."""
    return InputError(
        f"{what} needs the {extra!r} extra: install farmenv[{extra}], "
        f'for example with pip install ".[{extra}]" in a clone'
    )


def in_one_line(error: BaseException) -> str:
    """An exception's type and message, short enough for a table."""
    return writable(" ".join(f"{type(error).__name__}: {error}".split())[:500])


def writable(text: str) -> str:
    """Without the characters that UTF-8 or a CSV reader would refuse."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\0")
