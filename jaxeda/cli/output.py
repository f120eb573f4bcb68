"""What the commands print about results."""

import json
import math
from typing import Any

import numpy as np

import jaxeda
from jaxeda.analysis.indicators import indicator_of
from jaxeda.analysis.sources import as_study
from jaxeda.analysis.tables import to_text
from jaxeda.engine.display.answer import recommending_run
from jaxeda.engine.front_result import FrontResult
from jaxeda.engine.result import best_run, is_constrained, points_of

_MOST_NUMBERS = {"Bits": 1000, "Permutation": math.inf}
_MOST_REALS = 100


def exact(value: float) -> str:
    """The shortest text that reads back as this very number."""
    return "-" if math.isnan(value) else repr(float(value)).removesuffix(".0")


def _finite(numbers: np.ndarray) -> list[Any]:
    """JSON has no NaN and no infinity."""
    return np.where(np.isfinite(numbers), numbers.astype(object), None).tolist()  # type: ignore[call-overload]


def _first_item(result: jaxeda.Result) -> int:
    """The number from which an order's items are shown."""
    return int(result.description["problem"]["space"].get("numbered_from", 0))


def front_table(result: jaxeda.Result) -> Any:
    """The front of all runs, with an order's items numbered as they are printed."""
    table = result.front.to_dataframe()
    if first := _first_item(result):
        table[[name for name in table if name.startswith("x")]] += first
    return table


def json_of(result: jaxeda.Result) -> str:
    """One object of lists, with an entry for each run."""
    names = ("best_value", "evaluations", "status", "feasible", "violation")
    lists = {name: getattr(result, name).tolist() for name in names}
    for name in ("best_value", "violation"):
        lists[name] = _finite(getattr(result, name))
    if isinstance(result, FrontResult):
        fronts = result._fronts or ()
        lists["fronts"] = [
            {"x": _finite(x + _first_item(result)), "values": _finite(values)}
            for x, values in fronts
        ]
    return json.dumps(lists)


def print_summary(source: Any, target_error: float | None = None) -> None:
    """The summary table by function, with all digits of the best values."""
    study = as_study(source)
    table = jaxeda.analysis.summary(study, target_error, pooled=True)
    table["best"] = table["best"].map(exact)
    print(to_text(table if table["invalid"].any() else table.drop(columns="invalid")))
    if any(map(indicator_of, study.values())):
        print("With several objectives, the values are hypervolumes, and more is better.")


def print_best(result: jaxeda.Result) -> None:
    """The best value and, unless it is long, its point."""
    if isinstance(result, FrontResult):
        print(result)
        return
    if math.isnan(result.fun):
        print("no valid value was found")
        return
    print("best value:", exact(result.fun))
    _print_feasibility(result)
    _print_point("best x:", result, result.best_x[best_run(result)])
    _print_recommended(result)


def _print_point(title: str, result: jaxeda.Result, row: np.ndarray) -> None:
    domain = result.description["problem"]["space"]
    bits = domain["kind"] == "Bits"
    if len(row) > _MOST_NUMBERS.get(domain["kind"], _MOST_REALS):
        return
    if domain["kind"] == "Mixed":
        print(title, points_of(result, row[None])[0])
    else:
        print(title, ("" if bits else " ").join(map(exact, row + _first_item(result))))


def _print_feasibility(result: jaxeda.Result) -> None:
    if not is_constrained(result):
        return
    violation = result.violation[best_run(result)]
    if violation == 0:
        print("the best point is feasible")
    else:
        print(f"the best point is infeasible: its violation is {violation:.10g}")


def _print_recommended(result: jaxeda.Result) -> None:
    """Under noise, the recommendation with the best mean."""
    made, run = result.recommended, recommending_run(result)
    if run is None:
        return
    estimate = f"{made.mean[run]:.6g}, standard error {made.standard_error[run]:.2g}"
    print("the objective is noisy, so the best value is mostly luck")
    print(f"mean of {made.evaluations[run]} fresh values at the recommended x: {estimate}")
    _print_point("recommended x:", result, made.x[run])
