"""LeadingOnes, HIFF and NK landscapes."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxeda import Problem
from jaxeda.core import checks
from jaxeda.kernels.arrays import count_true, gather, indices, real
from jaxeda.kernels.packing import unpack
from jaxeda_problems._binary import checked_length, packed_problem
from jaxeda_problems._exact import require_exact

_STEPS = 2**16  # of a table's values, so that sums are exact in any order
_MOST_ENTRIES = 2**26
_MOST_WORK = 2**28  # for finding the optimum


def _on_bits(fn: Callable[[Array], Array], dim: int, genes: Array) -> Array:
    return fn(unpack(genes, dim))


def _leading_ones(bits: Array) -> Array:
    dim = bits.shape[1]
    return jnp.min(jnp.where(bits == 0, indices(dim)[None], dim), axis=1)


def _hiff(bits: Array) -> Array:
    ones, size = bits, 1
    total = jnp.full(len(bits), bits.shape[1], jnp.int32)
    require_exact("The values of HIFF", bits.shape[1] * bits.shape[1].bit_length())
    while ones.shape[1] > 1:
        ones = ones[:, ::2] + ones[:, 1::2]
        size *= 2
        total += size * count_true((ones == 0) | (ones == size), axis=1)
    return total


@functools.cache
def _packed(fn: Callable[[Array], Array], dim: int) -> Partial:
    """One object for each size, so that it is compiled once."""
    return Partial(functools.partial(_on_bits, fn, dim))


def _solved_by_ones(fn: Callable[[Array], Array], dim: int, name: str, optimum: int) -> Problem:
    ones = np.ones(dim, np.int32)
    return packed_problem(
        _packed(fn, dim), dim, maximize=True, name=name, optimum=optimum, solution=ones
    )


def leading_ones(dim: int) -> Problem:
    """The number of ones before the first zero, maximised.

    >>> leading_ones(4).evaluate([[1, 1, 0, 1]])
    array([2.])
    """
    dim = checked_length(dim)
    return _solved_by_ones(_leading_ones, dim, "leading-ones", dim)


def hiff(dim: int) -> Problem:
    """Hierarchical if-and-only-if (Watson, Hornby and Pollack 1998), maximised.

    The string is halved again and again, down to single bits. Each part whose bits are all equal
    adds its length. `dim` is a power of two.

    >>> hiff(4).evaluate([[1, 1, 0, 0], [0, 0, 0, 0]])
    array([ 8., 12.])
    """
    dim = checked_length(dim)
    if dim.bit_count() != 1:
        raise ValueError(f"dim must be a power of two, such as {1 << dim.bit_length()}, got {dim}")
    return _solved_by_ones(_hiff, dim, "hiff", dim * dim.bit_length())


def _nk_value(inputs: Array, tables: Array, genes: Array) -> Array:
    dim, entries = tables.shape
    require_exact("The sums of this landscape", dim * _STEPS)
    bits = unpack(genes, dim).T
    entry = jnp.zeros_like(bits)
    for column in jnp.asarray(inputs).T:
        entry = 2 * entry + gather(bits, column)
    values = gather(tables.reshape(-1), entries * indices(dim)[:, None] + entry)
    return jnp.sum(real(values), axis=0) / _STEPS


def _best_on_ring(tables: np.ndarray) -> tuple[float, np.ndarray]:
    """The optimum and its string, by dynamic programming for each setting of the first k bits."""
    states = tables.shape[1] // 2
    best = np.where(np.eye(states, dtype=bool), 0, -np.inf)  # from the first k bits to the next k
    dropped = []
    for table in tables:
        both = (np.repeat(best, 2, axis=1) + table).reshape(states, 2, states)
        dropped.append(both[:, 1] > both[:, 0])
        best = both.max(axis=1)
    start = state = int(np.argmax(best.diagonal()))
    bits = []
    for choice in reversed(dropped):
        bits.append(int(choice[start, state]))
        state = (bits[-1] * states + state) // 2
    return best[start, start] / _STEPS, np.array(bits[::-1], np.int32)


def nk_landscape(dim: int = 100, k: int = 4, seed: int = 0, adjacent: bool = True) -> Problem:
    """Kauffman's NK landscape, maximised: a sum of `dim` random tables with values from 0 to 1.

    Args:
        k: Table i reads bit i and k others.
        adjacent: Whether those are the next k on a ring, or random ones. On a ring, `optimum` and
            `solution` are exact, if dim * 4^k is at most 2^28.

    >>> problem = nk_landscape(30, k=3)
    >>> problem.evaluate(problem.solution).item() == problem.optimum
    True
    """
    dim = checked_length(dim)
    k = checks.whole_number("k", k, minimum=0)
    seed = checks.whole_number("seed", seed, minimum=0)
    adjacent = checks.boolean("adjacent", adjacent)
    if k >= min(dim, 32) or dim << k + 1 > _MOST_ENTRIES:
        raise ValueError(f"k must be below dim, and dim * 2^(k + 1) at most 2^26, got k={k}")
    random = np.random.RandomState(seed)
    tables = random.randint(0, _STEPS, (dim, 2 << k)).astype(np.int32)
    offsets = np.tile(np.arange(k + 1), (dim, 1))
    for column in range(1, 1 + k * (not adjacent)):
        offsets[:, column] = random.randint(0, dim - column, dim)
        for taken in np.sort(offsets[:, :column], axis=1).T:
            offsets[:, column] += offsets[:, column] >= taken
    inputs = (np.arange(dim)[:, None] + offsets) % dim
    solvable = adjacent and dim << 2 * k <= _MOST_WORK
    optimum, solution = _best_on_ring(tables) if solvable else (None, None)
    return packed_problem(
        Partial(_nk_value, inputs.astype(np.int32), tables),
        dim,
        maximize=True,
        name=f"nk-{'ring' if adjacent else 'random'}-{dim}-{k}-{seed}",
        optimum=optimum,
        solution=solution,
    )
