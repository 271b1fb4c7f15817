"""What `get_state` returns."""

import copy
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

from farmenv._distributions.scipy_stats import Scipy
from farmenv._envs.setup import Setup
from farmenv._envs.vector_info import Info
from farmenv._model.recorded_jobs import RecordedJobs, are_same_jobs
from farmenv._model.scenario import Scenario
from farmenv._plumbing.errors import InputError
from farmenv._plumbing.randomness import generator


@dataclass(frozen=True, eq=False, repr=False)
class SavedState:
    """An environment between two steps. Its fields are private, and may change in any release."""

    scenario: Scenario
    log: RecordedJobs | None
    #: In words, the kind of environment that it suits.
    form: str
    #: The backend's state, and the environment's generators by attribute. The two share those.
    farms: Any
    generators: dict[str, Any]
    #: Of the latest step, for `render`.
    info: Info

    def copied(self) -> "SavedState":
        farms, generators, info = copy.deepcopy((self.farms, self.generators, self.info))
        return replace(self, farms=farms, generators=generators, info=info)

    def __repr__(self) -> str:
        return f"<the state of {self.form}>"


def require_restorable(state: object, setup: Setup, form: str) -> None:
    if not isinstance(state, SavedState):
        raise InputError(f"set_state takes what get_state returned, not {type(state).__name__}")
    is_same = state.scenario == setup.scenario or _parts(state.scenario) == _parts(setup.scenario)
    if not (is_same and are_same_jobs(state.log, setup.log)):
        raise InputError(
            "this state is from another scenario or log; set it in an environment that was made "
            "with the same ones"
        )
    if state.form != form:
        raise InputError(f"this is the state of {state.form}, and cannot be set in {form}")


def _parts(value: Any) -> Any:
    """A user's own scipy distribution equals no copy of itself, so some draws stand for it."""
    if isinstance(value, Scipy):
        return value.sample(generator(0), 100).tolist()
    if is_dataclass(value):
        return type(value), [_parts(getattr(value, each.name)) for each in fields(value)]
    return list(map(_parts, value)) if isinstance(value, tuple) else value
