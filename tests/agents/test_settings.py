"""Agents with settings and names of their own."""

import json

import numpy as np
import pytest

from farmenv import ConvergenceError, InputError
from farmenv.agents import load_results, load_run, train
from farmenv.agents._training.config import agent_config
from farmenv.baselines import evaluate
from support import needs_torch, torch_case
from their_agents import Guess, Steady


@needs_torch
def test_every_form_gives_the_same_config(tmp_path):
    settings = {"learning_rate": 0.01, "policy_kwargs": {"net_arch": {"pi": [8, 8]}}}
    table = {"agent": "ppo", "num_envs": 9, "settings": settings}
    (tmp_path / "fast.json").write_text(json.dumps(table))
    (tmp_path / "fast.toml").write_text(
        'agent = "ppo"\nnum_envs = 9\n[settings]\nlearning_rate = 1e-2\n'
        "policy_kwargs.net_arch.pi = [8, 8]\n"
    )
    forms = [
        table | {"name": "fast"},
        "fast=ppo,learning_rate=.01, policy_kwargs.net_arch.pi=[8, 8],num_envs=9",
        tmp_path / "fast.json",
        str(tmp_path / "fast.toml"),
    ]
    first, *others = map(agent_config, forms)
    assert others == [first] * 3
    assert (first.name, first.num_envs, first.is_deep) == ("fast", 9, True)
    assert first.settings["policy_kwargs"]["net_arch"] == {"pi": [8, 8], "vf": [128]}
    assert first.settings["gamma"] == agent_config("ppo").settings["gamma"]


def test_without_a_name_the_settings_name_the_agent():
    assert (
        agent_config({"agent": "rvi-q", "settings": {"decay": np.float32(0.5)}}).name
        == "rvi-q,decay=0.5"
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("fast", "fast"),
        ("'a,b'", "a,b"),
        ("False", False),
        ("true", True),
        ("None", None),
        ("(1,2)", [1, 2]),
    ],
)
def test_values_are_read_as_people_type_them(text, value):
    assert agent_config(f"their_agents:Steady,schedule={text}").settings == {"schedule": value}


@needs_torch
def test_a_built_in_agent_learns_by_its_settings_and_reloads_with_them(tmp_path):
    run = train("wide=ppo,policy_kwargs.net_arch.pi=[7],clip_range=0.1", steps=900, out=tmp_path)
    model = load_run(tmp_path).load_agent().model
    assert (run.agent, model.clip_range(1), model.policy.action_net.in_features) == ("wide", 0.1, 7)


@pytest.mark.thorough
@pytest.mark.usefixtures("no_report")
def test_two_settings_of_one_agent_are_compared_in_one_benchmark(cli, tmp_path):
    agents = "--agent low=their_agents:Steady,price=1 --agent their_agents:Steady,price=1.5"
    flags = f"{agents} --scenario paper --steps 900 --seeds 1 --workers 1 --out out"
    assert cli("benchmark", *flags.split()).code == 0
    scores = {name: x.item() for name, x in load_results(tmp_path / "out").scores("ratio").items()}
    expected = {"low": 1, "their_agents:Steady,price=1.5": 1.5}
    assert scores == pytest.approx(
        {name: evaluate("paper", p).ratio for name, p in expected.items()}
    )
    changed = cli("benchmark", *flags.replace("price=1 ", "price=2 ").split())
    assert (changed.code, "other agents" in changed.err) == (2, True)


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        torch_case("ppo,learning_rte=0.1", "did you mean 'learning_rate'"),
        ("model-based,jiter=0.1", "did you mean 'jitter'"),
        ("their_agents:Steady,prize=2", "did you mean 'price'"),
        ({"agent": Guess, "settings": {"price": 2}}, "takes no settings"),
        torch_case("ppo,learning_rate=O.1", "must be like its default"),
        ("ppo,learning_rate=0,01", "expected KEY=VALUE"),
        ("ppo,gamma=0.9,gamma=0.8", "given twice"),
        torch_case("ppo,num_envs=0", "num_envs must be"),
        torch_case("ppo=ppo,gamma=0.9", "a name of its own"),
        ("bandit=their_agents:Steady", "a name of its own"),
        ("ppo,gamma=nan", "finite numbers"),
        ({"agent": Steady, "settings": {"schedule": print}}, "stored with the results"),
        ({"agent": "ppo", "learning_rate": 1}, "unknown key"),
        ({"agent": Steady, "settings": {"schedule": [{0: 1.2}]}}, "must be text, not 0"),
        torch_case("ppo,policy_kwargs.net_arc=[8]", "refuses its settings.*net_arc"),
        ("missing.toml", "cannot read the file"),
    ],
)
def test_a_slip_is_refused_before_any_run(agent, message):
    with pytest.raises(InputError, match=message):
        train(agent, steps=10**12)


def test_a_name_in_a_legacy_code_page_is_not_garbled(tmp_path):
    (tmp_path / "mine.toml").write_text('agent = "bandit"\nname = "été"', "cp1252")
    assert agent_config(tmp_path / "mine.toml").name == "été"


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        ("model-based,growth=0.5", "growth must be"),
        ("model-based,doubtful=5", "doubtful must be"),
        ("fitted-value,probes=[1]", "probes"),
        ("psrl,hope=2", "hope must be"),
        torch_case("rvi-sac,critic=32", "critic: input should be a valid list"),
        torch_case("rvi-sac,target_entropy=auto", "target_entropy: input should be a valid number"),
        torch_case("rvi-sac,tau=5", "tau: input should be less than"),
        torch_case("ppo,policy_kwargs.activation_fn=relu", "unknown activation_fn.*ReLU"),
        torch_case("ppo-recurrent,n_steps=0", "n_steps must be"),
        torch_case("ppo-recurrent,value_lambda=0.9", "value_lambda is for PPO and A2C"),
        torch_case("dqn,value_lambda=0.9", "value_lambda is for PPO and A2C"),
        torch_case("dqn,batch_size=0", "batch_size must be"),
        torch_case("dqn,gamma=2", "gamma must be a number from 0 to 1"),
        torch_case("ppo,gae_lambda=95", "gae_lambda must be a number from 0 to 1"),
        torch_case("sac,tau=-1", "tau must be a number from 0 to 1"),
        torch_case("ppo-average,value_lambda=95", "value_lambda must be a number from 0 to 1"),
        ("model-based,env_id=farmenv/ServerFarmScaled-v0", "learns only in farmenv/ServerFarm-v0"),
        ("rvi-q,env_id=farmenv/ServerFarm-v0", "learns only in"),
    ],
)
def test_a_setting_that_an_agent_cannot_use_is_refused(agent, message):
    with pytest.raises(InputError, match=message):
        train(agent, steps=10)


@needs_torch
@pytest.mark.parametrize("agent", ["ppo,learning_rate=1e9", "differential-ac,critic_rate=1e9"])
def test_training_that_diverges_says_so(agent):
    with pytest.raises(ConvergenceError, match="training diverged; lower"):
        train(agent, steps=20_000)


@needs_torch
def test_finite_weights_that_overflow_count_as_divergence():
    with pytest.raises(ConvergenceError, match="training diverged; lower"):
        train("differential-ac,actor_rate=100", steps=2000)
