"""What the suites with a stream or with settings of their own do differently."""

import os
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest

from farmenv import InputError
from farmenv._model.scenario import Scenario
from farmenv.agents import Agent, benchmark, load_results
from farmenv.agents._benchmark.plan import Plan, entry_for, references, scenario_facts
from farmenv.agents._benchmark.statistics import difficulties, iqm
from farmenv.agents._benchmark.storage import published_suites
from farmenv.agents._training.config import agent_config, built_in
from farmenv.agents._training.figure import colours_of
from farmenv.agents._training.suite import Rules, load_suite, without_farms
from farmenv.agents._training.training import Training
from farmenv.baselines import evaluate, random_scenario
from support import DATA, PAPER, needs_torch

#: Agents with published results on a suite that was frozen before they were written.
ADDED_SINCE = {"hard-v1": ["differential-ac"], "tracks-v1": ["ppo-recurrent"]}


class Quoting(Agent):
    """Always 1.5. It plays a share of its budget, and may then reset."""

    num_envs, knows_model = 8, True

    def __init__(self, env, seed, share=1.0, resets=False, options=None):
        super().__init__(env, seed)
        self.share, self.resets, self.options = share, resets, options

    def learn(self, steps):
        self.env.reset(options=self.options)
        for _ in range(int(self.share * steps)):
            self.env.step([1.5])
        if self.resets:
            self.env.reset()

    def act(self, observations):
        return np.full(len(observations), 1.5)


@pytest.mark.parametrize("settings", [{"resets": True}, {"options": {"busy": 5}}])
def test_a_stream_cannot_be_reset(settings):
    with pytest.raises(InputError, match="one unbroken stream"):
        Training(
            agent_config({"agent": Quoting, "settings": settings}),
            PAPER,
            4000,
            0,
            Rules(is_stream=True),
        ).run()


@pytest.mark.thorough
@pytest.mark.usefixtures("no_report")
def test_on_a_stream_stopping_early_saves_nothing(tmp_path):
    quitter = {"agent": Quoting, "name": "quitter", "settings": {"share": 0}}
    options = {"scenarios": ["paper"], "steps": 20_000, "seeds": 1, "workers": 1}
    results = benchmark(tmp_path, [quitter, "untrained"], "stream-v1", **options)
    lost = results.scores("revenue_lost")
    assert lost["quitter"] == pytest.approx(1 - evaluate(PAPER, 1.5).ratio)
    # It quotes one table throughout, so it loses what that table does.
    assert lost["untrained"] == pytest.approx(1 - results.scores("ratio")["untrained"], rel=0.1)
    assert load_results(tmp_path)._manifest.know_the_model == ["quitter"]


@needs_torch
def test_a_suites_settings_lie_between_the_agents_own_and_the_users():
    tuned = load_suite("hard-v1").settings
    assert agent_config("dqn", tuned).env_id == "farmenv/ServerFarmScaledGrid-v0"
    mine = agent_config("mine=ppo,learning_rate=0.5", tuned).settings
    assert (mine["learning_rate"], mine["gae_lambda"], mine["n_steps"]) == (0.5, 0.8, 10)


@needs_torch
@pytest.mark.parametrize("name", published_suites())
def test_the_published_results_are_of_todays_suite_and_settings(name):
    suite, results = load_suite(name), load_results(name)
    assert (results._manifest.suite, results.failures) == (suite, [])
    assert results.agents == [*suite.agents, *ADDED_SINCE.get(name, ())]
    entries = [entry_for(agent, suite) for agent in results.agents]
    assert [table["settings"] for table in results._manifest.agents.values()] == [
        entry.settings for entry in entries
    ]
    assert results._manifest.know_the_model == [each.name for each in entries if each.knows_model]


@pytest.mark.thorough
@pytest.mark.parametrize("name", published_suites())
def test_the_published_references_which_a_benchmark_reuses_are_those_found_today(name):
    published = load_results(name)._manifest
    suite, stored = published.suite, iter(published.references)
    for farm, table in suite.scenarios.items():
        for found in references(farm, Scenario.from_dict(table), suite.rules):
            row = next(stored)
            assert (row.policy, row.scenario) == (found.policy, farm)
            assert row.revenue_rate == pytest.approx(found.revenue_rate, rel=1e-6)
            assert row.prices == pytest.approx(found.prices, rel=1e-4)
    assert next(stored, None) is None
    for farm, facts in scenario_facts(suite).items():
        stored_facts, found_facts = (
            np.array(astuple(f), float) for f in (published.facts[farm], facts)
        )
        assert stored_facts == pytest.approx(found_facts, rel=1e-3, nan_ok=True)


def test_a_benchmark_starts_without_generating_or_solving_the_published_farms(monkeypatch):
    monkeypatch.setattr("farmenv.agents._training.suite.generated_scenario", None)
    said = []
    plan = Plan("hard-v2", ["untrained"], ["random-spot-0", "spot"], None, None, said.append)
    assert {row.scenario for row in plan.manifest().references} == {"random-spot-0", "spot"}
    assert said == ["solving spot"]


@needs_torch
@pytest.mark.parametrize("suite", ["hard-v2", "stream-v2"])
def test_a_tuned_agent_has_the_settings_of_its_best_trial(suite, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    monkeypatch.setattr(os, "environ", dict(os.environ))  # The script limits the threads.
    import tune

    terms = without_farms(suite)
    tuned = [a for a in terms.agents if len(tune.stored_trials(suite, a)) == tune.TRIALS]
    assert tuned
    for agent in tuned:
        best = {"agent": agent, "name": "best", "settings": tune.best_settings(suite, agent)}
        assert agent_config(best).settings == agent_config(agent, terms.settings).settings


def test_a_profile_takes_each_difficulty_from_one_suite():
    quick, hard = load_results("quick-v1"), load_results("hard-v1")
    found = {each.name: each for each in difficulties(quick, [hard])}
    assert (found["noise"].suite, found["noise"].scenarios) == ("quick-v1", ["bursty"])
    scale = hard.scores()["ppo"][:, [1, 3]]
    assert found["scale"].gap_closed["ppo"] == pytest.approx(iqm(scale))
    assert "bandit" not in found["scale"].gap_closed
    assert (found["memory"].suite, found["memory"].gap_closed) == (None, {})


def test_a_profile_has_a_recurrent_baseline_for_memory():
    tracks = load_results("tracks-v1")
    found = {each.name: each for each in difficulties(load_results("hard-v2"), [tracks])}
    recurrent = tracks.scores()["ppo-recurrent"][:, [0, 1, 4]]
    assert found["memory"].gap_closed["ppo-recurrent"] == pytest.approx(iqm(recurrent))
    assert "ppo-long" not in found["memory"].gap_closed


def test_a_folder_of_other_agents_cannot_add_to_a_profile(tmp_path):
    assert "tracks-v1" in published_suites()
    with pytest.raises(InputError, match="holds no runs of bandit"):
        benchmark(tmp_path / "out", ["bandit"], "quick-v1", profile_from=["tracks-v1"])
    assert not (tmp_path / "out").exists()


def test_an_agent_has_one_colour_whoever_else_is_shown():
    everyone = colours_of([*built_in(), "mine", "yours"])
    assert len(set(everyone.values())) == len(everyone)
    for agent, colour in everyone.items():
        assert colours_of([agent]) == {agent: colour}


def test_a_generated_farm_is_named_by_its_seed():
    suite = load_suite("stream-v1", ["random-1000"])
    assert suite.scenarios == {"random-1000": random_scenario(1000).to_dict()}
    assert (suite.name, suite.is_stream, suite.is_generated) == ("custom", True, True)


def test_a_folder_of_a_users_own_farms_cannot_add_to_a_profile(tmp_path):
    with pytest.raises(InputError, match="no scenario in"):
        benchmark(tmp_path, ["bandit"], "quick-v1", profile_from=[DATA / "benchmark-v1"])
