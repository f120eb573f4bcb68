"""The weights of ranked points, and the learning rates that follow from them.

The rates are those of Akimoto and Hansen (2020), "Diagonal acceleration for covariance matrix
adaptation evolution strategies". They rise as the number of free parameters falls.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.kernels.arrays import gather, get, real


class Selection(NamedTuple):
    """How many equally weighted points the better and the worse half of a generation are worth."""

    good: Array
    bad: Array


class Ranking(NamedTuple):
    """A batch's part in a generation. Over that, each kind of weight sums to about 1."""

    quantiles: Array  # (n,), near 0 for the best point and near 1 for the worst
    good: Array  # (n,)
    bad: Array  # (n,)
    share: Array  # of the generation


class Rates(NamedTuple):
    path: Array  # of learning from the path of the mean
    points: Array  # of learning from the ranked points
    fade: Array  # of that path
    negative: Array  # the total weight of the worse half


def _halves(count: int) -> np.ndarray:
    """(2, count) the weights of the better and of the worse half, by rank."""
    raw = np.log((count + 1) / 2 / np.arange(1, count + 1))
    halves = np.maximum([raw, -raw], 0)
    return halves / halves.sum(axis=1, keepdims=True)


@functools.cache
def _weight_table(batch: int, window: int) -> np.ndarray:
    """(window, window * batch, 2) the weights of a batch that is ranked among 1, 2, ... batches."""
    table = np.zeros((window, window * batch, 2))
    for batches in range(1, window + 1):
        table[batches - 1, : batches * batch] = batches * _halves(batches * batch).T
    return table


def ranking_of(ranks: Array, among: Array, window: int, level: Array) -> Ranking:
    """The weights of a batch with these ranks `among` some batches, of `2 ** level` in all."""
    batch = len(ranks)
    share = 1 / real(1 << level)
    table = real(_weight_table(batch, window).reshape(-1, 2))
    weights = share * gather(table, (among - 1) * window * batch + ranks)
    return Ranking((real(ranks) + 0.5) / real(among * batch), weights[:, 0], weights[:, 1], share)


def selection_at(level: Array, batch: int, window: int, levels: int) -> Selection:
    """The selection in a generation of `2 ** level` batches, each ranked among the last few."""
    squares = (_weight_table(batch, window) ** 2).sum(axis=1) / np.arange(1, window + 1)[:, None]

    def worth(batches: int) -> np.ndarray:
        return batches**2 / (squares[:batches].sum(axis=0) + max(batches - window, 0) * squares[-1])

    return Selection(*get(real(np.array([worth(2**n) for n in range(levels)])), level))


def rates_for(selection: Selection, parameters: Array | float, dim: int) -> Rates:
    """The rates of a shape with this many free parameters."""
    good = selection.good
    path = 1 / (2 * (parameters / dim + 1) * (dim + 1) ** 0.75 + good / 2)
    points = jnp.minimum(1 - path, path * (good + 1 / good - 1.6))
    negative = jnp.minimum(1 + path / points, 1 + 2 * selection.bad / (good + 2))
    return Rates(path, points, jnp.sqrt(good * path) / 2, negative)


def faded(path: Array, fade: Array, shift: Array, selection: Selection) -> Array:
    """The path after one more shift of the mean. Random shifts leave its variance as it is."""
    return (1 - fade) * path + jnp.sqrt(fade * (2 - fade) * selection.good) * shift


def signed_weights(z: Array, ranking: Ranking, negative: Array) -> tuple[Array, Array]:
    """(n,) the weights of the draws' squares, and their expected sum.

    A bad draw counts as if it had the usual length, so that no long one removes all variance.
    """
    bad = negative * ranking.bad
    weights = ranking.good - bad * z.shape[1] / jnp.sum(z**2, axis=1)
    return weights, jnp.sum(ranking.good - bad)
