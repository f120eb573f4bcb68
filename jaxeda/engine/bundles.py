"""A pytree in few arrays, since a call of a compiled function pays for each one that it passes."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

_SMALL = 2**12  # a leaf with more elements is not worth copying
_SMALL_IN_ALL_LANES = 2**15


class Place(NamedTuple):
    array: int
    start: int | None  # None if the leaf is that array
    shape: tuple[int, ...]  # in one lane


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Bundle:
    """The small leaves of each type joined along the last axis, and each large one as it is.

    Leading axes of the arrays are leading axes of all leaves.
    """

    arrays: list[Any]
    structure: Any = dataclasses.field(metadata={"static": True})
    places: tuple[Place, ...] = dataclasses.field(metadata={"static": True})

    def opened(self) -> Any:
        """The pytree."""

        def leaf(index: int, start: int | None, shape: tuple[int, ...]) -> Any:
            array = self.arrays[index]
            if start is None:
                return array
            return array[..., start : start + math.prod(shape)].reshape(array.shape[:-1] + shape)

        return jax.tree.unflatten(self.structure, [leaf(*place) for place in self.places])

    def holding(self, tree: Any) -> "Bundle":
        """The bundle of another pytree of this form. Outside a trace, NumPy joins the leaves."""
        groups: list[list[Any]] = [[] for _ in self.arrays]
        for leaf, place in zip(self.structure.flatten_up_to(tree), self.places, strict=True):
            groups[place.array].append((leaf, place))
        return self.of([_joined(group) for group in groups])

    def of(self, arrays: list[Any]) -> "Bundle":
        """The bundle of this form with these arrays."""
        return Bundle(arrays, self.structure, self.places)

    def on_host(self) -> "Bundle":
        """The bundle with its joined arrays in NumPy, from which `opened` takes only views."""
        joined = {place.array for place in self.places if place.start is not None}
        return self.of([np.asarray(a) if i in joined else a for i, a in enumerate(self.arrays)])


def _joined(group: list[tuple[Any, Place]]) -> Any:
    if group[0][1].start is None:
        return group[0][0]
    xp: Any = jnp if any(isinstance(leaf, jax.core.Tracer) for leaf, _ in group) else np

    def flat(leaf: Any, shape: tuple[int, ...]) -> Any:
        return xp.asarray(leaf).reshape(*leaf.shape[: leaf.ndim - len(shape)], math.prod(shape))

    return xp.concatenate([flat(leaf, place.shape) for leaf, place in group], axis=-1)


def bundle_like(tree: Any) -> Bundle:
    """The bundle, with shapes for arrays, of a pytree whose leaves have a row for each lane."""
    leaves, structure = jax.tree.flatten(tree)
    numbers: dict[Any, int] = {}
    shapes: dict[int, jax.ShapeDtypeStruct] = {}
    places = []
    for number, leaf in enumerate(leaves):
        lanes, shape = leaf.shape[0], leaf.shape[1:]
        size = math.prod(shape)
        is_small = size <= min(_SMALL, _SMALL_IN_ALL_LANES // lanes) or size == 1
        array = numbers.setdefault(str(leaf.dtype) if is_small else number, len(numbers))
        start = shapes[array].shape[1] if array in shapes else 0
        whole = (lanes, start + size) if is_small else leaf.shape
        shapes[array] = jax.ShapeDtypeStruct(whole, leaf.dtype)
        places.append(Place(array, start if is_small else None, shape))
    return Bundle(list(shapes.values()), structure, tuple(places))
