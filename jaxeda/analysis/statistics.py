"""Summaries, significance tests and ranks of a study."""

import itertools
import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxeda.core import checks
from jaxeda.engine.result import INFEASIBLE, Result, best_run, is_constrained, order_of_runs
from jaxeda.studies.study import Cell, Study, cell_of, load

if TYPE_CHECKING:
    import pandas as pd

Source = Result | Mapping[Cell, Result] | str | os.PathLike[str]
DEFAULT_ERROR = 1e-8
SIGNIFICANCE = 0.05


def as_study(source: Source) -> Study:
    """A result, a study, or the path of either, as a study."""
    found = load(source) if isinstance(source, str | os.PathLike) else source
    if isinstance(found, Result):
        return Study({cell_of(found): found})
    if not isinstance(found, Mapping) or not found:
        raise TypeError(f"expected a Result, a Study or the path of one, got {source!r}")
    return Study(found)


def sign_of(result: Result) -> int:
    """The factor between values and costs."""
    return -1 if result.description["problem"]["maximize"] else 1


def success_cost(result: Result, target_error: float | None) -> float | None:
    """The cost that counts as a success: by `target_error`, the run's target or the optimum."""
    optimum, target = (
        result.description["problem"]["optimum"],
        result.description["options"]["target"],
    )
    if optimum is not None and (target_error is not None or target is None):
        error = (
            DEFAULT_ERROR
            if target_error is None
            else checks.number("target_error", target_error, 0)
        )
        return sign_of(result) * optimum + error
    return None if target is None else sign_of(result) * target


def hitting_times(result: Result, cost: float) -> np.ndarray:
    """The evaluations after which each run had a cost this low, or infinity.

    The history has 20 points for each power of ten, so a time may be up to 12 % late.
    """
    reached = sign_of(result) * result.history.best_value <= cost
    times = np.where(reached, result.history.evaluations, np.inf).min(axis=1)
    return np.where(reached[:, -1], np.minimum(times, result.found_at), np.inf)


def _summary_row(result: Result, target_error: float | None) -> dict[str, Any]:
    invalid = np.isnan(result.best_value)
    values = result.best_value[~invalid & (result.status != INFEASIBLE)]
    row = {"runs": len(result.seeds), "invalid": np.count_nonzero(invalid)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # too few runs give NaN, shown as a dash
        spread = {
            "mean": np.mean(values),
            "std": np.std(values, ddof=1),
            "median": np.median(values),
        }
    success = {"success_rate": np.nan, "ert": np.nan}
    if (cost := success_cost(result, target_error)) is not None:
        times = hitting_times(result, cost)
        successes, spent = np.isfinite(times).sum(), np.minimum(times, result.evaluations).sum()
        success = {
            "success_rate": successes / len(times),
            "ert": spent / successes if successes else np.inf,
        }
    violation = result.violation[best_run(result)]
    feasibility = {"feasible": result.feasible.sum(), "violation": violation}
    return {**row, **spread, "best": result.fun, **success, **feasibility}


def summary(source: Source, target_error: float | None = None) -> "pd.DataFrame":
    """One row for each problem and algorithm.

    The mean, sample deviation and median are over the runs that saw a valid value at a feasible
    point. `ert`, the expected running time, is all evaluations spent before success divided by the
    successes. A run succeeds within `target_error` of the optimum; by default at its own target,
    else within 1e-8. If a problem has constraints, `feasible` counts the feasible runs, and
    `violation` is that of the best run.
    """
    import pandas as pd

    study = as_study(source)
    table = pd.DataFrame(
        {"problem": problem, "algorithm": algorithm, **_summary_row(result, target_error)}
        for problem, results in study.by_problem().items()
        for algorithm, result in results.items()
    )
    constrained = any(map(is_constrained, study.values()))
    return table if constrained else table.drop(columns=["feasible", "violation"])


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's step-down adjustment. NaNs stay, and do not count as tests.

    >>> holm(np.array([0.01, 0.04, 0.03])).round(6)
    array([0.03, 0.06, 0.06])
    """
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum(
        np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1
    )
    return adjusted


def _places(first: Result, second: Result) -> list[np.ndarray]:
    """The place of each run of two results among them all. Equal runs share theirs."""
    keys = np.vstack([order_of_runs(first), order_of_runs(second)])
    return np.split(np.unique(keys, axis=0, return_inverse=True)[1].ravel(), [len(first.seeds)])


def pairwise_tests(source: Source) -> "pd.DataFrame":
    """Two-sided Welch and Wilcoxon rank-sum tests for each pair of algorithms on each problem.

    Holm's correction is over the pairs of one problem. `better` names the winner where the
    corrected rank-sum test is significant at 5 %. Infeasible runs rank after the others, by their
    violation, and a run with no valid value ranks last.
    """
    import pandas as pd
    from scipy import stats

    rows = []
    for problem, results in as_study(source).by_problem().items():
        pairs = list(itertools.combinations(results, 2))
        samples = [(results[first].costs, results[second].costs) for first, second in pairs]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # equal or single values give NaN, shown as a dash
            welch = np.array([stats.ttest_ind(*pair, equal_var=False).pvalue for pair in samples])
            ranked = [stats.mannwhitneyu(*_places(results[a], results[b])) for a, b in pairs]
        wilcoxon = np.nan_to_num([test.pvalue for test in ranked], nan=1)
        p_values = np.stack([welch, holm(welch), wilcoxon, holm(wilcoxon)], axis=1)
        for pair, (a, b), test, own in zip(pairs, samples, ranked, p_values, strict=True):
            winner = pair[int(test.statistic > len(a) * len(b) / 2)]
            rows.append([problem, *pair, *own, winner if own[-1] < SIGNIFICANCE else ""])
    columns = [
        "problem",
        "first",
        "second",
        "welch_p",
        "welch_holm",
        "wilcoxon_p",
        "wilcoxon_holm",
        "better",
    ]
    return pd.DataFrame(rows, columns=columns)


def average_ranks(source: Source, target_error: float | None = None) -> "pd.DataFrame":
    """Each algorithm's rank by mean value, averaged over the problems that all of them have run.

    Successful runs (see `summary`) count as equal, and ties share their ranks. Under constraints,
    the share of infeasible runs comes before the mean, and then their mean violation.
    """
    import pandas as pd

    def standing(result: Result) -> tuple[Any, ...]:
        enough = success_cost(result, target_error)
        costs = result.costs if enough is None else np.maximum(result.costs - enough, 0)
        infeasible = result.status == INFEASIBLE
        failed = np.isnan(result.best_value) & is_constrained(result)
        return (
            np.mean(infeasible | failed),
            np.mean(np.where(infeasible, result.violation, 0)),
            np.mean(costs),
        )

    def places(results: Mapping[str, Result]) -> dict[str, int]:
        found = np.unique([standing(r) for r in results.values()], axis=0, return_inverse=True)[1]
        return dict(zip(results, found.ravel(), strict=True))

    means = pd.DataFrame(map(places, as_study(source).by_problem().values())).dropna()
    ranks = means.rank(axis=1).mean().sort_values(kind="stable")
    return pd.DataFrame(
        {"algorithm": ranks.index, "average_rank": ranks.to_numpy(), "problems": len(means)}
    )
