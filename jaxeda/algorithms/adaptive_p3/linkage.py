"""Linkage from the members of one level, for one variable at a time, in linear time and memory."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.kernels.arrays import argmax, get, indices, put
from jaxeda.models.pyramid import Pyramid, dissenters


class Kinship(NamedTuple):
    """How each variable goes with one of them, the seed, among members that differ from a string.

    Attributes:
        twins: (n,) those in which exactly the same members differ, the seed included.
        closeness: (n,) the signed square of the correlation, times a factor that all share.
    """

    twins: Array
    closeness: Array


def head_counts(sets: Array) -> Array:
    """(n,) the sizes of (words, n) sets of members. Word by word, this is one vector loop."""
    return sum((lax.population_count(word) for word in sets), jnp.uint32(0)).astype(jnp.int32)


def kinship(differing: Array, own: Array, size: Array, seed: Array) -> Kinship:
    """For the `dissenters` of a level of `size`, and their `head_counts`, `own`.

    The string from which they differ counts as one more member.
    """
    both = head_counts(differing & get(differing, seed, axis=1)[:, None])
    at_seed = get(own, seed)
    covariance = ((size + 1) * both - at_seed * own).astype(jnp.float32)
    variance = jnp.maximum(own * (size + 1 - own), 1).astype(jnp.float32)
    return Kinship((both == own) & (both == at_seed), covariance * jnp.abs(covariance) / variance)


def neighbourhood(luck: Array, share: Array, kin: Kinship, among: Array) -> Array:
    """(n,) the seed's twins and about 1 / `share` of its next closest variables, of `among`.

    It reaches to the closest of a random `share` of them, which needs no sort. `luck` is (n,)
    uniform numbers.
    """
    sampled = among & ~kin.twins & (luck < share)
    return among & (kin.closeness >= jnp.max(jnp.where(sampled, kin.closeness, -jnp.inf)))


class Links(NamedTuple):
    """A spanning tree for the diagnostics, of which each round renews one link."""

    partners: Array  # (n,) the closest among the variables before each
    strengths: Array  # (n,) the squared correlation with it on the lowest level
    turn: Array


def no_links(length: int) -> Links:
    """The links before anything is known."""
    return Links(jnp.zeros(length, jnp.int32), jnp.zeros(length, jnp.float32), jnp.int32(0))


def renewed(links: Links, pyramid: Pyramid) -> Links:
    """The links once the variable whose turn it is has chosen its partner anew."""
    lowest = jnp.int32(0)
    variables = indices(len(links.partners))
    first_member = pyramid.columns[0, 0] & 1 == 1
    differing = dissenters(pyramid, lowest, first_member)
    kin = kinship(differing, head_counts(differing), pyramid.sizes[0] - 1, links.turn)
    closeness = jnp.abs(kin.closeness)
    earlier = jnp.where(variables < links.turn, closeness, 0)
    strength = jnp.max(earlier) / jnp.maximum(get(closeness, links.turn), 1)
    return Links(
        partners=put(links.partners, links.turn, argmax(earlier)),
        strengths=put(links.strengths, links.turn, strength),
        turn=(links.turn + 1) % len(variables),
    )


def merges_of(partners: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """The (n - 1, 2) linkage tree that joins the strongest links first; zeros if there is none."""
    length = len(partners)
    merges = np.zeros((length - 1, 2), np.int32)
    if not strengths.any():
        return merges
    above = list(range(2 * length - 1))

    def top(node: int) -> int:
        while above[node] != node:
            above[node] = above[above[node]]
            node = above[node]
        return node

    for number, variable in enumerate(1 + np.argsort(-strengths[1:], kind="stable")):
        first = top(partners[variable])
        second = top(variable)
        merges[number] = first, second
        above[first] = above[second] = length + number
    return merges
