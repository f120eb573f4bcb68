"""Tables as papers print them: a row for each problem, and a column for each algorithm."""

import collections
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from jaxeda.analysis import tables
from jaxeda.analysis.indicators import indicator_of
from jaxeda.analysis.latex import Bold
from jaxeda.analysis.pooling import by_function
from jaxeda.analysis.ranks import places
from jaxeda.analysis.sources import Source, algorithms_of, as_study, cells_of, whole_cells
from jaxeda.analysis.statistics import pairwise_tests
from jaxeda.analysis.success import (
    DEFAULT_ERROR,
    errors_of,
    expected_running_time,
    hitting_times,
    shared_success_cost,
    sign_of,
)
from jaxeda.analysis.ties import with_ties
from jaxeda.core import checks
from jaxeda.engine.result import Result
from jaxeda.studies.study import Study

if TYPE_CHECKING:
    import pandas as pd

WIN, TIE, LOSS = "+", "\N{ALMOST EQUAL TO}", "\N{MINUS SIGN}"

_GLUE = "\N{NO-BREAK SPACE}"
_FORMS: dict[str, Callable[["pd.DataFrame"], str]] = {
    "markdown": tables.to_markdown,
    "latex": tables.to_latex,
    "html": tables.to_html,
    "text": tables.to_text,
}


def _mean_and_deviation(result: Result, enough: float | None) -> str:
    sample = errors_of(result)
    optimum = result.description["problem"]["optimum"]
    if not len(sample):
        return "invalid" if np.isnan(result.best_value).all() else "infeasible"
    if optimum is not None and enough is not None:
        negligible = (abs(sample) <= DEFAULT_ERROR) & (sample + sign_of(result) * optimum <= enough)
        sample = np.where(negligible, 0, sample)
    with np.errstate(invalid="ignore", over="ignore"):
        mean = np.mean(sample)
        deviation = np.std(sample - sample[0], ddof=1) if len(sample) > 1 else math.nan
    text = f"{mean:.10g}" if optimum is None else _scientific(mean, 2)
    if optimum is None and 0 < deviation < math.inf:  # values may differ only in late digits
        text = f"{round(mean, 1 - math.floor(math.log10(deviation))):.10g}"
    if not math.isnan(deviation):
        text += f" ±{_GLUE}{_scientific(deviation, 1)}"
    return text + f" ({len(sample)}/{len(result.seeds)})" * (len(sample) < len(result.seeds))


def _scientific(number: float, decimals: int) -> str:
    return f"{number:.{decimals}e}" if number else "0"


def _row_label(problem: str, results: list[Result]) -> str:
    if not results or results[0].description["problem"]["optimum"] is not None:
        return problem
    if indicator := indicator_of(results[0]):
        return f"{problem} ({indicator})"
    return f"{problem} ({'max' if sign_of(results[0]) < 0 else 'min'}. value)"


def _frame(study: Study, rows: list[list[str]]) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame(rows, columns=["problem", *algorithms_of(study)], dtype=object)
    table.attrs["is_comparison"] = True
    return table


def _gaps(study: Study) -> dict[tuple[str, str], str]:
    return dict.fromkeys(study.unfinished, "unfinished") | dict.fromkeys(study.failures, "failed")


def default_baseline(study: Study) -> str:
    """The first algorithm."""
    return algorithms_of(study)[0]


def errors_frame(study: Study, baseline: str, target_error: float | None) -> "pd.DataFrame":
    """The cells of `comparison_table`, as text."""
    tests = pairwise_tests(study, target_error, baseline=baseline)
    marks = {
        (test.second, test.problem): {test.second: WIN, baseline: LOSS}.get(test.better, TIE)
        for test in tests.itertuples()
    }
    algorithms, whole, texts = algorithms_of(study), whole_cells(study), _gaps(study)
    for problem, rivals in whole.items():
        enough, level = shared_success_cost(rivals, target_error), with_ties(rivals)
        for algorithm, place in places(rivals, target_error).items():
            text = _mean_and_deviation(level[algorithm], enough)
            text += _GLUE + marks[algorithm, problem] if (algorithm, problem) in marks else ""
            is_best = place == 0 and len(rivals) > 1 and len(errors_of(rivals[algorithm]))
            texts[algorithm, problem] = Bold(text) if is_best else text
    rows = [
        [
            _row_label(problem, list(whole.get(problem, {}).values())),
            *(texts.get((algorithm, problem), "-") for algorithm in algorithms),
        ]
        for problem in dict.fromkeys(problem for _, problem in cells_of(study))
    ]
    counts = collections.Counter((algorithm, mark) for (algorithm, _), mark in marks.items())
    tallies = {a: "/".join(str(counts[a, mark]) for mark in (WIN, TIE, LOSS)) for a in algorithms}
    last = ["wins/ties/losses", *(tallies | {baseline: "baseline"}).values()]
    table = _frame(study, [*rows, last] if len(algorithms) > 1 else rows)
    table.attrs["has_total"] = len(algorithms) > 1
    return table


def running_times_frame(study: Study, target_error: float | None) -> "pd.DataFrame":
    """The expected running time and the successes, on each problem where some run succeeded."""
    rows, algorithms, gaps = [], algorithms_of(study), _gaps(study)
    for problem, rivals in whole_cells(study).items():
        enough = shared_success_cost(rivals, target_error)
        times = {label: hitting_times(result, enough) for label, result in rivals.items()}
        erts = {label: expected_running_time(rivals[label], own) for label, own in times.items()}
        least = min(erts.values())
        if math.isinf(least):
            continue
        texts = {label: gaps.get((label, problem), "-") for label in algorithms}
        for label, ert in erts.items():
            shown = f"{ert:.0f}" if math.isfinite(ert) else "\N{INFINITY}"
            text = f"{shown} ({np.isfinite(times[label]).sum()}/{len(times[label])})"
            texts[label] = Bold(text) if ert == least and len(rivals) > 1 else text
        rows.append([problem, *texts.values()])
    return _frame(study, rows)


def comparison_table(
    source: Source,
    baseline: str | None = None,
    *,
    target_error: float | None = None,
    form: str = "markdown",
    pooled: bool = True,
) -> str:
    """The table for a paper: problems in rows, algorithms in columns.

    A cell holds the mean error and its sample deviation. Errors up to 1e-8 count as 0, unless the
    target was finer. Where the optimum is unknown, the row says so and shows the values. If some
    runs were infeasible or invalid, the count of the others follows in brackets.

    The best of a row, as `average_ranks` judges it, is bold. A mark says that an algorithm is
    significantly better (+) or worse (−) than the baseline, or neither (≈), by `pairwise_tests`.
    The last row counts those marks.

    Args:
        source: A `Result`, a `Study`, or a path.
        baseline: The label of the algorithm to test the others against. By default, the first.
        target_error: What counts as a success; see `summary`.
        form: "markdown", "latex" (for the booktabs package), "html" or "text".
        pooled: Whether the instances of a function share a row.
    """
    render = _FORMS[checks.one_of("form", form, _FORMS)]
    study = by_function(as_study(source)) if pooled else as_study(source)
    chosen = default_baseline(study) if baseline is None else baseline
    return render(errors_frame(study, chosen, target_error))
