"""An agent that pickled itself into a run of release 0.2.0 names `SpacesOnly` by this path."""

from farmenv.agents._training.step_budget import SpacesOnly

__all__ = ["SpacesOnly"]
