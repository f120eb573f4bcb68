"""Gene-pool optimal mixing for a block of individuals, one evaluation for each at a time."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import argmin, first_true, gather, indices, select
from jaxeda.kernels.packing import blend

# Donations that change nothing are not evaluated; this many subsets are tried in one round.
LOOKAHEAD = 6


class Elitist(NamedTuple):
    """The best solution so far."""

    genes: Array
    cost: Array


def best_of(elitist: Elitist, genes: Array, costs: Array) -> Elitist:
    """The elitist, unless one of these strings is better."""
    best = argmin(costs)
    return select(costs[best] < elitist.cost, Elitist(genes[best], costs[best]), elitist)


class Mixers(NamedTuple):
    """A block of individuals. With m subsets, steps 0 to m - 1 take genes from random donors,
    steps m to 2m - 1 (forced improvement) take them from the elitist, and 2m is the end."""

    genes: Array  # (block, words)
    costs: Array
    order: Array  # (block, m), each one's order of the subsets
    step: Array
    needs_force: Array  # whether it has kept no change so far
    stalled: Array  # whether it has gone too many generations without a gain
    trials: Array  # (block, words), the points to evaluate
    trying: Array  # which of them count


def start_mixing(
    key: Array, genes: Array, costs: Array, present: Array, stalled: Array, subsets: int
) -> Mixers:
    """Mixers for the `present` rows, with nothing to evaluate yet."""
    return Mixers(
        genes=genes,
        costs=costs,
        order=draws.permutations(key, (len(genes), subsets)),
        step=jnp.where(present, 0, 2 * subsets).astype(jnp.int32),
        needs_force=present,
        stalled=stalled & present,
        trials=genes,
        trying=jnp.zeros_like(present),
    )


def all_done(mixers: Mixers) -> Array:
    """Whether every individual has finished."""
    return jnp.all(mixers.step >= 2 * mixers.order.shape[1])


def judge(mixers: Mixers, costs: Array, elitist: Elitist) -> Mixers:
    """Keep the trials that are no worse; the elitist and forced steps need a strict gain."""
    subsets = mixers.order.shape[1]
    forced = mixers.step > subsets  # the step has already moved past its trial
    strict = forced | jnp.all(mixers.genes == elitist.genes[None], axis=1)
    kept = mixers.trying & jnp.where(strict, costs < mixers.costs, costs <= mixers.costs)
    return settled(mixers, costs, kept, (elitist.genes[None], elitist.cost))


def settled(mixers: Mixers, costs: Array, kept: Array, fallback: tuple[Array, Array]) -> Mixers:
    """Once the `kept` trials are kept. One that force has not improved gets the `fallback`."""
    subsets = mixers.order.shape[1]
    forced = mixers.step > subsets
    needs_force = mixers.needs_force & ~kept
    ends = jnp.where(forced, kept, (mixers.step == subsets) & ~needs_force & ~mixers.stalled)
    gives_up = (mixers.step == 2 * subsets) & (mixers.needs_force | mixers.stalled) & ~kept
    genes, costs = select(kept, (mixers.trials, costs), (mixers.genes, mixers.costs))
    genes, costs = select(gives_up, fallback, (genes, costs))
    is_over = ends | gives_up
    return mixers._replace(
        genes=genes,
        costs=costs,
        step=jnp.where(ends, 2 * subsets, mixers.step),
        needs_force=needs_force & ~is_over,
        stalled=mixers.stalled & ~is_over,
    )


def propose(
    key: Array,
    mixers: Mixers,
    subsets: Array,
    members: Array,
    rows: Array,
    span: tuple[Array, Array],
    elitist: Elitist,
) -> Mixers:
    """Move each individual on to its next donation that changes something.

    The donors are `members[first : first + size]` for `span = (first, size)`, and the
    individuals are numbers `rows` among them.
    """
    first, size = span
    masks = gather(subsets, next_subsets(mixers))
    others = (rows[:, None] + 1 + draws.integers(key, masks.shape[:2], size - 1)) % size
    forced = mixers.step >= mixers.order.shape[1]
    donors = select(forced, elitist.genes[None, None], gather(members, first + others))
    return donated(mixers, masks, donors)


def _next_steps(mixers: Mixers) -> Array:
    return mixers.step[:, None] + indices(LOOKAHEAD)[None]


def next_subsets(mixers: Mixers) -> Array:
    """(block, LOOKAHEAD) the numbers of those that each individual comes to next."""
    return jnp.take_along_axis(mixers.order, _next_steps(mixers) % mixers.order.shape[1], axis=1)


def donated(mixers: Mixers, masks: Array, donors: Array) -> Mixers:
    """Each tries the first of (block, LOOKAHEAD, words) donations that changes something."""
    block, count = mixers.order.shape
    limit = jnp.where(mixers.step >= count, 2 * count, count).astype(jnp.int32)
    differences = (donors ^ mixers.genes[:, None]) & masks
    changes = jnp.any(differences != 0, axis=2) & (_next_steps(mixers) < limit[:, None])
    skipped = first_true(changes)
    chosen = indices(block), skipped
    return mixers._replace(
        step=jnp.minimum(mixers.step + skipped + 1, limit),
        trials=blend(masks[chosen], donors[chosen], mixers.genes),
        trying=jnp.any(changes, axis=1),
    )
