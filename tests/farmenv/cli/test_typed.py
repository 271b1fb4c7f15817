"""Prices, laws and conditions as people type them."""

import pytest

from farmenv.baselines import solve
from farmenv.cli._typed import distribution
from support import DATA, PAPER


@pytest.mark.parametrize(
    "typed",
    [
        ["1.5,2"],
        ["1.5, 2"],
        ["1.5 2"],
        ["1.5;2"],
        ["1,50; 2,00"],
        ["[1.5, 2]"],
        ["[1.5 2. ]"],
        ["($1.50, $2)"],
        ["1.5", "2"],
        ["[1.5,", "2]"],
    ],
)
def test_prices_may_be_typed_in_any_usual_way(cli, typed):
    assert cli("evaluate", "--prices", *typed, "--servers", 2, "--json").json["prices"] == [1.5, 2]


def test_rows_of_prices_may_be_in_brackets(cli):
    found = cli("evaluate", "rush-hour", "--servers", 2, "--prices", "[[1, 2], [3, 4]]", "--json")
    assert found.json["prices"] == [[1, 2], [3, 4]]


@pytest.mark.usefixtures("no_pictures")
def test_a_comma_that_may_be_decimal_gets_a_warning_and_the_prices_are_shown(cli):
    result = cli("replay", "synthetic", "--servers", 2, "--prices", "1,50")
    assert "for one price, write 1.50" in result.err
    assert "50.0" in result.out


@pytest.mark.parametrize(
    "name", ["paper", "rush-hour", "big-jobs", "access-control", "waiting-room"]
)
def test_the_prices_that_solve_writes_load_back(cli, name):
    cli("solve", name, "--csv", "prices.csv")
    assert cli("evaluate", name, "--prices", "prices.csv", "--json").json["ratio"] == pytest.approx(
        1
    )


def test_bands_of_unequal_length_hold_for_their_own_hours(cli, tmp_path):
    (tmp_path / "p.csv").write_text("from;to;price\n0;7;1,174\n7;24;2,250\n")
    found = cli("evaluate", "daily-cycle", "--servers", 1, "--prices", "p.csv", "--json").json
    assert found["prices"] == [[1.174]] * 7 + [[2.25]] * 17


def test_a_cycles_prices_load_back(cli):
    cli("solve", "daily-cycle", "--servers", 1, "--csv", "prices.csv")
    found = cli("evaluate", "daily-cycle", "--servers", 1, "--prices", "prices.csv", "--json")
    assert found.json["ratio"] == pytest.approx(1)


@pytest.mark.usefixtures("no_pictures")
def test_a_stored_runs_prices_load_into_a_replay(cli):
    flags = ["--servers", 5, "--prices", DATA / "run-v1" / "prices.csv", "--json"]
    own = cli("replay", "synthetic", *flags).json["policies"]["own"]["prices"]
    assert own[:2] == pytest.approx([0.978093, 1.039360])


def test_prices_that_a_spreadsheet_saved_in_another_order_load(cli, tmp_path):
    prices = solve("paper").prices
    rows = [f"{busy};{price}\r\n".replace(".", ",") for busy, price in enumerate(prices)]
    (tmp_path / "p.csv").write_text("Busy;Price\r\n" + "".join(rows[::-1]), encoding="utf-8-sig")
    assert cli("evaluate", "--prices", "p.csv", "--json").json["prices"] == prices.tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("busy,price\n0,1\n", "no row gives the price for 1 busy"),
        ("busy,price\n0,1\n1,1\n2,1\n", "for a larger farm"),
        ("busy,price\n0,1\n0,2\n1,1\n", "row 3 gives a second price"),
        ("busy,price\n0,1\n1,dear\n", "row 3: cannot read the price 'dear'"),
        ("busy,price\n0,1\n1,-1\n", "must be 0 or more"),
        ("busy,cost\n0,1\n", "does not name the column 'price'"),
        ('busy,price\n0,"1,250"\n1,2\n', "may be decimal"),
        ("bussy,price\n0,1\n", "did you mean 'busy'"),
        ("from,to,price\n0,24,1\n", "such as 07:00"),
        ("class,price\nbig,1\n", "the farm has none"),
        ("from,to,price\n00:00,12:00,1\n12:00,24:00,2\n", "no cycle"),
    ],
)
def test_a_file_of_prices_that_does_not_fit_is_refused(cli, tmp_path, content, message):
    (tmp_path / "p.csv").write_text(content)
    result = cli("evaluate", "--servers", 2, "--prices", "p.csv")
    assert (result.code, message in result.err) == (2, True), result.err


@pytest.mark.parametrize(
    ("typed", "weights"),
    [("tiers:1=60,5=40", [60, 40]), ("tiers: $1=60%; $5=40%", [60, 40]), ("tiers:1,5", None)],
)
def test_tiers_of_valuations_can_be_typed(typed, weights):
    found = PAPER.replace(valuation=distribution("--valuation", typed)).valuation.to_dict()
    assert (found["values"], found.get("weights")) == ([1, 5], weights)


@pytest.mark.usefixtures("no_pictures")
def test_where_may_be_repeated(cli):
    flags = ["fit", DATA / "logs/multi_gpu.txt", "--servers", 8, "--json", "--where", "NNodes=8"]
    assert (cli(*flags).json["jobs"], cli(*flags, "--where", "NNodes=1").json["jobs"]) == (2, 3)
    assert "must be COLUMN=VALUE" in cli(*flags, "--where", "NNodes>1").err
