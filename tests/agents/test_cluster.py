"""The benchmark on a Dask cluster that the tests start on this machine."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress

import pandas as pd
import psutil
import pytest

from farmenv.agents import benchmark, load_results
from support import HAS_TORCH, started, wait_until
from their_agents import Broken, Guess

MOODY = "benchmark --agent their_agents:Moody --scenario paper --steps 2000 --out out"


class Cluster:
    """Each of its processes has a folder of its own, and cannot import the tests' agents."""

    def __init__(self, folder):
        self._folder, self.processes = folder, []
        contact = folder / "scheduler.json"
        self.scheduler = self._start("dask_scheduler", "--port", "0", "--scheduler-file", contact)
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        self.address = json.loads(contact.read_text())["address"]

    def _start(self, module, *arguments):
        (home := self._folder / f"home-{len(self.processes)}").mkdir()
        command = [sys.executable, "-m", f"distributed.cli.{module}", *arguments]
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        environment = os.environ | {"FARMENV_TEST_MOODS": str(self._folder)}
        self.processes.append(subprocess.Popen([*command, *local], cwd=home, env=environment))
        return self.processes[-1]

    def add_worker(self, *options):
        return self._start("dask_worker", self.address, *options)


@pytest.fixture
def cluster(tmp_path):
    cluster = Cluster(tmp_path)
    yield cluster
    # A Dask worker that is asked to stop while its scheduler does so too can wait for ever.
    for process in cluster.processes:
        with suppress(psutil.NoSuchProcess):
            for each in [*psutil.Process(process.pid).children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    each.kill()
        process.wait()


@pytest.mark.usefixtures("no_report")
@pytest.mark.thorough
def test_a_cluster_gives_the_same_results_without_the_callers_files(cluster, tmp_path):
    """`Broken` raises with seed 0, quotes NaN with seed 1, and kills its process with seed 2."""
    cluster.add_worker("--nthreads", "2")
    cluster.add_worker("--nthreads", "1", "--no-nanny")
    agents = [Guess, Broken, "model-based", *["ppo"] * HAS_TORCH]
    options = {"scenarios": ["paper", "bursty"], "steps": 5000, "seeds": 3}
    remote = benchmark(tmp_path / "remote", agents, scheduler=cluster.address, **options)
    local = benchmark(tmp_path / "local", agents, workers=2, **options)
    curves = (pd.read_csv(tmp_path / name / "curves.csv") for name in ("remote", "local"))
    pd.testing.assert_frame_equal(*(curve.drop(columns="seconds") for curve in curves))
    assert [run["error"] for run in remote.failures] == [run["error"] for run in local.failures]
    assert len(remote.failures) == 6


@pytest.mark.thorough
def test_the_command_waits_aloud_repeats_nothing_and_reports_a_lost_scheduler(cluster, tmp_path):
    def starts():
        return sorted(int(path.name.split("-")[1]) for path in tmp_path.glob("started-*"))

    def finished():
        return len(list(tmp_path.glob("out/finished/[!.]*.json")))

    (tmp_path / "hang-2").touch()
    with started(f"{MOODY} --seeds 3 --scheduler {cluster.address}", tmp_path) as command:
        try:
            assert "has no workers" in command.stderr.readline()
            worker = cluster.add_worker("--nthreads", "2", "--no-nanny")
            wait_until(lambda: finished() == 2 and 2 in starts())
            while "seed 2" not in (line := command.stderr.readline()) or "seed 1" in line:
                assert line
            worker.kill()
            cluster.add_worker("--nthreads", "1", "--no-nanny")
            wait_until(lambda: len(starts()) > 3)
            assert starts() == [0, 1, 2, 2]
            cluster.scheduler.kill()
            errors = command.communicate(timeout=100)[1]
        finally:
            command.kill()
    assert (command.returncode, "Traceback" in errors) == (1, False), errors
    assert errors.splitlines()[-1].startswith("error: lost the Dask scheduler")


@pytest.mark.thorough
def test_a_run_that_hangs_on_a_cluster_ends_with_its_command_or_its_timeout(cluster, tmp_path):
    (tmp_path / "hang-0").touch()
    cluster.add_worker("--nthreads", "1", "--no-nanny")
    with started(f"{MOODY} --seeds 1 --scheduler {cluster.address}", tmp_path) as first:
        wait_until(lambda: any(tmp_path.glob("started-*")))
        first.send_signal(signal.SIGINT)
        first.communicate(timeout=100)
    command = started(f"{MOODY} --seeds 1 --timeout 1 --scheduler {cluster.address}", tmp_path)
    command.communicate(timeout=100)
    assert [run["error"] for run in load_results(tmp_path / "out").failures] == [
        "timed out after 1 s"
    ]
