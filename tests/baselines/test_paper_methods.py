import numpy as np
import pytest

from farmenv import ConvergenceError, InputError, Scenario
from farmenv.baselines import solve
from support import OPTIMA

POISSON = ["paper", "overloaded", "heavy-tail", "one-server", "three-tiers", "bounded-values"]
RENEWAL = ["paper-constant", "paper-uniform", "bursty"]


@pytest.mark.parametrize(
    ("method", "name"),
    [("algorithm-1", n) for n in POISSON] + [("fixed-point", n) for n in POISSON + RENEWAL],
)
def test_the_papers_methods_agree_with_the_default_through_nested_brackets(method, name):
    default, theirs = (
        solve(OPTIMA[name]["scenario"]),
        solve(OPTIMA[name]["scenario"], method=method),
    )
    assert theirs.prices == pytest.approx(default.prices, rel=1e-8)
    lows, highs = np.transpose(theirs.brackets)
    assert np.all(np.diff(lows) >= 0)
    assert np.all(np.diff(highs) <= 0)
    assert (lows[-1], highs[-1]) == pytest.approx((default.revenue_rate,) * 2, rel=1e-11)


@pytest.mark.parametrize(
    ("method", "name", "rate"),
    [("algorithm-1", "fifty-servers", "90.27412"), ("fixed-point", "hundred-constant", "73.5758")],
)
def test_where_they_are_unstable_they_say_so_and_give_only_the_revenue_rate(method, name, rate):
    with pytest.raises(ConvergenceError, match=f"lost precision.*{rate}"):
        solve(OPTIMA[name]["scenario"], method=method)


@pytest.mark.parametrize("method", ["algorithm-1", "fixed-point"])
@pytest.mark.parametrize("rate", [10, 100, 1000])
def test_they_never_return_wrong_prices(method, rate):
    answered = 0
    for servers in (2, 8, 12, 16, 20, 25, 30, 40):
        scenario = Scenario.load("paper").replace(servers=servers, arrival_rate=rate)
        try:
            prices = solve(scenario, method=method).prices
        except ConvergenceError:
            continue
        answered += 1
        assert prices == pytest.approx(solve(scenario).prices, rel=1e-6)
    assert answered


def test_algorithm_1_is_for_poisson_arrivals():
    with pytest.raises(InputError, match="needs Poisson"):
        solve("bursty", method="algorithm-1")
