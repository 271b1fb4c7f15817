import dataclasses
import json
import pickle

import numpy as np
import pytest
from scipy import stats

from farmenv import InputError, Scenario
from support import DATA, LAWS, OPTIMA, PAPER, ROOT, constant, python

TEXT = (ROOT / "farmenv" / "scenarios" / "paper.toml").read_text()


@pytest.mark.parametrize("name", list(OPTIMA)[:8])
def test_built_in_scenarios_are_the_reference_ones(name):
    assert Scenario.load(name).to_dict() == OPTIMA[name]["scenario"]


def test_a_scenario_is_an_immutable_hashable_value():
    by_mean = PAPER.replace(service={"law": "exponential", "mean": 0.5})
    assert {PAPER, Scenario.load("Paper"), by_mean, pickle.loads(pickle.dumps(PAPER))} == {PAPER}
    with pytest.raises(dataclasses.FrozenInstanceError):
        PAPER.servers = 6


@pytest.mark.parametrize(
    "law", [*LAWS.values(), stats.lognorm(s=0.5, scale=2), stats.truncnorm(-1, np.inf, 1, 1)]
)
@pytest.mark.parametrize("suffix", [".toml", ".json"])
def test_every_law_survives_a_file_in_every_place(law, suffix, tmp_path):
    scenario = Scenario(np.int64(3), law, law, law, max_price=4, billing="per-time")
    scenario.save(tmp_path / f"farm{suffix}")
    assert Scenario.load(tmp_path / f"farm{suffix}") == scenario


def test_a_version_1_file_opens():
    scenario = Scenario.load(DATA / "scenario-v1.toml")
    assert (scenario.servers, scenario.max_price, scenario.billing) == (7, 9.5, "per-time")
    assert (scenario.arrival_rate, scenario.service_rate) == pytest.approx((10, 0.25))
    assert scenario.valuation.expectation == pytest.approx(2.25)


def test_saving_never_overwrites_unasked(tmp_path):
    path = tmp_path / "farm.toml"
    path.write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        PAPER.save(path)
    assert path.read_text() == "mine"
    PAPER.save(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]


def test_a_new_rate_keeps_the_shape_of_the_law():
    faster = Scenario.load("bursty").replace(arrival_rate=400)
    assert faster.to_dict()["arrivals"] == {"law": "gamma", "mean": 0.0025, "cv": 4}


@pytest.mark.parametrize(
    "raw",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.upper().encode(),
        ("# café\n" + TEXT).encode("cp1252"),
        json.dumps(PAPER.to_dict()).title().encode("utf-16"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(raw, tmp_path):
    (tmp_path / "farm.txt").write_bytes(raw)
    assert Scenario.load(tmp_path / "farm.txt") == PAPER


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"servers": 0}, "servers must be a whole number, 1 or more"),
        ({"servers": 2.5}, "servers must be a whole number"),
        ({"servers": True}, "servers must be a whole number"),
        ({"severs": 5}, "did you mean 'servers'"),
        ({"Servers": 6}, "'servers' is given twice"),
        ({"version": 4}, "format version 4"),
        ({"max_price": 0}, "max_price must be a positive number"),
        ({"billing": "hourly"}, "allowed: per-job, per-time"),
        ({"arrivals": 25}, "arrivals: a distribution is a table"),
        ({"duration": {"law": "constant", "value": 1}}, "did you mean 'service'"),
        ({"arrivals": {"law": "Poisson", "rate": 1}}, "did you mean 'exponential'"),
        ({"observe": "interarrival"}, "did you mean 'gaps'"),
        ({"arrivals": {"rate": 25}}, "'law' is missing"),
        ({"arrivals": {"law": "exponential", "rate": -1}}, "arrivals: rate must be a positive"),
        ({"service": {"law": "exponential", "rate": np.nan}}, "service: rate must be a positive"),
        ({"service": {"law": "exponential", "rate": 1, "mean": 1}}, "exactly one of rate and mean"),
        ({"service": {"law": "exponental", "rate": 1}}, "did you mean 'exponential'"),
        ({"service": {"law": "gamma", "mean": 1}}, "'cv' is missing"),
        ({"service": {"law": "pareto", "scale": 1, "shape": 1}}, "finite mean"),
        ({"service": stats.norm(5, 1)}, "negative values"),
        ({"service": stats.gamma(-1)}, "do not fit"),
        (
            {"service": {"law": "scipy", "family": "describe"}},
            "must name a continuous distribution",
        ),
        ({"arrivals": constant(0)}, "positive mean"),
        ({"valuation": {"law": "uniform", "low": 2, "high": 1}}, "high must be above low"),
        ({"valuation": {"law": "discrete", "values": [1, 2], "weights": [1]}}, "each of the 2"),
        ({"valuation": {"law": "discrete", "values": [1], "weights": [-1]}}, "weights must be"),
        ({"valuation": {"law": "discrete", "values": [1], "weights": [0]}}, "not all be 0"),
        (
            {"valuation": {"law": "mixture", "weights": [1], "components": [constant(-1)]}},
            r"valuation: components\[0\]: value must be",
        ),
    ],
)
def test_bad_input_gets_one_line_that_names_the_field(change, message):
    with pytest.raises(InputError, match=message) as caught:
        Scenario.from_dict(PAPER.to_dict() | change)
    assert "\n" not in str(caught.value)


def test_a_misspelt_name_and_a_missing_file_are_told_apart():
    with pytest.raises(InputError, match="did you mean 'bursty'"):
        Scenario.load("bursy")
    with pytest.raises(InputError, match=r"nowhere\.toml: cannot read the file"):
        Scenario.load("nowhere.toml")


def test_importing_loads_no_heavy_library_and_an_id_with_its_module_works():
    code = """
import sys, gymnasium
env = gymnasium.make("farmenv:farmenv/ServerFarm-v0")
env.reset(); env.step(1.0)
import farmenv.baselines, farmenv.agents, farmenv.cli
print([name for name in ("torch", "matplotlib", "numba", "polars") if name in sys.modules])
"""
    assert python(code) == "[]"
