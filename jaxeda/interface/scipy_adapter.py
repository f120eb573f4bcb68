"""`minimize` as a method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxeda.engine.display.answer import REASONS
from jaxeda.engine.result import Result, best_run, is_constrained
from jaxeda.interface.optimize import OPTIONS, minimize
from jaxeda.objective.calls import Constraints
from jaxeda.objective.constraints import Constraint, constraints_from
from jaxeda.spaces.bounds import as_space
from jaxeda.spaces.box import Box
from jaxeda.spaces.kinds import rounded
from jaxeda.spaces.space import Space

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_SCIPY_NAMES = {
    "maxfev": "max_evaluations",
    "maxfun": "max_evaluations",
    "maxiter": "max_generations",
}
_FAILURES = {"no_valid_value": 1, "infeasible": 2, "callback": 99}  # 99 as in SciPy's own methods
_UNCONVERGED = 3
_BUDGETS = ("max_evaluations", "max_generations", "max_seconds")
_EQUALITY_SHARE = 1e-8  # of the size of an equality's values
_PROBES = 4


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
    compiles it where it can. With `tol`, the search ends once it has converged, and running out of
    budget is a failure. Without, it uses its budget, and succeeds if the best point is feasible.

    >>> import scipy.optimize
    >>> found = scipy.optimize.minimize(
    ...     scipy.optimize.rosen, [0, 0], method=scipy_method, options={"maxfev": 2000}
    ... )
    >>> found.x.round(6), found.nfev
    (array([1., 1.]), 2000)
    """
    from scipy.optimize import OptimizeWarning

    ours = {_SCIPY_NAMES.get(name, name): value for name, value in options.items()}
    if unknown := [name for name in ours if name not in OPTIONS]:
        warnings.warn(f"jaxeda ignores the options: {', '.join(unknown)}", OptimizeWarning, 3)
    chosen: dict[str, Any] = {"host": True} | {name: ours[name] for name in ours if name in OPTIONS}
    if chosen.get("objectives", 1) != 1:
        raise ValueError(
            "SciPy's result has one point. For several objectives, use jaxeda.minimize"
        )
    chosen["tol"] = chosen.get("tol") or None  # SciPy's 0 means to go on
    space, start = _space_and_start(bounds, x0, integrality)
    exact = constraints_from(constraints, chosen.pop("equalities", None), 0, args)
    call = Constraints(vectorized=chosen.get("vectorized", False), x64=True)
    if "equality_tolerance" in chosen or type(space) is not Box:
        given = exact
    else:
        given = tuple(_with_own_tolerance(c, call, space, start) for c in exact)

    def described(result: Result) -> "OptimizeResult":
        return _optimize_result(result, call, exact)

    watch = None if callback is None else _in_scipys_form(callback, described)
    result = minimize(fun, space, x0=start, args=args, constraints=given, callback=watch, **chosen)
    found = described(result)
    found.update(_verdict(str(result.status[best_run(result)]), chosen["tol"]))
    if disp:
        print(f"{found.message} The best of {found.nfev} values is {found.fun!r}.")
    return found


def _space_and_start(bounds: Any, x0: ArrayLike, integrality: Any) -> tuple[Space, Any]:
    """One pair of bounds stands for all variables, and the start is moved inside them."""
    space = as_space(bounds, x0)
    if type(space) is not Box:
        return space, x0
    start = np.atleast_1d(np.asarray(x0, float))
    lower, upper = (
        np.repeat(end, start.shape[-1]) if space.dim == 1 else end
        for end in (space.lower, space.upper)
    )
    integer = (
        (space.integer.item() if space.dim == 1 else space.integer)
        if integrality is None
        else integrality
    )
    box = Box(lower, upper, bounded=space.bounded, integer=integer)
    if start.shape[-1] != box.dim:
        raise ValueError(f"x0 has {start.shape[-1]} numbers, but the bounds are for {box.dim}")
    start = rounded(box.kinds.integer, start)
    return box, np.clip(start, box.lower, box.upper) if box.bounded else start


def _with_own_tolerance(
    constraint: Constraint, call: Constraints, box: Box, start: np.ndarray
) -> Constraint:
    """SciPy's equalities are exact, so each gets a tolerance that is tiny beside its own values."""
    if np.all(constraint.lower < constraint.upper):
        return constraint
    start = np.atleast_2d(start)[0]
    steps = np.random.RandomState(0).uniform(-0.5, 0.5, (_PROBES, box.dim))
    points = start + steps * np.where(start == 0, np.minimum(box.width, 1), start)
    points = rounded(box.kinds.integer, np.clip(points, box.lower, box.upper))
    residuals = np.array([call.residuals(constraint, point) for point in points])
    size = np.max(np.where(np.isfinite(residuals), residuals, 0), axis=0)
    # A large equality is held as tightly as its rounding allows.
    size = np.where(size > 0, np.minimum(size, np.maximum(size / 1e4, 1)), 1)
    return constraint.widened(_EQUALITY_SHARE * size)


def _verdict(status: str, tol: float | None) -> dict[str, Any]:
    code, message = _FAILURES.get(status, 0), f"{REASONS[status][0].upper()}{REASONS[status][1:]}."
    if status == "converged":
        message = f"The search has converged: {REASONS[status]}."
    elif status in _BUDGETS and tol is None:
        message += " Give tol to test for convergence."
    elif status in _BUDGETS:
        code, message = _UNCONVERGED, f"{message[:-1]} before the search could meet tol."
    return {"success": code == 0, "status": code, "message": message}


def _optimize_result(
    result: Result, call: Constraints, exact: tuple[Constraint, ...]
) -> "OptimizeResult":
    from scipy.optimize import OptimizeResult

    nfev, nit = int(result.evaluations.sum()), int(result.generations.sum())
    found = OptimizeResult(x=result.x, fun=result.fun, nfev=nfev, nit=nit)
    run = best_run(result)
    if exact and isinstance(found.x, np.ndarray) and not np.isnan(result.fun):
        residuals = np.concatenate([call.residuals(c, found.x) for c in exact])
        found.constr_violation = float(np.max(np.fmin(residuals, np.inf), initial=0))
    elif is_constrained(result):
        found.constr_violation = float(result.violation[run])
    return found


def _in_scipys_form(
    callback: Callable[..., Any], described: Callable[[Result], Any]
) -> Callable[[Result], Any]:
    """SciPy passes the best point, or a result if the parameter is named `intermediate_result`."""
    try:
        names = set(inspect.signature(callback).parameters)
    except ValueError:  # a built-in function need not have a signature
        names = set()
    if names == {"intermediate_result"}:
        return lambda result: callback(intermediate_result=described(result))
    return lambda result: callback(result.x)
