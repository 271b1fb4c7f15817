"""Offline RL and off-policy evaluation, scored against exact values."""

from farmenv.agents._offline.collection import collect
from farmenv.agents._offline.dataset import Dataset, load_dataset
from farmenv.agents._offline.estimators import estimate
from farmenv.agents._offline.grid_farm import true_value
from farmenv.agents._offline.learners import learn
from farmenv.agents._offline.overlap import Estimate

__all__ = ["Dataset", "Estimate", "collect", "estimate", "learn", "load_dataset", "true_value"]
