"""The best orders of past cycles, and two ways to mix them that follow the learned structure."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeda.algorithms.guided_annealing.structure import ORDER, POSITION
from jaxeda.kernels import draws, keys
from jaxeda.kernels.arrays import count_true, first_true, gather, get, indices, select
from jaxeda.kernels.orders import cycles, inverse
from jaxeda.operators.order_variation import filled_in

_NEAR = 8  # in an order of n items, an item is near its place within one in so many of n


class Elite(NamedTuple):
    """The best first. An empty place has an infinite cost."""

    orders: Array
    costs: Array

    def offered(self, order: Array, cost: Array) -> "Elite":
        """With this order in its rank, unless a member has its cost."""
        ranks = indices(len(self.costs))
        own = jnp.where(jnp.any(self.costs == cost), len(ranks), count_true(self.costs < cost))
        others = Elite(*(gather(a, ranks - (ranks > own).astype(jnp.int32)) for a in self))
        return select(ranks == own, Elite(order[None], cost[None]), others)


def agreement(elite: Elite, order: Array, structure: Array) -> Array:
    """(n,) the share of the members that have the feature of each place of this order.

    These are the entries of the elite's edge or node histogram that the order uses.
    """
    dim, is_held = len(order), elite.costs < jnp.inf
    places = inverse(elite.orders)[:, order]
    gaps, offsets = jnp.abs(places - jnp.roll(places, -1, 1)), jnp.abs(places - indices(dim)[None])
    reach = jnp.where(structure == ORDER, dim // _NEAR, 0)
    agrees = jnp.where(structure < POSITION, (gaps == 1) | (gaps == dim - 1), offsets <= reach)
    members = jnp.maximum(count_true(is_held), 1).astype(jnp.float32)
    return count_true(agrees & is_held[:, None], axis=0).astype(jnp.float32) / members


def sampled(key: Array, elite: Elite, structure: Array, loss: Array, count: int) -> Array:
    """(count, n) copies of a random member, which keep an item as far as the others agree on it.

    They also lose this share of the agreed items. All lost items are shuffled among their places.
    """
    member_key, keep_key, order_key = keys.split(key, 3)
    order = get(elite.orders, draws.integers(member_key, (), count_true(elite.costs < jnp.inf)))
    shape, chances = (count, len(order)), agreement(elite, order, structure) * (1 - loss)
    is_kept = draws.uniform32(keep_key, shape) < chances[None]
    return filled_in(jnp.broadcast_to(order, shape), draws.permutations(order_key, shape), is_kept)


def donations(order: Array, donor: Array, structure: Array, turns: Array) -> tuple[Array, Array]:
    """(rows, n) the order with one linked group from the donor, and which rows have such a group.

    A group is a least set of items that the donor arranges otherwise among the same places or
    between the same ends, so it can be copied without touching any other. The turns 0 to 2n - 1
    find them all.
    """
    starts = (turns[:, None] // 2) % len(order)
    backwards = turns[:, None] % 2 == 1
    stretches = _stretches(order, donor, starts, backwards)
    in_cycle = cycles(order[None], donor[None]) == starts
    trials = jnp.where(
        structure == POSITION, jnp.where(in_cycle & ~backwards, donor[None], order[None]), stretches
    )
    return trials, jnp.any(trials != order[None], axis=1) & (turns < 2 * len(order))


def _stretches(order: Array, donor: Array, starts: Array, backwards: Array) -> Array:
    """The order with the donor's shortest other way from each start, through the same items."""
    dim, steps = len(order), indices(len(order))[None]
    in_donor = gather(gather(inverse(donor), order), (starts + steps) % dim)
    origins, way = in_donor[:, :1], jnp.where(backwards, -1, jnp.int32(1))
    reached = (in_donor - origins) * way % dim
    is_closed = (reached == steps) & (lax.cummax(reached, axis=1) == steps) & (steps > 0)
    length = first_true(is_closed)[:, None]
    along = (steps - starts) % dim
    copied = gather(donor, (origins + way * along) % dim)
    return jnp.where((along < length) & (length < dim - 1), copied, order[None])
