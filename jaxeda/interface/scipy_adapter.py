"""`minimize` as a method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from jaxeda.core.bounds import as_space
from jaxeda.core.spaces import Box
from jaxeda.engine.result import Result, best_run, is_constrained
from jaxeda.interface.optimize import OPTIONS, minimize

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_SCIPY_NAMES = {
    "maxfev": "max_evaluations",
    "maxfun": "max_evaluations",
    "maxiter": "max_generations",
}
_FAILURES = {"no_valid_value": 1, "infeasible": 2, "callback": 99}  # 99 as in SciPy's own methods
_MESSAGES = {
    "target": "The target was reached.",
    "max_evaluations": "The budget of evaluations was used.",
    "max_generations": "The budget of generations was used.",
    "max_seconds": "The time was used.",
    "patience": "The last evaluations brought no gain.",
    "exhausted": "The search found no new point to evaluate.",
    "callback": "The callback stopped the search.",
    "no_valid_value": "The objective gave only NaN or infinite values.",
    "infeasible": "No feasible point was found; x is the least violating one.",
}


def scipy_method(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    integrality: Any = None,
    **options: Any,
) -> "OptimizeResult":
    """Pass this as `method` to `scipy.optimize.minimize`. Derivatives are not used.

    `options` may hold `maxfev`, `maxiter`, `disp`, `integrality` and any option of
    `jaxeda.minimize`. As with SciPy's own methods, `fun` is called as plain Python; `host=None`
    compiles it where it can. A global search has no test of convergence, so using up the budget
    counts as a success if the best point is feasible.

    >>> import scipy.optimize
    >>> found = scipy.optimize.minimize(
    ...     scipy.optimize.rosen, [0, 0], method=scipy_method, options={"maxfev": 2000}
    ... )
    >>> found.x.round(6), found.nfev
    (array([1., 1.]), 2000)
    """
    from scipy.optimize import OptimizeWarning

    if integrality is not None:
        box: Any = as_space(bounds, x0)
        bounds = Box(box.lower, box.upper, integer=integrality)
    ours = {_SCIPY_NAMES.get(name, name): value for name, value in options.items()}
    if unknown := [name for name in ours if name not in OPTIONS]:
        warnings.warn(f"jaxeda ignores the options: {', '.join(unknown)}", OptimizeWarning, 3)
    chosen: dict[str, Any] = {"host": True} | {name: ours[name] for name in ours if name in OPTIONS}
    watch = None if callback is None else _in_scipys_form(callback)
    result = minimize(
        fun, bounds, x0=x0, args=args, constraints=constraints, callback=watch, **chosen
    )
    found = _optimize_result(result)
    status = str(result.status[best_run(result)])
    found.update(
        success=status not in _FAILURES, status=_FAILURES.get(status, 0), message=_MESSAGES[status]
    )
    if disp:
        print(f"{found.message} The best of {found.nfev} values is {found.fun!r}.")
    return found


def _optimize_result(result: Result) -> "OptimizeResult":
    from scipy.optimize import OptimizeResult

    nfev, nit = int(result.evaluations.sum()), int(result.generations.sum())
    found = OptimizeResult(x=result.x, fun=result.fun, nfev=nfev, nit=nit)
    if is_constrained(result):
        found.constr_violation = float(result.violation[best_run(result)])
    return found


def _in_scipys_form(callback: Callable[..., Any]) -> Callable[[Result], Any]:
    """SciPy passes the best point, or a result if the parameter is named `intermediate_result`."""
    try:
        names = set(inspect.signature(callback).parameters)
    except ValueError:  # a built-in function need not have a signature
        names = set()
    if names == {"intermediate_result"}:
        return lambda result: callback(intermediate_result=_optimize_result(result))
    return lambda result: callback(result.x)
