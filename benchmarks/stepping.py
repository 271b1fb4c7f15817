"""Every built-in scenario's environment beside CartPole, in Gymnasium, gymnax and EnvPool."""

import sys

import gymnasium as gym
import numpy as np
from measure import report, total_seconds

from farmenv import Scenario

IDS = [f"farmenv/ServerFarm{kind}-v0" for kind in ("", "Scaled", "Grid", "ScaledGrid")]
SCALED, FARMS = IDS[1], 1024
#: Each side takes this many steps in a turn. The turns add up to whole episodes of ours.
TURN, SINGLE_TURNS, VECTOR_TURNS = 250, 400, 80


def stepper(env):
    """Plays random actions, drawn beforehand, and resets when an episode ends."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(TURN)]
    is_vector = isinstance(env, gym.vector.VectorEnv)

    def turn():
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if not is_vector and (terminated or truncated):
                env.reset()

    turn()
    return turn


def compared(ours, peer, farms):
    """Our steps per second, and their ratio to the peer's."""
    turns = SINGLE_TURNS if farms == 1 else VECTOR_TURNS
    our_seconds, their_seconds = total_seconds(ours, peer, turns=turns)
    return f"{farms * TURN * turns / our_seconds:,.0f}", f"{their_seconds / our_seconds:.2f}×"


def beside_cartpole(env_id, scenario):
    single = (
        stepper(env) for env in (gym.make(env_id, scenario=scenario), gym.make("CartPole-v1"))
    )
    many = gym.make_vec(env_id, FARMS, scenario=scenario), gym.make_vec("CartPole-v1", FARMS)
    return [*compared(*single, farms=1), *compared(*map(stepper, many), farms=FARMS)]


COLUMNS = ["single, steps/s", "over CartPole", f"{FARMS:,} farms, steps/s", "over CartPole"]


def scenarios():
    rows = [[name, *beside_cartpole(SCALED, name)] for name in Scenario.names()]
    report(["scenario, Scaled", *COLUMNS], rows)


def encodings():
    rows = [[name, *beside_cartpole(name, "paper")] for name in IDS if name != SCALED]
    report(["id, on paper", *COLUMNS], rows)


def one_farm():
    rows = []
    for env_id in IDS:
        envs = gym.make_vec(env_id, 1), gym.make(env_id), gym.make_vec(env_id, 1, "sync")
        ours, single, looped = total_seconds(*map(stepper, envs), turns=SINGLE_TURNS)
        rate = f"{TURN * SINGLE_TURNS / ours:,.0f}"
        rows.append([env_id, rate, f"{single / ours:.2f}×", f"{looped / ours:.2f}×"])
    report(["one farm, on paper", "steps/s", "over the single form", "over SyncVectorEnv"], rows)


def gymnax_steppers():
    """Called from Python at each step, as ours is, and with a whole turn compiled as one loop."""
    import gymnax
    import jax

    env, parameters = gymnax.make("CartPole-v1")
    keys = jax.random.split(jax.random.key(0), (TURN, FARMS))
    actions = jax.random.randint(jax.random.key(1), (TURN, FARMS), 0, 2)
    step = jax.jit(jax.vmap(lambda key, state, action: env.step(key, state, action, parameters)))
    state = jax.vmap(lambda key: env.reset(key, parameters))(keys[0])[1]
    pairs = list(zip(keys, actions, strict=True))

    def stepwise():
        nonlocal state
        for key, action in pairs:
            state = step(key, state, action)[1]
        jax.block_until_ready(state)

    @jax.jit
    def scan(state):
        def one(state, pair):
            observations, state, rewards, *_ = step(pair[0], state, pair[1])
            return state, (observations, rewards)

        return jax.lax.scan(one, state, (keys, actions))

    def looped():
        nonlocal state
        state = jax.block_until_ready(scan(state))[0]

    return {"gymnax, step by step": stepwise, "gymnax, in one compiled loop": looped}


def envpool_stepper():
    import envpool

    env = envpool.make_gymnasium("CartPole-v1", num_envs=FARMS, seed=0)
    env.reset()
    actions = np.random.default_rng(0).integers(2, size=(TURN, FARMS), dtype=np.int32)

    def turn():
        for action in actions:
            env.step(action)

    return turn


def other_libraries():
    rows = []
    for name, peer in (gymnax_steppers() | {"EnvPool": envpool_stepper()}).items():
        peer(), peer()
        rows.append([name, *compared(stepper(gym.make_vec(SCALED, FARMS)), peer, FARMS)])
    report([f"CartPole, {FARMS:,} at once, in", "paper, steps/s", "over it"], rows)


if __name__ == "__main__":
    parts = [scenarios, encodings, one_farm, other_libraries]
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part()
