"""The list of competitive templates that MuPPetS improves."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import argmax, argsort, count_true, indices, take
from jaxeda.kernels.packing import count_ones
from jaxeda.models.patterns import PatternPool, draw_patterns


class Templates(NamedTuple):
    """The first `size` rows are in use."""

    genes: Array  # (capacity, words)
    costs: Array  # (capacity,)
    histories: Array  # (capacity, words), the positions changed since a pattern was last stored
    size: Array

    @property
    def used(self) -> Array:
        return indices(len(self.costs)) < self.size

    @property
    def best_cost(self) -> Array:
        return jnp.min(jnp.where(self.used, self.costs, jnp.inf))

    def set(self, row: Array, genes: Array, cost: Array, history: Array) -> "Templates":
        """The list with one row overwritten."""
        rows = (a.at[row].set(b) for a, b in zip(self[:3], (genes, cost, history), strict=True))
        return Templates(*rows, size=self.size)  # type: ignore[misc]


def prune(templates: Templates, only_best: Array) -> Templates:
    """Drop duplicates and, if `only_best`, all templates worse than the best."""
    row = indices(len(templates.costs))
    same = jnp.all(templates.genes[:, None] == templates.genes[None, :], axis=2)
    kept = templates.used & ~jnp.any(same & (row[None, :] < row[:, None]), axis=1)
    kept &= ~only_best | (templates.costs == jnp.min(jnp.where(kept, templates.costs, jnp.inf)))
    return Templates(*take(templates[:3], argsort((~kept).astype(jnp.int32))), count_true(kept))


def add_template(templates: Templates, genes: Array) -> tuple[Templates, Array]:
    """Add an unevaluated template and say in which row. In a full list it replaces the worst."""
    full = templates.size == len(templates.costs)
    row = jnp.where(full, argmax(templates.costs), templates.size)
    templates = templates.set(row, genes, jnp.asarray(jnp.inf, float), jnp.zeros_like(genes))
    return templates._replace(size=jnp.maximum(templates.size, row + 1)), row


def draw_donation(
    key: Array, templates: Templates, receiver: Array, pool: PatternPool
) -> tuple[Array, Array]:
    """A random pattern and a donor, drawn by how much it differs from `receiver` there.

    The pattern is empty if no template differs.
    """
    pattern_key, donor_key = jax.random.split(key)
    pattern = draw_patterns(pattern_key, pool, ())
    differences = count_ones((templates.genes ^ receiver[None]) & pattern[None])
    weights = jnp.where(templates.used, differences, 0)
    donor = templates.genes[draws.categorical(donor_key, weights, ())]
    return jnp.where(jnp.any(weights > 0), pattern, 0), donor
