"""One call to optimise a function, with the best default algorithm for its space."""

import dataclasses
from collections.abc import Callable
from typing import Any

from jaxeda.core import checks
from jaxeda.engine.compiled.placement import Placement
from jaxeda.engine.options import require_python_may_drive
from jaxeda.engine.result import Result
from jaxeda.engine.run import run
from jaxeda.interface.defaults import Circumstances, default_algorithm, has_any
from jaxeda.objective.problem import Problem
from jaxeda.protocol.algorithm import Algorithm
from jaxeda.spaces.bounds import as_space

_EVALUATIONS_PER_VARIABLE = 10_000
_BUDGETS = ("max_evaluations", "max_generations", "max_seconds")
_NATURE = tuple(field.name for field in dataclasses.fields(Problem) if field.kw_only)
OPTIONS = ("algorithm", "bounds", *_NATURE, *(run.__kwdefaults__ or ()))


def default_for(problem: Problem, options: dict[str, Any]) -> Algorithm:
    """The algorithm for a problem and the options of its run, which have a budget."""
    x0, tol = options.get("x0"), options.get("tol")
    space = as_space(problem.space, x0)
    budgets = (options.get(name) for name in _BUDGETS[:2])
    evaluations, generations = (
        None if given is None else checks.whole_number(name, given)
        for name, given in zip(_BUDGETS, budgets, strict=False)
    )
    device = Placement(device=options.get("device")).devices()[0]
    known = Circumstances(
        objectives=len(problem.directions),
        noisy=problem.noisy,
        is_exacting=has_any(problem.constraints, problem.equalities, tol),
        evaluations=evaluations,
        generations=generations,
        on_accelerator=device.platform != "cpu" and not problem.host,
    )
    return default_algorithm(space, options.get("checkpoint"), known)


def with_default_budget(problem: Problem, options: dict[str, Any]) -> dict[str, Any]:
    """The options of a run, with a budget that suits the dimension if they hold none."""
    if any(options.get(name) is not None for name in _BUDGETS):
        return options
    return options | {"max_evaluations": _EVALUATIONS_PER_VARIABLE * problem.space.dim}


def _optimize(
    fn: Any, space: Any, maximize: bool, algorithm: Algorithm | None, options: dict[str, Any]
) -> Result:
    require_python_may_drive()
    for name in options:
        try:
            checks.one_of("option", name, OPTIONS)
        except ValueError as error:
            raise TypeError(error) from None
    if "bounds" in options:
        if space is not None:
            raise ValueError("give space or bounds, not both")
        space = options.pop("bounds")
    nature = {name: options.pop(name) for name in _NATURE if name in options}
    if not isinstance(fn, Problem):
        problem = Problem(fn, as_space(space, options.get("x0")), maximize, **nature)
    elif fn.maximize != maximize:
        other = "maximize" if fn.maximize else "minimize"
        raise ValueError(f"{fn.name} has maximize={fn.maximize}: call jaxeda.{other}")
    elif nature or (space is not None and as_space(space) != fn.space):
        raise ValueError(f"a Problem has its own {', '.join(nature) or 'space'}: leave that out")
    else:
        problem = fn
    options = with_default_budget(problem, options)
    return run(
        default_for(problem, options) if algorithm is None else algorithm, problem, **options
    )


def minimize(
    fn: Callable[..., Any] | Problem,
    space: Any = None,
    *,
    algorithm: Algorithm | None = None,
    **options: Any,
) -> Result:
    """Find the lowest value of `fn`.

    Args:
        fn: A function of one point, or a `Problem`.
        space: A `Box`, `Bits`, `Mixed` or `Permutation`; SciPy's `Bounds` or its pairs, in which
            None is no bound; or nothing, to search without bounds from `x0`, which may be a
            pytree. It may also be given as `bounds`.
        algorithm: By default `AdaptiveP3` for `Bits`, `GuidedAnnealing` for a `Permutation`,
            `AdaptiveES` for networks and under shared noise, and otherwise `AdaptiveIrBOA`. Several
            objectives get `ParetoP3`, `ParetoAnnealing` or else `ParetoES`.
        options: Any option of `Problem`, such as `constraints` or `objectives`, or of `run`.
            With no budget given, a run has 10,000 evaluations for each variable.

    >>> result = minimize(lambda x: ((x - 1) ** 2).sum(), [(-5, 5), (0, None), (None, 9)])
    >>> result.x.round(6), result.fun < 1e-20
    (array([1., 1., 1.]), True)
    """
    return _optimize(fn, space, False, algorithm, options)


def maximize(
    fn: Callable[..., Any] | Problem,
    space: Any = None,
    *,
    algorithm: Algorithm | None = None,
    **options: Any,
) -> Result:
    """Find the highest value of `fn`. The arguments are those of `minimize`.

    Values in the result, and any `target`, have your own sign.
    """
    return _optimize(fn, space, True, algorithm, options)
