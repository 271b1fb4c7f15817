"""What an agent may see besides the busy count. A scenario's `observe` names one signal."""

from farmenv._signals.ages import Ages
from farmenv._signals.base import Arrivals, Signal, Watched
from farmenv._signals.gaps import RecentGaps
from farmenv._signals.nothing import Nothing
from farmenv._signals.regime import Regime

__all__ = ["SIGNALS", "Arrivals", "Signal", "Watched"]

SIGNALS: dict[str, type[Signal]] = {
    "busy": Nothing,
    "ages": Ages,
    "gaps": RecentGaps,
    "regime": Regime,
}
