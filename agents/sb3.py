"""For stable-baselines3: a natively batched `VecEnv`, and a callback that logs scores."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray

from farmenv._envs.vector import FarmVectorEnv
from farmenv._envs.vector_info import EXTRA_KEYS, INFO_KEYS, info_of_env
from farmenv._plumbing.checks import counting
from farmenv._plumbing.errors import InputError, NotExactError, missing_extra
from farmenv.baselines import Score
from farmenv.baselines._scoring.evaluate_agent import COARSER, PRECISION, Scorer
from farmenv.baselines._scoring.exact_score import CALLS

try:
    from stable_baselines3.common.callbacks import BaseCallback
    from stable_baselines3.common.logger import TensorBoardOutputFormat
    from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(str(missing_extra(__name__, "train"))) from error

__all__ = ["FarmVecEnv", "ScoreCallback"]


class FarmVecEnv(VecEnv):
    """`n_envs` farms stepped at once. Other arguments are those of `gym.make`.

    `env` is one of farmenv's ids, or the vector environment that an `Agent` is given.
    """

    def __init__(
        self,
        env: str | VectorEnv[Any, Any, Any] = "farmenv/ServerFarmScaled-v0",
        n_envs: int = 1,
        *,
        seed: int | None = None,
        **kwargs: Any,
    ) -> None:
        if isinstance(env, str):
            env = gym.make_vec(env, n_envs, autoreset_mode=AutoresetMode.SAME_STEP, **kwargs)
        elif not isinstance(env, VectorEnv) or n_envs != 1 or kwargs:
            raise InputError("give an id with its arguments, or a vector environment with none")
        elif isinstance(env.unwrapped, FarmVectorEnv) and (
            env.metadata["autoreset_mode"] is not AutoresetMode.SAME_STEP
        ):
            raise InputError("stable-baselines3 needs autoreset_mode='SameStep'")
        self.env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = {key: env.metadata[key] for key in ("render_modes", "render_fps")}
        if seed is not None:
            self.seed(seed)

    def reset(self) -> NDArray[Any]:
        if any(options != self._options[0] for options in self._options):
            raise InputError("every environment of a FarmVecEnv takes the same reset options")
        seeds: Any = self._seeds
        observations, info = self.env.reset(seed=seeds, options=self._options[0])
        self.reset_infos = [info_of_env(info, env_index) for env_index in range(self.num_envs)]
        self._reset_seeds()
        self._reset_options()
        return np.asarray(observations)

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, NDArray[Any], NDArray[Any], list[dict[str, Any]]]:
        observations, rewards, _, truncated, info = self.env.step(self._actions)
        infos = _split(info) if "price" in info else [{} for _ in range(self.num_envs)]
        if "final_info" in info:
            for env_index in np.flatnonzero(truncated).tolist():
                self.reset_infos[env_index] = info_of_env(info, env_index)
                infos[env_index] = info_of_env(info["final_info"], env_index)
                infos[env_index]["TimeLimit.truncated"] = True
                infos[env_index]["terminal_observation"] = info["final_obs"][env_index]
        return observations, rewards, truncated, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[NDArray[Any] | None]:
        frames: Any = self.env.render()
        return list(frames or ())

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        own = attr_name in ("observation_space", "action_space")
        return [getattr(self if own else self.env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        farms = self.env.unwrapped
        setattr(farms if hasattr(farms, attr_name) else self.env, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        self._require_all(indices)
        return [getattr(self.env, method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError("the farms of a FarmVecEnv are one object; leave indices out")


def _split(info: dict[str, Any]) -> list[dict[str, Any]]:
    """One dict for each farm. Spelling the keys out is twice as fast as zipping them."""
    columns = (info[key].tolist() for key in INFO_KEYS)
    infos = [
        {
            "price": price,
            "accepted": accepted,
            "blocked": blocked,
            "busy": busy,
            "dt": dt,
            "time": time,
            "TimeLimit.truncated": False,
        }
        for price, accepted, blocked, busy, dt, time in zip(*columns, strict=True)
    ]
    for key in filter(info.__contains__, EXTRA_KEYS):
        values = info[key] if info[key].ndim > 1 else info[key].tolist()
        for of_farm, value in zip(infos, values, strict=True):
            of_farm[key] = value
    return infos


class ScoreCallback(BaseCallback):
    """Log the deterministic policy's score every `every` steps, and when training ends.

    The keys are `farmenv/revenue_rate`, `farmenv/ratio` and `farmenv/gap_closed`. `scores` keeps
    each `Score` by its step count. Where no score is exact, as for a recurrent model, it is
    simulated, and `farmenv/margin` is the half-width of the revenue rate's 95% interval.

    An `Agent` must not see its scores. Inside one, those of the run's own checkpoints go straight
    to the model's `tensorboard_log`, and `scores` stays empty.
    """

    def __init__(self, every: int = 10_000) -> None:
        super().__init__()
        self.every = counting("every", every)
        self.scores: dict[int, Score] = {}
        self._due = 0
        self._is_in_agent = False

    def _on_training_start(self) -> None:
        self._due = self.model.num_timesteps
        farms = getattr(self.training_env.unwrapped, "env", None)
        log_scores_to = getattr(getattr(farms, "unwrapped", None), "_log_scores_to", None)
        self._is_in_agent = log_scores_to is not None
        if log_scores_to is None:
            return
        if any(isinstance(each, TensorBoardOutputFormat) for each in self.logger.output_formats):
            log_scores_to(self.logger.get_dir())
        else:
            warnings.warn(
                "inside an Agent, ScoreCallback logs only to TensorBoard, so give the model a "
                "tensorboard_log; the run's curve has the same scores",
                stacklevel=1,
            )

    def _on_step(self) -> bool:
        if self.num_timesteps >= self._due:
            self._due = (self.num_timesteps // self.every + 1) * self.every
            self._log(COARSER)
        return True

    def _on_training_end(self) -> None:
        self._log(1)

    def _score(self, coarseness: int) -> Score:
        act = partial(self.model.predict, deterministic=True)
        scorer = Scorer(self.training_env, act, batched=True, seed=0)
        try:
            return scorer.checked(coarseness * PRECISION, CALLS // coarseness, rough=coarseness > 1)
        except NotExactError:
            return scorer.simulated(COARSER * PRECISION)  # Training waits for it.

    def _log(self, coarseness: int) -> None:
        if self._is_in_agent:
            return
        score = self._score(coarseness)
        self.scores[self.num_timesteps] = score
        for key in ("revenue_rate", "ratio", "gap_closed"):
            if (value := getattr(score, key)) is not None:
                self.logger.record(f"farmenv/{key}", value)
        if score.interval:
            self.logger.record("farmenv/margin", score.interval[1] - score.revenue_rate)
        self.logger.dump(self.num_timesteps)
