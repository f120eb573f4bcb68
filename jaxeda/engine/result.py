"""The outcome of a set of runs."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxeda.core import checks
from jaxeda.engine.calls.frame import log_frame
from jaxeda.engine.calls.log import CallLog, Calls, log_arrays
from jaxeda.engine.display import answer
from jaxeda.engine.display.convergence import plot_convergence
from jaxeda.engine.front import Front, Members, front_arrays
from jaxeda.engine.traces.trace import Trace, trace_arrays
from jaxeda.objective.problem import Task
from jaxeda.spaces.forms import AsDict
from jaxeda.spaces.saved import space_from
from jaxeda.spaces.space import Space
from jaxeda.store import files
from jaxeda.store.files import prefixed

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

UNFINISHED = "unfinished"
INFEASIBLE = "infeasible"
NO_VALID_VALUE = "no_valid_value"
RECOMMENDED = "recommended."  # the diagnostics that hold a `Recommendation` begin so
VIOLATION = "violation"  # the diagnostic of a problem that has constraints
PER_RUN = ("seeds", "best_value", "best_x", "evaluations", "generations", "found_at", "status")


class History(NamedTuple):
    """The best value so far at about 20 evaluation counts for each power of ten.

    Both arrays are (runs, points). A run that ended early repeats its last entry. Under
    constraints, the value is NaN until a feasible point has been found.
    """

    evaluations: np.ndarray
    best_value: np.ndarray


class Recommendation(NamedTuple):
    """The point that each run recommends, with one row for each run.

    Attributes:
        x: The point.
        mean, standard_error: Of its fresh evaluations, which had no part in finding it.
        evaluations: How many those are. They are counted in the run's budget.
    """

    x: np.ndarray
    mean: np.ndarray
    standard_error: np.ndarray
    evaluations: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """NumPy arrays with one row for each seed, in the user's sign and units.

    Printing it gives the answer: the point, its value, and why the runs ended.

    With several objectives the answer is `front`, and `x` and `fun` raise an error. `best_value`
    and `best_x` then have a further axis, with the best of each objective. `found_at` is when a
    point last entered the front, and `history` holds only the end.

    Attributes:
        seeds: The seed of each run.
        best_value, best_x: The best value that each run saw, and where. Under constraints, they
            belong to its best feasible point or, if it saw none, to its least violating one.
            `best_x` holds rows of numbers in any space, with a choice's place in its list.
        evaluations, generations: What each run spent.
        found_at: The number of the evaluation that gave `best_value`.
        status: Why each run ended: "target", "converged", "max_evaluations", "max_generations",
            "max_seconds", "patience", "callback", or "exhausted" if it asked only for points that
            the host had evaluated. It is "unfinished" for a run that has not ended, "infeasible"
            for one that has seen no feasible point, and "no_valid_value" for one that has seen
            only NaN or infinitely bad values.
        history: The best value so far against evaluations.
        diagnostics: What the algorithm reported in its last generation, such as `edges`.
        description: The algorithm, problem, options, versions and device, as plain data.
        trace: What the option `trace` recorded, or None. It maps each name to a (runs, records,
            ...) array, has the `evaluations` and `generations` of each record, and can `plot`.
    """

    seeds: np.ndarray
    best_value: np.ndarray
    best_x: np.ndarray
    evaluations: np.ndarray
    generations: np.ndarray
    found_at: np.ndarray
    status: np.ndarray
    history: History
    diagnostics: dict[str, np.ndarray]
    description: dict[str, Any]
    trace: Trace | None = dataclasses.field(default=None, kw_only=True)
    # The user's own space, whose choices and types of node a description may only name.
    _space: Space | None = dataclasses.field(default=None, kw_only=True)
    _calls: Sequence[Calls] | None = dataclasses.field(default=None, kw_only=True)
    _fronts: Sequence[Members] | None = dataclasses.field(default=None, kw_only=True)

    @property
    def fronts(self) -> list[Front]:
        """With several objectives, the front of each run. It has at most `front_size` points."""
        raise ValueError("this result has one objective, and so no front. Its answer is x and fun")

    @property
    def front(self) -> Front:
        """With several objectives, the points of all runs that no other dominates."""
        return self.fronts[0]

    @property
    def log(self) -> "pd.DataFrame":
        """One row for each call on the host, which `known=` takes back.

        The columns are `seed`, `call`, the variables (`x0`, `x1` and so on, if they have no names),
        `value` (or `value0`, `value1` and so on), `constraint0` and so on, the objective's extras,
        `started`, `seconds`, and the `error` of a call that failed.
        """
        space = self._space or space_from(self.description["problem"]["space"])
        if self._calls is not None:
            return log_frame(space, self.seeds, self._calls)
        checks.warn("this result has no log. Only runs with host=True keep one")
        return log_frame(space, self.seeds[:1], [CallLog((), space.dim, False, 0).calls()])

    @property
    def costs(self) -> np.ndarray:
        """`best_value` turned so that lower is better. It is infinite if NaN or "infeasible"."""
        sign = -1 if self.description["problem"]["maximize"] else 1
        failed = np.isnan(self.best_value) | (self.status == INFEASIBLE)
        return np.where(failed, np.inf, sign * self.best_value)

    @property
    def x(self) -> Any:
        """The best point of all runs, as the objective takes it. A feasible one comes first."""
        return points_of(self, self.best_x[best_run(self)][None])[0]

    @property
    def best_points(self) -> list[Any]:
        """The best point of each run, as the objective takes it."""
        return points_of(self, self.best_x)

    @property
    def fun(self) -> float:
        """The value of `x`."""
        return float(self.best_value[best_run(self)])

    @property
    def violation(self) -> np.ndarray:
        """How far each run's `best_x` is from feasible.

        That is the sum of all that passes a constraint's bound or an equality's tolerance, and
        infinite if a constraint is NaN. For MAX-SAT it counts the falsified hard clauses. It is NaN
        if there is no best point, and in a WCNF result that was saved without it.
        """
        if VIOLATION in self.diagnostics:
            return self.diagnostics[VIOLATION]
        problem = self.description["problem"]
        if self._fronts is not None:
            return np.zeros(len(self.seeds))
        constrained = self.description.get("constrained", ".wcnf" in problem["name"].lower())
        return np.where(constrained & (self.best_value != 0), np.nan, 0)

    @property
    def feasible(self) -> np.ndarray:
        """Whether each run's `best_x` is known to meet all constraints."""
        return self.violation == 0

    @property
    def recommended(self) -> Recommendation:
        """What to use if the objective is noisy, where `best_x` is mostly the luckiest point.

        `AdaptiveIrBOA` makes a recommendation once it has seen noise, and the evolution strategies
        for networks recommend their mean. A run that has made none gives its `best_x`. A point
        that was not measured has no evaluations, and NaN for the mean and its standard error.
        """
        unknown = np.full(len(self.seeds), np.nan)
        plain = Recommendation(self.best_x, unknown, unknown, np.zeros(len(self.seeds), np.int64))
        if RECOMMENDED + "x" not in self.diagnostics:
            return plain
        made = Recommendation(*(self.diagnostics[RECOMMENDED + name] for name in plain._fields))
        is_made = (made.evaluations > 0) | np.isnan(made.mean)
        chosen = (np.where(is_made, a.T, b.T).T for a, b in zip(made, plain, strict=True))
        return Recommendation(*chosen)

    @property
    def recommended_points(self) -> list[Any]:
        """The point that each run recommends, as the objective takes it."""
        return points_of(self, self.recommended.x)

    def __repr__(self) -> str:
        algorithm, problem = (self.description[part]["name"] for part in ("algorithm", "problem"))
        runs = f"{len(self.seeds)} run{'s' * (len(self.seeds) != 1)}"
        flaw = ", infeasible" * bool(self.violation[best_run(self)] > 0)
        return f"Result({algorithm} on {problem}, {runs}, {self._headline()}{flaw})"

    def _headline(self) -> str:
        return f"fun={self.fun:.10g}"

    def _answer(self) -> tuple[str, answer.Lines]:
        noisy_run = answer.recommending_run(self)
        run = best_run(self) if noisy_run is None else noisy_run
        row = (self.best_x if noisy_run is None else self.recommended.x)[run]
        (point,) = points_of(self, row[None])
        return title_of(self), answer.answer_lines(self, run, point, noisy_run is not None)

    def _best_columns(self) -> dict[str, np.ndarray]:
        return {"best_value": self.best_value}

    def _variable_columns(self) -> dict[str, np.ndarray]:
        if self.description["problem"]["space"]["kind"] != "Mixed":
            return {}
        points = self.best_points
        return {f"x.{name}": AsDict.column(tuple(p[name] for p in points)) for name in points[0]}

    def __str__(self) -> str:
        return answer.as_text(*self._answer())

    def _repr_html_(self) -> str:
        return answer.as_html(*self._answer())

    def to_dataframe(self) -> "pd.DataFrame":
        """One row for each run. The variables of a `Mixed` space get the columns "x.name"."""
        import pandas as pd

        return pd.DataFrame(result_columns(self))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the median run and the band between the quartiles against evaluations.

        With several objectives, draw the `front`.
        """
        return plot_convergence({self.description["algorithm"]["name"]: self}, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to exactly this path, atomically. `jaxeda.load` reads it."""
        try:
            files.write_arrays(Path(path), "jaxeda-result", self.description, saved_arrays(self))
        except OSError as error:
            error.result = self  # type: ignore[attr-defined]
            raise


def title_of(result: Result) -> str:
    """The first line of its answer."""
    algorithm, problem = (result.description[part] for part in ("algorithm", "problem"))
    ways = set(problem.get("objectives", ["max" if problem["maximize"] else "min"]))
    goal = "Optimising" if len(ways) > 1 else f"{ways.pop().capitalize()}imising"
    return f"{goal} {problem['name']} with {algorithm['name']}"


def points_of(result: Result, rows: np.ndarray) -> list[Any]:
    """Rows of numbers as the points that the result's objective takes."""
    domain = result.description["problem"]["space"]
    if domain["kind"] in ("Box", "Bits", "Permutation"):
        return list(rows)
    space: Any = result._space or space_from(domain)
    return list(map(space.form, rows))


def order_of_runs(result: Result) -> np.ndarray:
    """(runs, 3) keys that sort the runs, best first, by the feasibility rule."""
    sign = -1 if result.description["problem"]["maximize"] else 1
    violation = np.where(result.violation > 0, result.violation, 0)
    if result._fronts is not None:  # no front is the best
        return np.column_stack(
            [result.status == NO_VALID_VALUE, violation, np.zeros_like(violation)]
        )
    invalid = np.isnan(result.best_value)
    return np.column_stack([invalid, violation, np.where(invalid, 0, sign * result.best_value)])


def best_value_of(result: Result) -> float:
    """`fun`, or NaN for several objectives."""
    return result.fun if result._fronts is None else np.nan


def best_of(result: Result, runs: Any) -> tuple[np.ndarray, np.ndarray]:
    """The rows of these runs' best points, or of both ends of their fronts, and their values."""
    if result._fronts is None:
        return result.best_x[runs], result.best_value[runs]
    ends = [[a[:: max(len(a) - 1, 1)] for a in result._fronts[run]] for run in runs]
    rows, values = map(np.concatenate, zip(*ends, strict=True))
    return rows, values


def best_run(result: Result) -> int:
    """The row of the best run."""
    return int(np.lexsort(order_of_runs(result).T[::-1])[0])


def completed(result: Result, problem: Task) -> Result:
    """The result with what only its problem knows: its space, and its own `violation`."""
    diagnostics = dict(result.diagnostics)
    if problem.violation is not None:
        found = np.asarray(problem.violation(result.best_x), np.float64)
        if found.shape != result.seeds.shape or np.any(found < 0):
            raise ValueError(f"violation must give each point a number from 0 up, gave {found}")
        diagnostics[VIOLATION] = found
    description = result.description | {"constrained": VIOLATION in diagnostics}
    space = problem.space if problem.space.form else None
    return dataclasses.replace(
        result, diagnostics=diagnostics, description=description, _space=space
    )


def is_constrained(result: Result) -> bool:
    """Whether there is anything to say about the result's feasibility."""
    return VIOLATION in result.diagnostics or not result.feasible.all()


def result_columns(result: Result) -> dict[str, np.ndarray]:
    """Those of `to_dataframe`."""
    spent = {name: getattr(result, name) for name in (*PER_RUN[3:], "feasible", "violation")}
    return {"seed": result.seeds, **result._best_columns(), **spent, **result._variable_columns()}


def result_arrays(result: Result) -> dict[str, np.ndarray]:
    """The arrays of a result by name, apart from its log."""
    arrays = {name: getattr(result, name) for name in PER_RUN}
    arrays |= {f"history.{name}": value for name, value in result.history._asdict().items()}
    if result._fronts is not None:
        arrays |= prefixed("front.", front_arrays(result._fronts))
    if result.trace is not None:
        arrays |= {f"trace.{name}": value for name, value in trace_arrays(result.trace).items()}
    return arrays | {f"diagnostics.{name}": value for name, value in result.diagnostics.items()}


def saved_arrays(result: Result) -> dict[str, np.ndarray]:
    """All that a file holds of it."""
    logs = {} if result._calls is None else log_arrays(result._calls)
    return result_arrays(result) | prefixed("log.", logs)


def with_logs(result: Result, logs: Sequence[Calls] | None) -> Result:
    """The result with this log for each run."""
    return dataclasses.replace(result, _calls=logs)
