import gymnasium as gym
import numpy as np
import pytest

from farmenv import InputError, NotExactError, Scenario
from farmenv.baselines import as_mdp, evaluate_agent, solve
from support import IDS, LAWS, PAPER

FARMS = {
    **{name: name for name in ("paper", "paper-uniform", "big-jobs", "access-control")},
    **{name: name for name in ("waiting-room", "rush-hour", "shared-cpu", "collapse")},
    "slowed": Scenario.load("llm-batch").replace(servers=18),
    "per-time": Scenario.load("spot").replace(billing="per-time", servers=5),
}


@pytest.mark.parametrize("farm", FARMS.values(), ids=FARMS)
def test_mdpsolver_finds_the_optimum_on_the_grid(farm):
    mdpsolver = pytest.importorskip("mdpsolver")
    mdp, best = as_mdp(farm, grid=11), solve(farm, grid=11).revenue_rate
    by_action = [matrix.tolil() for matrix in mdp.transitions]
    model = mdpsolver.model()
    model.mdp(
        rewards=mdp.rewards.tolist(),
        tranMatProbs=[list(rows) for rows in zip(*(m.data for m in by_action), strict=True)],
        tranMatColumns=[list(rows) for rows in zip(*(m.rows for m in by_action), strict=True)],
    )
    model.solve(criterion="average", tolerance=1e-8, parallel=False)
    policy = np.array(model.getPolicy())

    env = gym.make(IDS[2], scenario=farm, grid=11)
    assert mdp.observations == env.observation_space.n
    assert np.array_equal(mdp.prices, env.unwrapped.prices)
    assert evaluate_agent(env, policy.take, batched=True).revenue_rate == pytest.approx(best)

    states = np.arange(len(policy))
    chain = np.array([matrix.toarray() for matrix in mdp.transitions])[policy, states]
    assert chain.sum(axis=1) == pytest.approx(1)
    system = np.column_stack([np.ones(len(states)), (np.eye(len(states)) - chain)[:, 1:]])
    assert np.linalg.solve(system, mdp.rewards[states, policy])[0] == pytest.approx(best)


@pytest.mark.parametrize(
    ("farm", "message"),
    [
        ("daily-cycle", "clock is continuous"),
        ("rush-hour-hidden", "observe='regime'"),
        ("exponential-duration", "observe='busy'"),
        (PAPER.replace(service=LAWS["uniform"]), "ages of the running jobs"),
        (PAPER.replace(servers="inf"), "infinitely many states"),
    ],
)
def test_a_farm_without_finitely_many_states_is_refused(farm, message):
    with pytest.raises(NotExactError, match=message):
        as_mdp(farm)


def test_matrices_past_the_limit_are_refused():
    with pytest.raises(InputError, match="smaller grid"):
        as_mdp("gpu-pool", grid=100_000)
