"""What makes each scenario hard, and each agent's score on each kind of difficulty."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

from farmenv._model.scenario import Scenario
from farmenv.agents._benchmark.results import Results
from farmenv.agents._benchmark.statistics import leaderboards
from farmenv.agents._training.suite import family_of

#: For each difficulty, a pattern for the names of the scenarios, or their families, that test it.
DIFFICULTIES = {
    "exploration": "big-jobs|two-segment",
    "scale": "gpu-pool|many-classes|llm-batch|large",
    "delayed cost": "spot|daily-cycle|shared-cpu|collapse|overloaded",
    "memory": "fixed-duration|heavy-duration|rush-hour-hidden",
    "noise": "access-control|waiting-room|bursty|heavy-tail",
    "unseen farms": r"random-\d+",
}
#: Every profile shows this agent where it has runs, so that memory has a baseline.
_WITH_MEMORY = "ppo-recurrent"


@dataclass(frozen=True)
class Difficulty:
    name: str
    #: The one benchmark that all of its scores are from, so that they can be compared.
    suite: str | None
    scenarios: list[str]
    #: That suite's average, for each agent that has runs there.
    gap_closed: dict[str, float]


def difficulties(results: Results, others: Iterable[Results] = ()) -> list[Difficulty]:
    """For the agents of `results`. A difficulty that it lacks comes from the first that has it."""
    found: dict[str, Difficulty] = {}
    shown = {*results.agents, _WITH_MEMORY}
    for source in chain([results], others):
        (board,) = leaderboards(source)
        scores = {agent: own["gap_closed"] for agent, own in board.table.items() if agent in shown}
        for name in DIFFICULTIES.keys() - found.keys():
            if scores and (scenarios := _testing(name, source)):
                means = {
                    agent: float(board.average(*board.with_weights(matrix, scenarios)))
                    for agent, matrix in scores.items()
                }
                found[name] = Difficulty(name, source._manifest.suite.title, scenarios, means)
        if len(found) == len(DIFFICULTIES):
            break  # The others need not even be loaded.
    return [found.get(name, Difficulty(name, None, [], {})) for name in DIFFICULTIES]


def _testing(difficulty: str, results: Results) -> list[str]:
    """A user's own file may have a built-in scenario's name, and does not count."""
    pattern = DIFFICULTIES[difficulty]
    named = (name for name in results.scenarios if re.fullmatch(pattern, family_of(name)))
    return [n for n in named if n not in Scenario.names() or results._farm(n) == Scenario.load(n)]
