"""Noting what some objects hold, and putting it back in place.

Unlike a copy, this works for objects that cannot be pickled, and keeps their identity. Random
generators are left to run on.
"""

import logging
import operator
import sys
from array import array
from collections import deque
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

#: Of a longer sequence, such as a replay buffer, the items are kept but not entered.
_MOST_ITEMS = 10_000
#: An object that holds a lock, or anything else of these modules, may be in use by a thread.
_THREADS = {"_queue", "_thread", "queue", "socket", "threading"}


def has_attributes(value: Any) -> bool:
    is_code = isinstance(value, type | ModuleType | FunctionType | MethodType)
    return not is_code and isinstance(getattr(value, "__dict__", None), dict)


class Snapshot:
    def __init__(self, leaving: Iterable[object]) -> None:
        """The objects in `leaving` are never entered."""
        self._seen = {id(each): each for each in leaving}
        self._undos: list[Callable[[], object]] = []
        #: Numbers, texts, copies of arrays, and the types and lengths of all else.
        self._held: list[object] = []

    @cached_property
    def contents(self) -> list[object]:
        """These differ for objects that hold other things. Few snapshots are ever compared."""
        return list(map(_comparable, self._held))

    def restore(self) -> None:
        """This may be done any number of times."""
        for undo in self._undos:
            undo()

    def add_variable(self, assign: Callable[[Any], object], value: Any, depth: int) -> None:
        self._undos.append(partial(assign, value))
        self.add(value, depth)

    def add(self, value: Any, depth: int) -> None:
        """An array, or a container with all in it. Objects are entered up to `depth` deep."""
        is_plain = isinstance(value, int | float | str | bytes | np.generic)
        self._held.append(value if is_plain else type(value))
        if is_plain or id(value) in self._seen:
            return
        self._seen[id(value)] = value
        torch = sys.modules.get("torch")
        if isinstance(value, np.ndarray):
            self._held.append(saved := value.copy())
            if value.flags.writeable:
                self._undos.append(partial(np.copyto, value, saved))
        elif torch and isinstance(value, torch.Tensor):
            if value.layout == torch.strided:
                self._held.append(clone := value.data.clone())
                self._undos.append(partial(_refill_tensor, value.data, clone))
        elif isinstance(value, dict | list | deque | set | tuple | bytearray | array):
            self._add_container(value, depth)
        elif torch and isinstance(value, torch.nn.Module) and not depth:
            self.add(list(value.buffers()), depth)
        elif depth and has_attributes(value) and not _is_shared(value):
            self.add(vars(value), depth - 1)
        elif depth and getattr(type(value), "__slots__", None):
            self._add_slots(value, depth - 1)

    def _add_slots(self, holder: object, depth: int) -> None:
        for kind in type(holder).__mro__:
            for name, slot in vars(kind).items() if "__slots__" in vars(kind) else ():
                if isinstance(slot, MemberDescriptorType) and hasattr(holder, name):
                    self.add_variable(partial(slot.__set__, holder), slot.__get__(holder), depth)

    def _add_container(self, container: Any, depth: int) -> None:
        if isinstance(container, dict):
            self._undos.append(partial(_refill_dict, container, dict(container)))
            items = list(container.values())
        else:
            items = list(container)
            if not isinstance(container, tuple):
                self._undos.append(partial(_refill, container, items))
        self._held += len(items), id(items[-1]) if len(items) > _MOST_ITEMS else None
        if isinstance(container, dict) or len(items) <= _MOST_ITEMS:
            for item in items:
                self.add(item, depth)


def _comparable(held: Any) -> object:
    torch = sys.modules.get("torch")
    if torch and isinstance(held, torch.Tensor):
        held = held.cpu().double().numpy()
    return hash(held.tobytes()) if isinstance(held, np.ndarray) else held


def _is_shared(value: Any) -> bool:
    modules = {type(each).__module__ for each in (value, *vars(value).values())}
    return isinstance(value, logging.Logger) or not modules.isdisjoint(_THREADS)


def _are_same(now: Any, then: Any) -> bool:
    return len(now) == len(then) and all(map(operator.is_, now, then))


def _refill(container: Any, items: list[Any]) -> None:
    if not _are_same(container, items):
        if isinstance(container, array):  # It has no `clear`.
            del container[:]
        else:
            container.clear()
        (container.update if isinstance(container, set) else container.extend)(items)


def _refill_dict(table: dict[Any, Any], items: dict[Any, Any]) -> None:
    if not (_are_same(table, items) and _are_same(table.values(), items.values())):
        table.clear()
        table.update(items)


def _refill_tensor(tensor: Any, values: Any) -> None:
    if not tensor.equal(values):  # A broadcast tensor, say, cannot be written to.
        tensor.copy_(values)
