"""`search`: a whole run as a pure function, for use inside JAX programs."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxeda.core import checks
from jaxeda.core.machine import default_devices
from jaxeda.engine.assessment import assess, assessment_in, evaluations_to_assess
from jaxeda.engine.loop import SEGMENT_LIMIT, Goal, Run
from jaxeda.engine.options import (
    checked_front_size,
    checked_trace,
    require_able,
    require_nothing_compared,
)
from jaxeda.engine.pure import PureJob, SearchState
from jaxeda.engine.record import Allowance
from jaxeda.engine.starts import wrapped
from jaxeda.engine.traces.watch import Watch
from jaxeda.interface.defaults import Circumstances, default_algorithm, has_any
from jaxeda.interface.found import Found, FoundFront, front_of, point_of
from jaxeda.kernels.arrays import has_tracers, real, select
from jaxeda.kernels.lanes import on_path
from jaxeda.objective.compiled import SHARED, Objective, traced_value
from jaxeda.objective.directions import sign_of, signs_of
from jaxeda.objective.inspection.causes import cause_of
from jaxeda.objective.inspection.tracing import is_about_tracing
from jaxeda.objective.problem import Problem, call_of, compiled_as, unguarded
from jaxeda.protocol.adapter import Adapted
from jaxeda.protocol.algorithm import Algorithm, is_native, require_protocol
from jaxeda.protocol.estimate import Estimate
from jaxeda.protocol.settings import with_inner
from jaxeda.protocol.states import is_key
from jaxeda.protocol.traits import traits_of
from jaxeda.spaces.box import Box
from jaxeda.spaces.space import Search
from jaxeda.spaces.traced import holds_a_point, search_of, spaces_of


def search(
    key: Array,
    fn: Callable[..., Any],
    space: Any = None,
    *,
    args: Any = (),
    generations: int | None = None,
    max_evaluations: int | None = None,
    target: Any = None,
    algorithm: Algorithm | None = None,
    x0: Any = None,
    scale: Any = None,
    state: SearchState | None = None,
    maximize: bool = False,
    objectives: Any = 1,
    front_size: int | None = None,
    constraints: Any = None,
    equalities: Any = None,
    equality_tolerance: float = Problem.equality_tolerance,
    noisy: bool | str = False,
    trace: Callable[..., Any] | None = None,
    trace_every: int = 1,
    batched: bool | None = None,
) -> Any:
    """One whole run as a pure function, for use under `jit`, `vmap` and `scan`.

    The key, `args`, the bounds, `x0`, `scale`, `target`, `state` and the algorithm's rates may be
    traced. It computes in JAX's present precision, and `fn` must be written with `jax.numpy`.

    Args:
        key: A JAX key.
        fn, space: As in `minimize`. Traced bounds are a `Box(lower, upper)`, or pairs.
        generations, max_evaluations: The budget of this call. Give at least one.
        state: That of an earlier call with the same kind of arguments. If the objective or the
            bounds have changed, the search starts again from its best point.
        batched: True takes the code that suits a GPU or a wide `vmap`, and False the code that
            suits one run on a CPU. By default it suits the device.
        others: As in `run` and `Problem`. A trace needs `generations`.

    Returns:
        A named tuple. `x` is the best point as `fn` takes it, `fun` its value, and `violation` its
        distance from being `feasible`. Under noise, they are the recommended point and the mean
        of its fresh values. They are NaN if no point had a value, or if the bounds hold none.
        `evaluations` and `generations` are those of this call, and `trace` has no axis for runs.

        Several objectives give a `front` in place of `x` and `fun`. Its `x` and `values` have
        `front_size` rows, of which the first `size` hold points. The others have NaN as values.

    >>> import jaxeda
    >>> def fit(data):
    ...     misfit = lambda x, data: ((x[0] - data) ** 2).mean()
    ...     return search(jax.random.key(0), misfit, [(0, 9)], args=(data,), generations=20).x[0]
    >>> jax.jit(jax.vmap(fit))(jnp.array([[1.0, 3.0], [4.0, 6.0]])).round(2).tolist()
    [2.0, 5.0]
    """
    seed = _words_of(key)
    generations, max_evaluations = _checked_budgets(generations, max_evaluations, trace)
    trace_every = checked_trace(trace, trace_every)
    domain, bounds = spaces_of(space, x0)
    nature: Any = {"constraints": constraints, "equalities": equalities, "noisy": noisy}
    nature["objectives"] = objectives
    problem = Problem(
        fn, domain, maximize, args=args, equality_tolerance=equality_tolerance, **nature
    )
    front_size = checked_front_size(front_size, problem, {"target": target})
    given = search_of(domain, bounds, x0, scale)
    on_accelerator = default_devices()[0].platform != "cpu"

    if algorithm is None:
        known = Circumstances(
            objectives=len(problem.directions),
            noisy=problem.noisy,
            is_exacting=has_any(constraints, equalities),
            evaluations=max_evaluations,
            generations=generations,
            on_accelerator=on_accelerator,
        )
        algorithm = default_algorithm(domain, known=known)
    require_protocol(algorithm)
    is_open = bounds is None and isinstance(domain, Box) and bool(domain.lacks_bound.any())
    require_able(algorithm, given.space, is_open, problem)
    if problem.noisy == SHARED:
        require_nothing_compared(algorithm, given, {"target": target})

    sign, signs = sign_of(problem.directions), signs_of(problem.directions)
    if target is not None and not has_tracers(target):
        target = checks.number("target", target)
    watch = None if trace is None else Watch(trace, trace_every, signs, given.coding)
    goal = Goal(real(sign), real(np.nan if target is None else sign * target), watch)
    with on_path(on_accelerator if batched is None else checks.boolean("batched", batched)):
        running = _running(algorithm, given, max_evaluations)
        objective = _objective(problem, given)
        job = PureJob(running, given.space.prepared(), given.x0, objective, goal, front_size or 0)
        run = job.start(seed) if state is None else job.resumed(seed, state)
        found = _found(job, run, seed, generations, max_evaluations, target is not None)

    is_valid = (found.fun < jnp.inf) & holds_a_point(bounds)
    found = found._replace(violation=jnp.where(is_valid, found.violation, jnp.nan))
    if front_size:
        return FoundFront(front_of(job, found.state, given, domain, is_valid), *found[2:])
    x = point_of(given, domain, found.x, is_valid)
    return found._replace(x=x, fun=jnp.where(is_valid, sign * found.fun, jnp.nan))


def _words_of(key: Any) -> Array:
    """Two words of any kind of key."""
    is_raw = getattr(key, "dtype", None) == np.uint32 and key.ndim == 1
    if not (is_raw or (is_key(key) and key.ndim == 0)):
        raise TypeError(
            f"key must be one JAX key, such as jax.random.key(0); got {key!r:.200}. For several, "
            "use jax.vmap"
        )
    words = key if is_raw else jax.random.key_data(key)
    return jnp.asarray(words) if len(words) == 2 else jax.random.bits(key, (2,), jnp.uint32)


def _checked_budgets(generations: Any, evaluations: Any, trace: Any) -> list[int | None]:
    if generations is None and (evaluations is None or trace is not None):
        wanted = "generations or max_evaluations" if trace is None else "a trace its generations"
        raise ValueError(f"say when to stop: give {wanted}")
    budgets = {"generations": generations, "max_evaluations": evaluations}
    for name, budget in budgets.items():
        if has_tracers(budget):
            raise TypeError(f"{name} must be a plain number. Under jit, make it a static argument")
        if budget is not None and checks.whole_number(name, budget) > SEGMENT_LIMIT:
            raise ValueError(f"{name} is at most {SEGMENT_LIMIT} in one call. Go on with state=")
    return [None if budget is None else int(budget) for budget in budgets.values()]


def _running(algorithm: Any, given: Search, budget: int | None) -> Any:
    """As `Job.traced_algorithm`. The user's code is traced anew in each call."""
    if traits_of(algorithm).plans_ahead and budget:
        algorithm = algorithm.for_budget(budget)
    if not all(is_native(type(each)) for each in with_inner(algorithm)):
        algorithm = Adapted(algorithm, given.space.prepared(), object())
    algorithm = wrapped(algorithm, given.space, given.x0, None)
    return jax.tree.map(lambda leaf: real(leaf) if isinstance(leaf, float) else leaf, algorithm)


def _objective(problem: Problem, given: Search) -> Objective:
    fn = functools.partial(traced_value, call_of(unguarded(problem)), problem.space)
    row = jax.ShapeDtypeStruct(
        (problem.space.dim,), jnp.int32 if problem.space.integer_rows else jnp.result_type(float)
    )
    try:
        size = jax.eval_shape(fn, row, *[jax.random.key(0)] * bool(problem.noisy)).size
    except Exception as error:
        if not is_about_tracing(error):
            raise
        raise TypeError(
            f"search cannot compile {problem.name}: {cause_of(error)}. Write it with jax.numpy, "
            "or use jaxeda.minimize, which also calls plain Python"
        ) from error
    return dataclasses.replace(
        compiled_as(problem, Partial(fn), size - len(problem.directions)), coding=given.coding
    )


def _found(
    job: PureJob, run: Run, seed: Array, generations: Any, budget: Any, has_target: bool
) -> Found:
    """With genes and a cost in place of `x` and `fun`."""
    noisy, traits = job.objective.noisy, traits_of(job.algorithm)
    assesses = (traits.centred or noisy == SHARED) and not job.front_size
    closing = evaluations_to_assess(budget, generations, bool(noisy)) if assesses else 0
    most = SEGMENT_LIMIT if budget is None else budget - closing

    def allowing(evaluations: int) -> Allowance:
        patience = np.int32(SEGMENT_LIMIT)
        budgets = np.int32(evaluations), np.int32(generations or SEGMENT_LIMIT)
        return Allowance(*budgets, None, patience, patience)

    may_be_cut = has_target or budget is not None
    run, spent, trace = job.advance(run, allowing(most), generations, may_be_cut)
    state = job.state_of(seed, run)
    if closing:
        shared = job.algorithm, job.space, job.objective, job.goal
        run, _ = assess(shared, (run, allowing(closing), run.key))
    record, (estimate, diagnostics) = run.record, assessment_in(run.diagnostics)
    answer = record.genes, record.cost, real(0) if record.violation is None else record.violation
    if noisy and estimate is None and traits.recommends and record.violation is None:
        made = (
            diagnostics["recommended"] if isinstance(diagnostics, dict) else diagnostics.recommended
        )
        estimate = Estimate(**made) if isinstance(made, dict) else made
    if estimate is not None:
        answer = select(estimate.evaluations > 0, (estimate.x, estimate.mean, real(0)), answer)
    return Found(*answer, spent.evaluations + closing, spent.generations, state, trace)
