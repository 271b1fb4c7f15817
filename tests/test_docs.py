"""Every `python` and `console` block of the manual runs."""

import os
import re
import shlex
import subprocess
import sys

import pytest

from support import ROOT, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RECIPES = ROOT / "docs" / "libraries.md"


def blocks(page):
    return re.findall(r"^```(\w+)(?: title=(\S+))?\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page) and page != RECIPES], ids=lambda page: page.name
)
def test_the_examples_run_and_print_what_their_comments_say(page, cli, capsys, tmp_path):
    """Blocks run in order. One with a title is a file, and `print(x)  # 7.7` is checked."""
    names = {"__name__": "example"}
    for language, title, text in blocks(page):
        if title:
            (tmp_path / title).write_text(text)
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
            printed = capsys.readouterr().out
            for figure in re.findall(r"print\(.*\)  # (-?[\d.]+)$", text, re.M):
                digits = len(figure.partition(".")[2])
                numbers = map(float, re.findall(r"-?\d+\.?\d*", printed))
                assert figure in [f"{number:.{digits}f}" for number in numbers]
        elif language == "console":
            for line in re.findall(r"^\$ (.*)", text.replace("\\\n", ""), re.M):
                program, *arguments = shlex.split(line, comments=True)
                if program == "python":
                    subprocess.run([sys.executable, *arguments], check=True)
                else:
                    result = cli(*arguments)
                    assert (program, result.code) == ("farmenv", 0), result.err


@pytest.mark.recipes
@pytest.mark.parametrize(
    "script",
    [text for _, _, text in blocks(RECIPES)],
    ids=re.findall(r"^## (.*)", RECIPES.read_text(), re.M),
)
def test_a_recipe_for_another_library_runs_alone_and_prints_a_ratio(script, tmp_path):
    environment = os.environ | {"MINARI_DATASETS_PATH": str(tmp_path)}
    ratio = float(python(script, cwd=tmp_path, env=environment).splitlines()[-1].split()[0])
    assert 0.1 < ratio <= 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
