"""A model of the surroundings of the best point. Its steps reach as far as it is sure."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxeda.engine.desk.archive import Archive
from jaxeda.engine.desk.cube import Cube
from jaxeda.engine.desk.kriging import (
    Kriging,
    cholesky,
    inverse_of,
    matern,
    misfit,
    squared_distances,
)

_MOST_NEIGHBOURS = 120
_NEIGHBOURS_PER_TERM = (1, 3, 3)  # of a quadratic. One is drawn for each model
_SPARE_NEIGHBOURS = 1.3
_FINEST = 1e-15
_REACH = 2
_SHIFTS = (0.1, 0.5)  # the quantiles of the costs at which a warp sets in
_NEWTON_STEPS = 4
_DRAWS, _ROUNDS, _PARENTS = 64, 2, 6
_MUTATIONS = np.array([0.02, 0.06, 0.2, 0.5])  # of a parent's distance from the centre


class _Kernel(NamedTuple):
    """A Taylor series of degree 6 with a large quadratic part, plus a rough process."""

    length: float
    roughness: float
    noise: float

    def of(self, products: np.ndarray, rough: np.ndarray | float) -> np.ndarray:
        """From the products of points, and the correlations of the rough process."""
        higher = 1 + products / self.length**2
        cubic = higher * higher * higher
        return (1 + products) ** 2 + cubic * cubic + self.roughness * rough

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """(n, m) for (n, d) and (m, d) points."""
        rough = matern(squared_distances(first, second)) if self.roughness else 0
        return self.of(first @ second.T, rough)

    def prior(self, points: np.ndarray) -> np.ndarray:
        """Between each point and itself."""
        return self.of(np.einsum("ij,ij->i", points, points), 1)


_KINDS = (0, 1e-12), (1e-4, 1e-12), (1, 1e-12), (30, 1e-9), (0.1, 1e-3)
_KERNELS = [_Kernel(length, *kind) for length in (0.7, 2, 6) for kind in _KINDS]


class Nearby:
    """A Gaussian process on the nearest points. It changes no choice.

    Its own axes follow the best points. The best of all lies at 0, and half of the neighbours
    within 1 of that.

    Args:
        archive: Points that have values and the same choices, best first.
        finest: (d,) the smallest steps that are worth making.
    """

    def __init__(
        self, rng: np.random.Generator, cube: Cube, archive: Archive, finest: np.ndarray
    ) -> None:
        self._cube, self._centre, self._free = cube, archive.places[0], ~cube.is_choice
        offsets = (archive.places - self._centre)[:, self._free]
        dim = offsets.shape[1]
        sizes, axes = _shape_of(offsets[1 : 3 + 3 * dim], finest[self._free])
        points = offsets @ (axes / sizes)
        terms = (dim + 1) * (dim + 2) // 2
        rows = _neighbours(
            points, min(rng.choice(_NEIGHBOURS_PER_TERM) * terms + 6, _MOST_NEIGHBOURS)
        )
        distances = np.linalg.norm(points[rows], axis=1)
        unit = np.median(distances[1:]) or distances.max() or 1.0
        self._to_own, self._from_own = axes / (sizes * unit), (axes * (sizes * unit)).T
        self._nearest = max(distances[min(dim, len(rows) - 1)] / unit, 1e-6)
        near = archive.table[rows]
        units = np.abs(near - near[0]).max(axis=0) + np.abs(near[0]) * 1e-14 + 1e-150
        self.model, costs = _fitted(points[rows] / unit, near / units)
        self._usual_gain = np.sort(np.abs(costs - costs[0]))[min(dim, len(rows) - 1)]

    def coordinates(self, places: np.ndarray) -> np.ndarray:
        """Its own."""
        return (places - self._centre)[:, self._free] @ self._to_own

    def _places(self, points: np.ndarray) -> np.ndarray:
        places = np.tile(self._centre, (len(points), 1))
        places[:, self._free] += points @ self._from_own
        return self._cube.snapped(places)

    def candidates(self, rng: np.random.Generator) -> np.ndarray:
        """Places from Newton's method on the model, from random steps, and around the best."""
        dim, radii = len(self._to_own), np.geomspace(min(self._nearest, 0.3) / 2, _REACH, 8)

        def steps(sizes: np.ndarray) -> np.ndarray:
            return (
                rng.choice(sizes, (_DRAWS, 1)) * rng.standard_normal((_DRAWS, dim)) / np.sqrt(dim)
            )

        places, promise = self._trusted(np.vstack([*self._descent(radii), steps(radii)]))
        for _ in range(_ROUNDS):
            points = self.coordinates(places)
            parents = points[rng.choice(np.argsort(-promise)[:_PARENTS], _DRAWS)]
            lengths = np.maximum(np.linalg.norm(parents, axis=1, keepdims=True), self._nearest)
            places, promise = self._trusted(
                np.vstack([points, parents + lengths * steps(_MUTATIONS)])
            )
        return places

    def _descent(self, radii: np.ndarray) -> list[np.ndarray]:
        at, found = np.zeros(len(self._to_own)), []
        for _ in range(_NEWTON_STEPS):
            steps = _newton_steps(self.model.costs, at, radii, min(self._nearest / 3, 0.02))
            found.append(self.coordinates(self._places(at + steps)))
            costs, errors, _ = self.model.forecast(found[-1])
            at = found[-1][np.argmin(costs + 0.3 * errors)]
        return found

    def _trusted(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The places whose standard error is no larger than a likely gain, and their promise."""
        places = self._places(points)
        points = self.coordinates(places)
        costs, errors, promise = self.model.forecast(points)
        errors[np.linalg.norm(points, axis=1) > 1.5 * _REACH] = np.inf
        sure_gain = np.max(self.model.costs(0 * points[:1]) - costs - errors)
        kept = ~(errors > max(sure_gain, self._usual_gain, np.sort(errors)[len(errors) // 5]))
        return places[kept], promise[kept]


def _shape_of(cloud: np.ndarray, finest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sizes and the axes of some offsets, made rounder."""
    covariance = cloud.T @ cloud / len(cloud)
    variances = covariance.diagonal()
    added = 0.3 * variances + 0.02 * variances.mean() + np.maximum(finest / 2, _FINEST) ** 2
    squares, axes = np.linalg.eigh(covariance + np.diag(added))
    return np.sqrt(squares), axes


def _neighbours(points: np.ndarray, count: int) -> np.ndarray:
    """The nearest rows, in that order, without those that lie closest to a nearer one."""
    squares = np.einsum("ij,ij->i", points, points)
    rows = np.argsort(squares, kind="stable")[: int(_SPARE_NEIGHBOURS * count)]
    if len(rows) <= count:
        return rows
    apart = squared_distances(points[rows], points[rows]) / (squares[rows, None] + 1e-300)
    loneliness = np.where(np.tri(len(rows), k=-1, dtype=bool), apart, np.inf).min(axis=1)
    return rows[np.sort(np.argsort(-loneliness, kind="stable")[:count])]


def _warps(costs: np.ndarray) -> list[tuple[np.ndarray, float]]:
    """The costs, and powers of them that tame steep walls, each with the log of its Jacobian."""
    above = costs - costs.min()
    warps = [(costs - costs[0], 0.0)]
    for shift in filter(None, np.quantile(above, _SHIFTS)):
        warped = 2 * shift * np.sqrt(1 + above / shift)
        warps.append((warped - warped[0], -np.log1p(above / shift).sum() / 2))
    return warps


def _fitted(points: np.ndarray, table: np.ndarray) -> tuple[Kriging, np.ndarray]:
    """The likeliest model, and the costs as it has them."""
    products, rough = points @ points.T, matern(squared_distances(points, points))
    fits, warps = [], _warps(table[:, 0])
    for kernel in _KERNELS:
        covariance = kernel.of(products, rough)
        covariance.flat[:: len(points) + 1] *= 1 + kernel.noise
        if (factor := cholesky(covariance)) is not None:
            fits += [(misfit(factor, own) - slope, kernel, factor, own) for own, slope in warps]
    _, kernel, factor, costs = min(fits, key=lambda fit: fit[0])
    table = np.column_stack([costs, table[:, 1:]])
    return Kriging(kernel.between, kernel.prior, points, inverse_of(factor), table, table[0]), costs


def _newton_steps(
    costs: Callable[[np.ndarray], np.ndarray], at: np.ndarray, radii: np.ndarray, size: float
) -> np.ndarray:
    """For each radius, about the best step within it, by differences of this size at a point."""
    dim = len(at)
    units, (rows, columns) = size * np.eye(dim), np.triu_indices(dim, 1)
    values = costs(at + np.vstack([np.zeros(dim), units, -units, units[rows] + units[columns]]))
    up, down, both = np.split(np.nan_to_num(values[1:] - values[0]), [dim, 2 * dim])
    hessian = np.diag(up + down)
    hessian[rows, columns] = hessian[columns, rows] = both - up[rows] - up[columns]
    curvatures, axes = np.linalg.eigh(hessian / size**2)
    slopes = (up - down) / (2 * size) @ axes
    shifts = (np.linalg.norm(slopes) + 1e-150) * np.geomspace(1e-6, 1.01 / radii[0], 60)
    steps = -slopes / (curvatures - min(curvatures[0], 0) + shifts[:, None])
    return steps[np.argmax(np.linalg.norm(steps, axis=1) <= radii[:, None], axis=1)] @ axes.T
