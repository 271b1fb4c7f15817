import pandas as pd
import pytest
from PIL import Image

from farmenv import Scenario
from farmenv.agents import load_run, train
from farmenv.baselines import evaluate, solve
from support import PAPER, cycle


def test_solve_sums_up_each_class_and_writes_every_price(cli, tmp_path):
    result = cli("solve", "gpu-pool", "--csv", "prices.csv", "--picture", "prices.png")
    assert len(result.out.splitlines()) < 25
    assert "training" in result.out
    table, best = pd.read_csv(tmp_path / "prices.csv"), solve("gpu-pool")
    tuning = table[table["class"] == "tuning"]
    fits = best.states @ [1, 2, 8, 16] <= 24
    assert tuning.filter(like="running").to_numpy().tolist() == best.states[fits].tolist()
    assert tuning["price"].to_numpy() == pytest.approx(best.prices[2, fits])
    assert Image.open(tmp_path / "prices.png").width > 800
    assert "already exists" in cli("solve", "paper", "--csv", "prices.csv").err


def test_a_class_name_stays_text(cli, tmp_path):
    farm = Scenario.load("big-jobs")
    classes = [each.to_dict() | {"name": f"=${n}\\[red]$"} for n, each in enumerate(farm.classes)]
    farm.replace(classes=classes).save(tmp_path / "farm.toml")
    assert "=$1\\[red]$" in cli("solve", "farm.toml", "--csv", "p.csv", "--picture", "p.svg").out
    assert (tmp_path / "p.csv").read_text().splitlines()[1].startswith("'=$0")


def test_an_agent_whose_early_prices_are_wild_in_time_is_still_scored_along_the_way():
    farm = PAPER.replace(servers=2, arrivals=cycle(4, 5, 40))
    run = train("fitted-value", farm, 4000)
    assert all(0 < point.ratio < 1 and point.margin is None for point in run.curve)


def test_flags_add_a_queue_and_prices_go_by_class_or_by_time(cli):
    flags = "--arrival-rate", 60, "--queue", 10, "--waiting-cost", 1
    assert cli("solve", "paper", *flags, "--json").json["revenue_rate"] == pytest.approx(15.426147)
    for farm, typed, prices in (
        ("big-jobs", "1,100", [1, 100]),
        ("daily-cycle", "/".join([",".join("1" * 10), ",".join("2" * 10)]), [[1] * 10, [2] * 10]),
    ):
        found = cli("evaluate", farm, "--prices", typed, "--json").json["revenue_rate"]
        assert found == pytest.approx(evaluate(farm, prices).revenue_rate)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("agent", "farm"),
    [("rvi-q", "spot"), ("model-based", "waiting-room"), ("differential-q", "daily-cycle")],
)
def test_a_run_on_an_extended_farm_is_saved_and_scores_the_same_again(cli, tmp_path, agent, farm):
    assert "learned" in cli("train", agent, farm, "--steps", 3000, "--out", "run").out
    run = load_run(tmp_path / "run")
    assert cli("evaluate", "run", "--json").json["revenue_rate"] == pytest.approx(run.revenue_rate)
    assert run.curve[-1].regret > 0
