"""Every reported column, on results small enough to work out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from farmenv.agents import Checkpoint, Results
from farmenv.agents._benchmark import statistics, tables
from farmenv.agents._benchmark.results import Facts, Manifest, Outcome, Reference
from farmenv.agents._benchmark.statistics import interval, iqm
from farmenv.agents._benchmark.tables import latex, markdown
from farmenv.agents._training.suite import Suite
from support import PAPER

# On "slow" the optimum earns 10 and the best single price 9, from 20 arrivals a unit of time. On
# "fast" they earn 20 and 16, from 80. So 1,000 arrivals are worth 500 and 250.
FARMS = {"slow": (20, 10, 9), "fast": (80, 20, 16)}
#: For each seed: the final revenue rate, the regret and the seconds. None is a failure.
RUNS = {
    "slow": [(9.9, 10, 1), (9.7, 20, 2), (9.5, 30, 3), (9.3, 100, 4)],
    "fast": [(16.8, 20, 5), (17.6, 25, 9), (15.0, 75, 30), None],
}


def standing(name, rate):
    _, optimum, uniform = FARMS[name]
    return rate, rate / optimum, (rate - uniform) / (optimum - uniform)


def outcome(name, seed, run):
    if run is None:
        return Outcome("mine", name, seed, [], [], "KeyError: 'x'")
    rate, regret, seconds = run
    start = Checkpoint(0, *standing(name, 5), 0, 0)
    end = Checkpoint(1000, *standing(name, rate), regret, seconds)
    return Outcome("mine", name, seed, [start, end], [1] * 5)


def results(observe="busy", is_stream=False, informed=(), is_strict=False, names=None):
    names = names or {name: name for name in FARMS}
    farms = {
        names[n]: PAPER.replace(arrival_rate=f[0], observe=observe).to_dict()
        for n, f in FARMS.items()
    }
    references = [
        Reference(policy, names[name], *standing(name, rate), [])
        for name, (_, optimum, uniform) in FARMS.items()
        for policy, rate in {
            "optimum": optimum,
            "best uniform price": uniform,
            "no sales": 0,
        }.items()
    ]
    suite = Suite("custom", farms, 1000, 4, [], is_stream=is_stream, is_strict=is_strict)
    facts = {names["slow"]: Facts(6, 12), names["fast"]: Facts(6000, None)}
    manifest = Manifest(2, suite, {"mine": {}}, {}, references, {}, [], list(informed), facts)
    runs = [outcome(name, *run) for name in FARMS for run in enumerate(RUNS[name])]
    return Results(manifest, [replace(run, scenario=names[run.scenario]) for run in runs])


def test_the_leaderboard():
    header, _, mine, _, optimum, uniform = tables.all_cells(results())["leaderboard"]
    low, high = map(float, mine[2].split(" to "))
    assert dict(zip(header, mine, strict=True)) == {
        "policy": "mine",
        # The gaps are -4 (the failure), -0.25, 0.2, 0.3, 0.4, 0.5, 0.7 and 0.9.
        "gap closed": "0.350",
        "95% interval over seeds": mine[2],
        "mean": "-0.156",
        # The medians are 0.6 on "slow", and (-0.25 + 0.2) / 2 on "fast".
        "worst farm": "-0.025",
        # The ratios are 0, 0.75, 0.84, 0.88, 0.93, 0.95, 0.97 and 0.99.
        "ratio": "0.9000",
        # The shares are 2, 4, 6, 8, 10, 20, 30 and 100%, and two are trimmed from each end.
        "revenue lost": "11.0%",
        "steps": "1,000",
        "seconds": "4.0",
        "failed": "1",
    }
    assert -4 < low < 0.35 < high < 0.9
    assert optimum == [
        "optimum (reference)",
        "1.000",
        "",
        "1.000",
        "1.000",
        "1.0000",
        "",
        "",
        "",
        "",
    ]
    assert uniform[1:6] == ["0.000", "", "0.000", "0.000", "0.8500"]


@pytest.mark.parametrize(
    ("informed", "heading"),
    [([], "general agents"), (["mine"], "agents that know the model")],
)
def test_divisions_are_kept_apart(informed, heading):
    cells = tables.all_cells(results(informed=informed))["leaderboard"]
    assert [row[0] for row in cells[1:4]] == [
        heading,
        "mine",
        "references",
    ]
    assert f"| **{heading}** |" in markdown(cells)
    assert rf"\multicolumn{{10}}{{l}}{{\emph{{{heading}}}}}" in latex(cells)


def test_a_streams_leaderboard():
    header, _, mine, _, _, uniform = tables.all_cells(results(is_stream=True))["leaderboard"]
    # The shares are 2, 4, 6 and 20% on "slow", and 8, 10, 30 and 100% (the failure) on "fast".
    shown = dict(zip(header, mine, strict=True))
    assert [shown[key] for key in ("revenue lost", "mean", "median farm", "worst farm")] == [
        "11.00%",
        "22.50%",
        "12.50%",
        "20.00%",
    ]
    assert uniform[1:6] == ["15.00%", "", "15.00%", "15.00%", "20.00%"]


def test_a_strict_suite_ranks_by_the_mean_in_which_a_failure_earns_nothing():
    header, _, mine, *_ = tables.all_cells(results(is_strict=True))["leaderboard"]
    shown = dict(zip(header, mine, strict=True))
    # The ratios are those above, and the best fixed prices have 0.85.
    assert float(shown["mean ratio"]) == pytest.approx(6.31 / 8, abs=1e-4)
    assert float(shown["gap closed"]) == pytest.approx((6.31 / 8 - 0.85) / 0.15, abs=1e-3)
    assert (shown["worst run"], shown["revenue lost"]) == ("0.0000", "22.5%")
    stream = tables.all_cells(results(is_stream=True, is_strict=True))["leaderboard"]
    assert (stream[0][1], stream[2][1]) == ("mean revenue lost", "22.50%")


def test_generated_farms_are_redrawn_and_have_a_column_for_each_family():
    names = {"slow": "random-spot-0", "fast": "random-spot-1"}
    cells = tables.all_cells(results(is_strict=True, names=names))
    # Two farms give three different samples, of which the extremes are the farms' own means.
    assert [row[2] for row in cells["leaderboard"][:3:2]] == [
        "95% interval over farms",
        "0.6175 to 0.9600",
    ]
    assert cells["scenarios"][0] == ["mean ratio", "spot"]
    assert cells["scenarios"][-1] == ["best fixed price (reference)", "0.8500"]


def test_the_table_of_revenue_rates():
    assert tables.all_cells(results())["revenue"][1:] == [
        ["states", "6", "6,000"],
        ["revenue gap", "10.00%", "20.00%"],
        ["mixing time", "12", "n/a"],
        ["optimum θ*", "10.0000", "20.0000"],
        ["best fixed price", "9.00000", "16.0000"],
        ["general agents", "", ""],
        ["mine", "9.60000", "15.9000"],
    ]


def test_the_interval_is_that_of_the_gaps():
    row = next(row for row in statistics.leaderboards(results())[0].rows if row["name"] == "mine")
    gaps = [[0.9, 0.2], [0.7, 0.4], [0.5, -0.25], [0.3, -4]]
    assert row["interval"] == pytest.approx(interval(iqm, np.array(gaps), redraw_farms=False))


def test_the_table_of_scenarios():
    header, _, mine, *_ = tables.all_cells(results())["scenarios"]
    assert (header, mine) == (["gap closed", "slow", "fast"], ["mine", "0.600", "-0.025"])


def test_the_table_of_gains():
    rows = {row[0]: row[1:] for row in tables.all_cells(results("gaps"))["gains"]}
    # The mean is 9.6 and its standard error 0.129, and Student's t for 3 degrees is 3.182.
    assert rows["slow: mine"] == ["9.60000", "-4.00%", "-8.11% to +0.11%"]
    assert rows["fast: mine"][:2] == ["12.3500", "-38.25%"]
    assert rows["fast: best fixed price (reference)"] == ["16.0000", "-20.00%", ""]


def test_scores_at_an_earlier_checkpoint():
    assert results().scores("ratio", steps=999)["mine"].tolist() == [[0.5, 0.25]] * 3 + [[0.5, 0]]


def test_revenue_lost_is_a_share_of_what_the_arrivals_were_worth():
    assert results().scores("revenue_lost")["mine"][:, 1] == pytest.approx([0.08, 0.1, 0.3, 1])


def test_json_has_revenue_lost_once_and_keeps_the_references_names():
    rows = {row["name"]: row for row in statistics.summary(results())["leaderboard"]}
    assert (rows["mine"]["revenue_lost"], "regret" in rows["mine"]) == (pytest.approx(0.11), False)
    assert "best uniform price" in rows
