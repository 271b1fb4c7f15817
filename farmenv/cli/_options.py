"""Arguments and options that several commands take."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from farmenv import InputError, Scenario

ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO", help=f"A TOML or JSON file, or one of: {', '.join(Scenario.names())}."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of a table.")]
Seed = Annotated[int, typer.Option(help="The random seed.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]

_OVERRIDES = {
    "servers": (str, "The number of servers, or inf."),
    "arrival_rate": (float, "Rescale the gaps to this many arrivals per unit of time."),
    "service_rate": (float, "Rescale the durations to a mean of one over this."),
    "mean_valuation": (float, "Rescale the valuations to this mean."),
    "max_price": (float, "The highest price allowed."),
    "billing": (str, "per-job, or per-time for a price per unit of service time."),
}


def with_overrides(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `overrides` parameter by the flags that change a scenario."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = {key: value for key in _OVERRIDES if (value := arguments.pop(key)) is not None}
        command(**arguments, overrides=given)

    kept = [p for p in inspect.signature(command).parameters.values() if p.name != "overrides"]
    flags = [
        inspect.Parameter(
            key,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, typer.Option(help=text)],
        )
        for key, (kind, text) in _OVERRIDES.items()
    ]
    run.__signature__ = inspect.Signature([*kept, *flags])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in (*kept, *flags)}
    return run


def price_list(text: str) -> float | list[float]:
    """One price, or one for each busy count."""
    try:
        prices = [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--prices must be numbers separated by commas, not {text!r}") from None
    return prices[0] if len(prices) == 1 else prices
