"""What an agent may see besides the busy count.

A scenario's `observe` names one signal. Classes and a cycle bring their own, which come before it.
"""

from farmenv._signals.ages import Ages
from farmenv._signals.base import Memory, Signal, Situation, Watched
from farmenv._signals.clock import Clock
from farmenv._signals.counts import Counts
from farmenv._signals.gaps import RecentGaps
from farmenv._signals.nothing import Nothing
from farmenv._signals.numbered import ClassOfJob, Regime

__all__ = ["SIGNALS", "ClassOfJob", "Clock", "Counts", "Memory", "Signal", "Situation", "Watched"]

SIGNALS: dict[str, type[Signal]] = {
    "busy": Nothing,
    "ages": Ages,
    "gaps": RecentGaps,
    "regime": Regime,
}
