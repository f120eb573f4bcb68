"""The parameter-less population pyramid."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.p3.level_clusters import learn_clusters
from jaxeda.kernels import draws
from jaxeda.kernels.arrays import argmin, count_true, get, indices, put, select
from jaxeda.kernels.lanes import if_due, if_needed, only_if, put_if
from jaxeda.kernels.packing import pack, union, unpack, word_count
from jaxeda.models.pyramid import Pyramid, dissenters, donation, empty_pyramid, store
from jaxeda.protocol.batch import Batch, batch_of, unevaluated
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import start_points
from jaxeda.protocol.settings import size
from jaxeda.protocol.traits import Traits
from jaxeda.spaces.bits import Bits

# The stages before mixing. From 0 on, a stage is the level.
_START = -2
_CLIMB = -1


class Climb(NamedTuple):
    tested: Array  # (n,) the bits that have been flipped since the last gain
    order: Array  # (n,) a sweep takes the bits by ascending value of this
    reached: Array  # the value of the last bit that it took


class Levels(NamedTuple):
    pyramid: Pyramid
    subsets: Array  # (levels, 2n - 1, words), each level's clusters in their order
    counts: Array  # (levels,) how many it has
    merges: Array  # the tree of the lowest level


class P3State(NamedTuple):
    space: Bits
    generation: Array
    bits: Array
    cost: Array
    entry_cost: Array  # with which the string came to its level
    stage: Array
    climb: Climb
    cluster: Array  # the next one of the level
    flips: Array  # (n,) where the trial differs from the string
    levels: Levels


class P3Diagnostics(NamedTuple):
    population_size: Array  # of the whole pyramid
    levels: Array
    merges: Array


@algorithm
class P3:
    """The parameter-less population pyramid (Goldman and Punch 2014).

    A random string climbs to a local optimum and joins the lowest level. It then mixes with each
    level in turn, cluster by cluster, and joins the level above whenever that improved it. As
    published, it evaluates one string at a time.

    Attributes:
        population_size: The places on a level. A full level overwrites its oldest member.
        max_levels: No string rises above these. The paper's pyramid has neither limit.

    >>> import jaxeda, jaxeda_problems
    >>> jaxeda.run(P3(), jaxeda_problems.hiff(32), target=192, max_evaluations=5000).fun
    192.0
    """

    population_size: int = size(1024)
    max_levels: int = size(32)

    traits = Traits(
        spaces=(Bits,), x0_rows=1, compares_rounds=True, takes_migrants=True, uneven=True
    )

    def init(self, key: Array, space: Bits, x0: Array | None = None) -> P3State:
        length = space.dim
        nothing = jnp.zeros(length, bool)
        levels = Levels(
            pyramid=empty_pyramid(length, self.max_levels, self.population_size),
            subsets=jnp.zeros((self.max_levels, 2 * length - 1, word_count(length)), jnp.uint32),
            counts=jnp.zeros(self.max_levels, jnp.int32),
            merges=jnp.zeros((length - 1, 2), jnp.int32),
        )
        return P3State(
            space=space,
            generation=jnp.int32(0),
            bits=unpack(start_points(key, space, 1, x0)[0], length) == 1,
            cost=unevaluated(),
            entry_cost=unevaluated(),
            stage=jnp.int32(_START),
            climb=Climb(nothing, jnp.zeros(length, jnp.float32), jnp.float32(1)),
            cluster=jnp.int32(0),
            flips=nothing,
            levels=levels,
        )

    def ask(self, state: P3State) -> Batch:
        is_new = (state.stage == _START) | jnp.any(state.flips)
        return batch_of(state.space, pack(state.bits ^ state.flips)[None], is_new[None])

    def tell(self, key: Array, state: P3State, costs: Array) -> tuple[P3State, P3Diagnostics]:
        store_key, start_key, trial_key = jax.random.split(key, 3)
        state = _judged(state, costs[0])
        finished = _has_finished_stage(state)
        rises = finished & ((state.stage == _CLIMB) | (state.cost < state.entry_cost))
        levels = if_needed(
            rises & (state.stage != _START),
            lambda levels, active: _joined(store_key, levels, state.bits, state.stage + 1, active),
            state.levels,
        )
        state = state._replace(levels=levels)
        state = only_if(finished, _next_stage(start_key, state), state)
        state = if_due(state.stage == _CLIMB, lambda s: _next_flip(trial_key, s), state)
        state = if_due(state.stage >= 0, lambda s: _next_donation(trial_key, s), state)
        sizes = state.levels.pyramid.sizes
        stored = jnp.sum(sizes, dtype=jnp.int32)
        return state, P3Diagnostics(stored, count_true(sizes > 0), state.levels.merges)

    def immigrate(self, key: Array, state: P3State, points: Array, costs: Array) -> P3State:
        """The string joins the lowest level as a donor."""
        pyramid, _ = store(state.levels.pyramid, points[0] == 1, jnp.int32(0), jnp.bool_(True))
        return state._replace(levels=state.levels._replace(pyramid=pyramid))


def _judged(state: P3State, cost: Array) -> P3State:
    """A climb keeps only gains, and mixing keeps ties too."""
    gained = cost < state.cost
    kept = gained | ((cost == state.cost) & (state.stage >= 0))
    tested = state.flips | (state.climb.tested & ~gained)
    return state._replace(
        bits=state.bits ^ (state.flips & kept),
        cost=jnp.minimum(cost, state.cost),
        climb=state.climb._replace(tested=tested),
        flips=jnp.zeros_like(state.flips),
    )


def _has_finished_stage(state: P3State) -> Array:
    mixed = state.cluster >= get(state.levels.counts, jnp.maximum(state.stage, 0))
    climbed = jnp.all(state.climb.tested)
    return (state.stage == _START) | jnp.where(state.stage == _CLIMB, climbed, mixed)


def _joined(key: Array, levels: Levels, bits: Array, level: Array, active: Array) -> Levels:
    """Store a string unless it is known, and learn the clusters of its level anew."""
    pyramid, added = store(levels.pyramid, bits, level, active)

    def learn(levels: Levels, active: Array) -> Levels:
        place = jnp.clip(level, 0, pyramid.levels - 1)
        found = learn_clusters(key, get(pyramid.columns, place), get(pyramid.sizes, place))
        return levels._replace(
            subsets=put_if(active, levels.subsets, (place,), found.subsets),
            counts=select(active, put(levels.counts, place, found.used), levels.counts),
            merges=select(active & (level == 0), found.merges, levels.merges),
        )

    return if_needed(added, learn, levels._replace(pyramid=pyramid))


def _next_stage(key: Array, state: P3State) -> P3State:
    """The climb, the next level, or from the top a new string."""
    stage = state.stage + 1
    anew = (stage >= 0) & ~state.levels.pyramid.has_level(stage)
    unswept = jnp.zeros_like(state.bits)
    return state._replace(
        bits=jnp.where(anew, draws.words(key, state.bits.shape) & 1 == 1, state.bits),
        cost=jnp.where(anew, jnp.inf, state.cost),
        entry_cost=state.cost,
        stage=jnp.where(anew, _START, stage),
        climb=state.climb._replace(tested=unswept, reached=jnp.float32(1)),
        cluster=jnp.int32(0),
    )


def _next_flip(key: Array, state: P3State) -> P3State:
    """The sweep's next untested bit. If it has none, a sweep in a fresh order begins."""
    climb = state.climb
    ahead = ~climb.tested & (climb.order > climb.reached)
    goes_on = jnp.any(ahead)
    order = jnp.where(goes_on, climb.order, draws.uniform32(key, ahead.shape))
    bit = argmin(jnp.where(jnp.where(goes_on, ahead, ~climb.tested), order, 1))
    climb = climb._replace(order=order, reached=get(order, bit))
    return state._replace(climb=climb, flips=indices(len(order)) == bit)


def _next_donation(key: Array, state: P3State) -> P3State:
    """The next cluster's bits, from a random one of the members that differ there."""
    level = jnp.maximum(state.stage, 0)
    cluster = unpack(state.levels.subsets[level, state.cluster], len(state.bits)) == 1
    cluster &= state.cluster < get(state.levels.counts, level)
    differing = dissenters(state.levels.pyramid, level, state.bits)
    offered = donation(draws.words(key, ()), differing, union(differing.T, cluster))
    return state._replace(cluster=state.cluster + 1, flips=cluster & offered)
