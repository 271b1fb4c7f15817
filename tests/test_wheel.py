"""The wheel and the source distribution, unpacked away from the checkout."""

import email
import json
import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest
from readme_renderer import markdown

from farmenv import __version__
from support import ROOT, needs_torch

FOLDERS = {"farmenv": "farmenv", "baselines": "farmenv/baselines", "agents": "farmenv/agents"}
LINKS = ("agents", "baselines")
#: What the tests and the manual need besides the package.
OTHER_FOLDERS = ["benchmarks", "docs", "examples", "tests"]
LOOSE_FILES = [
    *("CHANGELOG.md", "CITATION.cff", "LICENSE", "MANIFEST.in", "Makefile", "README.md"),
    *("constraints.txt", "pyproject.toml", "setup.py"),
    *(path.name for path in ROOT.glob("requirements-*.txt")),
]
pytestmark = pytest.mark.xdist_group("wheel")


def checkout(folder, links):
    """A copy of the project. Without links, git writes each as a small text file."""
    for name in [*FOLDERS, *OTHER_FOLDERS]:
        left_out = ["__pycache__", ".*", "runs", *(LINKS if name == "farmenv" else ())]
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns(*left_out))
    for name in LINKS:
        link = folder / "farmenv" / name
        link.symlink_to(f"../{name}") if links else link.write_text(f"../{name}")
    for name in LOOSE_FILES:
        shutil.copy(ROOT / name, folder)
    return folder


def built(source, *options):
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", *options], cwd=source, check=True
    )
    return source / "dist"


def unpacked_wheel(dist):
    zipfile.ZipFile(next(dist.glob("*.whl"))).extractall(dist / "site")
    return dist / "site"


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and path.name not in LINKS)
    return {
        path.relative_to(folder).as_posix() for path in found if "__pycache__" not in path.parts
    }


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    """The source distribution, and the wheel that is built from it."""
    return built(checkout(tmp_path_factory.mktemp("source"), links=True))


@pytest.fixture(scope="module")
def site(dist):
    return unpacked_wheel(dist)


@pytest.fixture(scope="module")
def sdist(dist):
    shutil.unpack_archive(next(dist.glob("*.tar.gz")), dist)
    return dist / f"farmenv-{__version__}"


def farmenv(site, folder, arguments, without=()):
    # -S keeps the editable install out, so that only the wheel can supply farmenv.
    code = f"""
import sys
sys.path[:0] = [{str(site)!r}, {sysconfig.get_path("purelib")!r}]
sys.modules.update(dict.fromkeys({without!r}))
from farmenv.cli import main
main({arguments.split()!r})
"""
    return subprocess.run(
        [sys.executable, "-S", "-c", code], cwd=folder, capture_output=True, text=True
    )


@pytest.mark.parametrize("links", [True, False])
def test_the_wheel_holds_every_source_and_data_file_under_one_name(site, tmp_path, links):
    site = site if links else unpacked_wheel(built(checkout(tmp_path, links), "--wheel"))
    expected = {f"{to}/{name}" for folder, to in FOLDERS.items() for name in files(ROOT / folder)}
    assert {name for name in files(site) if ".dist-info" not in name} == expected


def test_the_source_distribution_holds_the_whole_project(sdist, tmp_path):
    assert files(checkout(tmp_path, links=True)) - files(sdist) == set()


def test_on_an_index_the_readme_renders_with_no_link_that_would_be_broken(site):
    metadata = next(site.glob("*.dist-info/METADATA")).read_text(encoding="utf-8")
    fields = email.message_from_string(metadata)
    assert fields["Description-Content-Type"] == "text/markdown"
    page = markdown.render(fields.get_payload())
    assert "<table>" in page
    assert "built-in farms" in page
    assert re.findall(r'(?:href|src)="(?!https?:|#)[^"]*|\]\(', page) == []


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("CHANGELOG.md", r"^## (\d.*)"),
        ("CITATION.cff", r"^version: (.*)"),
        ("docs/install.md", r"farmenv-(.*?)-py3"),
    ],
)
def test_the_version_is_the_same_everywhere(name, pattern):
    assert re.search(pattern, (ROOT / name).read_text(encoding="utf-8"), re.M)[1] == __version__


@pytest.mark.skipif(not (ROOT / "farmenv" / "agents").is_dir(), reason="it needs the links")
def test_python_started_in_the_checkout_finds_all_three_packages():
    done = farmenv(ROOT, ROOT, "solve paper")
    assert "7.72619" in done.stdout, done.stderr


@needs_torch
@pytest.mark.thorough
def test_the_wheel_runs_the_main_job(site, tmp_path):
    done = farmenv(site, tmp_path, "train ppo paper --steps 200000 --out run --json")
    assert json.loads(done.stdout)["ratio"] > 0.97
    assert (tmp_path / "run" / "learning.png").exists()


def test_without_the_train_extra_ppo_says_what_to_install(site, tmp_path):
    without = ("torch", "stable_baselines3")
    done = farmenv(site, tmp_path, "train ppo paper", without)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "farmenv[train]" in done.stderr
    assert "7.72619" in farmenv(site, tmp_path, "solve paper", without).stdout
