"""All that files from earlier releases need. Each function leaves a present file as it is.

Fields that a format has gained are not here: their defaults say what an older file meant.
"""

from typing import Any

import numpy as np

_NOW_IN = "farmenv.agents._algorithms"
#: Stored runs and results name a class by the path that it had in their release.
_MOVED = {
    "farmenv.agents._bandit:Bandit": f"{_NOW_IN}.tabular.bandit:Bandit",
    "farmenv.agents._deep:Deep": f"{_NOW_IN}.deep.agent:Deep",
    "farmenv.agents._fitted_value:FittedValue": f"{_NOW_IN}.demand.fitted_value:FittedValue",
    "farmenv.agents._model_based:ModelBased": f"{_NOW_IN}.demand.model_based:ModelBased",
    "farmenv.agents._tables:Untrained": f"{_NOW_IN}.tabular.untrained:Untrained",
    "farmenv.agents._tabular:DifferentialQ": f"{_NOW_IN}.tabular.q_learning:DifferentialQ",
    "farmenv.agents._tabular:RviQ": f"{_NOW_IN}.tabular.q_learning:RviQ",
}
#: Settings that a class no longer takes. They shaped its learning, and not the model that it saved.
_DROPPED = {f"{_NOW_IN}.tabular.psrl:Psrl": ["rewards"]}


def present_target(target: str) -> str:
    """Where the class that a stored file names is today."""
    return _MOVED.get(target, target)


def present_settings(target: str, settings: dict[str, Any]) -> dict[str, Any]:
    """Those with which a stored run's class can be built today."""
    return {key: value for key, value in settings.items() if key not in _DROPPED.get(target, ())}


def present_model(table: dict[str, Any]) -> dict[str, Any]:
    """Version 1 of model.json is from before the model-based agent read classes."""
    return {"classes": [0, 1]} | table if table.get("version", 1) == 1 else table


def present_dataset(version: object, arrays: dict[str, Any]) -> dict[str, Any]:
    """Version 1 says neither which jobs it holds, nor whether its farm can jam."""
    return {"_origin": np.zeros(0), "_may_jam": np.array(True)} | arrays if version == 1 else arrays


def informed_agents(version: int, agents: dict[str, dict[str, Any]]) -> list[str]:
    """Version 1 of benchmark.json does not list the agents that know the model."""
    targets = {name: present_target(str(table.get("target"))) for name, table in agents.items()}
    return [name for name in agents if version == 1 and f"{_NOW_IN}.demand." in targets[name]]
