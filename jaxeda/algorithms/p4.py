"""The parameter-less population pyramid for permutations."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import entr

from jaxeda.kernels import draws, keys
from jaxeda.kernels.arrays import argsort, count_true, divide, first_true, get, indices, put, select
from jaxeda.kernels.lanes import count_up, if_due, if_needed, only_if, put_if
from jaxeda.kernels.orders import inverse
from jaxeda.kernels.packing import unpack, word_count
from jaxeda.models.linkage_tree import build_tree
from jaxeda.protocol.batch import Batch, batch_of, unevaluated
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import start_points
from jaxeda.protocol.settings import Rate, rate, size
from jaxeda.protocol.traits import Traits
from jaxeda.spaces.permutation import Permutation

_NEW = -1  # the level of a point that has no cost yet
_DONORS = 16  # that are drawn for a subset, of which the first that differs gives its keys


class Levels(NamedTuple):
    members: Array  # (levels, places, n) random keys
    joined: Array  # (levels,) how many have joined each
    subsets: Array  # (levels, 2n - 1, words) the nodes of each level's tree
    merges: Array  # the tree of the lowest level

    @property
    def sizes(self) -> Array:
        """(levels,) the members of each."""
        return jnp.minimum(self.joined, self.members.shape[1])


class P4State(NamedTuple):
    space: Permutation
    generation: Array
    point: Array  # (n,) a key for each item. Its order lists the items by rising key.
    cost: Array
    entry_cost: Array  # with which the point came to its level
    level: Array
    queue: Array  # (2n - 2,) the subsets of the level in their turns
    turn: Array
    trial: Array
    levels: Levels


class P4Diagnostics(NamedTuple):
    population_size: Array  # of the whole pyramid
    levels: Array
    merges: Array


@algorithm
class P4:
    """P3 for permutations (Woźniak, Przewoźniczek and Komarnicki 2020), on random keys.

    A random point joins the lowest level, and mixes with each level in turn: for every subset of
    that level's linkage tree, it tries a donor's keys, and keeps them unless that is worse. After
    a gain it joins the level above, with fresh keys. As published, it evaluates one order at a
    time. The optional first climb is left out.

    Attributes:
        population_size: The places on a level. A full level overwrites its oldest member.
        max_levels: No point rises above these. The paper's pyramid has neither limit.
        rescaling_rate: The chance that donated keys are squeezed into a random n-th of their range.

    >>> import jaxeda, jaxeda_problems
    >>> jaxeda.run(P4(), jaxeda_problems.taillard(20, 5), max_evaluations=10_000).fun < 1310
    True
    """

    population_size: int = size(512)
    max_levels: int = size(24)
    rescaling_rate: Rate = rate(0.1, high=1)

    traits = Traits(
        spaces=(Permutation,), x0_rows=1, compares_rounds=True, takes_migrants=True, uneven=True
    )

    def init(self, key: Array, space: Permutation, x0: Array | None = None) -> P4State:
        order_key, code_key = keys.split(key)
        dim, zero = space.dim, jnp.int32(0)
        point = encoded(code_key, start_points(order_key, space, 1, x0)[0])
        levels = Levels(
            members=jnp.zeros((self.max_levels, self.population_size, dim), jnp.float32),
            joined=jnp.zeros(self.max_levels, jnp.int32),
            subsets=jnp.zeros((self.max_levels, 2 * dim - 1, word_count(dim)), jnp.uint32),
            merges=jnp.zeros((dim - 1, 2), jnp.int32),
        )
        queue, cost = indices(max(2 * dim - 2, 1)), unevaluated()
        return P4State(space, zero, point, cost, cost, jnp.int32(_NEW), queue, zero, point, levels)

    def ask(self, state: P4State) -> Batch:
        order = argsort(state.trial)
        is_new = (state.level == _NEW) | jnp.any(order != argsort(state.point))
        return batch_of(state.space, order[None], is_new[None])

    def tell(self, key: Array, state: P4State, costs: Array) -> tuple[P4State, P4Diagnostics]:
        join_key, stage_key, trial_key = keys.split(key, 3)
        is_kept = (costs[0] <= state.cost) | ~self.ask(state).valid[0]
        state = state._replace(
            point=jnp.where(is_kept, state.trial, state.point),
            cost=jnp.minimum(costs[0], state.cost),
        )
        finished = (state.level == _NEW) | (state.turn >= len(state.queue))
        rises = finished & ((state.level == _NEW) | (state.cost < state.entry_cost))

        def join(levels: Levels, active: Array) -> Levels:
            return _joined(join_key, levels, argsort(state.point), state.level + 1, active)

        has_room = state.level + 1 < self.max_levels
        levels = if_needed(rises & has_room, join, state.levels)
        state = state._replace(levels=None)  # type: ignore[arg-type]
        state = if_due(finished, lambda old: _at_next_level(stage_key, old, levels), state)
        donated = _donated(trial_key, state, levels, self.rescaling_rate)
        trial = jnp.where(state.level == _NEW, state.point, donated)
        stored, height = jnp.sum(levels.sizes, dtype=jnp.int32), count_true(levels.joined > 0)
        state = state._replace(trial=trial, turn=state.turn + 1, levels=levels)
        return state, P4Diagnostics(stored, height, levels.merges)

    def immigrate(self, key: Array, state: P4State, points: Array, costs: Array) -> P4State:
        """The order joins the lowest level as a donor."""
        point = encoded(key, state.space.encode(points)[0])
        levels = _stored(state.levels, point, jnp.int32(0), jnp.bool_(True))
        return state._replace(levels=levels)


def encoded(key: Array, order: Array) -> Array:
    """(n,) fresh uniform keys for an order. No two are equal, so that they give the order back."""
    dim, steps = len(order), 2**24
    cells = jnp.sort(draws.integers(key, (dim,), steps - dim)) + indices(dim)
    return cells[inverse(order)].astype(jnp.float32) / steps


def dependencies(members: Array, count: Array) -> Array:
    """(n, n) δ of the first `count` members (Bosman, Luong and Thierens 2016).

    Two items depend on each other as far as they keep their order, and their keys lie close.
    """

    def add(index: Array, sums: Array, active: Array) -> Array:
        point = get(members, index)
        gaps = point[None] - point[:, None]
        return only_if(active, sums + jnp.stack([jnp.sign(gaps), gaps**2]), sums)

    sums = count_up(count, add, jnp.zeros((2, *members.shape[1:] * 2), jnp.float32))
    lead, distance = sums / jnp.maximum(count, 1).astype(jnp.float32)
    entropy = (entr((1 + lead) / 2) + entr((1 - lead) / 2)) / jnp.log(jnp.float32(2))
    return jnp.where(lead == 0, 0, 1 - entropy) * (1 - distance)  # so that ties are exact


def rescaled(point: Array, subset: Array, part: Array) -> Array:
    """The keys of a subset, mapped onto one of n equal parts of the unit interval."""
    low = jnp.min(point, where=subset, initial=1)
    high = jnp.max(point, where=subset, initial=0)
    return (part.astype(point.dtype) + divide(point - low, high - low)) / len(point)


def _stored(levels: Levels, point: Array, level: Array, active: Array) -> Levels:
    count = get(levels.joined, level)
    return levels._replace(
        members=put_if(active, levels.members, (level, count % levels.members.shape[1]), point),
        joined=select(active, put(levels.joined, level, count + 1), levels.joined),
    )


def _joined(key: Array, levels: Levels, order: Array, level: Array, active: Array) -> Levels:
    """With the order on this level, whose tree is built anew."""
    code_key, tree_key = keys.split(key)
    level = jnp.minimum(level, len(levels.joined) - 1)
    levels = _stored(levels, encoded(code_key, order), level, active)
    tree = build_tree(tree_key, dependencies(get(levels.members, level), get(levels.sizes, level)))
    return levels._replace(
        subsets=put_if(active, levels.subsets, (level,), tree.subsets),
        merges=select(active & (level == 0), tree.merges, levels.merges),
    )


def _at_next_level(key: Array, state: P4State, levels: Levels) -> P4State:
    """From the top, a new point begins."""
    point_key, queue_key = keys.split(key)
    level = state.level + 1
    anew = levels.joined.at[level].get(mode="fill", fill_value=0) == 0
    return state._replace(
        point=jnp.where(anew, draws.uniform32(point_key, state.point.shape), state.point),
        cost=jnp.where(anew, jnp.inf, state.cost),
        entry_cost=state.cost,
        level=jnp.where(anew, _NEW, level),
        queue=draws.permutations(queue_key, state.queue.shape),
        turn=jnp.int32(0),
    )


def _donated(key: Array, state: P4State, levels: Levels, rescaling_rate: Array) -> Array:
    """The point with the next subset's keys of a random donor that differs there."""
    donor_key, rescale_key, part_key = keys.split(key, 3)
    level, dim = jnp.maximum(state.level, 0), len(state.point)
    subset = unpack(levels.subsets[level, get(state.queue, state.turn)], dim) == 1
    donors = levels.members[level, draws.integers(donor_key, (_DONORS,), get(levels.sizes, level))]
    differs = jnp.any((donors != state.point[None]) & subset[None], axis=1)
    donor = get(donors, first_true(differs))
    squeezed = rescaled(donor, subset, draws.integers(part_key, (), dim))
    donor = jnp.where(draws.bernoulli(rescale_key, rescaling_rate), squeezed, donor)
    return jnp.where(subset & jnp.any(differs), donor, state.point)
