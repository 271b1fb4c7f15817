"""What `make` would install on a platform."""

import shutil
import subprocess

import pytest
from packaging.requirements import Requirement

from support import ROOT


def commands(platform):
    arguments = ["--dry-run", "run", "test", "VENV=absent", f"PLATFORM={platform}"]
    # An outer make would hand down its own variables.
    make = ["env", "-u", "MAKEFLAGS", "-u", "TORCH", "make", *arguments]
    return subprocess.run(make, cwd=ROOT, capture_output=True, text=True, check=True).stdout


@pytest.mark.skipif(not shutil.which("make"), reason="it needs make")
@pytest.mark.parametrize(
    ("platform", "has_torch"),
    [("Linux x86_64", True), ("Darwin arm64", True), ("Darwin x86_64", False)],
)
def test_torch_is_left_out_only_on_an_intel_mac(platform, has_torch):
    planned = commands(platform)
    assert "farmenv benchmark --quick" in planned
    assert ('".[logs,train]"' in planned, "requirements-train.txt" in planned) == (has_torch,) * 2


def test_nothing_is_pinned_on_a_system_that_ci_does_not_run():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    (pin,) = (Requirement(line) for line in lines if not line.startswith("#"))
    applies = [pin.marker.evaluate({"sys_platform": name}) for name in ("linux", "darwin", "win32")]
    assert applies == [True, False, False]
