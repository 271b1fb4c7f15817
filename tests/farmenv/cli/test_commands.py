import pytest

from farmenv import InputError
from farmenv.baselines import solve
from support import OPTIMA, PAPER, needs_torch, started, torch_case


def test_solve_prints_the_three_reference_rates(cli):
    out = cli("solve", "paper").out
    assert all(figure in out for figure in ("7.72619", "7.6208", "6.884", "1.77262"))


def test_solve_calls_its_bounds_proved_except_for_a_cycles_upper_one(cli):
    assert "is proved to lie between 7.72619" in cli("solve", "paper").out
    cycle = cli("solve", "daily-cycle").out
    assert "is estimated to be at most 6.41921" in cycle
    assert "proved" not in cycle


def test_solve_prints_one_json_object(cli):
    found = cli("solve", "bursty", "--json").json
    for key in ("revenue_rate", "prices", "uniform_revenue_rate", "uniform_price"):
        assert found[key] == pytest.approx(OPTIMA["bursty"][key], abs=1e-4)


@pytest.mark.parametrize("command", ["fit", "replay"])
def test_a_missing_argument_is_named(cli, command):
    result = cli(command)
    assert (result.code, "Missing argument" in result.err) == (2, True)


def test_flags_override_the_scenario(cli):
    found = cli("solve", "--servers", 8, "--arrival-rate", 40, "--json").json
    assert found["revenue_rate"] == solve(PAPER.replace(servers=8, arrival_rate=40)).revenue_rate
    assert "The best price is 1," in cli("solve", "--servers", "inf").out


def test_evaluate_scores_exactly_or_by_simulation(cli):
    prices = ",".join(map(str, OPTIMA["paper"]["prices"]))
    assert cli("evaluate", "paper", "--prices", prices, "--json").json["ratio"] == pytest.approx(1)
    estimate = cli("evaluate", "--prices", 1, "--simulate", "--arrivals", 10**6, "--json").json
    assert estimate["revenue_rate"] == pytest.approx(6.8844, rel=0.01)


@needs_torch
def test_train_saves_a_run_that_evaluate_scores_the_same(cli, tmp_path):
    result = cli("train", "ppo", "overloaded", "--steps", 5000, "--out", "mine", "--json")
    assert "training ppo" in result.err
    assert result.json["steps"] == 4992
    assert (tmp_path / "mine" / "learning.png").read_bytes().startswith(b"\x89PNG")
    for arguments in (["mine"], ["--run", "mine"], ["overloaded", "--run", "mine"]):
        assert cli("evaluate", *arguments, "--json").json["gap_closed"] == result.json["gap_closed"]


@needs_torch
def test_train_finds_a_new_folder_each_time(cli, tmp_path):
    outs = [cli("train", "--steps", 10).out for _ in range(2)]
    assert "7.72619" in outs[0]
    assert sorted(path.name for path in (tmp_path / "runs").iterdir()) == [
        "ppo-paper-1",
        "ppo-paper-2",
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve --servers 0", "servers must be"),
        ("solve --arrival-rate -3", "arrival_rate must be"),
        ("solve --service-rate nan", "service_rate must be"),
        ("solve papr", "did you mean 'paper'"),
        ("solve missing.toml", "missing.toml: cannot read"),
        ("solve --method fastest", "allowed: policy-iteration"),
        ("evaluate paper", "give --prices"),
        ("evaluate paper --prices 1,2", "5 of them"),
        ("evaluate paper --prices 1:2", "separated by commas"),
        ("evaluate paper --run nowhere", "run.json: cannot read"),
        ("train pppo", "did you mean 'ppo'"),
        torch_case("train ppo --steps 0", "steps must be"),
        torch_case("train ppo --servers inf", "servers must be at most"),
        ("train nowhere:Agent", "No module named 'nowhere'"),
        ("benchmark --agent json:loads", "must be a subclass"),
        ("benchmark --suite core", "did you mean 'core-v1'"),
        ("fit missing.csv --servers 2", "missing.csv: cannot read"),
        ("fit synthetic --servers 0", "servers must be"),
        ("fit synthetic --servers 2 --valuation gamma:1", "--valuation must be a distribution"),
        ("replay synthetic", "give either --servers"),
    ],
)
def test_bad_input_exits_2_with_one_line(cli, tmp_path, arguments, message):
    result = cli(*arguments.split())
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err
    assert not list(tmp_path.iterdir())


def test_paper_matches_every_published_value_and_draws_every_figure(cli, tmp_path):
    values = cli("paper", "--out", "figures", "--json").json["values"]
    assert len(values) == 166
    for value in values:
        expected = float(value["corrected"] or value["published"])
        assert value["ours"] == pytest.approx(expected, abs=value["tolerance"])
    assert len(list((tmp_path / "figures").glob("*.png"))) == 5
    assert "already exists" in cli("paper", "--out", "figures").err


def test_fit_writes_a_scenario_that_solve_gives_the_same_prices_for(cli, tmp_path):
    fitted = cli("fit", "synthetic", "--servers", 6, "--out", "farm.toml", "--json").json
    assert (fitted["jobs"], fitted["columns"]["arrival"]) == (3000, "submitted")
    assert (fitted["arrival_rate"], fitted["mean_duration"]) == pytest.approx((0.5, 60), rel=0.1)
    assert cli("solve", "farm.toml", "--json").json["prices"] == fitted["prices"]
    assert (tmp_path / "farm.png").exists()
    assert "already exists" in cli("fit", "synthetic", "--servers", 9, "--out", "farm.toml").err


@pytest.mark.usefixtures("no_pictures")
def test_a_named_law_overrules_the_log(cli):
    flags = ["--servers", 2, "--valuation", "uniform:low=0,high=4", "--service", "constant:value=3"]
    scenario = cli("fit", "synthetic", *flags, "--json").json["scenario"]
    assert scenario["valuation"] == {"law": "uniform", "low": 0, "high": 4}
    assert scenario["service"] == {"law": "constant", "value": 3}


@pytest.mark.usefixtures("no_pictures")
def test_replay_reports_each_policy(cli):
    policies = cli("replay", "synthetic", "--servers", 6, "--prices", 5, "--json").json["policies"]
    assert policies["recommended"]["revenue_rate"] > 1.5 * policies["own"]["revenue_rate"]
    assert policies["own"]["predicted"] == pytest.approx(policies["own"]["revenue_rate"], rel=0.25)


@pytest.mark.thorough
def test_the_tracks_work_from_the_command_line(cli, tmp_path):
    assert "price, regime 1" in cli("solve", "rush-hour").out
    assert "between 14.83347" in cli("solve", "rush-hour-hidden").out
    flags = ["--servers", 1, "--prices", "1/2", "--json"]
    assert cli("evaluate", "rush-hour", *flags).json["prices"] == [[1], [2]]
    shown = cli("train", "rvi-q", "rush-hour", "--steps", 9000, "--out", "a", "--json").json
    assert cli("evaluate", "a", "--json").json["revenue_rate"] == shown["revenue_rate"]
    assert (
        "95% interval"
        in cli("train", "model-based", "fixed-duration", "--steps", 900, "--out", "b").out
    )
    assert "no table of prices describes it" in cli("evaluate", "b").err


@pytest.mark.thorough
@pytest.mark.parametrize("command", ["--help", "solve paper", "train bandit --steps 900"])
def test_a_legacy_code_page_gets_theta_spelled_out(command, tmp_path):
    process = started(command, tmp_path, PYTHONIOENCODING="cp1252")
    printed, errors = process.communicate()
    assert (process.returncode, "theta*" in printed) == (0, True), errors


def test_a_file_that_appears_during_the_work_is_not_replaced(tmp_path, monkeypatch):
    def dumps(table):
        (tmp_path / "farm.toml").write_text("theirs")
        return "ours"

    monkeypatch.setattr("tomli_w.dumps", dumps)
    with pytest.raises(InputError, match="already exists"):
        PAPER.save(tmp_path / "farm.toml")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["theirs"]
