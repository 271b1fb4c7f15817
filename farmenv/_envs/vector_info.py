"""The `info` of a vector environment: an array for each key, with an entry for each farm."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from farmenv._envs.observations import unbatched
from farmenv._farm.farm import State
from farmenv._plumbing.checks import Flags, Floats, Ints

Info = dict[str, Any]
Step = tuple[Any, Floats, Flags, Flags, Info]
INFO_KEYS = ("price", "accepted", "blocked", "busy", "dt", "time")
#: Classes and a cycle add some of these.
EXTRA_KEYS = ("counts", "job_class", "clock")


def marked(
    every: Flags,
    price: Floats,
    accepted: Flags,
    blocked: Flags,
    busy: Ints,
    interarrival: Floats,
    time: Floats,
) -> Info:
    """Gymnasium marks with `_key` the environments that have `key`, which here is `every` one."""
    return {
        "price": price,
        "accepted": accepted,
        "blocked": blocked,
        "busy": busy,
        "dt": interarrival,
        "time": time,
        "_price": every,
        "_accepted": every,
        "_blocked": every,
        "_busy": every,
        "_dt": every,
        "_time": every,
    }


def info_of(
    extra: list[tuple[str, str]],
    found: State,
    price: Floats,
    accepted: Flags,
    blocked: Flags,
    interarrival: Floats,
    time: Floats,
) -> Info:
    """`extra` is the setup's `extra_info`."""
    every = np.empty(len(price), dtype=bool)
    every.fill(True)
    info = marked(every, price, accepted, blocked, found.busy, interarrival, time)
    for key, field in extra:
        info[key], info["_" + key] = getattr(found, field), every
    return info


def final_info(observations: NDArray[Any], info: Info, ended: Flags) -> Info:
    """What a step that also resets the `ended` farms tells of their last arrival."""
    final = np.full(len(ended), None, dtype=object)
    for env_index in np.flatnonzero(ended).tolist():
        final[env_index] = unbatched(observations[env_index])
    last = {key: (ended if key[0] == "_" else value).copy() for key, value in info.items()}
    masks = {"_final_obs": ended.copy(), "_final_info": ended.copy()}
    return {"final_obs": final, "final_info": last, **masks}


def info_of_env(info: Info, env_index: int) -> Info:
    """As a single environment gives it."""
    values = {key: info[key][env_index] for key in (*INFO_KEYS, *EXTRA_KEYS) if key in info}
    return {key: value.copy() if value.ndim else value.item() for key, value in values.items()}
