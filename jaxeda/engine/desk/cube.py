"""A space as the unit cube, in which distances mean the same for all variables."""

import numpy as np

from jaxeda.engine.job import Job
from jaxeda.spaces.box import Box
from jaxeda.spaces.permutation import Permutation


class Cube:
    """The ranges in which a search starts run from 0 to 1. A bit is a choice between two values.

    Attributes:
        lowest, highest: (d,) the limits, which may lie beyond.
        steps: (d,) the distance between two values of a discrete variable, and 0 for a real one.
        has_steps: Whether the user has given any variable a step.
        is_smooth: Whether a model of distances can foresee costs in it.
    """

    def __init__(self, job: Job) -> None:
        self._search, self._precision, space = job.search, job.precision, job.space
        self.dim, grids = space.dim, job.problem.space.kinds.grids
        self.has_steps = any(not grid.log for grid in grids)
        self._has_gaps = any(grid.log for grid in grids)  # between the places of its points
        if isinstance(space, Box):
            limits = space.limits
            ends = np.array([space.lower, space.upper, limits.lower, limits.upper], float)
            self._is_whole, self.is_choice = space.integer, space.is_choice
        else:
            highest = space.corners(None).max() + 0.49
            ends = np.repeat([[-0.49], [highest], [-0.49], [highest]], self.dim, axis=1)
            self._is_whole = self.is_choice = np.ones(self.dim, bool)
        self._origin, self._width, self._limits = ends[0], ends[1] - ends[0], ends[2:]
        self.lowest, self.highest = (self._limits - self._origin) / self._width
        self.steps = self._is_whole / self._width
        self.is_smooth = not (space.integer_rows or np.all(self.is_choice & (self.steps > 0.5)))

    def _numbers(self, places: np.ndarray) -> np.ndarray:
        numbers = np.clip(self._origin + places * self._width, *self._limits)
        return np.where(self._is_whole, numbers.round(), numbers)

    def snapped(self, places: np.ndarray) -> np.ndarray:
        """The nearest places that are points of the space."""
        if self._has_gaps:
            return self.places(self.points(places))
        return (self._numbers(places) - self._origin) / self._width

    def places(self, points: np.ndarray) -> np.ndarray:
        """Those of the user's (n, dim) points."""
        return (self._search.numbers_of(points) - self._origin) / self._width

    def points(self, places: np.ndarray) -> np.ndarray:
        """The user's points, as the algorithm would ask for them."""
        genes = self._search.space.encode_on_host(self._numbers(places).astype(self._precision))
        return self._search.points_of(genes)

    def uniform(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count, d) places from where a search starts."""
        return self.snapped(rng.random((count, self.dim)))

    def mutated(
        self, rng: np.random.Generator, places: np.ndarray, sizes: np.ndarray
    ) -> np.ndarray:
        """A few variables of each change: a choice to any, a number by about its size."""
        count, dim = places.shape
        changes = rng.random((count, dim)) < rng.choice([0, 1, 3], (count, 1)) / dim
        changes[np.arange(count), rng.integers(dim, size=count)] = True
        moved = places + np.maximum(sizes, self.steps) * rng.standard_normal((count, dim))
        moved = np.where(self.is_choice, rng.random((count, dim)), moved)
        return self.snapped(np.where(changes, moved, places))


class CubeOfOrders(Cube):
    """Each place of a permutation is a choice among the items."""

    def _numbers(self, places: np.ndarray) -> np.ndarray:
        return places.argsort(axis=1, kind="stable").argsort(axis=1)

    def mutated(
        self, rng: np.random.Generator, places: np.ndarray, sizes: np.ndarray
    ) -> np.ndarray:
        """A stretch of each is reversed, or turned by a place, or has its ends swapped."""
        places = self.snapped(places)
        for row in places:
            first, last = np.sort(rng.integers(self.dim, size=2))
            stretch, move = row[first : last + 1], rng.integers(3)
            if move == 0:
                stretch[[0, -1]] = stretch[[-1, 0]]
            else:
                stretch[:] = (
                    np.flip(stretch) if move == 1 else np.roll(stretch, rng.choice([-1, 1]))
                )
        return places


def cube_of(job: Job) -> Cube:
    """That of the job's space."""
    return CubeOfOrders(job) if isinstance(job.space, Permutation) else Cube(job)
