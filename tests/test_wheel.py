"""The built wheel, unpacked away from the checkout."""

import json
import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest

from support import ROOT

FOLDERS = {"farmenv": "farmenv", "baselines": "farmenv/baselines", "agents": "farmenv/agents"}
LINKS = ("agents", "baselines")
pytestmark = pytest.mark.xdist_group("wheel")


def built(tmp_path_factory, links):
    """The unpacked wheel of a checkout. Without links, git writes each as a small text file."""
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for folder in FOLDERS:
        left_out = shutil.ignore_patterns("__pycache__", *LINKS)
        shutil.copytree(ROOT / folder, source / folder, ignore=left_out)
    for name in LINKS:
        link = source / "farmenv" / name
        link.symlink_to(f"../{name}") if links else link.write_text(f"../{name}")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "build", "--no-isolation"], cwd=source, check=True)
    zipfile.ZipFile(next(source.glob("dist/*.whl"))).extractall(site)
    return site


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return built(tmp_path_factory, links=True)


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
def test_the_wheel_holds_every_source_and_data_file_under_one_name(site, tmp_path_factory, links):
    site = site if links else built(tmp_path_factory, links=False)

    def files(folder):
        found = (path for path in folder.rglob("*") if path.is_file() and path.name not in LINKS)
        return {str(path.relative_to(folder)) for path in found if "__pycache__" not in path.parts}

    expected = {f"{to}/{name}" for folder, to in FOLDERS.items() for name in files(ROOT / folder)}
    assert {name for name in files(site) if ".dist-info" not in name} == expected


def test_python_started_in_the_checkout_finds_all_three_packages():
    done = farmenv(ROOT, ROOT, "solve paper")
    assert "7.72619" in done.stdout, done.stderr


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
