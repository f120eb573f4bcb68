"""A checked request for runs: what `run` was asked to do, apart from the seeds."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxeda.core import checks
from jaxeda.core.machine import host_memory, require_memory
from jaxeda.core.problem import Problem
from jaxeda.core.protocol import Algorithm
from jaxeda.core.spaces import Bits, Box, checked_points
from jaxeda.engine.loop import Goal

ENDLESS = 2**62


@dataclasses.dataclass
class Job:
    """An algorithm, a problem and the rules for stopping. `jaxeda.run` explains the fields."""

    algorithm: Algorithm
    problem: Problem
    max_evaluations: int | None = None
    max_generations: int | None = None
    max_seconds: float | None = None
    target: float | None = None
    x0: Any = None
    precision: str = "float64"
    polish: bool = False

    def __post_init__(self) -> None:
        self._check_algorithm()
        if not isinstance(self.problem, Problem):
            raise TypeError(f"problem must be a jaxeda.Problem(fn, space), got {self.problem!r}")
        self._check_stops()
        checks.one_of("precision", self.precision, ("float64", "float32"))
        if self.x0 is not None:
            self.x0 = _checked_start(self.x0, self.problem)
        self.polish = checks.boolean("polish", self.polish)
        problem = self.problem
        if self.polish and (problem.host or problem.noisy or isinstance(problem.space, Bits)):
            raise ValueError(
                "polish=True needs gradients: a jax.numpy objective without noise, on a Box"
            )

    def _check_algorithm(self) -> None:
        algorithm = self.algorithm
        if isinstance(algorithm, type):
            raise TypeError(f"algorithm must be an instance: write {algorithm.__name__}()")
        if not all(hasattr(algorithm, method) for method in ("init", "ask", "tell")):
            raise TypeError(
                f"algorithm must have init, ask and tell, as jaxeda.IrBOA() has; got {algorithm!r}"
            )
        for path, leaf in jax.tree.leaves_with_path(algorithm):
            if leaf is algorithm:
                raise TypeError("algorithm must be a JAX pytree, such as a NamedTuple")
            if np.ndim(leaf):
                raise ValueError(
                    f"{jax.tree_util.keystr(path, simple=True)} must be a single number here. "
                    "Use jaxeda.sweep for a grid of values"
                )

    def _check_stops(self) -> None:
        stops = {
            "max_evaluations": checks.whole_number,
            "max_generations": checks.whole_number,
            "max_seconds": checks.positive,
            "target": checks.number,
        }
        given = [name for name in stops if getattr(self, name) is not None]
        if not given:
            raise ValueError(f"say when to stop: give at least one of {', '.join(stops)}")
        for name in given:
            setattr(self, name, stops[name](name, getattr(self, name)))

    @property
    def sign(self) -> int:
        """The factor that turns values into costs, and back."""
        return -1 if self.problem.maximize else 1

    @property
    def goal(self) -> Goal:
        """The sign and the target cost, which is rounded so that no run stops short of it."""
        dtype = np.dtype(self.precision).type
        exact = np.nan if self.target is None else self.sign * self.target
        target = dtype(exact)
        return Goal(
            dtype(self.sign), np.nextafter(target, -np.inf) if float(target) > exact else target
        )

    @property
    def budget(self) -> int:
        """All the evaluations that a run may use."""
        return min(self.max_evaluations or ENDLESS, ENDLESS)

    @property
    def polish_budget(self) -> int:
        """The evaluations kept for the final descent."""
        return min(self.budget // 10, 200 + 50 * self.problem.space.dim) if self.polish else 0

    def traced_algorithm(self) -> Algorithm:
        """The algorithm with its rates in the run's precision, and its `horizon` filled in."""
        algorithm: Any = self.algorithm
        if getattr(algorithm, "horizon", 0) is None and self.max_evaluations:
            algorithm = dataclasses.replace(algorithm, horizon=self.budget)
        return jax.tree.map(
            lambda leaf: np.asarray(leaf, self.precision if isinstance(leaf, float) else None),
            algorithm,
        )


def _checked_start(x0: ArrayLike, problem: Problem) -> np.ndarray:
    points, space = checked_points("x0", x0, problem.space), problem.space
    if not np.all(np.isfinite(points)):
        raise ValueError("x0 must be finite")
    if isinstance(space, Box) and space.bounded:
        outside = np.argwhere((points < space.lower) | (points > space.upper))
        if len(outside):
            row, i = outside[0]
            raise ValueError(
                f"x0 lies outside the bounds: variable {i} is {points[row, i]}, "
                f"not in [{space.lower[i]}, {space.upper[i]}]"
            )
    return points


def checked_seeds(seeds: int | Iterable[int]) -> np.ndarray:
    """The seeds as an int64 array: 0 to n - 1 for a count n, or those listed."""
    if isinstance(seeds, str) or not np.iterable(seeds):
        count = checks.whole_number("seeds", seeds)
        require_memory(f"seeds={count}", 1000 * count, "Use fewer seeds.", host_memory())
        return np.arange(count, dtype=np.int64)
    listed = seeds.tolist() if isinstance(seeds, np.ndarray | jax.Array) else seeds
    numbers = [checks.whole_number("each of seeds", seed, minimum=0) for seed in listed]
    if not numbers or max(numbers) >= 2**63:
        raise ValueError("seeds must be a count, or list at least one seed, each below 2**63")
    if len(set(numbers)) < len(numbers):
        raise ValueError("seeds lists a seed twice, which would count one run as two")
    return np.array(numbers, dtype=np.int64)
