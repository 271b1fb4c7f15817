"""Many farms stepped at once, as a Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from farmenv._envs.base import RENDER_MODES, FarmBase
from farmenv._envs.jobs import BLOCK, JOB, Jobs, JobStream, busy_at_start, end_time
from farmenv._envs.kernels import EPISODE, step_lanes
from farmenv._envs.observations import unbatched
from farmenv._envs.render import Snapshot
from farmenv._envs.setup import DEFAULT_HORIZON, Setup, checked_setup
from farmenv._envs.states import many_states
from farmenv._model.scenario import ScenarioLike
from farmenv._plumbing.checks import Flags, Floats, Ints, counting
from farmenv._plumbing.errors import InputError
from farmenv._signals import Arrivals

Info = dict[str, Any]
INFO_KEYS = ("price", "accepted", "blocked", "busy", "dt", "time")


class FarmVectorEnv(FarmBase, VectorEnv[Any, Any, Any]):
    """`num_envs` independent farms, with the spaces, rewards and arguments of `FarmEnv`.

    After ``reset(seed=s)``, farm i sees exactly the jobs of a `FarmEnv` seeded with s + i. Every
    `autoreset_mode` of Gymnasium is honoured, and so is ``options={"reset_mask": mask}``.
    """

    metadata = {
        "render_modes": RENDER_MODES,
        "render_fps": 10,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "paper",
        horizon: int | None = DEFAULT_HORIZON,
        *,
        encoding: str = "price",
        grid: int | ArrayLike | None = None,
        render_mode: str | None = None,
        optimum: float | None = None,
        log: Any = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
    ) -> None:
        self.num_envs = count = counting("num_envs", num_envs)
        horizon = _episode_length(horizon, max_episode_steps)
        setup = checked_setup(scenario, horizon, encoding, grid, log, count)
        self._configure(setup, count, render_mode, optimum)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = ", ".join(mode.value for mode in AutoresetMode)
            raise InputError(
                f"autoreset_mode must be one of {modes}, not {autoreset_mode!r}"
            ) from None
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space = setup.observations.space
        self.single_action_space = setup.actions.space
        self.observation_space = batch_space(self.single_observation_space, count)
        self.action_space = batch_space(self.single_action_space, count)

        self._rngs: dict[int, np.random.Generator] = {}
        self._streams: dict[int, JobStream] = {}
        #: For each lane, the block of jobs last drawn.
        self._blocks = np.zeros((count, BLOCK), JOB)
        #: The job that each lane met in the last step.
        self._offered = np.zeros(count, JOB)
        self._episodes = np.zeros(count, EPISODE)
        #: Steps that can pass before any farm needs more jobs or a reset.
        self._steps_to_chores = 0

    def _adopt(self, setup: Setup) -> None:
        super()._adopt(setup)
        self._state = many_states(setup.scenario, self.num_envs)
        #: For each lane, the arrival process's states around its block of jobs, if it has states.
        self._process_states: NDArray[Any] | None = None

    def _adopt_for(self, restarting: Flags) -> None:
        """Take up an assigned scenario, if these farms' restart is the moment for it."""
        if self._next_setup is not self._setup and restarting.any():
            if not restarting.all():
                raise InputError(
                    "the farms of this vector environment share one scenario, so after assigning "
                    "one, reset them all together"
                )
            self._adopt_next_setup()

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Any, Info]:
        if self._stand_in is not None:
            return self._stand_in.reset()  # type: ignore[no-any-return]
        options = dict(options or {})
        count = self.num_envs
        mask = np.asarray(options.pop("reset_mask", np.ones(count, dtype=bool)))
        if mask.shape != (count,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be an array of {count} booleans")
        if not self._streams and not mask.all():
            raise gym.error.ResetNeeded("reset every environment before resetting only some")
        busy = busy_at_start(self._next_setup.scenario, options)
        seeds: Sequence[int | None]
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(seed, seed + count)
        else:
            seeds = [None] * count if seed is None else seed
        if len(seeds) != count:
            raise InputError(f"seed must be one number or {count} of them, not {len(seeds)}")
        self._adopt_for(mask)
        for lane in np.flatnonzero(mask).tolist():
            if seeds[lane] is not None or lane not in self._rngs:
                self._rngs[lane] = seeding.np_random(seeds[lane])[0]
            self._restart(lane, busy)
        self._steps_to_chores = 0
        self._info = self._blank_info(mask)
        if self.render_mode == "human":
            self.render()
        return self._observe(self._state.busy), self._info

    def _restart(self, lane: int, busy: int = 0) -> None:
        self._streams[lane] = stream = self._setup.new_stream(self._rngs[lane])
        running = stream.running_at_start(busy)
        self._state.restart(lane, running)
        self._signal.restart(lane, stream.process_state, running)
        self._draw(lane)
        self._episodes[lane] = 0

    def _draw(self, lane: int) -> None:
        stream = self._streams[lane]
        block = self._blocks[lane]
        for field, drawn in zip(Jobs._fields, stream.draw(BLOCK), strict=True):
            block[field] = drawn
        if (states := stream.process_states) is not None:
            if self._process_states is None:
                self._process_states = np.zeros((self.num_envs, len(states)), states.dtype)
            self._process_states[lane] = states

    def _prepare(self) -> None:
        """Draw jobs for the farms that have run out, and see how long none will again."""
        steps, resting = self._episodes["steps"], self._episodes["resting"]
        if not self._streams:
            raise gym.error.ResetNeeded("call reset() before step()")
        if self.autoreset_mode is AutoresetMode.DISABLED and resting.any():
            raise gym.error.ResetNeeded("autoreset is disabled: reset the truncated environments")
        used = steps % BLOCK
        for lane in np.flatnonzero((used == 0) & (steps > 0) & ~resting).tolist():
            self._draw(lane)
        until_draw, until_end = BLOCK - int(used.max()), self._setup.horizon - int(steps.max())
        self._steps_to_chores = max(min(until_draw, until_end), 1)

    def step(self, actions: Any) -> tuple[Any, Floats, Flags, Flags, Info]:
        if self._stand_in is not None:
            return self._stand_in.step(actions)  # type: ignore[no-any-return]
        count, episodes = self.num_envs, self._episodes
        prices = self._setup.actions.prices(actions, count)
        if self._steps_to_chores == 0:
            self._prepare()
        found = self._state.busy.copy()
        arrived = episodes["time"].copy() if self._has_signal else None
        rewards, accepted, blocked = np.zeros(count), np.zeros(count, bool), np.zeros(count, bool)
        step_lanes(
            self._state,
            episodes,
            self._blocks,
            prices,
            self._per_time,
            self._offered,
            rewards,
            accepted,
            blocked,
        )
        if arrived is not None:
            self._tell_signal(arrived, accepted)
        gaps, time = self._offered["gap"].copy(), episodes["time"].copy()
        info = _info(prices, accepted, blocked, found, gaps, time)
        truncated = np.zeros(count, dtype=bool)
        self._steps_to_chores -= 1
        if self._steps_to_chores == 0:
            truncated = (episodes["steps"] >= self._setup.horizon) & ~episodes["resting"]
            info = self._end_episodes(truncated, info)
        self._info = info
        if self.render_mode == "human":
            self.render()
        terminated = np.zeros(count, dtype=bool)
        return self._observe(self._state.busy), rewards, terminated, truncated, info

    def _tell_signal(self, arrived: Floats, accepted: Flags) -> None:
        lanes = np.flatnonzero(~self._episodes["resting"])
        time = arrived[lanes]
        arrivals = Arrivals(
            lanes=lanes,
            time=time,
            accepted=accepted[lanes],
            end=end_time(time, self._offered["duration"][lanes]),
            gap=self._offered["gap"][lanes],
            next_state=self._process_state(lanes, ahead=1),
        )
        self._signal.advance(arrivals)

    def _process_state(self, lanes: Ints, ahead: int) -> NDArray[Any]:
        """The arrival process's state at the last job, or one `ahead`; 0 if it has none."""
        if self._process_states is None:
            return np.zeros_like(lanes)
        place = (self._episodes["steps"][lanes] - 1) % BLOCK
        return np.asarray(self._process_states[lanes, place + ahead])

    def _end_episodes(self, truncated: Flags, info: Info) -> Info:
        same_step = self.autoreset_mode is AutoresetMode.SAME_STEP
        restarting = truncated if same_step else self._episodes["resting"].copy()
        if same_step and truncated.any():
            info |= final_info(self._observe(self._state.busy), info, truncated)
        self._episodes["resting"] |= truncated
        self._adopt_for(restarting)
        for lane in np.flatnonzero(restarting).tolist():
            self._restart(lane)
        for key in INFO_KEYS:
            info[key][restarting] = 0
        return info

    def _blank_info(self, mask: Flags) -> Info:
        price, gap, time = np.zeros((3, self.num_envs))
        accepted, blocked = np.zeros((2, self.num_envs), dtype=bool)
        info = _info(price, accepted, blocked, self._state.busy * mask, gap, time)
        return info | {f"_{key}": mask.copy() for key in INFO_KEYS}

    def render(self) -> Any:
        """One frame for each farm. The "human" window shows the first farm alone."""
        if self._stand_in is not None:
            return self._stand_in.render()
        if not self._streams:
            raise gym.error.ResetNeeded("call reset() before render()")
        frames = tuple(
            self._viewer.render(
                Snapshot(
                    self._setup.servers,
                    int(self._episodes["steps"][lane]),
                    float(self._episodes["revenue"][lane]),
                    self._optimum,
                    {key: self._info[key][lane].item() for key in INFO_KEYS},
                )
            )
            for lane in range(1 if self.render_mode == "human" else self.num_envs)
        )
        return None if frames[0] is None else frames

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """As in Gymnasium's other vector environments: the value for each farm."""
        return (getattr(self, name),) * self.num_envs

    def set_attr(self, name: str, values: Any) -> None:
        """Set one value for all farms, which may be given once for each."""
        if isinstance(values, list | tuple):
            if len(values) != self.num_envs or any(value != values[0] for value in values):
                raise InputError(f"the farms share one {name}; for several, use SyncVectorEnv")
            values = values[0]
        setattr(self, name, values)

    def close_extras(self, **kwargs: Any) -> None:
        self._viewer.close()


def final_info(observations: NDArray[Any], info: Info, ended: Flags) -> Info:
    """What a step that also resets the `ended` farms tells of their last arrival."""
    final = np.full(len(ended), None, dtype=object)
    for lane in np.flatnonzero(ended).tolist():
        final[lane] = unbatched(observations[lane])
    last = {key: (ended if key[0] == "_" else value).copy() for key, value in info.items()}
    masks = {"_final_obs": ended.copy(), "_final_info": ended.copy()}
    return {"final_obs": final, "final_info": last, **masks}


def _episode_length(horizon: int | None, max_episode_steps: int | None) -> int | None:
    """As in `gym.make`: a limit replaces the default horizon, and -1 stands for no limit."""
    if max_episode_steps is None:
        return horizon
    given = None if horizon is DEFAULT_HORIZON else horizon
    if max_episode_steps == -1:
        return given
    limit = counting("max_episode_steps", max_episode_steps)
    return limit if given is None else min(limit, counting("horizon", given))


class Unseen(NamedTuple):
    """What no agent is shown of each lane's last arrival."""

    job: Jobs
    process_state: NDArray[Any]


def busy_of(farms: FarmVectorEnv) -> Ints:
    """The busy counts that the next arrivals will find."""
    return farms._state.busy.copy()


def unseen_of(farms: FarmVectorEnv) -> Unseen:
    """For scoring. It holds until the next step."""
    job = Jobs(*(farms._offered[field] for field in Jobs._fields))
    return Unseen(job, farms._process_state(np.arange(farms.num_envs), ahead=0))


def _info(
    price: Floats, accepted: Flags, blocked: Flags, busy: Ints, dt: Floats, time: Floats
) -> Info:
    # Gymnasium marks with `_key` the environments that have `key`.
    every = np.empty(len(price), dtype=bool)
    every.fill(True)
    return {
        **{"price": price, "accepted": accepted, "blocked": blocked},
        **{"busy": busy, "dt": dt, "time": time},
        **dict.fromkeys(("_price", "_accepted", "_blocked", "_busy", "_dt", "_time"), every),
    }
