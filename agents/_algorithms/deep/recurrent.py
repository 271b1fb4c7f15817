"""PPO with an LSTM, from sb3-contrib."""

from typing import Any

from numpy.typing import NDArray

from farmenv._plumbing.checks import one_of
from farmenv._plumbing.errors import missing_extra
from farmenv.agents._algorithms.deep.agent import Deep

try:
    from sb3_contrib import RecurrentPPO
except ModuleNotFoundError as error:  # The extra once had no sb3-contrib.
    raise missing_extra("sb3-contrib", "train") from error


class Recurrent(Deep):
    has_memory = True
    _POLICY = "MlpLstmPolicy"

    @staticmethod
    def _algorithm_named(name: str) -> Any:
        one_of("algorithm", name, ["recurrentppo"])
        return RecurrentPPO

    def act(self, observations: NDArray[Any], state: Any = None) -> Any:
        return self._predict(observations, state)
