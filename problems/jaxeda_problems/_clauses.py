"""The falsified weight of many clauses, for 32 strings in each machine operation.

The population is transposed, so that a word holds one variable of 32 strings. A clause is then
falsified where all the words of its literals say so. Clauses of one width and one weight form a
group, in which each string's falsified clauses are counted in a byte.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxeda.kernels.arrays import gather, real, stored, sums
from jaxeda.kernels.packing import transpose
from jaxeda_problems._exact import require_exact

_GROUP = 128
_NARROW = 4
_AT_ONCE = 2**20  # literals


class Clauses(NamedTuple):
    """Clauses as in a DIMACS file: 3 is "variable 3 is true", -3 is "it is false", 0 ends one."""

    literals: np.ndarray
    starts: np.ndarray  # (clauses,) where each begins
    lengths: np.ndarray

    def count_falsified(self, which: np.ndarray, points: np.ndarray) -> np.ndarray:
        """For each of (n, variables) points, how many of the clauses marked in `which` fail."""

        def count(point: np.ndarray) -> int:
            # A negative literal counts from the end.
            truth = np.concatenate([[False], point == 1, point[::-1] == 0])
            satisfied = np.logical_or.reduceat(truth[self.literals], self.starts)
            return int(np.count_nonzero(which & ~satisfied))

        return np.array([count(point) for point in points], np.float64)


def clauses_in(literals: np.ndarray) -> Clauses:
    """The clauses of a sequence of literals, each with its closing 0."""
    ends = np.flatnonzero(literals == 0).astype(np.int32)
    lengths = np.diff(ends, prepend=np.int32(-1)) - 1
    return Clauses(literals.astype(np.int32, copy=False), ends - lengths, lengths)


def clauses_of(rows: np.ndarray) -> Clauses:
    """The clauses of a (clauses, width) table of literals."""
    return clauses_in(np.pad(rows, ((0, 0), (0, 1))).reshape(-1))


def _bucket_cost(false: Array, literals: Array, weights: Array) -> Array:
    """The costs of the strings, for (width, groups, group size) literals and (groups,) weights.

    `false` is (words, literals). It says in which of 32 strings each literal is false.
    """
    words_of = jax.vmap(gather, (0, None))
    if len(literals) <= _NARROW:
        falsified = functools.reduce(jnp.bitwise_and, (words_of(false, row) for row in literals))
    else:
        falsified = jnp.bitwise_and.reduce(words_of(false, literals), axis=1)
    # Byte b of tally s counts for string 8 b + s.
    tallies = sums([(falsified >> s) & 0x01010101 for s in range(8)], axis=2)
    stacked = stored(jnp.stack(tallies, axis=1))
    counts = (real(((stacked >> 8 * b) & 0xFF).astype(jnp.int32)) for b in range(4))
    costs = sums([count * real(weights)[None, None] for count in counts], axis=2)
    return jnp.stack(costs, axis=1).reshape(-1)


@functools.cache
def _objective(largest: int, variables: int) -> Callable[..., Array]:
    def cost(buckets: list[tuple[Array, Array]], genes: Array) -> Array:
        require_exact("The clause weights of this instance", largest)
        true = transpose(genes, variables).T
        never = jnp.zeros_like(true[:, :1])
        false = stored(jnp.concatenate([~true, true, ~never, never], axis=1))
        costs = (_bucket_cost(false, *bucket)[: len(genes)] for bucket in buckets)
        return sum(costs, jnp.zeros(len(genes), float))

    return cost


def _split(members: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Clauses and their weights. A rare weight is split into powers of two, to fill groups."""
    kinds, counts = np.unique(weights, return_counts=True)
    common = counts * np.bitwise_count(kinds) >= _GROUP
    whole = np.isin(weights, kinds[common])
    rare_members = members[~whole]
    rare_weights = weights[~whole]
    parts = [(members[whole], weights[whole])]
    for power in range(int(rare_weights.max(initial=0)).bit_length()):
        having = rare_members[rare_weights >> power & 1 == 1]
        parts.append((having, np.full(len(having), 1 << power)))
    return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])


def _grouped(members: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(groups, group size) clauses, with -1 in the empty places, and each group's weight."""
    kinds, counts = np.unique(weights, return_counts=True)
    size = min(_GROUP, 1 << int(counts.max() - 1).bit_length())
    groups = -(-counts // size)
    gaps = np.repeat(np.cumsum(counts), groups * size - counts)
    places = np.insert(members[np.argsort(weights, kind="stable")], gaps, -1)
    return places.reshape(-1, size), np.repeat(kinds, groups).astype(np.float64)


def _rows_of_false(clauses: Clauses, places: np.ndarray, width: int, variables: int) -> np.ndarray:
    """(width, groups, group size): which row of `false` each literal of these clauses reads."""
    always_false = 2 * variables
    never_false = always_false + 1
    starts = clauses.starts[places]
    lengths = clauses.lengths[places]
    rows = np.empty((width, *places.shape), np.int32)
    step = max(_AT_ONCE // places.size, 1)
    for first in range(0, width, step):
        columns = np.arange(first, min(first + step, width), dtype=np.int32)[:, None, None]
        literals = clauses.literals.take(starts + columns, mode="clip")
        own = np.where(literals > 0, literals - 1, variables - literals - 1)
        rows[first : first + step] = np.where(columns < lengths, own, always_false)
    rows[:, places < 0] = never_false
    return rows


def falsified_weight(variables: int, clauses: Clauses, weights: np.ndarray) -> Partial:
    """The packed objective. Clauses are bucketed by width, so one long clause costs little."""
    lengths = np.maximum(clauses.lengths, 1)
    widths = np.where(lengths <= _NARROW, lengths, 1 << np.frexp(lengths - 1)[1])
    buckets = []
    for width in np.unique(widths[weights > 0]).tolist():
        members = np.flatnonzero((widths == width) & (weights > 0)).astype(np.int32)
        places, group_weights = _grouped(*_split(members, weights[members]))
        buckets.append((_rows_of_false(clauses, places, width, variables), group_weights))
    total = int(weights.sum(dtype=np.float64))
    return Partial(_objective(total if total > 2**24 else 0, variables), buckets)
