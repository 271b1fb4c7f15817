"""Arguments and options that several commands take."""

import functools
import inspect
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from farmenv import Scenario
from farmenv._plumbing.folders import numbered_folder

ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A TOML or JSON file, a generated farm such as random-3 or random-spot-3, or one of: "
        f"{', '.join(Scenario.names())}.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of a table.")]
Seed = Annotated[int, typer.Option(help="The random seed.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]

Command = Callable[..., None]


def with_flags(group: str, **flags: tuple[Any, str]) -> Callable[[Command], Command]:
    """Give a command these flags, each a type and its help. Those used arrive in `group`."""
    added = [
        inspect.Parameter(
            key,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[
                kind | None, typer.Option(f"--{key.replace('_', '-')}", help=text)
            ],
        )
        for key, (kind, text) in flags.items()
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            given = {key: value for key in flags if (value := arguments.pop(key)) is not None}
            command(**arguments, **{group: given})

        kept = [p for p in inspect.signature(command).parameters.values() if p.name != group]
        run.__signature__ = inspect.Signature([*kept, *added])  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in (*kept, *added)}
        return run

    return decorate


with_overrides = with_flags(
    "overrides",
    servers=(str, "The number of servers, or inf."),
    arrival_rate=(float, "Rescale the interarrival times to this many arrivals per unit of time."),
    service_rate=(float, "Rescale the durations to a mean of one over this."),
    mean_valuation=(float, "Rescale the valuations to this mean."),
    max_price=(float, "The highest price allowed."),
    queue=(int, "The number of places to wait in."),
    waiting_cost=(float, "What a unit of waiting or slowdown costs a customer."),
    observe=(str, "What an agent sees: busy, or also ages, gaps (interarrival times) or regime."),
    billing=(str, "per-job, or per-time for a price per unit of service time."),
)


def overridden(scenario: Scenario, overrides: dict[str, Any]) -> Scenario:
    changed = scenario.replace(**overrides)
    has_cost = changed.waiting_cost or any(each.waiting_cost for each in changed.classes or ())
    if has_cost and not (changed.queue or changed.slowdown):
        warnings.warn(
            "with no queue or slowdown nobody waits, so the waiting cost does nothing",
            stacklevel=1,
        )
    return changed


def folder_or_new(given: Path | None, *words: str) -> AbstractContextManager[Path]:
    """The folder that was given, or else a new one under runs/."""
    return numbered_folder(Path("runs"), *words) if given is None else nullcontext(given)
