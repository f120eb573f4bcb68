"""A checked request for runs: what `run` was asked to do, apart from the seeds."""

import copy
import dataclasses
import functools
from collections.abc import Iterable
from typing import Any, ClassVar

import jax
import numpy as np

from jaxeda.core import checks
from jaxeda.core.compat import enable_x64
from jaxeda.core.machine import host_memory, require_memory
from jaxeda.engine.history import COUNTS
from jaxeda.engine.loop import Goal
from jaxeda.engine.record import Allowance
from jaxeda.engine.starts import wrapped
from jaxeda.objective.calls import Call
from jaxeda.objective.compiled import Objective
from jaxeda.objective.problem import Problem, objective_of, plain_call_of
from jaxeda.protocol.algorithm import Algorithm, require_suited
from jaxeda.protocol.outcome import Criteria
from jaxeda.protocol.traits import Traits, name_of, traits_of
from jaxeda.spaces.bounds import as_space
from jaxeda.spaces.space import NO_SCALE, Space

ENDLESS = 2**62
# The stops that may be raised for saved runs. Each is also the status of a run that it ends.
BUDGETS = ("max_evaluations", "max_generations", "max_seconds", "patience")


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
    precision: Any = None
    polish: bool = False
    scale: Any = None
    patience: int | None = None
    tol: float | None = None

    needs_a_stop: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not isinstance(self.problem, Problem):
            raise TypeError(f"problem must be a jaxeda.Problem(fn, space), got {self.problem!r}")
        self._check_stops()
        space = as_space(self.problem.space, self.x0)
        if space is not self.problem.space:
            self.problem = dataclasses.replace(self.problem, space=space)
        if self.precision is None:
            self.precision = space.default_precision
        checks.one_of("precision", self.precision, ("float64", "float32"))
        if self.x0 is not None:
            self.x0 = space.checked_start(self.x0)
        if self.scale is not None:
            if self.x0 is None:
                raise ValueError(NO_SCALE)
            self.scale = space.checked_scale(self.scale)
        self.search = space.search(self.x0, self.scale, self.precision)
        self._check_algorithm()
        self.polish = checks.boolean("polish", self.polish)
        if self.whole_objective is None:
            self.problem = dataclasses.replace(self.problem, host=True)
        if self.polish and (self.problem.host or self.problem.noisy or space.bits):
            raise ValueError(
                "polish=True needs gradients: a jax.numpy objective without noise, on a Box"
            )
        if self.constraint_count and self.polish:
            raise ValueError(
                "polish=True knows no constraints: leave it out. AdaptiveIrBOA has a descent of "
                "its own that does"
            )

    def with_algorithm(self, algorithm: Algorithm) -> "Job":
        """The same job for another algorithm, without a second look at the objective."""
        job = copy.copy(self)
        vars(job).update(vars(self), algorithm=algorithm)
        job._check_algorithm()
        return job

    def __getstate__(self) -> dict[str, Any]:
        """A traced function cannot be pickled, so a worker traces it again."""
        return {name: value for name, value in vars(self).items() if name != "whole_objective"}

    @functools.cached_property
    def whole_objective(self) -> Objective | None:
        """The compiled objective of the user's points, or None if it runs on the host."""
        with enable_x64(self.precision == "float64"):
            return objective_of(self.problem, self.x0)

    @property
    def objective(self) -> Objective | None:
        """The compiled objective of the algorithm's genes."""
        whole = self.whole_objective
        return whole and dataclasses.replace(whole, coding=self.search.coding)

    @functools.cached_property
    def call(self) -> Call:
        """The objective and its constraints in plain Python."""
        return plain_call_of(self.problem)

    @functools.cached_property
    def constraint_count(self) -> int:
        """The excesses of each point. On the host, one call of the constraints shows that."""
        if self.whole_objective is not None:
            return self.whole_objective.criteria.constraints
        if not self.call.constraints:
            return 0
        rows = self.problem.space.probes(1) if self.x0 is None else self.x0[:1]
        with enable_x64(self.precision == "float64"):
            return self.call.excesses(rows if self.call.vectorized else rows[0]).shape[1]

    @functools.cached_property
    def space(self) -> Space:
        """The space that the algorithm searches, in the run's precision."""
        with enable_x64(self.precision == "float64"):
            return self.search.space.in_working_precision()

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
        require_suited(algorithm, self.search.space)
        if self.search.space.is_open and self.traits.needs_bounds:
            raise ValueError(
                f"{name_of(algorithm)} draws every value from between the bounds, so it "
                "needs finite ones. Give them, or choose an algorithm such as AdaptiveIrBOA"
            )

    def _check_stops(self) -> None:
        stops = {
            "max_evaluations": checks.whole_number,
            "max_generations": checks.whole_number,
            "max_seconds": checks.positive,
            "target": checks.number,
            "patience": checks.whole_number,
            "tol": checks.positive,
        }
        given = [name for name in stops if getattr(self, name) is not None]
        if not given and self.needs_a_stop:
            raise ValueError(f"say when to stop: give at least one of {', '.join(stops)}")
        for name in given:
            setattr(self, name, stops[name](name, getattr(self, name)))

    @property
    def traits(self) -> Traits:
        """Those of the algorithm."""
        return traits_of(self.algorithm)

    @property
    def sign(self) -> int:
        """The factor that turns values into costs, and back."""
        return -1 if self.problem.maximize else 1

    @functools.cached_property
    def goal(self) -> Goal:
        """The sign and the target cost, which is rounded so that no run stops short of it."""
        dtype = np.dtype(self.precision).type
        exact = np.nan if self.target is None else self.sign * self.target
        target = dtype(exact)
        target = np.nextafter(target, -np.inf) if float(target) > exact else target
        return Goal(dtype(self.sign), target)

    @functools.cached_property
    def budget(self) -> int:
        """All the evaluations that a run may use."""
        return 1 if self.search.single_point else min(self.max_evaluations or ENDLESS, ENDLESS)

    @property
    def polish_budget(self) -> int:
        """The evaluations kept for the final descent."""
        return min(self.budget // 10, 200 + 50 * self.problem.space.dim) if self.polish else 0

    @property
    def criteria(self) -> Criteria:
        """What the problem says of each point."""
        return Criteria(self.constraint_count)

    @functools.cached_property
    def allowance(self) -> Allowance:
        """What the search of a whole run may spend."""
        generations, patience = (
            min(n or ENDLESS, ENDLESS) for n in (self.max_generations, self.patience)
        )
        return Allowance(self.budget - self.polish_budget, generations, COUNTS, patience, patience)

    def traced_algorithm(self) -> Algorithm:
        """The algorithm as it runs: with rates in the run's precision, a `horizon`, and `x0`."""
        algorithm: Any = self.algorithm
        if self.traits.plans_ahead and self.max_evaluations:
            algorithm = algorithm.for_budget(self.budget)
        search = self.search
        algorithm = wrapped(algorithm, search.space, search.x0, self.tol)
        return jax.tree.map(
            lambda leaf: np.asarray(leaf, self.precision if isinstance(leaf, float) else None),
            algorithm,
        )

    @property
    def for_start(self) -> tuple[Algorithm, Space, np.ndarray | None, Criteria]:
        """What `loop.start` takes."""
        return self.traced_algorithm(), self.space, self.search.x0, self.criteria


def checked_seeds(seeds: int | Iterable[int] | None, seed: int | None = None) -> np.ndarray:
    """The seeds as an int64 array: 0 to n - 1 for a count n, those listed, or the one `seed`."""
    if seeds is None:
        seeds = [0 if seed is None else checks.whole_number("seed", seed, minimum=0)]
    elif seed is not None:
        raise ValueError("give seed or seeds, not both")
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
