"""A source of mediators as the plain state that a pickle holds, and back.

A matrix on disk is stored as its place and its checksums. Nothing is read when it is opened.
"""

from typing import Any

from medformula.mediators import Chosen, InMemory, MediatorSource
from medformula.mediators.disk import OnDisk
from medformula.mediators.stores import KINDS, Store
from medformula.mediators.views import Filled, Joined, Transformed
from medformula.storage import State, plain

_KINDS: dict[str, Any] = {
    "memory": InMemory,
    "disk": OnDisk,
    "chosen": Chosen,
    "filled": Filled,
    "transformed": Transformed,
    "joined": Joined,
    **KINDS,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}
_NESTED = {"source", "store"}


def pack_source(source: MediatorSource | Store) -> State:
    state = source.__getstate__() if isinstance(source, Store) else plain(source)
    state |= {name: pack_source(state[name]) for name in _NESTED & state.keys()}
    if "sources" in state:
        state["sources"] = list(map(pack_source, state["sources"]))
    return state | {"kind": _NAMES[type(source)]}


def unpack_source(stored: State) -> Any:
    state = stored | {name: unpack_source(stored[name]) for name in _NESTED & stored.keys()}
    if "sources" in state:
        state["sources"] = tuple(map(unpack_source, state["sources"]))
    return _KINDS[state.pop("kind")](**state)
