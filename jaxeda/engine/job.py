"""A checked request for runs: what `run` was asked to do, apart from the seeds."""

import abc
import copy
import dataclasses
import functools
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from typing import Any, Self

import jax
import numpy as np

from jaxeda.core import checks
from jaxeda.core.compat import enable_x64
from jaxeda.engine import loop
from jaxeda.engine.assessment import evaluations_to_assess
from jaxeda.engine.calls.frame import reading_names, value_names
from jaxeda.engine.calls.known import known_from
from jaxeda.engine.calls.log import LOG_BYTES, CallLog
from jaxeda.engine.history import COUNTS
from jaxeda.engine.loop import Goal
from jaxeda.engine.options import (
    checked_front_size,
    checked_trace,
    require_able,
    require_nothing_compared,
    require_python_may_drive,
)
from jaxeda.engine.record import Allowance
from jaxeda.engine.starts import wrapped
from jaxeda.engine.traces.watch import Watch
from jaxeda.kernels.arrays import as_arrays
from jaxeda.objective.calls import Constraints
from jaxeda.objective.compiled import SHARED, Objective
from jaxeda.objective.directions import sign_of, signs_of
from jaxeda.objective.inspection.own_code import OwnCode, own_code
from jaxeda.objective.problem import AsItIsNow, Task
from jaxeda.protocol.adapter import Adapted
from jaxeda.protocol.algorithm import (
    Algorithm,
    is_native,
    require_protocol,
)
from jaxeda.protocol.outcome import Criteria
from jaxeda.protocol.settings import with_inner
from jaxeda.protocol.shares import maskable_count, with_mask
from jaxeda.protocol.traits import Traits, traits_of
from jaxeda.spaces.space import NO_SCALE, Space

ENDLESS = 2**62
OF_THE_ALGORITHM = ("own_code", "traced_algorithm", "_is_plain")  # what a job caches
_OF_THE_PROBLEM = ("start", "objective", "goal")

# The stops that may be raised for saved runs. Each is also the status of a run that it ends.
BUDGETS = ("max_evaluations", "max_generations", "max_seconds", "patience")

STOPS: dict[str, Callable[[str, Any], Any]] = {
    "max_evaluations": checks.whole_number,
    "max_generations": checks.whole_number,
    "max_seconds": checks.positive,
    "target": checks.number,
    "patience": checks.whole_number,
    "tol": checks.positive,
}


@dataclasses.dataclass
class Job(abc.ABC):
    """An algorithm, a task and the rules for stopping. `jaxeda.run` explains the fields."""

    company = 1  # how many jobs share the memory for logs

    algorithm: Algorithm
    problem: Task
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
    trace: Callable[..., Any] | None = None
    trace_every: int = 1
    known: Any = None
    on_error: str = "raise"
    timeout: float | None = None
    asynchronous: bool = False
    front_size: int | None = None

    def __post_init__(self) -> None:
        require_python_may_drive()
        for name, check in STOPS.items():
            if getattr(self, name) is not None:
                setattr(self, name, check(name, getattr(self, name)))
        space = self.problem.space
        self.precision = space.default_precision if self.precision is None else self.precision
        checks.one_of("precision", self.precision, ("float64", "float32"))
        if self.x0 is not None:
            self.x0 = space.checked_start(self.x0)
        if self.scale is not None:
            if self.x0 is None:
                raise ValueError(NO_SCALE)
            self.scale = space.checked_scale(self.scale)
        checks.one_of("on_error", self.on_error, ("raise", "skip"))
        self.timeout = None if self.timeout is None else checks.positive("timeout", self.timeout)
        self.asynchronous = checks.boolean("asynchronous", self.asynchronous)
        stops = {"target": self.target, "tol": self.tol, "polish": self.polish or None}
        self.front_size = checked_front_size(self.front_size, self.problem, stops)
        if self.known is not None:
            self._criteria_of(self.call)  # which finds their sizes
            with self.in_precision():
                self.known = known_from(self.known, space, self.call)
        self.search = space.search(self._starts(), self.scale, self.precision)
        self.polish = checks.boolean("polish", self.polish)
        self.trace_every = checked_trace(self.trace, self.trace_every)
        require_protocol(self.algorithm)
        self._require_suited()

    def _starts(self) -> np.ndarray | None:
        """The rows of `x0`, and then the best known points."""
        if self.known is None or not len(best := self.known.starts(self.sign)):
            return self.x0
        return best if self.x0 is None else np.vstack([self.x0, best])

    def new_log(self, runs: int = 1) -> CallLog:
        """An empty log for one of so many runs."""
        space, room = self.problem.space, LOG_BYTES // (runs * self.company)
        further = value_names(self.criteria.objectives)[1:]
        readings = reading_names(self.call) if self.criteria.constraints else ()
        return CallLog([*further, *readings], space.dim, bool(space.bits), room)

    def in_precision(self) -> AbstractContextManager[Any]:
        """A block in which this thread computes as the runs do."""
        return enable_x64(self.precision == "float64")

    def with_algorithm(self, algorithm: Algorithm, akin: "Job | None" = None) -> Self:
        """The same job for another algorithm, without a second look at the objective.

        Args:
            akin: A job of that algorithm with the same options, which spares a second look at it.
        """
        shared = {name: getattr(self, name) for name in _OF_THE_PROBLEM}
        job = copy.copy(self)
        vars(job).update(vars(self), **shared, algorithm=algorithm)
        for name in (*OF_THE_ALGORITHM, "maskable_rows", "allowance"):
            vars(job).pop(name, None)
        if akin is None:
            require_protocol(algorithm)
        job._require_suited()
        if (
            akin is not None
            and job.precision == akin.precision
            and job.search.x0 is None
            and akin._is_plain
        ):
            vars(job).update({name: getattr(akin, name) for name in OF_THE_ALGORITHM})
        return job

    @functools.cached_property
    def maskable_rows(self) -> int | None:
        """Those of the algorithm's share of its population, if it can run with more."""
        return maskable_count(self.algorithm, self.search.space)

    def with_mask(self, rows: int) -> Self:
        """The same job, whose algorithm runs with so many rows for that share."""
        return self.running_as(
            traced_algorithm=self._running(with_mask(self.algorithm, rows), None)
        )

    def running_as(self, **forms: Any) -> Self:
        """The same job, with another form of its `objective` or its `traced_algorithm`."""
        job = copy.copy(self)
        vars(job).update(vars(self), **forms)
        return job

    @functools.cached_property
    def _is_plain(self) -> bool:
        """Whether the algorithm runs in the same form on any such problem."""
        return self.own_code is None and self.search.x0 is None and not self.traits.plans_ahead

    @functools.cached_property
    def objective(self) -> Objective | None:
        """The compiled objective of the algorithm's genes, or None if values come from the host."""
        return None

    @property
    @abc.abstractmethod
    def call(self) -> Constraints:
        """The problem's functions in plain Python."""

    @property
    @abc.abstractmethod
    def criteria(self) -> Criteria:
        """What the problem says of each point."""

    def _criteria_of(self, constraints: Constraints) -> Criteria:
        """One call of constraints in plain Python shows how many values they give."""
        if not constraints.constraints:
            return Criteria(objectives=constraints.objectives)
        rows = self.problem.space.probes(1) if self.x0 is None else self.x0[:1]
        with self.in_precision():
            readings = constraints.readings(rows if constraints.vectorized else rows[0])
        pairs = zip(constraints.constraints, readings, strict=True)
        count = sum(constraint.excesses(own).shape[1] for constraint, own in pairs)
        return Criteria(count, objectives=constraints.objectives)

    @functools.cached_property
    def space(self) -> Space:
        """The space that the algorithm searches, in the run's precision."""
        with self.in_precision():
            return self.search.space.in_working_precision()

    def _require_suited(self) -> None:
        require_able(self.algorithm, self.search.space, self.search.space.is_open, self.problem)
        if self.problem.noisy == SHARED:
            stops = {name: getattr(self, name) for name in ("target", "patience", "tol")}
            require_nothing_compared(self.algorithm, self.search, stops)

    @property
    def traits(self) -> Traits:
        """Those of the algorithm."""
        return traits_of(self.algorithm)

    @functools.cached_property
    def sign(self) -> Any:
        """The factor that turns values into costs, and back. Several objectives have (M,)."""
        return sign_of(self.problem.directions)

    @functools.cached_property
    def goal(self) -> Goal:
        """The sign and the target cost, which is rounded so that no run stops short of it."""
        dtype = np.dtype(self.precision).type
        exact = np.nan if self.target is None else self.sign * self.target
        target = dtype(exact)
        target = np.nextafter(target, -np.inf) if float(target) > exact else target
        watch = None
        if self.trace is not None:
            signs = signs_of(self.problem.directions)
            watch = Watch(AsItIsNow(self.trace), self.trace_every, signs, self.search.coding)
        return Goal(dtype(self.sign), target, watch)

    @functools.cached_property
    def budget(self) -> int:
        """All the evaluations that a run may use."""
        return 1 if self.search.single_point else min(self.max_evaluations or ENDLESS, ENDLESS)

    @property
    def assesses(self) -> bool:
        """Whether its runs end by evaluating their answers; see `assessment`."""
        needs_it = self.traits.centred or self.problem.noisy == SHARED
        return needs_it and not (self.polish or self.problem.host or self.front_size)

    @property
    def closing_budget(self) -> int:
        """The evaluations kept for that, or for the final descent."""
        if self.polish:
            return min(self.budget // 10, 200 + 50 * self.problem.space.dim)
        if not self.assesses:
            return 0
        return evaluations_to_assess(self.budget, self.max_generations, bool(self.problem.noisy))

    @functools.cached_property
    def allowance(self) -> Allowance:
        """What the search of a whole run may spend."""
        generations, patience = (
            min(n or ENDLESS, ENDLESS) for n in (self.max_generations, self.patience)
        )
        return Allowance(self.budget - self.closing_budget, generations, COUNTS, patience, patience)

    @functools.cached_property
    def own_code(self) -> OwnCode | None:
        """What the algorithm depends on, if any of it is the user's."""
        if all(is_native(type(each)) for each in with_inner(self.algorithm)):
            return None

        def trial() -> Any:
            shared = as_arrays((self._running(self.algorithm, object()), self.start))
            return jax.eval_shape(loop.start, shared, np.zeros(2, np.uint32))

        with self.in_precision():
            return own_code(self.algorithm, trial)

    @functools.cached_property
    def traced_algorithm(self) -> Algorithm:
        """The algorithm as it runs: with rates in the run's precision, its budget, and `x0`."""
        return self._running(self.algorithm, self.own_code and self.own_code.token)

    def _running(self, algorithm: Any, token: Hashable) -> Algorithm:
        if self.traits.plans_ahead and self.max_evaluations:
            algorithm = algorithm.for_budget(self.budget)
        if token is not None:
            algorithm = Adapted(algorithm, self.space, token)
        with self.in_precision():
            algorithm = wrapped(algorithm, self.search.space, self.search.x0, self.tol)
        return jax.tree.map(
            lambda leaf: np.asarray(leaf, self.precision if isinstance(leaf, float) else None),
            algorithm,
        )

    @functools.cached_property
    def start(self) -> tuple[Space, np.ndarray | None, Criteria]:
        """What a run starts from, whatever its algorithm."""
        criteria = dataclasses.replace(self.criteria, front_size=self.front_size or 0)
        return self.space, self.search.x0, criteria
