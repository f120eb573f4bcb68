"""A pytree in few arrays, since a call of a compiled function pays for each one that it passes."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp

_SMALL = 1024  # a larger leaf is not worth copying


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Bundle:
    """The small leaves of each type joined along the last axis, and each large one flattened."""

    arrays: list[Any]
    structure: Any = dataclasses.field(metadata={"static": True})
    places: tuple[tuple[int, int, tuple[int, ...]], ...] = dataclasses.field(
        metadata={"static": True}
    )  # of each leaf: its array, its start there, and its shape

    def opened(self) -> Any:
        """The pytree. Leading axes of the arrays become leading axes of all leaves."""

        def leaf(index: int, start: int, shape: tuple[int, ...]) -> Any:
            array = self.arrays[index]
            return array[..., start : start + math.prod(shape)].reshape(array.shape[:-1] + shape)

        return jax.tree.unflatten(self.structure, [leaf(*place) for place in self.places])


def bundled(tree: Any) -> Bundle:
    """The bundle of a pytree of arrays."""
    leaves, structure = jax.tree.flatten(tree)
    groups: dict[Any, list[Any]] = {}
    places = []
    for number, leaf in enumerate(leaves):
        name = str(leaf.dtype) if leaf.size <= _SMALL else f"leaf {number}"
        group = groups.setdefault(name, [])
        start = sum(member.size for member in group)
        places.append((list(groups).index(name), start, leaf.shape))
        group.append(leaf.reshape(-1))
    return Bundle([jnp.concatenate(group) for group in groups.values()], structure, tuple(places))
