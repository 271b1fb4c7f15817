"""The Gymnasium environments and their ids."""

from typing import Any

import gymnasium as gym

from farmenv._plumbing.errors import unknown

if not hasattr(gym.vector, "AutoresetMode"):  # pip only warns when another library replaces it.
    raise ImportError(
        f"farmenv needs Gymnasium 1.1 or later, and this is {gym.__version__}. If d3rlpy brought "
        'it, run: pip install d3rlpy "gymnasium>=1.1"'
    )

IDS = {
    "price": "farmenv/ServerFarm-v0",
    "scaled": "farmenv/ServerFarmScaled-v0",
    "grid": "farmenv/ServerFarmGrid-v0",
    "scaled-grid": "farmenv/ServerFarmScaledGrid-v0",
}


ARGUMENTS: dict[str, dict[str, Any]] = {
    **{env_id: {"encoding": encoding} for encoding, env_id in IDS.items()},
    "farmenv/ServerFarmReplay-v0": {"log": "synthetic", "scenario": None, "horizon": None},
}


def register() -> None:
    for env_id, arguments in ARGUMENTS.items():
        # The environments check their own input and order of calls, without a wrapper's cost.
        gym.register(
            env_id,
            entry_point="farmenv:FarmEnv",
            vector_entry_point="farmenv:FarmVectorEnv",
            kwargs=dict(arguments),
            order_enforce=False,
            disable_env_checker=True,
        )


def encoding_of(env_id: str) -> str:
    for encoding, known in IDS.items():
        if env_id in (known, f"farmenv:{known}"):
            return encoding
    raise unknown("environment", env_id, IDS.values())
