"""What `make` would install on a platform."""

import os
import shutil
import subprocess

import pytest
from packaging.requirements import Requirement

from support import ROOT

pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="it needs make")


def dry_run(*arguments):
    make = ["make", "--dry-run", "VENV=absent", *arguments]
    environment = {"PATH": os.environ["PATH"]}  # An outer make would hand down its variables.
    return subprocess.run(make, cwd=ROOT, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("platform", "has_torch"),
    [("Linux x86_64", True), ("Darwin arm64", True), ("Darwin x86_64", False)],
)
def test_torch_is_left_out_only_on_an_intel_mac(platform, has_torch):
    planned = dry_run("run", "test", f"PLATFORM={platform}").stdout
    assert "farmenv benchmark --quick" in planned
    assert ('".[logs,train]"' in planned, "requirements-train.txt" in planned) == (has_torch,) * 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run TORCH=false", "TORCH must be yes or no"),
        ("test-python", "name the Python"),
        ("test-python PYTHON=python3.99", "cannot run python3.99"),
        ("lowest PYTHON_VERSION=3.13", "need PYTHON=python3.11"),
    ],
)
def test_a_slip_is_refused_before_anything_is_installed(arguments, message):
    done = dry_run(*arguments.split())
    assert (done.returncode, done.stdout, message in done.stderr) == (2, "", True)


def test_nothing_is_pinned_on_a_system_that_ci_does_not_run():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    (pin,) = (Requirement(line) for line in lines if not line.startswith("#"))
    applies = [pin.marker.evaluate({"sys_platform": name}) for name in ("linux", "darwin", "win32")]
    assert applies == [True, False, False]
