"""MaxCut and Ising spin glasses. Both count the edges whose ends disagree with their sign."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxeda import Problem
from jaxeda.core import checks
from jaxeda_problems._binary import MAX_VARIABLES, checked_length, packed_problem
from jaxeda_problems._clauses import clauses_of, falsified_weight


def _linear(falsified: Partial, line: Array, genes: Array) -> Array:
    weight = falsified(genes)
    offset, slope = jnp.asarray(line, weight.dtype)
    return offset + slope * weight


def _frustration(vertices: int, edges: np.ndarray, weights: np.ndarray) -> Partial:
    """The weight of the positive (m, 2) edges that are not cut and the negative ones that are."""
    literals = (edges + 1) * np.stack([np.ones_like(weights), np.where(weights > 0, 1, -1)], axis=1)
    clauses = clauses_of(np.concatenate([literals, -literals]))
    return falsified_weight(vertices, clauses, np.tile(np.abs(weights), 2))


def cut_problem(name: str, vertices: int, edges: np.ndarray, weights: np.ndarray) -> Problem:
    """Maximise the weight of the (m, 2) edges whose ends have different bits."""
    if np.abs(weights).sum(dtype=np.float64) >= 2**53:
        raise ValueError(f"{name}: the weights sum to more than 2^53, the limit for exact sums")
    line = np.array([weights[weights > 0].sum(), -1], np.float64)
    packed = Partial(_linear, _frustration(vertices, edges, weights), line)
    return packed_problem(packed, vertices, maximize=True, name=name)


def random_edges(vertices: int, count: int, seed: int) -> np.ndarray:
    """(count, 2) different edges, drawn evenly from those of the complete graph."""
    random = np.random.RandomState(seed)
    pairs = vertices * (vertices - 1) // 2
    if 2 * count > pairs:
        return np.stack(np.triu_indices(vertices, 1), axis=1)[random.permutation(pairs)[:count]]
    edges = np.empty((0, 2), np.int64)
    while len(edges) < count:
        drawn = np.sort(random.randint(0, vertices, (count - len(edges), 2)), axis=1)
        edges = np.unique(np.concatenate([edges, drawn[drawn[:, 0] < drawn[:, 1]]]), axis=0)
    return edges


def maxcut(dim: int = 100, degree: float = 6, seed: int = 0) -> Problem:
    """The number of cut edges of a random graph, maximised. A bit is the side of a vertex.

    Args:
        degree: The mean number of edges at a vertex. `read_gset` reads a graph of your own.

    >>> maxcut(4, degree=3).evaluate([[1, 1, 0, 0], [1, 0, 0, 0]])
    array([4., 3.])
    """
    dim = checked_length(dim, minimum=2)
    degree = checks.number("degree", degree, 0, min(dim - 1, 2 * MAX_VARIABLES / dim))
    seed = checks.whole_number("seed", seed, minimum=0)
    edges = random_edges(dim, round(dim * degree / 2), seed)
    name = f"maxcut-{dim}-{degree:g}-{seed}"
    return cut_problem(name, dim, edges, np.ones(len(edges), np.int64))


def torus_couplings(side: int, seed: int) -> np.ndarray:
    """(2, side, side) signs: between each spin and the one below it, and the one to its right."""
    return 2 * np.random.RandomState(seed).randint(0, 2, (2, side, side)) - 1


def ising_spin_glass(dim: int = 100, seed: int = 0) -> Problem:
    """The energy of a spin glass on a square torus, minimised.

    It is the sum of -J s t over all neighbours s and t, where a spin is 2 bit - 1 and each coupling
    J is +1 or -1 at random. `dim` is the square of the side, and the bits go row by row.

    >>> ising_spin_glass(9).evaluate([[0] * 9, [1] * 9])
    array([-2., -2.])
    """
    dim = checked_length(dim, minimum=9)
    seed = checks.whole_number("seed", seed, minimum=0)
    side = round(dim**0.5)
    if side**2 != dim:
        raise ValueError(f"dim must be a square, such as {side**2}, got {dim}")
    spins = np.arange(dim).reshape(side, side)
    neighbours = np.stack([np.roll(spins, -1, axis) for axis in range(2)])
    edges = np.stack([np.tile(spins.reshape(-1), 2), neighbours.reshape(-1)], axis=1)
    frustrated = _frustration(dim, edges, -torus_couplings(side, seed).reshape(-1))
    packed = Partial(_linear, frustrated, np.array([-len(edges), 2], np.float64))
    return packed_problem(packed, dim, name=f"ising-{dim}-{seed}")
