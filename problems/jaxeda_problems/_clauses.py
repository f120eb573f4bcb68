"""The falsified weight of many clauses, for 32 strings in each machine operation.

The population is transposed, so that a word holds one variable of 32 strings. A clause is then
falsified where all the words of its literals say so. Clauses of one width and one weight form a
group, in which each string's falsified clauses are counted in a byte.
"""

import functools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxeda.core.arrays import gather, real, stored, sums
from jaxeda.core.packing import transpose
from jaxeda_problems._binary import require_exact

Clause = Sequence[int]  # DIMACS literals: 3 is "variable 3 is true", -3 is "it is false"

_GROUP = 128
_NARROW = 4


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


def _parts(weight: int, clauses_with_it: int) -> Iterator[int]:
    """A rare weight is split into powers of two, so that it fills groups with others."""
    if weight and clauses_with_it * weight.bit_count() >= _GROUP:
        yield weight
    else:
        yield from (1 << power for power in range(weight.bit_length()) if weight >> power & 1)


def _bucket(by_weight: dict[int, list[list[int]]], filler: list[int]) -> tuple[np.ndarray, ...]:
    """The (width, groups, group size) literals of one width, and each group's weight."""
    size = min(_GROUP, 1 << (max(map(len, by_weight.values())) - 1).bit_length())
    rows, weights = [], []
    for weight, members in by_weight.items():
        groups = -(-len(members) // size)
        rows += members + [filler] * (groups * size - len(members))
        weights += [weight] * groups
    literals = np.array(rows, np.int32).T.reshape(len(filler), -1, size)
    return literals, np.array(weights, np.float64)


def falsified_weight(variables: int, clauses: Sequence[Clause], weights: Sequence[int]) -> Partial:
    """The packed objective. Clauses are bucketed by width, so one long clause costs little."""
    always_false = 2 * variables
    never_false = always_false + 1
    tally = Counter(weights)
    by_width: dict[int, dict[int, list[list[int]]]] = defaultdict(lambda: defaultdict(list))
    for clause, weight in zip(clauses, weights, strict=True):
        length = max(len(clause), 1)
        width = length if length <= _NARROW else 1 << (length - 1).bit_length()
        rows = [literal - 1 if literal > 0 else variables - literal - 1 for literal in clause]
        rows += [always_false] * (width - len(rows))
        for part in _parts(int(weight), tally[weight]):
            by_width[width][part].append(rows)
    buckets = [_bucket(by_width[width], [never_false] * width) for width in sorted(by_width)]
    total = sum(weights)
    return Partial(_objective(total if total > 2**24 else 0, variables), buckets)
