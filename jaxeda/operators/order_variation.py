"""The usual crossovers and mutations of (n, d) permutations."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels import draws, keys
from jaxeda.kernels.arrays import argmax, argmin, count_true, gather, indices, select, stored
from jaxeda.kernels.orders import (
    at_places,
    by_item,
    cycles,
    places_like,
    reversed_between,
    shifted,
    swapped,
)

CROSSOVERS = ("uniform", "single_point", "order", "pmx", "cycle", "edge")
MUTATIONS = ("inversion", "swap", "insertion")


def two_places(key: Array, count: int, dim: int) -> tuple[Array, Array]:
    """Two (count, 1) places, which differ if there are two."""
    first_key, second_key = keys.split(key)
    first = draws.integers(first_key, (count, 1), dim)
    return first, (first + 1 + draws.integers(second_key, (count, 1), dim - 1)) % dim


def filled_in(own: Array, mate: Array, is_kept: Array) -> Array:
    """`own` at the kept places. The other items fill the other places in the order of `mate`."""
    is_free = ~at_places(by_item(own, is_kept), mate)
    turns = jnp.where(is_free, jnp.cumsum(is_free, 1, jnp.int32) - 1, own.shape[1])
    queue = by_item(turns, mate)
    waiting = jnp.maximum(jnp.cumsum(~is_kept, 1, jnp.int32) - 1, 0)
    return jnp.where(is_kept, own, at_places(queue, waiting))


def order_crossover(own: Array, mate: Array, low: Array, high: Array) -> Array:
    """OX (Davis 1985) keeps a stretch, and reads and fills from its end, around the ring."""
    places, dim = places_like(own), own.shape[1]
    turned = (at_places(parent, (places + high + 1) % dim) for parent in (own, mate))
    child = filled_in(*turned, is_kept=places >= dim - (high + 1 - low))  # type: ignore[misc]
    return at_places(child, (places - high - 1) % dim)


def partially_mapped(own: Array, mate: Array, is_kept: Array) -> Array:
    """PMX (Goldberg and Lingle 1985). An item of `mate` that is taken gives way to its partner."""
    partners = by_item(own, jnp.where(is_kept, mate, own))
    doublings = own.shape[1].bit_length()
    partners = lax.fori_loop(0, doublings, lambda _, now: at_places(now, now), partners)
    return jnp.where(is_kept, own, at_places(partners, mate))


def cycle_crossover(own: Array, mate: Array) -> Array:
    """CX (Oliver, Smith and Holland 1987) takes the cycles from the parents in turn."""
    firsts = cycles(own, mate)
    numbers = jnp.cumsum((firsts == places_like(own)) & (own != mate), 1, jnp.int32)
    return jnp.where(at_places(numbers, firsts) % 2 == 1, own, mate)


def edge_recombination(own: Array, mate: Array, luck: Array) -> Array:
    """ERX (Whitley, Starkweather and Fuquay 1989). `luck`, in (0, 1), breaks ties among items.

    From each item it goes to that neighbour in a parent which has the fewest unused neighbours.
    """
    sides = [by_item(p, jnp.roll(p, step, axis=1)) for p in (own, mate) for step in (1, -1)]
    are_new = [sides[0] == sides[0]] * 2 + [(s != sides[0]) & (s != sides[1]) for s in sides[2:]]

    def tour(first: Array, neighbours: Array, counts: Array, luck: Array) -> Array:
        def step(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
            item, is_left = carry
            is_left = is_left.at[item].set(False)
            options = neighbours[item]
            degrees = count_true(is_left[neighbours[options]] & counts[options], axis=1)
            scores = jnp.where(is_left[options], degrees.astype(luck.dtype) + luck[options], 9)
            anywhere = argmax(jnp.where(is_left, luck, 0))
            return (jnp.where(scores.min() < 9, options[argmin(scores)], anywhere), is_left), item

        return lax.scan(step, (first, jnp.ones(len(luck), bool)), length=len(luck))[1]

    return jax.vmap(tour)(own[:, 0], jnp.stack(sides, -1), jnp.stack(are_new, -1), luck)


def cross_orders(key: Array, members: Array, parents: Array, rate: Array, kind: str) -> Array:
    """The (2n, d) children of the members that (n, 2) `parents` pair. `kind` is of `CROSSOVERS`.

    With probability `rate` a pair gives two children by the same cuts, and otherwise two copies.
    """
    pair_key, cut_key = keys.split(key)
    pairs, dim = len(parents), members.shape[1]
    own, mate = stored([gather(members, rows.reshape(-1)) for rows in (parents, parents[:, ::-1])])
    cuts = [jnp.repeat(cut, 2, axis=0) for cut in two_places(cut_key, pairs, dim)]
    low, high, places = jnp.minimum(*cuts), jnp.maximum(*cuts), places_like(own)
    luck = jnp.repeat(draws.uniform32(cut_key, (pairs, dim)), 2, axis=0)
    children = {
        "uniform": lambda: filled_in(own, mate, luck < 0.5),
        "single_point": lambda: filled_in(own, mate, places <= cuts[0]),
        "order": lambda: order_crossover(own, mate, low, high),
        "pmx": lambda: partially_mapped(own, mate, (places >= low) & (places <= high)),
        "cycle": lambda: cycle_crossover(own, mate),
        "edge": lambda: edge_recombination(own, mate, luck),
    }[kind]()
    return select(jnp.repeat(draws.bernoulli(pair_key, rate, (pairs,)), 2), children, own)


def mutate_orders(key: Array, orders: Array, rate: Array | float, kind: str | None) -> Array:
    """Each order gets one move with probability `rate`: one of `MUTATIONS`, or with None any."""
    place_key, kind_key, rate_key = keys.split(key, 3)
    count, dim = orders.shape
    first, second = two_places(place_key, count, dim)
    sources = [move(dim, first, second) for move in (reversed_between, swapped, shifted)]
    if kind is None:
        chosen = draws.integers(kind_key, (count, 1), len(MUTATIONS))
        source = lax.select_n(jnp.broadcast_to(chosen, orders.shape), *sources)
    else:
        source = sources[MUTATIONS.index(kind)]
    mutates = draws.bernoulli(rate_key, rate, (count, 1))
    return at_places(orders, jnp.where(mutates, source, indices(dim)[None]))
