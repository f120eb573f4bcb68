"""Ranks over a suite of problems, Friedman's test, and the critical-difference diagram."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxeda.analysis.pooling import by_function
from jaxeda.analysis.sources import Rivals, Source, as_study, shared_problems
from jaxeda.analysis.statistics import SIGNIFICANCE
from jaxeda.analysis.success import expected_running_time, hitting_times, shared_success_cost
from jaxeda.analysis.ties import levelled, with_ties
from jaxeda.engine.display.convergence import as_text, axes_or_new, shortened
from jaxeda.engine.result import INFEASIBLE, Result, is_constrained

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Friedman(NamedTuple):
    """The outcome of `friedman_test`."""

    statistic: float
    p_value: float
    critical_difference: float
    problems: int


def _standing(result: Result, enough: float | None) -> tuple[Any, ...]:
    costs = result.costs if enough is None else np.maximum(result.costs - enough, 0)
    infeasible = result.status == INFEASIBLE
    failed = np.isnan(result.best_value) & is_constrained(result)
    return (
        np.mean(infeasible | failed),
        np.mean(np.where(infeasible, result.violation, 0)),
        np.mean(costs),
        expected_running_time(result, hitting_times(result, enough)),
    )


def places(rivals: Rivals, target_error: float | None) -> dict[str, int]:
    """The place of each algorithm on one problem, from 0. Equals share theirs."""
    enough = shared_success_cost(rivals, target_error)
    standings = np.array([_standing(result, enough) for result in with_ties(rivals).values()])
    standings[:, 2] = levelled(standings[:, 2])
    found = np.unique(standings, axis=0, return_inverse=True)[1]
    return dict(zip(rivals, found.ravel().tolist(), strict=True))


def rank_table(source: Source, target_error: float | None, pooled: bool = True) -> "pd.DataFrame":
    """A row for each function, or else each problem, and a column for each algorithm."""
    import pandas as pd

    study = as_study(source)
    problems = shared_problems(by_function(study) if pooled else study)
    rows = [places(rivals, target_error) for rivals in problems.values()]
    return pd.DataFrame(rows, index=list(problems)).rank(axis=1)


def average_ranks(source: Source, target_error: float | None = None) -> "pd.DataFrame":
    """Each algorithm's rank, averaged over the problems that all of them have run. 1 is the best.

    The instances of a function count as one problem. On a problem, algorithms rank by their mean
    value, with every success counted as just at the target. Those that always succeed therefore
    tie there, and rank by their evaluations. Under constraints, the share of infeasible runs comes
    first, and then their mean violation.

    Args:
        source: A `Result`, a `Study`, or a path. Cells that failed or lack runs are left out.
        target_error: What counts as a success; see `summary`.
    """
    import pandas as pd

    ranks = rank_table(source, target_error)
    means = ranks.mean().sort_values(kind="stable")
    return pd.DataFrame(
        {"algorithm": means.index, "average_rank": means.to_numpy(), "problems": len(ranks)}
    )


def _friedman(ranks: np.ndarray) -> Friedman:
    from scipy import stats

    problems, algorithms = ranks.shape
    if problems < 2 or algorithms < 2:
        raise ValueError(
            "Friedman's test needs two or more algorithms that have all run two or more problems; "
            f"the study has {algorithms} on {problems}. The instances of a function count as one"
        )
    centred = ranks - (algorithms + 1) / 2
    between, total = np.sum(centred.sum(axis=0) ** 2), np.sum(centred**2)
    statistic = (algorithms - 1) * between / total if total else 0.0
    quantile = stats.studentized_range.ppf(1 - SIGNIFICANCE, algorithms, np.inf) / np.sqrt(2)
    difference = quantile * np.sqrt(algorithms * (algorithms + 1) / (6 * problems))
    p_value = stats.chi2.sf(statistic, algorithms - 1)
    return Friedman(float(statistic), float(p_value), float(difference), problems)


def friedman_test(source: Source, target_error: float | None = None) -> Friedman:
    """Whether the `average_ranks` differ by more than chance, after Demšar (2006).

    The instances of a function are no independent problems, so they count as one. The test is
    corrected for ties. Its chi-square approximation is rough below about ten problems.

    Args:
        source: A `Study`, or its path, with at least two algorithms and two problems.
        target_error: What counts as a success; see `summary`.

    Returns:
        A named tuple of the `statistic`, its `p_value`, the count of `problems`, and Nemenyi's
        `critical_difference`: the least gap between two average ranks that is significant at 5 %.
    """
    return _friedman(rank_table(source, target_error).to_numpy())


def groups_of_equals(means: np.ndarray, test: Friedman) -> list[tuple[int, int]]:
    """The first and last place of each longest run of ascending ranks that the test cannot part."""
    reach = test.critical_difference if test.p_value < SIGNIFICANCE else np.inf
    lasts = np.searchsorted(means, means + reach) - 1
    is_longest = np.diff(lasts, prepend=-1) > 0
    return [(i, int(last)) for i, last in enumerate(lasts) if last > i and is_longest[i]]


def plot_critical_difference(
    source: Source, ax: "Axes | None" = None, *, target_error: float | None = None
) -> "Axes":
    """The average ranks on a line, with a bar under each group that does not differ significantly.

    If `friedman_test` finds no difference at all, one bar joins all algorithms.

    Args:
        source: A `Study`, or its path, with at least two algorithms and two problems.
        ax: Where to draw. By default, in a new figure.
        target_error: What counts as a success; see `summary`.
    """
    ranks = rank_table(source, target_error)
    test = _friedman(ranks.to_numpy())
    means = ranks.mean().sort_values(kind="stable")
    count, groups = len(means), groups_of_equals(means.to_numpy(), test)
    ax = axes_or_new(ax)
    line: dict[str, Any] = {"color": "0.15", "clip_on": False}
    for row, (first, last) in enumerate(groups, start=1):
        ends = means.iloc[[first, last]]
        ax.plot(ends, [-0.4 * row] * 2, linewidth=4, gid="group", **line)
    top, half = -0.4 * len(groups) - 0.8, -(-count // 2)
    for place, (label, rank) in enumerate(means.items()):
        is_left = place < half
        height = top - (place if is_left else count - 1 - place)
        edge = 1 if is_left else count
        ax.plot([rank, rank, edge], [0, height, height], linewidth=0.9, **line)
        ax.annotate(
            f"{as_text(shortened(label))} ({rank:.2f})",
            (edge, height),
            xytext=(-5 if is_left else 5, 0),
            textcoords="offset points",
            ha="right" if is_left else "left",
            va="center",
        )
    bottom = top - half
    ruler = [1, 1 + test.critical_difference]
    if test.critical_difference <= count - 1:
        ax.plot(ruler, [bottom - 0.3] * 2, marker="|", linewidth=1.2, **line)
    caption = (
        f"critical difference {test.critical_difference:.2f}; "
        f"Friedman's p = {test.p_value:.2g} on {test.problems} problems"
    )
    ax.text(1, bottom - 0.7, caption, va="top", fontsize="small")
    ax.set(xlim=(1, count), ylim=(bottom - 1.5, 0), yticks=[], xlabel="average rank")
    ax.locator_params("x", integer=True)
    ax.xaxis.set(ticks_position="top", label_position="top")
    ax.spines[["left", "right", "bottom"]].set_visible(False)
    return ax
