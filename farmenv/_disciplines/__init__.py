"""Service disciplines: how jobs are admitted and served. Each is one module."""

from farmenv._disciplines.base import Discipline, State
from farmenv._disciplines.loss_system import LossSystem
from farmenv._disciplines.processor_sharing import ProcessorSharing
from farmenv._disciplines.waiting_room import WaitingRoom

__all__ = ["DISCIPLINES", "Discipline", "LossSystem", "State"]

#: A scenario has the one that `applies` to it, and is otherwise a `LossSystem`.
DISCIPLINES: list[type[Discipline]] = [WaitingRoom, ProcessorSharing]
