"""The paper's numerical results: each value as printed there, beside ours."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from farmenv._model.scenario import Scenario
from farmenv.baselines._policies.uniform import (
    best_uniform,
    heavy_traffic,
    infinite_farm,
    scaled_price,
    uniform,
    uniform_bounds,
)
from farmenv.baselines._solvers.solve import solve


@dataclass(frozen=True)
class Value:
    """One point of a figure, or one number in the text."""

    figure: str
    series: str
    x: float
    #: As printed, so that its last digit gives its precision.
    published: str
    ours: float
    #: What the paper should have printed, where it has a misprint.
    corrected: str | None = None

    @property
    def tolerance(self) -> float:
        """One unit of the last digit; the four-decimal prices are good to 0.002."""
        digits = len((self.corrected or self.published).partition(".")[2])
        is_price = self.figure.startswith("prices")
        return 0.002 if is_price and digits == 4 else 10.0**-digits

    @property
    def agrees(self) -> bool:
        return abs(self.ours - float(self.corrected or self.published)) <= self.tolerance


_BY_INTERARRIVAL_DISTRIBUTION = {
    "constant": ("paper-constant", "1.1515 1.1923 1.2593 1.3865 1.7041"),
    "uniform": ("paper-uniform", "1.16 1.2028 1.2729 1.4050 1.7312"),
    "exponential": ("paper", "1.17 1.22 1.29 1.43 1.77"),
}
#: For each quantity varied: its symbol, and at each value θ*, θ* per unit of it, and the prices.
SWEEPS: dict[str, tuple[str, dict[int, str]]] = {
    "arrival_rate": (
        "λ",
        {
            10: "3.6 0.36 1.0220 1.0343 1.0609 1.1290 1.3599",
            15: "5.2 0.34 1.0642 1.0894 1.1359 1.2357 1.5175",
            20: "6.5 0.33 1.1178 1.1543 1.2168 1.3394 1.6541",
            25: "7.7 0.31 1.1743 1.2204 1.2954 1.4349 1.7726",
            30: "8.8 0.29 1.2305 1.2843 1.3692 1.5216 1.8766",
        },
    ),
    "service_rate": (
        "μ",
        {
            1: "6 6 1.4309 1.5052 1.6155 1.7997 2.1960",
            2: "7.7 3.9 1.1743 1.2204 1.2954 1.4349 1.7726",
            3: "8.5 2.8 1.0813 1.1105 1.1628 1.2710 1.5652",
            4: "8.8 2.2 1.0410 1.0598 1.0967 1.1820 1.4414",
            5: "9 1.8 1.0220 1.0343 1.0609 1.1290 1.3599",
        },
    ),
    "servers": (
        "K",
        {
            3: "5.9 2 1.4459 1.6102 1.9813",
            4: "6.9 1.7 1.2801 1.3642 1.5153 1.8687",
            5: "7.7 1.5 1.1743 1.2204 1.2954 1.4349 1.7726",
            6: "8.3 1.4 1.1053 1.1312 1.1709 1.2376 1.3663 1.6898",
            7: "8.6 1.2 1.0608 1.0752 1.0964 1.1302 1.1893 1.3079 1.6180",
        },
    ),
}
_POLICIES: dict[str, Callable[[Scenario], float]] = {
    "infinite-farm price": lambda farm: infinite_farm(farm).revenue_rate,
    "best uniform price": lambda farm: best_uniform(farm).revenue_rate,
    "optimal prices": lambda farm: solve(farm).revenue_rate,
}
#: For each K and load ρ, the revenue rate of each of those policies.
_BY_LOAD: dict[int, dict[float, str]] = {
    5: {0.5: "0.37 0.37 0.37", 1: "0.73 0.73 0.73", 5: "3.57 3.58 3.59", 10: "6.10 6.46 6.54"},
    10: {
        5: "3.67 3.67 3.67",
        10: "7.33 7.33 7.34",
        15: "10.7 10.78 10.83",
        25: "15.13 16.46 16.69",
    },
}
_TOWARDS_INFINITY = {5: "6.54", 6: "6.90", 7: "7.12", 8: "7.24", 9: "7.31", 10: "7.34"}


def paper_values() -> list[Value]:
    return [*_figures(), *_text()]


def _prices(figure: str, series: str, farm: Scenario, printed: list[str]) -> Iterator[Value]:
    for busy, (published, ours) in enumerate(zip(printed, solve(farm).prices, strict=True)):
        yield Value(figure, series, busy, published, float(ours))


def _figures() -> Iterator[Value]:
    paper = Scenario.load("paper")
    for dist, (name, printed) in _BY_INTERARRIVAL_DISTRIBUTION.items():
        yield from _prices("prices by law of gaps", dist, Scenario.load(name), printed.split())
    for key, (symbol, rows) in SWEEPS.items():
        for x, printed in rows.items():
            farm = paper.replace(**{key: x})
            rate, per_unit, *prices = printed.split()
            ours = solve(farm).revenue_rate
            yield Value(f"revenue by {symbol}", "θ*", x, rate, ours)
            yield Value(f"revenue per unit of {symbol}", f"θ*/{symbol}", x, per_unit, ours / x)
            yield from _prices(f"prices by {symbol}", f"{symbol} = {x}", farm, prices)
    for servers, loads in _BY_LOAD.items():
        for load, printed in loads.items():
            farm = paper.replace(servers=servers, arrival_rate=2 * load)
            for (policy, earns), rate in zip(_POLICIES.items(), printed.split(), strict=True):
                yield Value(f"revenue by load, K = {servers}", policy, load, rate, earns(farm))
    # The paper says λ = 1 here, but its values are those of λ = 20.
    limit = solve(paper.replace(servers="inf", arrival_rate=20)).revenue_rate
    for servers, rate in _TOWARDS_INFINITY.items():
        ours = solve(paper.replace(servers=servers, arrival_rate=20)).revenue_rate
        yield Value("towards the infinite farm", "optimal prices", servers, rate, ours)
        yield Value("towards the infinite farm", "infinite farm", servers, "7.36", limit)


def _text() -> Iterator[Value]:
    """The bound quoted beside the last figure, and the appendix's limits, taken at a huge λ."""
    paper = Scenario.load("paper")
    bounds = uniform_bounds(paper.replace(servers=10, arrival_rate=20))
    excess = bounds.by_load / bounds.lower - 1
    yield Value("text", "bound on θ*/R − 1 at K = 10", 10, "0.05", excess, "1.00")

    def two_interarrivals(long: float, m: float) -> Scenario:
        interarrivals = {"law": "discrete", "values": [long, 1 / m], "weights": [1, m - 1]}
        return paper.replace(arrivals=interarrivals)

    huge = paper.replace(arrival_rate=1e9)
    limits = [
        (huge, "2.0000", None),
        (two_interarrivals(1e8, 1e16), "0.0000", None),
        (two_interarrivals(1, 1e9), "0.4323", "1.4323"),
    ]
    for number, (farm, published, corrected) in enumerate(limits, 1):
        for series, ours in (
            ("μ̃", heavy_traffic(farm, 1) / farm.servers),
            ("R/(pK)", uniform(farm, 1).revenue_rate / farm.servers),
        ):
            yield Value("appendix", series, number, published, ours, corrected)

    # The last two examples state rates of growth, which are shown as exponents between two λ.
    def growth(valuation: dict[str, object], against: Callable[[float], float]) -> float:
        farms = [paper.replace(arrival_rate=rate, valuation=valuation) for rate in (1e6, 1e9)]
        low, high = (scaled_price(farm).revenue_rate for farm in farms)
        return math.log(high / low) / math.log(against(1e9) / against(1e6))

    pareto: dict[str, object] = {"law": "pareto", "scale": 1, "shape": 1}
    bell: dict[str, object] = {"law": "weibull", "mean": math.gamma(1.5), "shape": 2}
    too_high = uniform(huge.replace(valuation=bell), math.log(1e9)).revenue_rate
    yield Value("appendix", "power of λ in R", 4, "1.0000", growth(pareto, lambda rate: rate))
    yield Value("appendix", "power of log λ in R", 5, "0.5000", growth(bell, math.log))
    yield Value("appendix", "R at p = log λ", 5, "0.0000", too_high)
