"""Taking back the tracers that a function has stored while it was traced.

A function that logs its points, or adds up its values, would be left with objects that raise an
error at their next use.
"""

import contextlib
import types
from typing import Any

import jax


def _holds_tracer(value: Any) -> bool:
    with contextlib.suppress(Exception):  # such as a dict whose keys cannot be sorted
        leaves = jax.tree.leaves(value)
        leaves += [part for leaf in leaves for part in getattr(leaf, "__dict__", {}).values()]
        return any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)
    return False


def _contents(holder: Any) -> dict[Any, Any]:
    if isinstance(holder, types.CellType):
        return {0: holder.cell_contents}
    return dict(holder) if isinstance(holder, dict) else dict(enumerate(holder))


def _restore(holder: Any, old: dict[Any, Any], keys: list[Any]) -> None:
    if isinstance(holder, types.CellType):
        holder.cell_contents = old[0]
    elif isinstance(holder, dict):
        for key in keys:
            if key in old:
                holder[key] = old[key]
            else:
                del holder[key]
    else:
        holder.clear()
        holder.extend(old.values())


class Snapshot:
    """What some lists, deques, dicts and closure cells hold at this moment."""

    def __init__(self, holders: list[Any]) -> None:
        distinct = {id(holder): holder for holder in holders}.values()
        self._held = [(holder, _contents(holder)) for holder in distinct]

    def take_back_tracers(self) -> bool:
        """Undo each change that has stored a tracer, and say whether there was one."""
        found = False
        for holder, old in self._held:
            new = {k: v for k, v in _contents(holder).items() if old.get(k) is not v}
            if keys := [key for key, value in new.items() if _holds_tracer(value)]:
                _restore(holder, old, keys)
                found = True
        return found
