"""A user's text in a CSV file is never a formula, and reads back as it was."""

import csv
import io
import re

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from farmenv import Scenario
from farmenv._plumbing.csv_files import read_csv, write_csv
from support import LAWS, PAPER, job_class

TEXTS = st.text("a;,\t\r\n\"' =+-@", min_size=1, max_size=8)


def formulas(path):
    """The cells that begin like one, however a spreadsheet splits the lines."""
    text = path.read_bytes().decode()
    return [
        cell
        for separator in ",;\t"
        for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator)
        for cell in row
        if re.match(r" *[=+\-@]", cell)
    ]


@settings(max_examples=500)
@given(first=TEXTS, last=TEXTS)
@example(first="a;=2+2", last="a;=2+2;")
def test_any_text_stays_text_and_reads_back(first, last, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "texts.csv"
    write_csv(path, ["first", "price", "last"], [[first, 1.5, last]] * 2)
    assert formulas(path) == []
    assert read_csv(path, []) == [{"first": first, "price": "1.5", "last": last}] * 2


def test_ordinary_cells_are_written_plainly(tmp_path):
    write_csv(tmp_path / "t.csv", ["class", "gain", "note"], [["sizes 2-4", -0.5, None]])
    assert (tmp_path / "t.csv").read_text() == "class,gain,note\nsizes 2-4,-0.5,\n"


def test_text_that_was_stored_with_no_inner_apostrophes_reads_as_it_did(tmp_path):
    (tmp_path / "t.csv").write_text("class\na;=2+2\n'=a;=b\na;'=b\n")
    names = [row["class"] for row in read_csv(tmp_path / "t.csv", [])]
    assert names == ["a;=2+2", "=a;=b", "a;'=b"]


@pytest.mark.parametrize("name", ["a;=2+2", "a;;;;;;;;;;@b;"])
def test_the_prices_of_a_class_with_such_a_name_are_written_and_scored(name, cli, tmp_path):
    classes = [
        job_class(each, 1, size, 2, LAWS["uniform"]) for each, size in ((name, 1), ("big", 2))
    ]
    Scenario(servers=4, arrivals=PAPER.arrivals, classes=classes).save(tmp_path / "farm.toml")
    assert cli("solve", "farm.toml", "--csv", "prices.csv").code == 0
    assert formulas(tmp_path / "prices.csv") == []
    assert (tmp_path / "prices.csv").read_text().splitlines()[1].startswith("\"'a;")
    score = cli("evaluate", "farm.toml", "--prices", "prices.csv", "--json").json
    assert score["ratio"] == pytest.approx(1)
