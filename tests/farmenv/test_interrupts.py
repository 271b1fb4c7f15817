"""Ctrl-C ends any long work with a `KeyboardInterrupt`, and a command with the exit code 130."""

import signal
import time

import psutil
import pytest

from farmenv._plumbing.interrupts import STOP_SIGNALS, deferred_interrupts
from support import PAPER, cycle, python, started, wait_until


@pytest.mark.parametrize("number", STOP_SIGNALS)
def test_a_deferred_interrupt_comes_at_the_end_of_the_block(number):
    before, done = signal.signal(number, signal.default_int_handler), []

    def work():
        with deferred_interrupts():
            with deferred_interrupts():
                signal.raise_signal(number)
            done.append("all")

    try:
        with pytest.raises(KeyboardInterrupt):
            work()
        assert (done, signal.getsignal(number)) == (["all"], signal.default_int_handler)
    finally:
        signal.signal(number, before)


AT_MANY_MOMENTS = """
import random, signal, time
import gymnasium as gym
from farmenv import Scenario
from farmenv.agents import train
from farmenv.baselines import solve

def work():
    {work}

work()
start = time.monotonic()
work()
seconds, interrupted = min(time.monotonic() - start, 0.02), 0
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))
random.seed(0)
for _ in range(200):
    try:
        signal.setitimer(signal.ITIMER_REAL, random.uniform(1e-4, seconds))
        while signal.getitimer(signal.ITIMER_REAL)[0]:
            work()
    except KeyboardInterrupt:
        interrupted += 1
print(interrupted)
"""
WORK = {
    "cycle": "solve('daily-cycle')",
    "classes": "solve('gpu-pool')",
    "regimes": "[law.sample(rng, 1) for law in [Scenario.load('rush-hour').arrivals]"
    " for rng in [gym.utils.seeding.np_random(0)[0]] * 500]",
}


@pytest.mark.thorough
@pytest.mark.parametrize("work", WORK.values(), ids=WORK)
def test_compiled_work_survives_an_interrupt_at_any_moment(work):
    # Python itself drops an interrupt that comes while an object is being finalised.
    assert int(python(AT_MANY_MOMENTS.format(work=work), timeout=300)) > 180


LONG_COMMANDS = {
    "cycle": "solve cycle.toml",
    "classes": "solve many-classes --servers 46",
    "renewal": "solve bursty --servers 4000 --arrival-rate 20000",
    "simulation": "evaluate rush-hour --prices 1 --simulate --arrivals 10000000000000",
    "training": "train ucrl2 --steps 1000000000",
}


def cpu_seconds(process):
    return sum(psutil.Process(process.pid).cpu_times()[:2])


def assert_stops_cleanly(command, stop):
    command.send_signal(stop)
    try:
        errors = command.communicate(timeout=100)[1]
    finally:
        command.kill()
    assert (command.returncode, "Traceback" in errors) == (130, False), errors


@pytest.fixture
def folder(tmp_path):
    week = cycle(168, *[2000, 9000] * 84)
    PAPER.replace(servers=1000, arrivals=week).save(tmp_path / "cycle.toml")
    return tmp_path


@pytest.mark.thorough
@pytest.mark.parametrize("arguments", LONG_COMMANDS.values(), ids=LONG_COMMANDS)
def test_a_long_command_stops_cleanly(arguments, folder):
    with started(arguments, folder) as command:
        wait_until(lambda: cpu_seconds(command) > 3)
        assert_stops_cleanly(command, signal.SIGINT)


@pytest.mark.thorough
def test_a_command_stops_cleanly_while_it_compiles(folder):
    with started("solve cycle.toml", folder, NUMBA_CACHE_DIR=str(folder)) as command:
        wait_until(lambda: any(folder.rglob("*.lock")))
        assert_stops_cleanly(command, signal.SIGTERM)
    assert any(folder.rglob("*.nbc"))


@pytest.mark.thorough
def test_a_benchmark_stops_cleanly_while_a_worker_starts(folder):
    def workers():
        children = psutil.Process(command.pid).children()
        return [each for each in children if "LokyProcess" in str(each.as_dict(["cmdline"]))]

    arguments = "benchmark --agent bandit --scenario paper --steps 1000000000 --workers 1"
    with started(arguments, folder) as command:
        wait_until(lambda: workers() and cpu_seconds(workers()[0]) > 0.1)
        workers()[0].send_signal(signal.SIGINT)  # A terminal signals each process of a command.
        time.sleep(1)
        assert_stops_cleanly(command, signal.SIGINT)
