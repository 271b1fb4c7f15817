"""All that learns: the agents, their training runs and the benchmark."""

from farmenv.agents._agent import Agent
from farmenv.agents._benchmark.results import Results
from farmenv.agents._benchmark.runner import benchmark
from farmenv.agents._benchmark.storage import load_results
from farmenv.agents._training.curve import Checkpoint
from farmenv.agents._training.runs import Run, load_run
from farmenv.agents._training.train import train

__all__ = [
    "Agent",
    "Checkpoint",
    "Results",
    "Run",
    "benchmark",
    "load_results",
    "load_run",
    "train",
]
