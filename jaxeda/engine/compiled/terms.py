"""A pytree for each job of a group, as the arrays that all share and those that each lane holds."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxeda.kernels.arrays import as_arrays
from jaxeda.protocol.states import is_key


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Common:
    """A pytree with None for each leaf that differs between lanes."""

    leaves: list[Any]
    structure: Any = dataclasses.field(metadata={"static": True})

    def filled(self, own: Sequence[Any]) -> Any:
        """The pytree of the lane that has these other leaves."""
        given = iter(own)
        return self.structure.unflatten([next(given) if a is None else a for a in self.leaves])


def _are_equal(column: Sequence[Any]) -> bool:
    others = (leaf for leaf in column if leaf is not column[0])
    return all(np.asarray(leaf).tobytes() == np.asarray(column[0]).tobytes() for leaf in others)


class Terms:
    """What all jobs share stays one argument, so a group of one job has that job's own program.

    Args:
        every_scalar: Whether lanes also hold the single numbers that they share. One program then
            serves any grid of rates.
    """

    def __init__(self, trees: Sequence[Any], every_scalar: bool = False) -> None:
        distinct = {id(tree): tree for tree in trees}
        places = {key: place for place, key in enumerate(distinct)}
        self._places = np.array([places[id(tree)] for tree in trees])
        rows = [as_arrays(jax.tree.leaves(tree)) for tree in distinct.values()]

        def is_shared(column: Sequence[Any]) -> bool:
            is_number = column[0].ndim == 0 and not is_key(column[0])
            return not (every_scalar and is_number) and _are_equal(column)

        columns = [(column, is_shared(column)) for column in zip(*rows, strict=True)]
        self._varying = [list(map(np.asarray, column)) for column, same in columns if not same]
        shared = [column[0] if same else None for column, same in columns]
        self.common = Common(shared, jax.tree.structure(trees[0]))

    @property
    def lane_bytes(self) -> int:
        """What each lane holds."""
        return sum(column[0].nbytes for column in self._varying)

    def shapes(self, lanes: int) -> list[Any]:
        """Those of `rows`."""
        firsts = (column[0] for column in self._varying)
        return [jax.ShapeDtypeStruct((lanes, *leaf.shape), leaf.dtype) for leaf in firsts]

    def rows(self, jobs: np.ndarray) -> list[np.ndarray]:
        """The leaves that differ, with a row for each of these jobs."""
        places = self._places[jobs].tolist()
        return [np.array([column[place] for place in places]) for column in self._varying]

    def whole_rows(self, jobs: np.ndarray) -> Any:
        """The pytree with a row for each of these jobs in every leaf."""
        leaves = jax.tree.map(
            lambda leaf: np.broadcast_to(leaf, (len(jobs), *leaf.shape)), self.common.leaves
        )
        return Common(leaves, self.common.structure).filled(self.rows(jobs))


@dataclasses.dataclass(frozen=True)
class WithTerms:
    """`fn(shared, own)` for a lane that brings a part of `shared`, which is a tuple of terms."""

    fn: Callable[[Any, Any], Any]

    @property
    def __name__(self) -> str:
        return self.fn.__name__

    def __call__(self, commons: tuple[Common, ...], lane: tuple[Any, Any]) -> Any:
        leaves, own = lane
        return self.fn(tuple(map(Common.filled, commons, leaves)), own)
