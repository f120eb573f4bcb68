"""Points of which none dominates another, in arrays of a fixed size."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.kernels.arrays import count_true, indices, select
from jaxeda.kernels.lanes import if_seldom
from jaxeda.kernels.packing import nth_one, pack, running_count
from jaxeda.kernels.pareto import covers
from jaxeda.kernels.thinning import on_coarser_grid

_BLOCK = 128  # rows that enter at once
_SHARE_FREED = 4  # a full archive frees one of so many places


class Archive(NamedTuple):
    """Of points with equal costs it holds the first. When it is full, it thins itself evenly.

    Attributes:
        cost_columns: (M, places) the costs, which are infinite in an empty place.
        genes: (places, width).
    """

    cost_columns: Any
    genes: Any

    @classmethod
    def empty(cls, genes: Array, objectives: int, size: int) -> "Archive":
        """One for points like these (width,) genes, which never thins itself to under `size`."""
        places = _SHARE_FREED * max(-(-size // (_SHARE_FREED - 1)), _BLOCK)
        columns = jnp.full((objectives, places), np.inf, float)
        return cls(columns, jnp.zeros((places, len(genes)), genes.dtype))

    @property
    def costs(self) -> Any:
        """(places, M)."""
        return self.cost_columns.T

    @property
    def is_held(self) -> Any:
        """(places,) which places hold a point."""
        return self.cost_columns[0] < np.inf

    def covers(self, costs: Array) -> Array:
        """(n,) for which of (n, M) costs it holds a point that is nowhere worse."""
        return jnp.any(covers(self.costs, costs), axis=0)

    def offered(self, genes: Any, costs: Any) -> tuple["Archive", Any]:
        """The archive after these points, and (n,) which have entered. Infinite costs never do."""
        if isinstance(costs, np.ndarray):
            return self._offered_on_host(genes, costs)
        if len(costs) <= _BLOCK:
            return self._offered_block(genes, costs)
        blocks = -(-len(costs) // _BLOCK)
        size = -(-len(costs) // blocks)

        def offer(archive: Archive, start: Array) -> tuple[Archive, Array]:
            rows = start + indices(size)
            own = costs.at[rows].get(mode="fill", fill_value=np.inf)
            return archive._offered_block(genes.at[rows].get(mode="clip"), own)

        archive, entered = lax.scan(offer, self, indices(blocks) * size)
        return archive, entered.reshape(-1)[: len(costs)]

    def _offered_block(self, genes: Array, costs: Array) -> tuple["Archive", Array]:
        within, rows = covers(costs, costs), indices(len(costs))
        is_beaten = jnp.any(within & (~within.T | (rows[:, None] < rows[None])), axis=0)
        enters = (costs[:, 0] < np.inf) & ~is_beaten & ~self.covers(costs)
        leaves = jnp.any(covers(select(enters, costs, np.inf), self.costs), axis=0)
        columns = jnp.where(leaves[None], np.inf, self.cost_columns)
        is_full = count_true(columns[0] == np.inf) < count_true(enters)
        columns = if_seldom(is_full, _thinned, columns)
        places = nth_one(pack(columns[0] == np.inf), running_count(enters) - 1)
        places = jnp.where(enters, places, len(self.genes))
        columns = columns.at[:, places].set(costs.T, mode="drop")
        return Archive(columns, self.genes.at[places].set(genes, mode="drop")), enters

    def _offered_on_host(self, genes: np.ndarray, costs: np.ndarray) -> tuple["Archive", Any]:
        """One by one, so that it does not matter how the values have come in."""
        after, entered = self, np.zeros(len(costs), bool)
        for row in np.flatnonzero(costs[:, 0] < np.inf).tolist():
            own = costs[row, :, None]
            if (after.cost_columns <= own).all(axis=0).any():
                continue
            after = Archive(*map(np.array, self)) if after is self else after
            after.cost_columns[:, (own <= after.cost_columns).all(axis=0)] = np.inf
            if after.is_held.all():
                after = after._replace(cost_columns=_thinned(after.cost_columns))
            place = after.is_held.argmin()
            after.cost_columns[:, place], after.genes[place], entered[row] = (
                costs[row],
                genes[row],
                True,
            )
        return after, entered


def _thinned(columns: Any) -> Any:
    places = columns.shape[1]
    is_kept = on_coarser_grid(columns.T, places - places // _SHARE_FREED)
    return (np if isinstance(columns, np.ndarray) else jnp).where(is_kept[None], columns, np.inf)
