import numpy as np
import pytest

from farmenv import Scenario
from farmenv.baselines import as_mdp, solve
from farmenv.baselines._solvers.mdp import mixing_time, state_count
from support import PAPER, constant


@pytest.mark.parametrize(
    ("arrivals", "staying"),
    [({"law": "exponential", "rate": 200}, 200 / 202), (constant(0.005), np.exp(-0.01))],
)
def test_one_server_forgets_at_a_known_rate(arrivals, staying):
    farm = PAPER.replace(servers=1, arrivals=arrivals)
    # The two farms still differ if the empty one makes no sale, and the full one's job stays.
    differing = (1 - np.exp(-solve(farm).prices[0])) * staying
    assert mixing_time(farm) == np.ceil(np.log(0.25) / np.log(differing))


def test_classes_mix_as_the_exported_decision_process_does():
    farm = Scenario.load("big-jobs")
    best = solve(farm)
    mdp, laws = as_mdp(farm, grid=best.prices.ravel()), np.zeros((2, best.prices.size))
    actions = np.searchsorted(mdp.prices[0], best.prices.ravel())
    seen = mdp.observations
    deciding = np.array(
        [mdp.transitions[a][[s]].toarray()[0, seen:] for s, a in enumerate(actions)]
    )
    waiting = mdp.transitions[0].toarray()[seen:]
    chain = deciding @ np.linalg.solve(np.eye(len(waiting)) - waiting[:, seen:], waiting[:, :seen])
    for law, counts in zip(laws, ([0, 0], [4, 1]), strict=True):
        law[best.states.tolist().index(counts) :: len(best.states)] = 60 / 64, 4 / 64
    apart = [np.abs(laws[0] - laws[1]) @ np.ones(seen) / 2]
    while apart[-1] > 0.25:
        laws = laws @ chain
        apart.append(np.abs(laws[0] - laws[1]).sum() / 2)
    assert (mixing_time(farm), state_count(farm)) == (len(apart) - 1, 22)


def test_slow_regimes_make_a_farm_mix_slowly():
    assert state_count(Scenario.load("rush-hour")) == 22
    assert mixing_time(Scenario.load("rush-hour-hidden")) > 10 * mixing_time(PAPER)


@pytest.mark.parametrize("name", ["daily-cycle", "fixed-duration"])
def test_none_is_given_where_the_state_is_no_finite_chain(name):
    assert mixing_time(Scenario.load(name)) is None
