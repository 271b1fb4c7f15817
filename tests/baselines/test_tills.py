"""Advice from a till is given only where it can be right, and is over the usual price."""

import numpy as np
import polars as pl
import pytest
from car_park import SPACES, advised, balanced, sales, takings

from farmenv import InputError, read_log
from farmenv.baselines import evaluate, fit, replay
from support import DATA

MENU = [3.75, 5, 6.5, 8.5]


def said(result):
    return " ".join(result.verdict)


def experiment(days=56, prices=MENU):
    return balanced(prices, days, np.random.default_rng(0))


@pytest.mark.parametrize("case", ["event", "season"])
def test_prices_that_followed_demand_give_the_takings_and_an_experiment(case):
    log = sales(case, 1)
    fitted = fit(log, SPACES)
    assert (fitted.tariff, fitted.scenario, fitted.experiment.usual_price) == (None, None, 5)
    assert fitted.current.revenue_per_day == pytest.approx(log["price"].sum() / 84, rel=0.01)
    assert "--randomised" in said(fitted)
    assert "--usual-price 5." in said(fitted)


@pytest.mark.parametrize(
    ("prices", "is_random"),
    [
        (experiment(28), True),
        (np.append([5] * 17, experiment(28)), True),
        (np.append(experiment(28)[1], experiment(28)[1:]), True),
        (np.repeat(MENU, 7), False),  # It is balanced, but so is any season.
        (experiment(21), False),
        (np.random.default_rng(0).choice(MENU, 120), False),
    ],
)
def test_only_whole_blocks_of_the_experiment_are_taken_for_it(prices, is_random):
    fitted = fit(sales("trial", 0, len(prices), prices), SPACES)
    assert (fitted.scenario is not None, fitted.experiment is None) == (is_random, is_random)


def test_the_experiment_is_known_where_weekends_are_closed():
    log = sales("trial", 0, 28).filter(pl.col("entry_time").dt.weekday() < 6)
    assert fit(log, SPACES).scenario is not None


def test_the_users_word_does_not_make_a_price_for_each_weekday_tell_anything():
    log = sales("trial", 0, 56, np.resize([5, 5, 5, 5, 5, 8, 8], 56))
    assert "too few changes" in fit(log, SPACES, randomised=True).verdict[0]


@pytest.mark.thorough
@pytest.mark.parametrize("case", ["trial", "members"])
@pytest.mark.parametrize("seed", range(1, 6))
def test_where_the_usual_price_is_about_the_best_no_gain_is_promised_and_none_lost(case, seed):
    fitted = fit(sales(case, seed), SPACES, usual_price=5)
    assert fitted.tariff.gain_over_current_interval[0] < 0.005
    if prices := advised(fitted):
        assert takings(case, prices) > 0.995 * takings(case, 5)
    else:
        assert fitted.verdict[0].startswith("Keep the usual price")


@pytest.mark.thorough
def test_without_the_usual_price_no_gain_is_over_the_experiments_own():
    for result in (fit(sales("trial", 1), SPACES), replay(sales("trial", 1), SPACES).fit):
        assert result.verdict[0].startswith("Pass --usual-price")
        assert result.tariff.gain_over_current is None


@pytest.mark.thorough
@pytest.mark.parametrize("randomised", [False, True])
def test_the_usual_price_is_that_of_the_weeks_before(randomised):
    drawn = np.random.default_rng(0).choice(MENU, 56) if randomised else experiment()
    log = sales("trial", 0, 84, np.append([8.5] * 28, drawn))
    result = replay(log, SPACES, randomised=randomised)
    assert set(result.policies["usual"].prices) == {8.5}
    assert "outside the experiment" in " ".join(result.warnings)
    assert takings("trial", advised(result.fit)) > 1.15 * takings("trial", 8.5)


def test_a_usual_price_that_the_experiment_says_nothing_of_is_refused():
    with pytest.raises(InputError, match=r"from 3\.75 to 8\.50, so the usual price"):
        fit(sales("trial", 0, 28), SPACES, usual_price=2)


@pytest.mark.thorough
@pytest.mark.parametrize("case", ["trial", "members"])
def test_on_a_crowded_farm_the_experiment_gives_a_tariff_that_gains_as_promised(case):
    fitted = fit(sales(case, 1, spaces=20), 20, usual_price=5)
    earned = takings(case, advised(fitted), 20)
    gain, (low, high) = earned / takings(case, 5, 20) - 1, fitted.tariff.gain_over_current_interval
    assert max(low, 0.05) < gain < high
    assert fitted.tariff.revenue_per_day == pytest.approx(earned, rel=0.05)


@pytest.mark.parametrize("per", [None, "hour"])
@pytest.mark.parametrize("case", ["hourly", "capped"])
def test_a_tickets_total_is_never_multiplied_by_its_duration(case, per):
    log = sales(case, 1, 28)
    fitted = fit(log, SPACES, per=per)
    assert f"or {log['price'].sum():,.0f} in all" in said(fitted)
    if case == "hourly":
        assert sorted(set(fitted.experiment.prices)) == [1.5, 2, 2.6, 3.4]
        assert "--usual-price 2 --per hour" in said(fitted)
    else:
        assert (fitted.experiment, fitted.tariff) == (None, None)


@pytest.mark.thorough
def test_an_experiment_of_rates_is_read_from_the_tickets_totals():
    log = sales("hourly", 1, 56, experiment(prices=[2, 3, 4, 5]))
    fitted = fit(log, SPACES, usual_price=5)
    assert fitted.scenario.billing == "per-time"
    earned = takings("hourly", advised(fitted))
    assert fitted.tariff.revenue_per_day == pytest.approx(earned, rel=0.06)
    assert earned > 1.5 * takings("hourly", 5)


def test_long_stays_on_dear_days_do_not_make_a_fee_a_total():
    longer = pl.col("exit_time") + pl.duration(hours=pl.col("price").cast(int))
    assert fit(sales("trial", 0, 28).with_columns(longer), 300).scenario.billing == "per-job"


def test_the_takings_are_what_was_paid_where_a_rate_stands_beside_it():
    assert "or 1,411 in all" in said(fit(DATA / "logs/rate_with_cap.csv", 60))
    by_rate = fit(read_log(DATA / "logs/rate_with_cap.csv", price="price_per_hour"), 60)
    assert "If 'amount_paid' holds prices that were paid" in " ".join(by_rate.warnings)


@pytest.mark.thorough
def test_the_files_of_one_fit_agree_on_their_unit(cli):
    flags = "--servers", 6, "--per", "minute", "--valuation", "exponential:mean=3"
    fitted = cli("fit", "synthetic", *flags, "--out", "m.toml", "--json").json
    exact = cli("evaluate", "m.toml", "--prices", "m-tariff.csv", "--json").json["revenue_rate"]
    assert exact == evaluate("m.toml", np.array(fitted["tariff"]["prices"]) * (1 / 60)).revenue_rate
    assert exact == pytest.approx(0.358, abs=0.003)
    assert "per minute" in cli("evaluate", "paper", "--prices", "m-tariff.csv").err


def test_a_cap_that_few_tickets_reach_is_still_no_plain_rate():
    log = sales("hourly", 1, 28).with_columns(pl.col("price").clip(upper_bound=15))
    assert (log["price"] == 15).mean() < 0.03
    assert fit(log, SPACES).experiment is None


def test_rates_are_found_from_times_that_are_rounded_to_the_minute():
    log = sales("hourly", 1, 28, experiment(28, [1.5, 2, 2.6, 3.4]))
    fitted = fit(log.with_columns(pl.col(pl.Datetime).dt.truncate("1m")), SPACES)
    assert set(np.round(fitted.recommended.prices, 9)) <= {1.5, 2, 2.6, 3.4}


def test_an_amount_paid_is_not_taken_for_a_rate():
    log = sales("trial", 1, 14, 5).rename({"price": "amount_paid"})
    assert f"or {log['amount_paid'].sum():,.0f} in all" in said(fit(log, SPACES, per="hour"))


@pytest.mark.thorough
@pytest.mark.parametrize("per", ["hour", "night"])
def test_a_fitted_scenario_replays_the_log_that_it_is_from(per, tmp_path):
    log = sales("trial", 1, 28, experiment(28, [2.9, 4.1, 5.3, 6.7]))
    fit(log, SPACES, per=per).scenario.save(tmp_path / "farm.toml")
    result = replay(log, scenario=tmp_path / "farm.toml", per=per, prices=6.7)
    assert result.policies["own"].revenue_rate > 0.8 * result.policies["current"].revenue_rate


def test_one_price_for_the_whole_day_needs_no_cycle(tmp_path, cli):
    (tmp_path / "sign.csv").write_text("Our prices\n\nfrom,to,price\n00:00,24:00,1.5\n")
    scored = cli("evaluate", "paper", "--prices", "sign.csv", "--json").json
    assert scored["revenue_rate"] == evaluate("paper", 1.5).revenue_rate
