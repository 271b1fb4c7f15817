"""What fit and replay print and write."""

import os
import re
import shutil

import pytest

from simulated_logs import hourly, weeks

HOSTILE = "duration_s<script>alert(1)</script>"
FLAGS = ["--servers", 4, "--valuation", "exponential:mean=1", "--duration", HOSTILE]


@pytest.fixture
def log(tmp_path):
    hourly(weeks(5)).rename({"duration": HOSTILE}).write_csv(tmp_path / "log.csv")
    return "log.csv"


@pytest.mark.thorough
def test_a_replay_opens_with_its_verdict_and_its_page_stands_alone_in_a_browser(cli, log, tmp_path):
    from playwright.sync_api import sync_playwright

    out = cli("replay", log, *FLAGS, "--out", "out").out
    verdict = " ".join(out.partition("\n\n")[0].split())
    assert verdict.startswith("Use the tariff, which sets prices by the hour of the week")
    assert all(
        words in verdict for words in ("a day", "95% interval", "every arrival", "turns away")
    )
    assert (verdict.count("gain"), "recommend" in out) == (1, False)
    assert re.search(r"time-of-use tariff, which keeps \d+% of", out)
    assert not re.search(r"\de-0|cv of|uniform", out)
    assert "already exists" in cli("replay", log, *FLAGS, "--out", "out").err

    chromium = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if not chromium and not os.environ.get("CI"):
        pytest.skip("no Chromium on PATH")
    address = (tmp_path / "out" / "report.html").as_uri()
    monday = [
        line
        for line in (tmp_path / "out" / "tariff.csv").read_text().splitlines()
        if "Mon,09" in line
    ]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        assert [url for url in requests if not url.startswith("data:")] == [address]
        assert " ".join(page.locator("#verdict").inner_text().split()) == verdict
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 3
        assert not page.locator("#tariff").is_visible()
        page.get_by_text("The tariff as a table").click()
        row = page.locator("#tariff tr", has_text=re.compile(r"Mon\s*09:00"))
        shown = row.locator("td").all_inner_texts()[2:]
        assert list(map(float, shown)) == [float(line.split(",")[-1]) for line in monday]
        assert HOSTILE in page.locator("#reading").inner_text()
        for width in (1200, 400):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.usefixtures("no_pictures")
def test_a_fitted_cycle_scores_its_tariff_and_its_sign_from_their_files(cli, log):
    fitted = cli("fit", log, *FLAGS, "--model", "cycle", "--out", "farm.toml", "--json").json
    assert (fitted["cycle"], fitted["scenario"]["arrivals"]["law"]) == ("weekly", "cycle")
    assert 2 <= len(fitted["sign"]["bands"]) <= 4
    for name in ("tariff", "sign"):
        exact = cli("evaluate", "farm.toml", "--prices", fitted[name]["csv"], "--json").json
        assert fitted[name]["revenue_per_day"] == pytest.approx(
            86_400 * exact["revenue_rate"], rel=0.04
        )


@pytest.mark.usefixtures("no_pictures")
def test_the_statistics_and_prices_that_lose_are_behind_a_flag(cli, tmp_path):
    hourly([9] * 8).write_csv(tmp_path / "log.csv")
    flags = ["fit", "log.csv", "--servers", 2, "--valuation", "tiers:1=60,5=40"]
    plain, detailed = cli(*flags).out, cli(*flags, "--details").out
    assert plain.startswith("Keep a fixed price")
    for words in ("cv of interarrival times", "\nThe tariff\n"):
        assert (words in plain, words in detailed) == (False, True)
