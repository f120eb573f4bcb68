"""New points from small neighbourhoods on the front, by one of several operators each."""

import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels import draws, keys
from jaxeda.kernels.archive import Archive
from jaxeda.kernels.arrays import gather, indices, matmul, stored
from jaxeda.operators.directions import Extent, nearest_to, random_weights
from jaxeda.operators.real_variation import polynomial_mutation, simulated_binary
from jaxeda.spaces.box import Box, box_between
from jaxeda.spaces.kinds import replaced_at, rounded

OPERATORS = ("line", "difference", "crossover", "one variable", "learned step", "local Gaussian")
LEAST_CHANCES = (0.04, 0.04, 0.04, 0.15, 0.04, 0.04)

_NEIGHBOURS = 5
_LEAP_SHARE = 0.35
_OVERREACH = 0.15  # of the aims beyond the front, so that its rims get work


def neighbourhoods(key: Array, space: Box, archive: Archive, extent: Extent, count: int) -> Array:
    """(5, count, d) members for random aims, and for aims near those, at all scales of nearness."""
    aim_key, reach_key, near_key, lost_key = keys.split(key, 4)
    objectives = len(extent.ideal)
    centred = random_weights(aim_key, count, objectives) - 1 / objectives
    aims = (1 + _OVERREACH * (objectives if objectives > 2 else 1)) * centred
    reach = 2 ** (1 - 7 * draws.uniform(reach_key, (1, count, 1)))
    offsets = random_weights(near_key, (_NEIGHBOURS - 1) * count, objectives) - 1 / objectives
    aims = jnp.concatenate([aims[None], aims[None] + reach * offsets.reshape(-1, *aims.shape)])
    places = stored(nearest_to(archive, extent, stored(aims.reshape(-1, objectives))))
    members = gather(archive.genes, places).reshape(_NEIGHBOURS, count, -1)
    return jnp.where(jnp.any(archive.is_held), members, space.sample(lost_key, count)[None])


def _crossed(key: Array, space: Box, parents: Array) -> Array:
    """As in NSGA-II, with mates from anywhere on the front."""
    cross_key, mutate_key = keys.split(key)
    lower, upper = jnp.min(parents, axis=0), jnp.max(parents, axis=0)
    box = box_between(jnp.minimum(space.lower, lower), jnp.maximum(space.upper, upper))
    one, mates = jnp.ones((), float), jnp.roll(parents, 1, axis=0)
    children = simulated_binary(cross_key, box, parents, mates, one, 15 * one)[0]
    return polynomial_mutation(mutate_key, box, children, one / space.dim, 20 * one)


def _with_one_changed(key: Array, space: Box, parents: Array) -> Array:
    """A real number moves at a random scale, an integer by at least 1, and a choice to another.

    Some leap anywhere, and often onto a bound. That finds the parts of a front that were lost.
    """
    place_key, scale_key, step_key, leap_key = keys.split(key, 4)
    count, kinds = len(parents), space.kinds
    luck = draws.uniform(scale_key, (count, 1))
    steps = draws.bell(step_key, (count, 1)) * space.width[None] * 2 ** (-1 - 6 * luck**2)
    leaps, places = draws.uniform(leap_key, (2, count, 1))
    anywhere = space.lower[None] + (1.4 * places - 0.2) * space.width[None]
    steps = jnp.where(leaps < _LEAP_SHARE, anywhere - parents, steps)
    if kinds.integer:
        whole = jnp.sign(steps) * jnp.maximum(jnp.abs(steps), 1)
        leaves = (parents + whole < space.lower[None]) | (parents + whole > space.upper[None])
        is_open = not space.bounded
        steps = replaced_at(kinds.integer, jnp.where(leaves & (not is_open), -whole, whole), steps)
    moved = parents + steps
    if kinds.choices:
        counts = jnp.round(space.width)[None]
        others = (parents + 1 + jnp.floor(luck * (counts - 1))) % jnp.maximum(counts, 1)
        moved = jnp.where(space.is_choice[None], others, moved)
    is_chosen = indices(space.dim)[None] == draws.integers(place_key, (count, 1), space.dim)
    return jnp.where(is_chosen, moved, parents)


def varied(key: Array, space: Box, near: Array, operators: Array, root: Array | None) -> Array:
    """(n, d) children of `neighbourhoods`, by these (n,) numbers of `OPERATORS`.

    Args:
        root: That of the covariance that the descents have learned, if there is one.
    """
    luck_key, noise_key, cross_key, change_key = keys.split(key, 4)
    (_, count, dim), (first, second, third) = near.shape, near[:3]
    luck = draws.uniform(luck_key, (count, 1))
    noise = draws.bell(noise_key, (count, dim + _NEIGHBOURS))
    steps = noise[:, :dim] if root is None else matmul(noise[:, :dim], root)
    centres = jnp.mean(near, axis=0)
    changed = _with_one_changed(change_key, space, first)
    children = lax.select_n(
        jnp.broadcast_to(operators[:, None], first.shape),
        first + (second - first) * (1 + noise[:, :1]) / 2,
        first + (second - third) * luck,
        _crossed(cross_key, space, first),
        changed,
        first + steps * space.width[None] * 0.1 * 2 ** (-8 * luck),
        centres + jnp.sum((near - centres[None]) * noise.T[dim:, :, None], 0) / _NEIGHBOURS**0.5,
    )
    if space.kinds.choices:  # they have no order, so a child takes that of one of its parents
        is_blended = (operators != 2) & (operators != 3)
        inherited = jnp.where((operators == 0)[:, None] & (noise[:, :dim] > 0), second, first)
        children = jnp.where(space.is_choice[None] & is_blended[:, None], inherited, children)
    children = rounded(space.kinds.integer, space.clip(children))
    is_copy = jnp.all(
        jnp.abs(children - first) <= 4 * jnp.finfo(first.dtype).eps * jnp.abs(first), 1
    )
    is_copy |= jnp.all(children == second, axis=1)
    return jnp.where(is_copy[:, None], rounded(space.kinds.integer, space.clip(changed)), children)
