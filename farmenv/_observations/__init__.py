"""What an agent may see besides the busy count.

A scenario's `observe` names one component. Classes and a cycle bring their own, which come before
it.

To add one, extend `ObservationComponent`, or `History` if it sums up the past, and give it a line
in `COMPONENTS`.
"""

from farmenv._observations.ages import Ages
from farmenv._observations.base import FarmDimensions, History, ObservationComponent
from farmenv._observations.clock import Clock
from farmenv._observations.counts import Counts
from farmenv._observations.interarrivals import RecentInterarrivals
from farmenv._observations.nothing import Nothing
from farmenv._observations.numbered import ClassOfJob, Regime

__all__ = [
    "COMPONENTS",
    "ClassOfJob",
    "Clock",
    "Counts",
    "FarmDimensions",
    "History",
    "ObservationComponent",
]

COMPONENTS: dict[str, type[ObservationComponent]] = {
    "busy": Nothing,
    "ages": Ages,
    "gaps": RecentInterarrivals,
    "regime": Regime,
}
