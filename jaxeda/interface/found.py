"""What `search` gives, in the user's terms."""

from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.engine.pure import PureJob, SearchState
from jaxeda.engine.traces.trace import Trace
from jaxeda.kernels.arrays import count_true
from jaxeda.kernels.thinning import far_apart
from jaxeda.protocol.batch import batch_of
from jaxeda.spaces.space import Search, Space


class Found(NamedTuple):
    """What `search` gives. It is a pytree of arrays, so it passes through `vmap` and `scan`."""

    x: Any
    fun: Array
    violation: Array
    evaluations: Array
    generations: Array
    state: SearchState
    trace: Trace | None

    @property
    def feasible(self) -> Array:
        """Whether `x` meets all constraints."""
        return self.violation == 0


class PaddedFront(NamedTuple):
    """The first `size` rows are a front, best in the first objective first."""

    x: Any
    values: Array
    size: Array


class FoundFront(NamedTuple):
    """`Found` for several objectives."""

    front: PaddedFront
    violation: Array
    evaluations: Array
    generations: Array
    state: SearchState
    trace: Trace | None

    @property
    def feasible(self) -> Array:
        """Whether any point has met all constraints."""
        return self.violation == 0

    @property
    def x(self) -> NoReturn:
        raise ValueError("of several objectives no point is the best. Choose from found.front")

    @property
    def fun(self) -> Any:
        return self.x


def point_of(given: Search, domain: Space, genes: Array, is_valid: Array) -> Any:
    """The point as the objective takes it. Numbers that are not valid are NaN."""
    row = batch_of(given.space, genes[None]).points[0]
    row = row if given.coding is None else given.coding.numbers(row)
    return domain.traced_point(row if domain.integer_rows else jnp.where(is_valid, row, jnp.nan))


def front_of(
    job: PureJob, state: SearchState, given: Search, domain: Space, is_valid: Array
) -> PaddedFront:
    """The evenly spread part of a run's archive."""
    archive = state.run.record.archive
    is_kept = far_apart(archive.costs, job.front_size) & is_valid
    places = jnp.lexsort(jnp.where(is_kept[None], archive.cost_columns, jnp.inf)[::-1])[
        : job.front_size
    ]
    x = jax.vmap(lambda *own: point_of(given, domain, *own))(archive.genes[places], is_kept[places])
    values = jnp.where(is_kept[places, None], job.goal.sign[None] * archive.costs[places], jnp.nan)
    return PaddedFront(x, values, count_true(is_kept))
