"""What an agent may see besides the busy count.

A scenario's `observe` names one component. Classes and a cycle bring their own, which come before
it.

To add one, extend `ObservationComponent`, or `History` if it sums up the past, and give it a line
in `COMPONENTS`.
"""

from farmenv._observations.components import ObservationComponent, Regime
from farmenv._observations.histories import Ages, RecentInterarrivals

COMPONENTS: dict[str, type[ObservationComponent] | None] = {
    "busy": None,
    "ages": Ages,
    "gaps": RecentInterarrivals,
    "regime": Regime,
}
