"""One call to optimise a function, with the best default algorithm for its space."""

from collections.abc import Callable
from typing import Any

from jaxeda.algorithms import GOMEA, AdaptiveIrBOA
from jaxeda.core.problem import Problem
from jaxeda.core.protocol import Algorithm
from jaxeda.core.spaces import Box, Space
from jaxeda.engine.result import Result
from jaxeda.engine.run import run

_EVALUATIONS_PER_VARIABLE = 10_000
_BUDGETS = ("max_evaluations", "max_generations", "max_seconds")


def with_default_budget(problem: Problem, options: dict[str, Any]) -> dict[str, Any]:
    """The options of a run, with a budget that suits the dimension if they hold none."""
    if any(options.get(name) is not None for name in _BUDGETS):
        return options
    return options | {"max_evaluations": _EVALUATIONS_PER_VARIABLE * problem.space.dim}


def _optimize(
    fn: Any, space: Any, maximize: bool, algorithm: Algorithm | None, options: dict[str, Any]
) -> Result:
    nature = {name: options.pop(name) for name in ("host", "noisy") if name in options}
    if not isinstance(fn, Problem):
        problem = Problem(fn, space, maximize, **nature)
    elif fn.maximize != maximize:
        other = "maximize" if fn.maximize else "minimize"
        raise ValueError(f"{fn.name} has maximize={fn.maximize}: call jaxeda.{other}")
    elif nature or space not in (None, fn.space):
        raise ValueError("a Problem has its own space, host and noisy: leave them out")
    else:
        problem = fn
    if algorithm is None:
        algorithm = AdaptiveIrBOA() if isinstance(problem.space, Box) else GOMEA()
    return run(algorithm, problem, **with_default_budget(problem, options))


def minimize(
    fn: Callable[..., Any] | Problem,
    space: Space | None = None,
    *,
    algorithm: Algorithm | None = None,
    **options: Any,
) -> Result:
    """Find the lowest value of `fn`.

    Args:
        fn: A function of one point, or a `Problem`.
        space: A `Box` or `Bits`.
        algorithm: By default `AdaptiveIrBOA` for a `Box` and `GOMEA` for `Bits`.
        options: `host` and `noisy` as in `Problem`, and any option of `run`. With no budget
            given, a run has 10,000 evaluations for each variable.

    >>> result = minimize(lambda x: ((x - 1) ** 2).sum(), Box(-5, 5, dim=3))
    >>> result.x.round(6), result.fun < 1e-20
    (array([1., 1., 1.]), True)
    """
    return _optimize(fn, space, False, algorithm, options)


def maximize(
    fn: Callable[..., Any] | Problem,
    space: Space | None = None,
    *,
    algorithm: Algorithm | None = None,
    **options: Any,
) -> Result:
    """Find the highest value of `fn`. See `minimize`."""
    return _optimize(fn, space, True, algorithm, options)
