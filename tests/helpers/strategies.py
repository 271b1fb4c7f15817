"""Random laws and scenarios, for hypothesis."""

from hypothesis import strategies as st

from farmenv import Scenario
from farmenv._distributions import as_distribution
from support import job_class

sizes = st.floats(0.1, 10)
simple_laws = st.one_of(
    st.builds(dict, law=st.just("exponential"), mean=sizes),
    st.builds(dict, law=st.just("constant"), value=sizes),
    st.builds(dict, law=st.just("uniform"), low=st.floats(0, 1), high=st.floats(1.1, 5)),
    st.builds(dict, law=st.sampled_from(["gamma", "lognormal"]), mean=sizes, cv=st.floats(0.02, 8)),
    st.builds(dict, law=st.just("weibull"), mean=sizes, shape=st.floats(0.3, 8)),
    st.builds(dict, law=st.just("pareto"), scale=sizes, shape=st.floats(1.1, 6)),
    st.builds(dict, law=st.just("discrete"), values=st.lists(sizes, min_size=1).map([0.0].__add__)),
)
laws = simple_laws | st.builds(
    dict,
    law=st.just("mixture"),
    weights=st.tuples(sizes, sizes),
    components=st.tuples(simple_laws, simple_laws),
)
POISSON = st.just({"law": "exponential", "rate": 1})


@st.composite
def scenarios(draw, gaps=POISSON | laws, most=30):
    servers, service_rate = draw(st.integers(1, most)), draw(sizes)
    scenario = Scenario(
        servers,
        draw(gaps),
        service_rate=service_rate,
        valuation=draw(laws),
        max_price=draw(st.none() | sizes),
    )
    return scenario.replace(arrival_rate=servers * service_rate * 10 ** draw(st.floats(-1.5, 3)))


@st.composite
def farms_with_classes(draw, valuations=simple_laws, most=3):
    """Durations may differ by a factor of 10,000, and each class's load from light to heavy."""
    servers, classes = draw(st.integers(1, 7)), []
    for number in range(draw(st.integers(2, most))):
        size, rate = draw(st.integers(1, servers)), 10 ** draw(st.floats(-2, 2))
        worth = 10 ** draw(st.floats(-1, 1)) * size / rate
        valuation = as_distribution(draw(valuations)).scaled(worth).to_dict()
        share = rate * servers / size * 10 ** draw(st.floats(-1, 1.5))
        classes.append(job_class(f"class-{number}", share, size, rate, valuation))
    billing = draw(st.sampled_from(["per-job", "per-time"]))
    total = sum(each["share"] for each in classes)
    return Scenario(servers, arrival_rate=total, classes=classes, billing=billing)
