"""Data sets, their files and exports, and the exact value of a policy."""

import copy
import io
import sys
import zipfile
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from farmenv import InputError, NotExactError, Scenario
from farmenv.agents.offline import collect, load_dataset, true_value
from farmenv.baselines import as_mdp
from support import DATA, PAPER, birth_death

TWO_PRICES, COIN = [1.0, 1.5], np.full((6, 2), 0.5)
FARMS = {
    **{name: name for name in ("paper", "big-jobs", "waiting-room", "shared-cpu", "rush-hour")},
    "renewal, with classes": "access-control",
    "billed by time": Scenario.load("big-jobs").replace(billing="per-time"),
}
each_farm = pytest.mark.parametrize("farm", FARMS.values(), ids=FARMS)


def any_policy(farm):
    """Low prices are likelier, so that the farm fills."""
    count = gym.make("farmenv/ServerFarmGrid-v0", scenario=farm, grid=7).observation_space.n
    return np.random.default_rng(0).dirichlet([8, 6, 4, 2, 1, 1, 1], count)


@pytest.fixture(scope="module")
def data():
    return collect("paper", COIN, 200, grid=TWO_PRICES, seed=3)


@each_farm
def test_a_log_is_what_the_environments_give_for_its_seed_and_actions(farm):
    policy = any_policy(farm)
    data = collect(farm, policy, 2500, grid=7, seed=5)
    grid, scaled, plain = envs = [
        gym.make("farmenv/ServerFarmGrid-v0", scenario=farm, grid=7),
        gym.make("farmenv/ServerFarmScaledGrid-v0", scenario=farm, grid=7),
        gym.make("farmenv/ServerFarm-v0", scenario=farm),
    ]
    seen, features, state = (env.reset(seed=5)[0] for env in envs)
    for n, action in enumerate(data.actions):
        assert (data.observations[n], data.propensities[n]) == (
            seen,
            pytest.approx(policy[seen, action]),
        )
        assert np.array_equal(data.features[seen], features)
        assert np.array_equal(data.states[seen], np.ravel(state))
        price = data.prices[seen, action]
        seen, reward, _, _, info = grid.step(action)
        features, state = scaled.step(action)[0], plain.step(price)[0]
        assert (data.next_observations[n], data.rewards[n], price) == (seen, reward, info["price"])
        assert all(getattr(data, key)[n] == info[key] for key in ("accepted", "blocked", "dt"))
    assert 0 < data.accepted.mean() < 1


def test_actions_are_taken_with_their_chances():
    policy = np.array([[0.2, 0, 0.8, 0]] * 3 + [[0, 0.7, 0, 0.3]] * 3)
    data = collect("paper", policy, 200_000, grid=[0.5, 1, 1.5, 2])
    counts = np.zeros((6, 4))
    np.add.at(counts, (data.observations, data.actions), 1)
    expected = policy * counts.sum(axis=1, keepdims=True)
    assert (np.abs(counts - expected) <= 4 * np.sqrt(expected * (1 - policy))).all()


def test_the_true_value_is_that_of_the_birth_death_chain():
    policy, prices = np.random.default_rng(1).dirichlet([1, 1], 6), np.array(TWO_PRICES)
    sales = policy[:5] * np.exp(-prices)
    expected = birth_death(sales.sum(axis=1), load=12.5)[:5] @ sales @ prices
    assert true_value(PAPER, policy, grid=prices) == pytest.approx(expected, rel=1e-12)


@each_farm
def test_the_true_value_is_the_mean_reward_of_the_exported_decision_process(farm):
    policy, mdp = any_policy(farm), as_mdp(farm, 7)
    chances = np.vstack([policy, np.full((len(mdp.rewards) - len(policy), 7), 1 / 7)])
    steps = sum(chances[:, [a]] * mdp.transitions[a].toarray() for a in range(7))
    stationary = np.linalg.solve((np.eye(len(steps)) - steps + 1).T, np.ones(len(steps)))
    rate = stationary @ (chances * mdp.rewards).sum(axis=1)
    value = true_value(farm, policy, grid=7)
    assert value == pytest.approx(rate / Scenario.load(farm).arrival_rate, rel=1e-7)
    assert value == pytest.approx(collect(farm, policy, 500_000, grid=7).rewards.mean(), rel=0.03)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (COIN * 0.9, "row 0 sums to 0.9"),
        ([[0.5, 0.5]] * 5 + [[1.5, -0.5]], "row 5 holds -0.5"),
        (COIN * np.nan, "row 0 sums to nan"),
        (COIN[:5], r"shape \(6, 2\), .* not the shape \(5, 2\)"),
        (COIN.T, r"not the shape \(2, 6\)"),
        ([0, 0, 0, 1, 1, 1], r"not the shape \(6,\)"),
        ([[1, 0], [1]], "table of numbers"),
        (lambda busy: 1, "table of numbers"),
    ],
)
def test_a_bad_policy_is_refused(policy, message):
    with pytest.raises(InputError, match=message):
        collect("paper", policy, 10, grid=TWO_PRICES)
    with pytest.raises(InputError, match=message):
        true_value("paper", policy, grid=TWO_PRICES)


@pytest.mark.parametrize(
    ("farm", "cause"),
    [
        ("daily-cycle", "clock"),
        ("rush-hour-hidden", "observe='regime'"),
        ("exponential-duration", "observe='busy'"),
        (PAPER.replace(service={"law": "constant", "value": 1}), "ages of the running jobs"),
        (PAPER.replace(servers=np.inf), "infinitely many"),
    ],
)
def test_a_farm_whose_observation_is_not_its_state_is_refused(farm, cause):
    with pytest.raises(NotExactError, match=f"whose Grid observation is its whole state.*{cause}"):
        collect(farm, COIN, 10, grid=TWO_PRICES)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": [1.5, 1.0]}, "increasing order"),
        ({"grid": [TWO_PRICES] * 6}, "a number or one list"),
        ({"arrivals": 10**9}, "at most 20,000,000"),
        ({"arrivals": 0}, "1 or more"),
        ({"scenario": "many-classes", "grid": 1000}, "observations × actions must be at most"),
    ],
)
def test_other_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        collect(
            **{"scenario": "paper", "policy": COIN, "arrivals": 10, "grid": TWO_PRICES} | arguments
        )


def same(first, second):
    return all(np.array_equal(value, vars(second)[key]) for key, value in vars(first).items())


def test_a_stretch_of_a_data_set_is_one_too(data):
    assert same(data[:50], collect("paper", COIN, 50, grid=TWO_PRICES, seed=3))
    with pytest.raises(InputError, match="one unbroken stream"):
        data[::2]


def test_a_data_set_and_its_copies_are_read_only(data):
    for each in data, copy.deepcopy(data):
        assert np.array_equal(each.rewards, data.rewards)
        with pytest.raises(ValueError, match="read-only"):
            each.rewards[0] = 1


def test_a_file_reads_back_the_same_and_is_not_replaced_unasked(data, tmp_path):
    data.save(tmp_path / "log")
    assert same(load_dataset(tmp_path / "log"), data)
    with pytest.raises(InputError, match="already exists"):
        data.save(tmp_path / "log")
    data.save(tmp_path / "log", overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["log"]


def test_a_file_of_version_1_opens_and_its_seed_gives_the_same_log(data):
    stored = load_dataset(DATA / "dataset-v1.npz")
    assert stored.dt == pytest.approx(data.dt, rel=1e-12)
    assert same(replace(stored, dt=data.dt, _origin=data._origin, _may_jam=False), data)


def test_a_file_of_version_1_does_not_rule_out_a_jam():
    assert load_dataset(DATA / "dataset-v1.npz")._may_jam


def test_a_file_of_version_2_opens_and_its_seed_gives_the_same_log(data):
    stored = load_dataset(DATA / "dataset-v2.npz")
    assert stored.dt == pytest.approx(data.dt, rel=1e-12)
    assert same(replace(stored, dt=data.dt), data)


def test_a_file_that_is_cut_or_damaged_anywhere_is_refused_or_unharmed(data, tmp_path):
    whole, path = (DATA / "dataset-v1.npz").read_bytes(), tmp_path / "log.npz"
    stored, refusals = load_dataset(DATA / "dataset-v1.npz"), 0
    for place in range(0, len(whole), 41):
        path.write_bytes(whole[:place])
        with pytest.raises(InputError, match=r"log\.npz: the file is cut short"):
            load_dataset(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        try:
            assert same(load_dataset(path), stored)
        except InputError:
            refusals += 1
    assert refusals > 50


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 3}, "upgrade farmenv"),
        ({"_origin": [1.5, 0]}, "two whole numbers"),
        ({"version": None}, "no format version"),
        ({"rewards": None}, "'rewards' is missing"),
        ({"rewards": np.ones(3)}, "one length"),
        ({"rewards": np.full(200, np.nan)}, "finite"),
        ({"rewards": np.array([print] * 200)}, "no data set"),
        ({"actions": np.full(200, 2)}, "below 2"),
        ({"actions": np.full(200, 0.5)}, "array of int64"),
        ({"propensities": np.zeros(200)}, "above 0"),
        ({"next_observations": np.zeros(200, int)}, "unbroken stream"),
        ({"state_columns": ["load"]}, "state_columns"),
    ],
)
def test_a_file_with_wrong_contents_is_refused(data, changes, message, tmp_path):
    arrays = vars(data) | {"version": 2} | changes
    np.savez(tmp_path / "log.npz", **{k: v for k, v in arrays.items() if v is not None})
    with pytest.raises(InputError, match=message):
        load_dataset(tmp_path / "log.npz")


def test_an_array_that_claims_to_be_huge_is_refused(tmp_path):
    header = io.BytesIO()
    shape = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    np.lib.format.write_array_header_1_0(header, shape)
    with zipfile.ZipFile(tmp_path / "log.npz", "w") as archive:
        archive.writestr("rewards.npy", header.getvalue())
    with pytest.raises(InputError, match="damaged"):
        load_dataset(tmp_path / "log.npz")


def test_the_arrays_for_d3rlpy_are_one_episode_that_times_out(data):
    arrays = data.to_d3rlpy()
    assert list(arrays) == ["observations", "actions", "rewards", "terminals", "timeouts"]
    assert np.array_equal(arrays["observations"][:, 0] * 5, data.observations)
    assert np.array_equal(arrays["actions"], data.actions)
    assert np.array_equal(arrays["rewards"], data.rewards)
    assert (arrays["terminals"].any(), np.flatnonzero(arrays["timeouts"])) == (False, [199])


@pytest.mark.filterwarnings("ignore::UserWarning")  # Minari asks for an author, and more.
def test_minari_loads_the_export_with_its_propensities(monkeypatch, tmp_path):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    data = collect("paper", [[0.3, 0.7]] * 6, 300, grid=TWO_PRICES)
    data.to_minari("farm/coin-v0", algorithm_name="a coin")
    (episode,) = loaded = minari.load_dataset("farm/coin-v0")
    assert (loaded.observation_space.n, loaded.action_space.n, loaded.total_steps) == (6, 2, 300)
    assert np.array_equal(episode.observations[1:], data.next_observations)
    assert np.array_equal(episode.rewards, data.rewards)
    assert episode.infos["propensity"][:-1] == pytest.approx(np.where(episode.actions, 0.7, 0.3))
    assert (episode.truncations[-1], episode.terminations.any()) == (True, False)
    with pytest.raises(InputError, match="already exists"):
        data.to_minari("farm/coin-v0")
    with pytest.raises(InputError, match="a Minari id must be like"):
        data.to_minari("coin")
    with pytest.raises(InputError, match="Minari cannot store this"):
        data.to_minari("farm/second-v0", author={object()})
    assert list(minari.list_local_datasets()) == ["farm/coin-v0"]
    assert data.to_minari("farm/second-v0").total_steps == 300


def test_without_minari_the_export_names_the_extra(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "minari", None)
    with pytest.raises(InputError, match=r"farmenv\[minari\]"):
        data.to_minari("farm/coin-v0")
