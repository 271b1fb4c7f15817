import gc
import json
import os
from types import SimpleNamespace

import pytest
from hypothesis import settings
from PIL import Image

# Test workers already fill the cores, and no test has a screen.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MPLBACKEND="Agg")
# With torch and numba loaded there are millions of objects, and each collection visits them all.
gc.set_threshold(100_000, 20, 100)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_ignore_collect(collection_path):
    from support import HAS_TORCH  # It loads NumPy, which must first see the settings above.

    return True if collection_path.name == "test_sb3.py" and not HAS_TORCH else None


@pytest.fixture
def blank_figures(monkeypatch):
    """Figures are built, and saved as one pixel, since laying them out takes far longer."""

    def save(figure, file, format=None, **options):
        Image.new("RGB", (1, 1)).save(file, "png")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", save)


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes most of the time of fit and replay."""
    from farmenv.baselines import Fit, Replay

    for result, method in ((Fit, "save_picture"), (Fit, "save_report"), (Replay, "save_report")):
        monkeypatch.setattr(result, method, lambda *arguments, **options: None)


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run the command in a scratch folder."""
    from farmenv.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        result = SimpleNamespace(code=stop.value.code or 0, out=out, err=err)
        if "--json" in arguments and not result.code:
            result.json = json.loads(out)
        return result

    return run


@pytest.fixture
def no_report(monkeypatch):
    """Drawing a benchmark's report takes seconds, and most tests do not look at it."""
    monkeypatch.setattr("farmenv.agents._benchmark.report.write_report", lambda *arguments: None)
