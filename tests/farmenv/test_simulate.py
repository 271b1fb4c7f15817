import os
import shutil
import tracemalloc

import numpy as np
import pytest

from farmenv import InputError, Scenario, simulate
from farmenv.baselines import evaluate
from support import LAWS, OPTIMA, PAPER, ROOT, constant, python

PRICES = OPTIMA["paper"]["prices"]


@pytest.mark.parametrize("place", ["arrivals", "service", "valuation"])
@pytest.mark.parametrize("law", LAWS)
def test_simulation_agrees_with_the_exact_value_for_every_law_in_every_place(place, law):
    scenario = PAPER.replace(**{place: LAWS[law]}, arrival_rate=25, service_rate=2)
    prices = [0.4, 0.5, 0.7, 1.0, 1.2]
    exact, estimate = evaluate(scenario, prices), simulate(scenario, prices, 4 * 10**6)
    # The standard error is about 0.1%.
    assert estimate.revenue_rate == pytest.approx(exact.revenue_rate, rel=0.005)
    assert estimate.occupancy == pytest.approx(exact.occupancy, abs=0.003)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["paper", "large", "bursty"])
def test_the_interval_covers_the_truth_about_95_percent_of_the_time(name):
    prices, truth = OPTIMA[name]["prices"], OPTIMA[name]["revenue_rate"]
    scenario = Scenario.load(name)
    intervals = [
        simulate(scenario, prices, 20_000, seed, threads=1).interval for seed in range(300)
    ]
    assert 0.91 <= np.mean([low <= truth <= high for low, high in intervals]) <= 0.985


def test_the_answer_does_not_depend_on_the_number_of_threads():
    assert len({simulate(PAPER, PRICES, 10**5, threads=n).interval for n in (1, 2, 7)}) == 1


def test_memory_does_not_grow_with_the_number_of_arrivals():
    simulate(PAPER, PRICES, 100)
    peaks = []
    for arrivals in (10**6, 10**7):
        tracemalloc.start()
        simulate(PAPER, PRICES, arrivals, threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_evenly_spaced_jobs_that_fit_exactly_are_never_blocked():
    estimate = simulate(Scenario(3, constant(0.1), constant(0.3), constant(1)), 1.0, 10**6)
    assert (estimate.blocking, estimate.revenue_rate) == (0, pytest.approx(10))


@pytest.mark.parametrize(("billing", "units"), [("per-job", 1), ("per-time", 0.5)])
def test_an_infinite_farm_sells_to_every_willing_job(billing, units):
    estimate = simulate(PAPER.replace(servers="inf", billing=billing), 1.0, 10**6)
    assert estimate.revenue_rate == pytest.approx(25 / np.e * units, rel=0.01)
    assert (estimate.blocking, estimate.occupancy) == (0, None)


def test_a_farm_that_would_take_too_long_to_warm_up_is_refused():
    with pytest.raises(InputError, match="warm up"):
        simulate(PAPER.replace(arrival_rate=1e12), 1.0)


@pytest.mark.parametrize("home_is_writable", [True, False])
@pytest.mark.thorough
def test_compiled_code_runs_from_an_install_that_cannot_be_written(tmp_path, home_is_writable):
    # A file where a cache folder belongs stops even root, whom permissions would not.
    shutil.copytree(
        ROOT / "farmenv", tmp_path / "farmenv", ignore=shutil.ignore_patterns("__pycache__")
    )
    (tmp_path / "farmenv" / "_envs" / "__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if home_is_writable else home.touch()
    environment = os.environ | {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
    environment.pop("NUMBA_CACHE_DIR", None)
    code = """
import farmenv
from farmenv._envs.kernels import play_table
estimate = farmenv.simulate("paper", 1.0, 1000)
print(estimate.revenue_rate, len(play_table.func.stats.cache_hits))
"""
    expected = simulate(PAPER, 1.0, 1000).revenue_rate
    assert python(code, cwd=tmp_path, env=environment) == f"{expected} 0"
    if home_is_writable:
        assert python(code, cwd=tmp_path, env=environment) == f"{expected} 1"


def test_the_warm_up_waits_for_rare_long_jobs():
    rare = {"law": "discrete", "values": [0.4, 1000], "weights": [0.9999, 0.0001]}
    scenario = PAPER.replace(servers=100, arrival_rate=1000, service=rare)
    exact = evaluate(scenario, 1.4).revenue_rate
    assert simulate(scenario, 1.4, 10**6).revenue_rate == pytest.approx(exact, rel=0.04)


def pareto(shape):
    """With the mean 0.5."""
    return {"law": "pareto", "scale": 0.5 * (shape - 1) / shape, "shape": shape}


def test_durations_that_outlast_any_warm_up_are_refused():
    with pytest.raises(InputError, match="so long a tail"):
        simulate(PAPER.replace(service=pareto(1.1)), 1.4)


@pytest.mark.thorough
@pytest.mark.parametrize("change", [{"service": pareto(1.6)}, {"arrivals": pareto(1.5)}])
def test_the_interval_covers_where_the_variance_is_infinite(change):
    farm = PAPER.replace(**change)
    truth = evaluate(farm, 1.4).revenue_rate
    intervals = [simulate(farm, 1.4, 10**6, seed).interval for seed in range(20)]
    assert sum(low <= truth <= high for low, high in intervals) >= 17
