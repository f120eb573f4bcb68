"""A decision tree for each variable, over the other variables, with normal kernels in its leaves.

Split s of a tree takes the points of one leaf that pass a test, and makes them leaf s. A test asks
whether a variable is above a threshold or, for a choice, whether it has a certain value.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import (
    argmax,
    argsort,
    count_true,
    divide,
    gather,
    get,
    indices,
    matmul,
    real,
    sort,
)
from jaxeda.kernels.lanes import only_if, repeat
from jaxeda.models.bit_counts import k2_score, log_factorials
from jaxeda.models.graph import (
    ancestors_of,
    best_move,
    extend_ancestors,
    reach_of,
    topological_order,
)

THRESHOLDS = 7  # for each variable, at equal steps through the points' order
_LEAST_MEMBERS = 2  # of a leaf, so that its kernels have a width
_SPLITS_FOR_A_WAIT = 4


class Trees(NamedTuple):
    """Slot 0 of the (d, leaves) arrays holds no split."""

    sizes: Array  # (d,), the leaves of each tree
    split_leaves: Array  # which leaf each split divides; -1 for one that is not made
    sources: Array  # the variable that it tests
    thresholds: Array
    leaf_of: Array  # (d, n), for each of the points
    ancestors: Array

    @property
    def edges(self) -> Array:
        """(d, d) whether the column's tree tests the row's variable."""
        tested = self.sources[None] == indices(len(self.sizes))[:, None, None]
        return jnp.any(tested & (self.split_leaves >= 0)[None], axis=2)


class _Growth(NamedTuple):
    trees: Trees
    gains: Array  # (d, leaves, tests)
    by_source: Array  # (d, d), the most that a tree gains by any test of a variable
    best: tuple[Array, Array, Array]  # the gain, the tree, and the place in its gains


def _passes(values: Array, thresholds: Array, is_choice: Array) -> Array:
    return jnp.where(is_choice, values == thresholds, values > thresholds)


def split_gains(tests: Array, values: Array, members: Array, is_choice: Array | None) -> Array:
    """(k,) what each of the (n, k) tests adds to the score of a leaf with these (n,) members.

    The leaf's `values` are made binary at their mean or, for a choice, by its commonest one.
    `is_choice` is None in a space that has no choices.
    """
    weights = real(members)
    count = jnp.sum(weights)
    high = values > divide(jnp.sum(weights * values), count)
    if is_choice is not None:
        equals = values[:, None] == values[None]
        commonest = argmax(weights * matmul(real(equals), weights))
        high = jnp.where(is_choice, get(equals, commonest), high)
    target = weights * real(high)
    passed, passed_ones = matmul(jnp.stack([weights, target]), tests)
    ones = jnp.sum(target)
    table = log_factorials(len(values))

    def evidence(count: Array, ones: Array) -> Array:
        return k2_score(table, (count - ones).astype(jnp.int32), ones.astype(jnp.int32))

    gains = evidence(passed, passed_ones) + evidence(count - passed, ones - passed_ones)
    large_enough = jnp.minimum(passed, count - passed) >= _LEAST_MEMBERS
    return jnp.where(large_enough, gains - evidence(count, ones), -jnp.inf)


def learn_trees(points: Array, is_choice: np.ndarray, penalty: Array, max_leaves: int) -> Trees:
    """Make the best split of all trees that closes no cycle, while it gains over `penalty` ln n."""
    count, dim = points.shape
    columns, choices = points.T, jnp.asarray(is_choice)
    places = np.arange(1, THRESHOLDS + 1, dtype=np.int32) * count // (THRESHOLDS + 1)
    thresholds = sort(columns)[:, places]
    tests = _passes(points[:, :, None], thresholds[None], choices[None, :, None]).reshape(count, -1)

    def gains_of(variable: Array, members: Array) -> Array:
        is_one = get(choices, variable) if is_choice.any() else None
        gains = split_gains(real(tests), get(columns, variable), members, is_one)
        # Rounding must not decide between equal gains, which devices would do differently.
        return jnp.round(1024 * (gains - penalty * float(np.log(count))))

    def best_by_source(gains: Array) -> Array:
        return jnp.max(jnp.max(gains, axis=0).reshape(dim, THRESHOLDS), axis=1)

    def with_best(trees: Trees, gains: Array, by_source: Array) -> _Growth:
        closed = reach_of(trees.ancestors) | (trees.sizes == max_leaves)[:, None]
        gain, variable, _ = best_move(jnp.where(closed, -jnp.inf, by_source))
        barred = jnp.repeat(get(closed, variable), THRESHOLDS)[None]
        place = argmax(jnp.where(barred, -jnp.inf, get(gains, variable)).reshape(-1))
        return _Growth(trees, gains, by_source, (gain, variable, place))

    def split(growth: _Growth, active: Array) -> _Growth:
        old, gains, by_source, (_, variable, place) = growth
        leaf, test = jnp.divmod(place, dim * THRESHOLDS)
        source, new_leaf = test // THRESHOLDS, get(old.sizes, variable)
        leaf_of = get(old.leaf_of, variable)
        leaf_of = jnp.where((leaf_of == leaf) & get(tests, test, axis=1), new_leaf, leaf_of)
        slot = jnp.where(active, variable, dim), new_leaf
        trees = Trees(
            sizes=old.sizes.at[slot[0]].add(1, mode="drop"),
            split_leaves=old.split_leaves.at[slot].set(leaf, mode="drop"),
            sources=old.sources.at[slot].set(source, mode="drop"),
            thresholds=old.thresholds.at[slot].set(get(thresholds.reshape(-1), test), mode="drop"),
            leaf_of=old.leaf_of.at[slot[0]].set(leaf_of, mode="drop"),
            ancestors=only_if(
                active, extend_ancestors(old.ancestors, source, variable), old.ancestors
            ),
        )
        halves = jnp.stack([leaf, new_leaf])
        renewed = jax.vmap(lambda half: gains_of(variable, leaf_of == half))(halves)
        gains = gains.at[slot[0], halves].set(renewed, mode="drop")
        by_source = by_source.at[variable].set(best_by_source(get(gains, variable)))
        return with_best(trees, gains, by_source)

    slots = dim, max_leaves
    stumps = Trees(
        sizes=jnp.ones(dim, jnp.int32),
        split_leaves=jnp.full(slots, -1, jnp.int32),
        sources=jnp.zeros(slots, jnp.int32),
        thresholds=jnp.zeros(slots, float),
        leaf_of=jnp.zeros((dim, count), jnp.int32),
        ancestors=ancestors_of(jnp.eye(dim, dtype=bool)),
    )
    at_roots = jax.vmap(lambda variable: gains_of(variable, jnp.ones(count, bool)))(indices(dim))
    gains = jnp.where(indices(max_leaves)[None, :, None] == 0, at_roots[:, None], -jnp.inf)
    start = with_best(stumps, gains, jax.vmap(best_by_source)(gains))
    return repeat(lambda growth: growth.best[0] > 0, split, start, _SPLITS_FOR_A_WAIT).trees


def sample_trees(
    key: Array, trees: Trees, points: Array, is_choice: np.ndarray, widening: Array, count: int
) -> Array:
    """(count, d) new points, from the trees that were learned on `points`.

    Each variable takes the value of a member of its leaf. Unless it is a choice, it adds normal
    noise of `widening * (max - min) / (members - 1)`.
    """
    member_key, noise_key = jax.random.split(key)
    dim, max_leaves = trees.sources.shape
    choices = jnp.asarray(is_choice)
    belongs = trees.leaf_of[:, None] == indices(max_leaves)[None, :, None]
    members = count_true(belongs, axis=2)
    highest = jnp.max(jnp.where(belongs, points.T[:, None], -jnp.inf), axis=2)
    lowest = jnp.min(jnp.where(belongs, points.T[:, None], jnp.inf), axis=2)
    has_width = (members > 1) & ~choices[:, None]
    widths = jnp.where(has_width, widening * divide(highest - lowest, real(members - 1)), 0)
    by_leaf = jnp.take_along_axis(points.T, argsort(trees.leaf_of), axis=1)
    firsts = jnp.cumsum(members, axis=1, dtype=jnp.int32) - members
    spins = draws.uniform(member_key, (dim, count))
    noise = draws.normal(noise_key, (dim, count))

    def draw(columns: Array, variable: Array) -> tuple[Array, None]:
        sources = get(trees.sources, variable)
        thresholds = get(trees.thresholds, variable)[:, None]
        passed = _passes(gather(columns, sources), thresholds, gather(choices, sources)[:, None])
        leaf = jnp.zeros(count, jnp.int32)
        for split in range(1, max_leaves):
            divided = leaf == get(trees.split_leaves, variable)[split]
            leaf = jnp.where(divided & passed[split], split, leaf)
        first, size, width = (gather(get(a, variable), leaf) for a in (firsts, members, widths))
        member = first + jnp.minimum(
            (get(spins, variable) * real(size)).astype(jnp.int32), size - 1
        )
        values = gather(get(by_leaf, variable), member) + width * get(noise, variable)
        return columns.at[variable].set(values), None

    return lax.scan(draw, jnp.zeros((dim, count), float), topological_order(trees.ancestors))[0].T
