"""An objective together with its search space."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import ArrayLike

from jaxeda.core import checks
from jaxeda.core.compat import enable_x64
from jaxeda.kernels.packing import pack
from jaxeda.objective.calls import Call
from jaxeda.objective.compiled import SHARED, Objective, jitted_for
from jaxeda.objective.constraints import constraints_from
from jaxeda.objective.directions import checked_objectives, directions_of
from jaxeda.objective.inspection.captures import captures_of
from jaxeda.objective.inspection.examination import Examination
from jaxeda.objective.inspection.tracing import UncompilableError, holds_arrays
from jaxeda.objective.inspection.whole_numbers import with_bit_types
from jaxeda.protocol.batch import Batch
from jaxeda.protocol.outcome import Criteria
from jaxeda.spaces.bounds import as_space
from jaxeda.spaces.space import Space

_EVALUATE_AT_ONCE = 4096


class Task:
    """What is known of a problem apart from its functions. `Problem` explains the attributes."""

    space: Space
    maximize: bool = False
    objectives: Any = 1
    equality_tolerance: float = 1e-4
    host: bool | None = True
    noisy: bool | str = False
    name: str = "objective"
    optimum: float | None = None
    repair: Callable[[np.ndarray], np.ndarray] | None = None
    violation: Callable[[np.ndarray], ArrayLike] | None = None

    @property
    def directions(self) -> tuple[str, ...]:
        """For each objective, "min" or "max"."""
        return directions_of(self.objectives, self.maximize)


@dataclasses.dataclass(frozen=True, eq=False)
class Problem(Task):
    """What to optimise, and where.

    Args:
        fn: Maps one point to one number, or to that and a dict of extras for the log. Bits and
            orders arrive as int32, or as wider integers where its products could overflow.
        space: A `Box`, `Bits`, `Mixed` or `Permutation`, or SciPy's pairs or `Bounds`.
        maximize: Whether larger values are better.
        objectives: How many values `fn` returns, or a list with "min" or "max" for each.
        args: Further arguments: `fn` is called as `fn(x, *args)`.
        constraints: A function `g` of one point, for `g(x) <= 0`, that returns a number or a
            vector; one of SciPy's constraint objects or dicts, with SciPy's sign; a count m, if
            `fn` returns `(value, [g1, ..., gm])`; or a list of those.
        equalities: The same for `h(x) = 0`.
        equality_tolerance: How far an equality may be from being met.
        feasible_only: If True, `fn` is called only where the functions in `constraints` are met.
        vectorized: If True, `fn` maps (n, dim) points to (n,) values. So do the constraints, or
            to (n, m) values.
        host: If True, `fn` is called as plain Python, with a NumPy array. If False, it is
            compiled. By default it is compiled if that gives what plain Python gives.
        noisy: If True, `fn` is called as `fn(x, key)`, with a fresh JAX key for every point. If
            "shared", all points of a generation get one key, and so the same minibatch or start.
        name: The label in results and reports.
        optimum: The best value, if known. Reports use it; algorithms never see it.
        solution: A best point, if known. Algorithms never see it.
        packed: A faster `fn` for bits, from (n, words) packed strings to (n,) values.
        repair: Maps (n, dim) NumPy points to the solutions that `fn` really scores.
        violation: For an `fn` that holds its own penalties: maps (n, dim) NumPy points to how far
            each is from feasible, 0 if it is. Results report it; algorithms never see it.

    >>> problem = Problem(lambda x: (x**2).sum(), [(-5, 5), (-5, 5)])
    >>> problem.evaluate([[1, 2], [0, 0]])
    array([5., 0.])
    """

    fn: Callable[..., Any]
    space: Space
    maximize: bool = False
    _: dataclasses.KW_ONLY
    objectives: Any = 1
    args: tuple[Any, ...] = dataclasses.field(default=(), repr=False)
    constraints: Any = dataclasses.field(default=None, repr=False)
    equalities: Any = dataclasses.field(default=None, repr=False)
    equality_tolerance: float = dataclasses.field(default=Task.equality_tolerance, repr=False)
    feasible_only: bool = dataclasses.field(default=False, repr=False)
    vectorized: bool = False
    host: bool | None = None
    noisy: bool | str = False
    name: str = ""
    optimum: float | None = None
    solution: np.ndarray | None = dataclasses.field(default=None, repr=False)
    packed: Callable[[Array], Array] | None = dataclasses.field(default=None, repr=False)
    repair: Callable[[np.ndarray], np.ndarray] | None = dataclasses.field(default=None, repr=False)
    violation: Callable[[np.ndarray], ArrayLike] | None = dataclasses.field(
        default=None, repr=False
    )

    def __post_init__(self) -> None:
        if not callable(self.fn):
            raise TypeError(f"fn must be a function of one point, got {self.fn!r}")
        if self.violation is not None and not callable(self.violation):
            raise TypeError(f"violation must be a function of points, got {self.violation!r}")
        object.__setattr__(self, "space", as_space(self.space))
        if not isinstance(self.args, tuple):
            object.__setattr__(self, "args", (self.args,))
        object.__setattr__(self, "noisy", _checked_noise(self.noisy))
        for switch in (
            "maximize",
            "vectorized",
            "feasible_only",
            *["host"] * (self.host is not None),
        ):
            object.__setattr__(self, switch, checks.boolean(switch, getattr(self, switch)))
        object.__setattr__(self, "objectives", checked_objectives(self.objectives, self.maximize))
        if self.objectives != 1:
            _require_nothing_for_one(self)
        tolerance = checks.number("equality_tolerance", self.equality_tolerance, low=0)
        object.__setattr__(self, "equality_tolerance", tolerance)
        if call_of(self).constraints and self.violation is not None:
            raise ValueError(
                "violation is for an fn that holds its own penalties, and no constraints"
            )
        if self.host and self.noisy:
            raise ValueError(
                f"a host objective draws its own noise: leave out noisy={self.noisy!r}"
            )
        if self.optimum is not None:
            object.__setattr__(self, "optimum", checks.number("optimum", self.optimum))
        name = self.name or getattr(self.fn, "__name__", "objective")
        object.__setattr__(self, "name", "objective" if name == "<lambda>" else str(name))

    def __repr__(self) -> str:
        several = f", objectives={self.objectives}" * (self.objectives != 1)
        return f"Problem({self.name!r}, {self.space}, maximize={self.maximize}{several})"

    def evaluate(self, points: ArrayLike, seed: int = 0) -> np.ndarray:
        """The (n,) float64 values of (n, dim) points, or (n, M) for several objectives.

        `seed` fixes a noisy objective's draws.
        """
        rows = self.space.checked("points", points)
        criteria = Criteria(objectives=len(self.directions))
        values = np.empty(criteria.shape(len(rows)))
        is_tied = any(c.is_told or c.guards for c in call_of(self).constraints)
        bare = self if is_tied else dataclasses.replace(self, constraints=None, equalities=None)
        with enable_x64(True):
            objective = objective_of(bare)
            if objective is None:
                return criteria.outcome(plain_call_of(bare).values(rows)).costs
            for start in range(0, len(rows), _EVALUATE_AT_ONCE):
                part = slice(start, start + _EVALUATE_AT_ONCE)
                key = jax.random.fold_in(jax.random.key(seed), start * objective.has_key_for_each)
                table = compiled_values(objective, self.space, rows[part], key)
                values[part] = criteria.outcome(np.asarray(table)).costs
        return values


def _require_nothing_for_one(problem: Problem) -> None:
    for name in ("optimum", "solution", "violation"):
        if getattr(problem, name) is not None:
            raise ValueError(f"{name} is for one objective: leave it out")
    if problem.noisy == SHARED:
        raise ValueError(
            "a front compares the values of different generations, which under noisy='shared' "
            "differ by their luck. Pass noisy=True"
        )


def unguarded(problem: Problem) -> Problem:
    """The problem with a value at infeasible points too."""
    constraints = call_of(problem).constraints
    if not any(constraint.guards for constraint in constraints):
        return problem
    plain = [dataclasses.replace(constraint, keep_feasible=False) for constraint in constraints]
    return dataclasses.replace(problem, constraints=plain, equalities=None, feasible_only=False)


def _checked_noise(noisy: Any) -> bool | str:
    if isinstance(noisy, str) and noisy == SHARED:
        return SHARED
    try:
        return checks.boolean("noisy", noisy)
    except ValueError:
        raise ValueError(f"noisy must be True, False or {SHARED!r}, got {noisy!r}") from None


def compiled_as(problem: Problem, fn: Any, constraints: int = 0, packed: bool = False) -> Objective:
    """The problem's objective, given a function that computes it."""
    criteria = Criteria(constraints, problem.noisy != SHARED, len(problem.directions))
    return Objective(fn, packed, problem.noisy, criteria)


def call_of(problem: Problem) -> Call:
    """The problem's function, to be called as plain Python."""
    constraints = constraints_from(
        problem.constraints,
        problem.equalities,
        problem.equality_tolerance,
        problem.args,
        problem.feasible_only,
    )
    return Call(
        problem.fn,
        problem.args,
        constraints=constraints,
        vectorized=problem.vectorized,
        form=problem.space.form,
        objectives=len(problem.directions),
    )


def plain_call_of(problem: Problem) -> Call:
    """`call_of`, after a look at how wide the function's integers must be."""
    call = call_of(problem)
    if not problem.space.integer_rows:
        return call
    return with_bit_types(call, captures_of(call.fn, call.args, call.further_parts))


def objective_of(
    problem: Problem, x0: np.ndarray | None = None, compare: bool = True
) -> Objective | None:
    """The problem's function as it is now, for compiled code in the precision that is in force.

    It is None if the function has to run on the host. Unless that was asked for, the user is told.
    Without `compare`, the function is already known to compile.
    """
    if problem.host:
        return None
    space, call = problem.space, call_of(problem)
    is_plain_call = not (call.args or call.vectorized or call.form or call.constraints)
    if problem.packed is not None and not call.constraints:
        return compiled_as(problem, _packed(problem.packed), packed=True)
    if problem.host is False and holds_arrays(problem.fn) and is_plain_call:
        return compiled_as(problem, problem.fn)
    noisy = bool(problem.noisy)
    examination = Examination(call, space, x0, noisy, compare and problem.host is None)
    try:
        fn: Any = examination.compiled()
        if call.has_guards:  # compiled code computes all rows anyway, and their values help
            fn = Examination(call_of(unguarded(problem)), space, x0, noisy, False).compiled()
        return compiled_as(problem, fn, fn.func.size - call.objectives)
    except UncompilableError as error:
        if problem.host is False or problem.noisy:
            advice = ", and let it draw its own noise" * noisy
            raise TypeError(
                f"{problem.name} cannot be compiled: {error}. Write it with jax.numpy, or pass "
                f"host=True to call it as plain Python{advice}"
            ) from error.__cause__
        cause = str(error)
    checks.warn(
        f"{problem.name} runs on the host as plain Python, because {cause}. The answer is as "
        "good, and only a cheap function is faster compiled. Pass host=True to hide this message"
    )
    return None


def _packed(fn: Callable[[Array], Array]) -> Partial:
    """A function of packed strings is written for JAX, and is compiled for each size of batch."""
    if holds_arrays(fn):
        return fn  # type: ignore[return-value]
    return Partial(AsItIsNow(fn))


class AsItIsNow:
    """Lets a callable key the compilation cache by all that it can reach."""

    def __init__(self, fn: Callable[..., Any]) -> None:
        self.fn = fn
        found = captures_of(fn)
        self.identity = tuple(found.digests.items()) if found.complete else object()

    def __call__(self, *args: Any) -> Any:
        return self.fn(*args)

    def __hash__(self) -> int:
        return hash(self.identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AsItIsNow) and self.identity == other.identity


def compiled_values(objective: Objective, space: Space, points: np.ndarray, key: Array) -> Array:
    """The values of (n, dim) points of the user's space."""
    return jitted_for(objective, _values, space.bits)(points, key)


def _values(bits: int | None, objective: Objective, points: Array, key: Array) -> Array:
    genes = points if bits is None else pack(points)
    return objective.values(
        key, Batch.tree_unflatten((bits, ()), (genes, jnp.ones(len(genes), bool)))
    )
