"""Smooth functions with known networks, in [-5, 5], each with its optimum at 0."""

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

import jaxeda


def _blocks(order, turns, shift, x):
    pieces = jnp.einsum("bij,bj->bi", turns, (x - shift)[order].reshape(turns.shape[:2]))
    return jnp.sum(pieces**2)


def _rosenbrock(x):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def structure(name: str, dim: int, instance: int = 0) -> jaxeda.Problem:
    """A kind and its numbers: "blocks-5-1e6" is blocks of 5 with a conditioning of 1e6."""
    random = np.random.default_rng(instance)
    shift, order = random.uniform(-4, 4, dim), random.permutation(dim)
    kind, *numbers = name.split("-")
    condition = float(numbers[-1]) if numbers else 1.0
    ramp = np.linspace(0, 1, dim)
    spectra = {"ellipsoid": ramp, "cigar": ramp > 0, "discus": ramp == 1, "halves": ramp > 0.5}

    def turns(*shape: int) -> np.ndarray:
        return np.linalg.qr(random.normal(size=shape))[0]

    if kind == "rosenbrock":
        fn = Partial(_rosenbrock)
    elif kind == "separable":
        fn = Partial(_blocks, order, (condition ** (ramp / 2)).reshape(-1, 1, 1), shift)
    elif kind == "blocks":
        size = int(numbers[0])
        stretch = condition ** np.linspace(0, 0.5, size)[:, None]
        fn = Partial(_blocks, order, stretch * turns(dim // size, size, size), shift)
    elif kind in spectra:
        stretch = condition ** (spectra[kind][:, None] / 2)
        fn = Partial(_blocks, order, stretch * turns(1, dim, dim), shift)
    else:
        fn = Partial(_blocks, order, _springs(_graph(kind, dim, random), condition)[None], shift)
    return jaxeda.Problem(fn, jaxeda.Box(-5, 5, dim), host=False, name=name, optimum=0)


def _springs(ends: np.ndarray, condition: float) -> np.ndarray:
    """The root of a Hessian that ties each variable weakly to 0 and stiffly to its neighbours."""
    stretches = np.subtract(*np.eye(ends.max() + 1)[ends])
    laplacian = stretches.T @ stretches
    stiffness = (condition - 1) / np.linalg.eigvalsh(laplacian)[-1]
    return np.linalg.cholesky(np.eye(len(laplacian)) + stiffness * laplacian).T


def _graph(kind: str, dim: int, random: np.random.Generator) -> np.ndarray:
    """(2, edges) the ends of a graph's edges."""
    nodes = np.arange(dim)
    side = round(dim**0.5)
    ring = np.stack([nodes, (nodes + 1) % dim])
    others = {
        "ring": np.zeros((2, 0), int),
        "torus": np.stack([nodes, (nodes + side) % dim]),
        "random": random.permutation(dim)[: dim // 2 * 2].reshape(2, -1),
    }
    return (
        np.stack([0 * nodes[1:], nodes[1:]]) if kind == "star" else np.hstack([ring, others[kind]])
    )
