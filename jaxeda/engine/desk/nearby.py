"""A model of the surroundings of the best point, in axes that follow the best points."""

import os
from collections.abc import Callable

import numpy as np

from jaxeda.engine.desk.archive import Archive
from jaxeda.engine.desk.cube import Cube
from jaxeda.engine.desk.kriging import Kriging, matern, misfit, squared_distances, whitener

T = lambda n, d: float(os.environ.get(n, d))

_MOST_NEIGHBOURS = int(T("NB", 120))
_LENGTHS = (1.5, 4.0, 12.0)
_NOISES = (1e-11, 1e-3)
_RADII = np.array([0.25, 0.5, 1, 2, 4]) * T("RAD", 1)
_DRAWS = 64
_ROUNDS = 2
_FINEST = 1e-15


def _prior(points: np.ndarray) -> np.ndarray:
    return (1 + np.einsum("ij,ij->i", points, points)) ** 2 + T("AMP", 10)


class Nearby:
    """A quadratic, plus a Gaussian process for what that leaves. It changes no choice.

    In its own coordinates the best point is 0, and the next best lie at distances near 1.

    Args:
        archive: Points that have values and the same choices, best first.
        finest: (d,) the smallest steps that are worth making.
    """

    def __init__(self, cube: Cube, archive: Archive, finest: np.ndarray) -> None:
        self._cube, self._centre, self._free = cube, archive.places[0], ~cube.is_choice
        offsets = (archive.places - self._centre)[:, self._free]
        dim = offsets.shape[1]
        cloud = offsets[1 : 1 + int(T("K", 3) * dim) + 2]
        floor = np.maximum(finest[self._free] / 2, _FINEST) ** 2
        covariance = cloud.T @ cloud / len(cloud)
        covariance += np.diag(
            floor + T("SH", 0.002) * covariance.diagonal() + 1e-4 * covariance.diagonal().mean()
        )
        sizes, axes = np.linalg.eigh(dim * covariance)
        sizes = np.sqrt(np.maximum(sizes, 1e-14 * sizes.max()))
        self._to_own, self._from_own = axes / sizes, (axes * sizes).T
        points = offsets @ self._to_own
        wanted = min(int(T("NQ", 1.5) * (dim + 1) * (dim + 2) / 2) + 6, _MOST_NEIGHBOURS)
        rows = np.argsort(np.einsum("ij,ij->i", points, points), kind="stable")[:wanted]
        self.model = _fitted(points[rows], archive.table[rows])

    def coordinates(self, places: np.ndarray) -> np.ndarray:
        """Its own."""
        return (places - self._centre)[:, self._free] @ self._to_own

    def _places(self, points: np.ndarray) -> np.ndarray:
        places = np.tile(self._centre, (len(points), 1))
        places[:, self._free] += points @ self._from_own
        return self._cube.snapped(places)

    def candidates(self, rng: np.random.Generator) -> np.ndarray:
        """Places from Newton's steps of several lengths, from the cloud, and around the best of those."""
        dim = len(self._to_own)
        reach = _RADII[-1]

        def draws(count: int, sizes: np.ndarray) -> np.ndarray:
            return rng.choice(sizes, (count, 1)) * rng.standard_normal((count, dim)) / np.sqrt(dim)

        steps = _newton_steps(self.model.costs, np.zeros(dim), _RADII)
        first = steps[self.model.costs(steps).argmin()]
        steps = np.vstack([steps, first + _newton_steps(self.model.costs, first, _RADII[:2])])
        places = self._places(np.vstack([steps, draws(_DRAWS, _RADII[:4])]))
        promise = self.model.promise(self.coordinates(places))
        for turn in range(_ROUNDS):
            parents = self.coordinates(places[rng.choice(np.argsort(-promise)[:6], _DRAWS)])
            points = parents + draws(_DRAWS, np.array([0.03, 0.1, 0.3, 1]))
            points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True) / reach, 1)
            new = self._places(points)
            places = np.vstack([places, new])
            if turn < _ROUNDS - 1:
                promise = np.concatenate([promise, self.model.promise(self.coordinates(new))])
        return places


def _fitted(points: np.ndarray, table: np.ndarray) -> Kriging:
    """The likeliest of a few lengths and noises."""
    table = table / (np.abs(table - table[0]).max(axis=0) + np.abs(table[0]) * 1e-14 + 1e-150)
    squares, quadratic = squared_distances(points, points), (1 + points @ points.T) ** 2
    amp = T("AMP", 10)
    costs, fits = table[:, 0] - table[0, 0], []
    for length in _LENGTHS:
        covariance = quadratic + amp * matern(squares / length**2)
        for noise in _NOISES:
            whitening = whitener(covariance + np.diag(noise * covariance.diagonal()))
            if whitening is not None:
                fits.append((misfit(whitening, costs), length, whitening))
    _, length, whitening = min(fits, key=lambda fit: fit[0])

    def kernel(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return (1 + first @ second.T) ** 2 + amp * matern(
            squared_distances(first, second) / length**2
        )

    return Kriging(kernel, _prior, points, whitening, table, table[0])


def _newton_steps(
    costs: Callable[[np.ndarray], np.ndarray], at: np.ndarray, radii: np.ndarray
) -> np.ndarray:
    """For each radius, about the best step within it by the slope and the curvature at a point."""
    dim, size = len(at), 0.05
    units, (rows, columns) = size * np.eye(dim), np.triu_indices(dim, 1)
    values = costs(at + np.vstack([np.zeros(dim), units, -units, units[rows] + units[columns]]))
    up, down, both = np.split(values[1:] - values[0], [dim, 2 * dim])
    hessian = np.diag(up + down)
    hessian[rows, columns] = hessian[columns, rows] = both - up[rows] - up[columns]
    curvatures, axes = np.linalg.eigh(hessian / size**2)
    slopes = (up - down) / (2 * size) @ axes
    shifts = max(-curvatures[0], 0) + (np.linalg.norm(slopes) + 1e-150) * np.geomspace(1e-4, 16, 40)
    steps = -slopes / (curvatures + shifts[:, None])
    lengths = np.linalg.norm(steps, axis=1)
    return steps[np.argmax(lengths <= radii[:, None], axis=1)] @ axes.T
