"""The outcome of a set of runs."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxeda.core.problem import Problem
from jaxeda.engine.convergence import plot_convergence
from jaxeda.store import files

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

UNFINISHED = "unfinished"
RECOMMENDED = "recommended."  # the diagnostics that hold a `Recommendation` begin so
_VIOLATION = "violation"  # the diagnostic of a problem that has constraints
_PER_RUN = ("seeds", "best_value", "best_x", "evaluations", "generations", "found_at", "status")


class History(NamedTuple):
    """The best value so far at about 20 evaluation counts for each power of ten.

    Both arrays are (runs, points). A run that ended early repeats its last entry.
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

    Attributes:
        seeds: The seed of each run.
        best_value, best_x: The best value that each run saw, and where.
        evaluations, generations: What each run spent.
        found_at: The number of the evaluation that gave `best_value`.
        status: Why each run ended: "target", "max_evaluations", "max_generations", "max_seconds",
            "patience", "callback", or "exhausted" if it asked only for points that the host had
            evaluated. It is "unfinished" for a run that has not ended, and "no_valid_value" for
            one that saw only NaN or infinitely bad values.
        history: The best value so far against evaluations.
        diagnostics: What the algorithm reported in its last generation, such as `edges`.
        description: The algorithm, problem, options, versions and device, as plain data.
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

    @property
    def costs(self) -> np.ndarray:
        """`best_value` turned so that lower is better, and infinite where it is NaN."""
        sign = -1 if self.description["problem"]["maximize"] else 1
        return np.where(np.isnan(self.best_value), np.inf, sign * self.best_value)

    @property
    def x(self) -> np.ndarray:
        """The best point of all runs."""
        return self.best_x[np.argmin(self.costs)]

    @property
    def fun(self) -> float:
        """The best value of all runs."""
        return float(self.best_value[np.argmin(self.costs)])

    @property
    def violation(self) -> np.ndarray:
        """How far each run's `best_x` is from feasible; for MAX-SAT, its falsified hard clauses.

        It is NaN where that is unknown: in a WCNF result that was saved without it.
        """
        if _VIOLATION in self.diagnostics:
            return self.diagnostics[_VIOLATION]
        problem = self.description["problem"]
        constrained = self.description.get("constrained", ".wcnf" in problem["name"].lower())
        return np.where(constrained & (self.best_value != 0), np.nan, 0)

    @property
    def feasible(self) -> np.ndarray:
        """Whether each run's `best_x` is known to meet all constraints."""
        return self.violation == 0

    @property
    def recommended(self) -> Recommendation:
        """What to use if the objective is noisy, where `best_x` is mostly the luckiest point.

        `AdaptiveIrBOA` makes a recommendation once it has seen noise. A run that has made none
        gives its `best_x`, with no evaluations, and NaN for the mean and its standard error.
        """
        unknown = np.full(len(self.seeds), np.nan)
        plain = Recommendation(self.best_x, unknown, unknown, np.zeros(len(self.seeds), np.int64))
        if RECOMMENDED + "x" not in self.diagnostics:
            return plain
        made = Recommendation(*(self.diagnostics[RECOMMENDED + name] for name in plain._fields))
        chosen = (
            np.where(made.evaluations > 0, a.T, b.T).T for a, b in zip(made, plain, strict=True)
        )
        return Recommendation(*chosen)

    def __repr__(self) -> str:
        algorithm, problem = (self.description[part]["name"] for part in ("algorithm", "problem"))
        runs = f"{len(self.seeds)} run{'s' * (len(self.seeds) != 1)}"
        flaw = ", infeasible" * bool(self.violation[np.argmin(self.costs)] > 0)
        return f"Result({algorithm} on {problem}, {runs}, fun={self.fun:.10g}{flaw})"

    def to_dataframe(self) -> "pd.DataFrame":
        """One row for each run."""
        import pandas as pd

        names = (*_PER_RUN[1:], "feasible", "violation")
        columns = {name: getattr(self, name) for name in names if name != "best_x"}
        return pd.DataFrame({"seed": self.seeds, **columns})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the median run and the band between the quartiles against evaluations."""
        return plot_convergence({self.description["algorithm"]["name"]: self}, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to exactly this path, atomically. `jaxeda.load` reads it."""
        files.write_arrays(Path(path), "jaxeda-result", self.description, result_arrays(self))


def with_violation(result: Result, problem: Problem) -> Result:
    """The result with the violations of its best points, if the problem has constraints."""
    diagnostics = dict(result.diagnostics)
    if problem.violation is not None:
        found = np.asarray(problem.violation(result.best_x), np.float64)
        if found.shape != result.seeds.shape or np.any(found < 0):
            raise ValueError(f"violation must give each point a number from 0 up, gave {found}")
        diagnostics[_VIOLATION] = found
    description = result.description | {"constrained": problem.violation is not None}
    return dataclasses.replace(result, diagnostics=diagnostics, description=description)


def is_constrained(result: Result) -> bool:
    """Whether there is anything to say about the result's feasibility."""
    return _VIOLATION in result.diagnostics or not result.feasible.all()


def result_arrays(result: Result) -> dict[str, np.ndarray]:
    """All arrays of a result, by name."""
    arrays = {name: getattr(result, name) for name in _PER_RUN}
    arrays |= {f"history.{name}": value for name, value in result.history._asdict().items()}
    return arrays | {f"diagnostics.{name}": value for name, value in result.diagnostics.items()}


def read_result(path: str | os.PathLike[str]) -> Result:
    """Read a file that `Result.save` wrote."""
    return result_from(Path(path), *files.read_arrays(Path(path), "jaxeda-result"))


def result_from(path: Path, description: dict[str, Any], arrays: dict[str, np.ndarray]) -> Result:
    """The result whose `result_arrays` were read from `path`."""
    try:
        per_run = {name: arrays[name] for name in _PER_RUN}
        history = History(*(arrays[f"history.{name}"] for name in History._fields))
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks the array {error}") from None
    diagnostics = {
        name.removeprefix("diagnostics."): value
        for name, value in arrays.items()
        if name.startswith("diagnostics.")
    }
    return Result(**per_run, history=history, diagnostics=diagnostics, description=description)


def gather(parts: Sequence[Result], seeds: np.ndarray | None = None) -> Result:
    """Join results of one job, keeping `seeds` in that order (by default all, ascending).

    Of two runs of one seed, the one that got further counts.
    """
    spent = np.concatenate([part.evaluations for part in parts])
    furthest_first = np.argsort(-spent, kind="stable")
    all_seeds = np.concatenate([part.seeds for part in parts])
    present, places = np.unique(all_seeds[furthest_first], return_index=True)
    first_rows = furthest_first[places]
    rows = first_rows if seeds is None else first_rows[np.searchsorted(present, seeds)]

    def join(arrays: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate(arrays)[rows]

    def widen(array: np.ndarray) -> np.ndarray:
        return array[:, np.minimum(np.arange(width), array.shape[1] - 1)]

    width = max(part.history.evaluations.shape[1] for part in parts)
    evaluations, values = (join([widen(part.history[i]) for part in parts]) for i in range(2))
    used = 1 + np.count_nonzero(evaluations < evaluations[:, -1:], axis=1).max()
    names = [name for name in parts[0].diagnostics if all(name in p.diagnostics for p in parts)]
    return Result(
        **{name: join([getattr(part, name) for part in parts]) for name in _PER_RUN},
        history=History(evaluations[:, :used], values[:, :used]),
        diagnostics={name: join([part.diagnostics[name] for part in parts]) for name in names},
        description=parts[-1].description,
    )
