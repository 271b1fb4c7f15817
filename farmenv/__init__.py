"""Price a farm of servers, and score the prices against the exact optimum.

Importing this package registers its Gymnasium environments.
"""

from farmenv._envs import register as _register
from farmenv._envs.simulate import Simulation, simulate
from farmenv._envs.single import FarmEnv
from farmenv._envs.vector import FarmVectorEnv
from farmenv._logs.log import JobLog
from farmenv._logs.read import read_log
from farmenv._model.scenario import Scenario
from farmenv._plumbing.errors import ConvergenceError, InputError, NoOptimumError, NotExactError

__version__ = "0.2.0"
__all__ = [
    "ConvergenceError",
    "FarmEnv",
    "FarmVectorEnv",
    "InputError",
    "JobLog",
    "NoOptimumError",
    "NotExactError",
    "Scenario",
    "Simulation",
    "read_log",
    "simulate",
]

_register()
