"""The summary of a study, and significance tests between its algorithms."""

import itertools
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxeda.analysis.pooling import by_function
from jaxeda.analysis.sources import Rivals, Source, algorithms_of, as_study, cells_of, whole_cells
from jaxeda.analysis.success import (
    expected_running_time,
    hitting_times,
    order_with_success,
    shared_success_cost,
    success_cost,
    usable_values,
)
from jaxeda.analysis.ties import with_ties
from jaxeda.core import checks
from jaxeda.engine.result import Result, best_run, is_constrained

if TYPE_CHECKING:
    import pandas as pd

SIGNIFICANCE = 0.05

_SUMMARY = ["runs", "invalid", "mean", "std", "median", "best", "success_rate", "ert"]
_TESTS = ["welch_p", "welch_holm", "wilcoxon_p", "wilcoxon_holm", "better", "compared_by"]


def _summary_row(result: Result | None, target_error: float | None) -> dict[str, Any]:
    if result is None:
        return {"runs": 0, "invalid": 0, "feasible": 0}
    values = usable_values(result)
    row: dict[str, Any] = {"runs": len(result.seeds), "invalid": np.isnan(result.best_value).sum()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # too few runs give NaN, shown as a dash
        row |= {"mean": np.mean(values), "std": np.std(values, ddof=1), "median": np.median(values)}
    if (cost := success_cost(result, target_error)) is not None:
        times = hitting_times(result, cost)
        row["success_rate"] = np.isfinite(times).mean()
        row["ert"] = expected_running_time(result, times)
    violation = result.violation[best_run(result)]
    return row | {"best": result.fun, "feasible": result.feasible.sum(), "violation": violation}


def summary(
    source: Source, target_error: float | None = None, *, pooled: bool = False
) -> "pd.DataFrame":
    """One row for each problem and algorithm.

    Args:
        source: A `Result`, a `Study`, or a path that `jaxeda.load` reads.
        target_error: A run succeeds this close to a known optimum. By default it succeeds at its
            own target or, if it had none, within 1e-8 of the optimum.
        pooled: Give one row for all instances of a function. If their optima are known, its
            values are those less the optimum.

    Returns:
        A table. `mean`, `std` (the sample deviation) and `median` are over the runs that saw a
        valid value at a feasible point, and `invalid` counts those that saw no valid value. `ert`,
        the expected running time, is all evaluations spent before success divided by the
        successes. If a problem has constraints, `feasible` counts the feasible runs, and
        `violation` is that of the best run. If a cell has failed or lacks runs, `note` says so.
    """
    import pandas as pd

    study = by_function(as_study(source)) if pooled else as_study(source)
    notes = dict.fromkeys(study.unfinished, "unfinished")
    notes |= {cell: f"failed: {error}" for cell, error in study.failures.items()}
    by_problem: dict[str, list[dict[str, Any]]] = {}
    for cell in cells_of(study):
        labels = {"algorithm": cell[0], "problem": cell[1], "note": notes.get(cell, "")}
        row = labels | _summary_row(study.get(cell), target_error)
        by_problem.setdefault(cell[1], []).append(row)
    feasibility = ["feasible", "violation"] * any(map(is_constrained, study.values()))
    columns = ["problem", "algorithm", *_SUMMARY, *feasibility, *["note"] * bool(notes)]
    return pd.DataFrame(list(itertools.chain(*by_problem.values())), columns=columns)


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


def _test(first: Result, second: Result, cost: float | None) -> tuple[float, float, bool, str]:
    """Welch's and the rank-sum p-value, whether `first` ranks better, and by what."""
    from scipy import stats

    keys = np.vstack([order_with_success(first, cost), order_with_success(second, cost)])
    places = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    times = keys[:, 0]
    sample = np.concatenate([first.costs, second.costs])
    measure = "value"
    if np.isfinite(times).all():
        sample, measure = times, "evaluations"
    elif cost is not None and np.isfinite(times).any():
        sample, measure = np.maximum(sample, cost), "both"
    cut = [len(first.seeds)]
    if not places.any():  # the mean of equal values may round
        return np.nan, 1.0, True, measure
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # equal or single values give NaN, shown as a dash
        welch = stats.ttest_ind(*np.split(sample, cut), equal_var=False)
        ranked = stats.mannwhitneyu(*np.split(places, cut))
    is_first = ranked.statistic <= len(first.seeds) * len(second.seeds) / 2
    return welch.pvalue, np.nan_to_num(ranked.pvalue, nan=1), is_first, measure


def _tests_on(rivals: Rivals, baseline: str | None, cost: float | None) -> Iterator[list[Any]]:
    if baseline is None:
        pairs = list(itertools.combinations(rivals, 2))
    else:
        pairs = [(baseline, other) for other in rivals if other != baseline and baseline in rivals]
    tests = [_test(rivals[first], rivals[second], cost) for first, second in pairs]
    welch, wilcoxon = (np.array([test[place] for test in tests]) for place in (0, 1))
    p_values = np.stack([welch, holm(welch), wilcoxon, holm(wilcoxon)], axis=1)
    for pair, (*_, is_first, measure), own in zip(pairs, tests, p_values, strict=True):
        winner = pair[0] if is_first else pair[1]
        yield [*pair, *own, winner if own[-1] < SIGNIFICANCE else "", measure]


def pairwise_tests(
    source: Source,
    target_error: float | None = None,
    *,
    baseline: str | None = None,
    pooled: bool = False,
) -> "pd.DataFrame":
    """Two-sided Welch and Wilcoxon rank-sum tests for each pair of algorithms on each problem.

    In the rank-sum test, the runs that succeeded come first, in the order of their evaluations.
    The others follow by their values, then infeasible runs by their violation, and last those with
    no valid value. Welch's test takes the evaluations if all runs of the pair succeeded, and
    otherwise the values, with every success counted as just at the target. Values that differ
    only by rounding are equal.

    Args:
        source: A `Result`, a `Study`, or a path. Cells that failed or lack runs are left out.
        target_error: What counts as a success; see `summary`.
        baseline: Test only this algorithm against each of the others.
        pooled: Test the runs on all instances of a function together; see `summary`.

    Returns:
        A table of p-values, before and after Holm's correction over the pairs of one problem.
        `better` names the winner where the corrected rank-sum test is significant at 5 %.
        `compared_by` is "evaluations" if all runs succeeded, "value" if none did, and else "both".
    """
    import pandas as pd

    study = by_function(as_study(source)) if pooled else as_study(source)
    if baseline is not None:
        checks.one_of("baseline", baseline, algorithms_of(study))
    rows = [
        [problem, *row]
        for problem, rivals in whole_cells(study).items()
        for row in _tests_on(with_ties(rivals), baseline, shared_success_cost(rivals, target_error))
    ]
    return pd.DataFrame(rows, columns=["problem", "first", "second", *_TESTS])
