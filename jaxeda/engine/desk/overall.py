"""A model of the whole space, with a length for each variable."""

import numpy as np

from jaxeda.engine.desk.archive import Archive
from jaxeda.engine.desk.cube import Cube
from jaxeda.engine.desk.kriging import Kriging, cholesky, inverse_of, matern, squared_distances

_MOST_POINTS = 120
_DRAWS = 200
_ROUNDS = 3
_USUAL_NOISE, _NOISE_SPREAD = np.log(1e-3), 3.0  # of the normal priors of the logarithms
_LENGTH_SPREAD = 1.2
_SIZES = np.array([0.01, 0.03, 0.1, 0.3])


def usual_settings(dim: int) -> np.ndarray:
    """(d + 1,) the logarithms of the lengths and of the noise, before anything is known."""
    return np.append(np.full(dim, np.log(0.4 * np.sqrt(dim))), _USUAL_NOISE)


class Overall:
    """A Gaussian process with a Matérn kernel, for costs whose long tail has been drawn in.

    Args:
        archive: Points that have values, best first.
        settings: Those of an earlier model, from which so many `steps` lead to likelier ones.
    """

    def __init__(self, cube: Cube, archive: Archive, settings: np.ndarray, steps: int) -> None:
        self._cube, self._parents = cube, archive.places[:8]
        archive = archive.at(_spread_out(archive.places))
        table = np.column_stack([_warped(archive.table[:, 0]), _squashed(archive.table[:, 1:])])
        means = table.mean(axis=0)
        offsets = archive.places[:, None] - archive.places
        squares = np.where(cube.is_choice, offsets != 0, offsets**2)
        self.settings = _likelier(settings, squares, table[:, 0] - means[0], steps)
        self._weights = np.exp(-2 * self.settings[:-1])
        noise = np.exp(self.settings[-1]) * np.eye(len(table))
        whitening = inverse_of(cholesky(matern(squares @ self._weights) + noise))
        self.model = Kriging(
            self._kernel, lambda x: np.ones(len(x)), archive.places, whitening, table, means
        )

    def _kernel(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        scales = np.sqrt(self._weights) * ~self._cube.is_choice
        squares = squared_distances(first * scales, second * scales)
        for place in np.flatnonzero(self._cube.is_choice):
            squares += self._weights[place] * (first[:, place, None] != second[:, place])
        return matern(squares)

    def coordinates(self, places: np.ndarray) -> np.ndarray:
        """Its own are those of the cube."""
        return places

    def candidates(self, rng: np.random.Generator) -> np.ndarray:
        """Places from anywhere, from around the best points, and from around the best of those."""
        cube = self._cube

        def children(parents: np.ndarray) -> np.ndarray:
            chosen = parents[rng.integers(len(parents), size=_DRAWS)]
            return cube.mutated(rng, chosen, rng.choice(_SIZES, (_DRAWS, 1)))

        places = np.vstack([cube.uniform(rng, _DRAWS), children(self._parents)])
        promise = self.model.forecast(places)[2]
        for _ in range(_ROUNDS):
            new = children(places[np.argsort(-promise)[:8]])
            places, promise = (
                np.vstack([places, new]),
                np.append(promise, self.model.forecast(new)[2]),
            )
        best = np.argsort(-promise)[: _DRAWS // 2]
        return places[np.union1d(best, np.arange(0, len(places), 8))]


def _spread_out(places: np.ndarray) -> np.ndarray:
    """The best rows, and then one by one that which is farthest from all that are taken."""
    if len(places) <= _MOST_POINTS:
        return np.arange(len(places))
    rows = list(range(_MOST_POINTS // 3))
    nearest = squared_distances(places, places[rows]).min(axis=1)
    nearest *= (weights := np.linspace(1, 0.2, len(places)) ** 2)
    while len(rows) < _MOST_POINTS:
        rows.append(int(nearest.argmax()))
        offsets = places - places[rows[-1]]
        nearest = np.minimum(nearest, weights * np.einsum("ij,ij->i", offsets, offsets))
    return np.unique(rows)


def _warped(costs: np.ndarray) -> np.ndarray:
    above = costs / 2 - costs.min() / 2
    return np.log1p(np.minimum(above / (np.median(above) or above.max() or 1), 1e6))


def _squashed(constraints: np.ndarray) -> np.ndarray:
    """It keeps their signs."""
    return np.arcsinh(constraints / (np.median(np.abs(constraints), axis=0) + 1e-150))


def _likelier(
    settings: np.ndarray, squares: np.ndarray, costs: np.ndarray, steps: int
) -> np.ndarray:
    """Rprop on the posterior, given (n, n, d) squared offsets."""
    usual = usual_settings(squares.shape[-1])
    spreads = np.append(np.full(len(usual) - 1, _LENGTH_SPREAD), _NOISE_SPREAD)
    sizes, last = spreads / 4, np.zeros(len(usual))
    for _ in range(steps if costs.any() else 0):
        weights, noise = np.exp(-2 * settings[:-1]), np.exp(settings[-1])
        scaled = squares @ weights
        whitening = inverse_of(cholesky(matern(scaled) + noise * np.eye(len(costs))))
        inverse = whitening.T @ whitening
        solved = inverse @ costs
        gains = np.outer(solved, solved) * len(costs) / (costs @ solved) - inverse
        r = np.sqrt(5 * scaled)
        by_lengths = np.tensordot(gains * (1 + r) * np.exp(-r), squares) * weights * 5 / 6
        slopes = np.append(by_lengths, noise * gains.trace() / 2) - (settings - usual) / spreads**2
        sizes = sizes * np.where(slopes * last < 0, 0.5, 1.2)
        settings, last = (
            np.clip(
                settings + sizes * np.sign(slopes), usual - 3.5 * spreads, usual + 2.5 * spreads
            ),
            slopes,
        )
    return settings
