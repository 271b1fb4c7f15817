"""The command that lists what is built in."""

from typing import Annotated, Any

import typer

from farmenv._model.scenario import scenario_files
from farmenv._plumbing.checks import one_of
from farmenv._plumbing.errors import missing_extra
from farmenv._plumbing.files import opening_comment
from farmenv.agents._training.config import absent_extra, settings_files
from farmenv.agents._training.suite import suite_files
from farmenv.cli._options import Json
from farmenv.cli._output import print_json, print_table

#: For each kind of thing, what finds its files by name.
_KINDS = {"scenarios": scenario_files, "agents": settings_files, "suites": suite_files}


def list_built_ins(
    kind: Annotated[
        str | None,
        typer.Argument(metavar="KIND", help=f"One of: {', '.join(_KINDS)}. By default, all."),
    ] = None,
    *,
    as_json: Json = False,
) -> None:
    """List the built-in scenarios, agents and suites, with a line on each."""
    kinds = list(_KINDS) if kind is None else [one_of("kind", kind, _KINDS)]
    listed = {each: _summaries(each) for each in kinds}
    if as_json:
        return print_json(listed)
    for each, entries in listed.items():
        rows = [[entry["name"], entry["summary"]] for entry in entries]
        print_table([each, "summary"], rows, left=2)
    if absent := [
        entry["name"] for entry in listed.get("agents", ()) if absent_extra(entry["name"])
    ]:
        print(missing_extra(f"Each of {', '.join(absent)}", "train"))


def _summaries(kind: str) -> list[dict[str, Any]]:
    files = sorted(_KINDS[kind]().items())
    return [{"name": name, "summary": opening_comment(path)[0]} for name, path in files]
