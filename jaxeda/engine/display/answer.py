"""A result as the answer to its question, in a few labelled lines."""

import collections
import html
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from jaxeda.engine.result import Result

REASONS = {
    "converged": "further search found nothing better, to within tol",
    "target": "the target was reached",
    "max_evaluations": "the budget of evaluations ran out",
    "max_generations": "the budget of generations ran out",
    "max_seconds": "the time ran out",
    "patience": "the last evaluations brought no gain",
    "exhausted": "the search found no new point to evaluate",
    "callback": "the callback stopped the search",
    "unfinished": "the run has not ended",
    "no_valid_value": "the objective gave only NaN or infinite values, or was never called",
    "infeasible": "no feasible point was found, and x is the least violating one",
}
_MOST_NUMBERS = 100
_MOST_CHARACTERS = 2000
_SAME_VALUE = 1e-6
_SAME_MEAN = 3  # standard errors

Lines = dict[str, str]


def recommending_run(result: "Result") -> int | None:
    """The run whose recommendation has the best mean, if any has seen noise."""
    made = result.recommended
    if not made.evaluations.any():
        return None
    return int(np.nanargmax(made.mean if result.description["problem"]["maximize"] else -made.mean))


def _shown(point: Any) -> str:
    if isinstance(point, np.ndarray):
        formats: Any = {"float_kind": "{:.10g}".format}
        return np.array2string(
            point, 10**6, separator=", ", formatter=formats, threshold=_MOST_NUMBERS
        )
    with np.printoptions(threshold=_MOST_NUMBERS):
        text = " ".join(line.strip() for line in repr(point).splitlines())
    return text if len(text) <= _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]} ..."


def _agreeing(result: "Result", run: int) -> np.ndarray:
    """Which runs have the value of this one. Near 0, their first values set the scale."""
    values, options = result.best_value, result.description["options"]
    first = np.nan_to_num(np.abs(result.history.best_value[:, :20][:, -1]), posinf=0)
    digits = np.finfo(options["precision"]).eps ** 0.8
    share = max(options.get("tol") or 0, _SAME_VALUE, 10 * digits)
    same = np.isclose(values, values[run], share, digits * np.median(first))
    same |= (result.status == "target") & (result.status[run] == "target")
    return same & (result.feasible == result.feasible[run])


def _of_exact(result: "Result", run: int, point: Any) -> tuple[Lines, np.ndarray]:
    lines = {"x": _shown(point), "value": f"{result.best_value[run]:.10g}"}
    violation = result.violation[run]
    if violation > 0:
        lines["constraints"] = f"infeasible, with a violation of {violation:.4g}"
    elif "violation" in result.diagnostics:
        lines["constraints"] = "all are met"
    return lines, _agreeing(result, run)


def _of_noisy(result: "Result", run: int, point: Any) -> tuple[Lines, np.ndarray]:
    _, means, errors, counts = result.recommended
    lines = {
        "recommended x": _shown(point),
        "value": f"{means[run]:.6g}, the mean of {counts[run]} fresh values, with a standard "
        f"error of {errors[run]:.2g}",
        "noise": "the objective is noisy, so use result.recommended; result.x is mostly luck",
    }
    return lines, np.abs(means - means[run]) <= _SAME_MEAN * np.hypot(errors, errors[run])


def _of_the_end(result: "Result", run: int) -> Lines:
    runs, status = len(result.seeds), str(result.status[run])
    lines = {"evaluations": f"{result.evaluations.sum():,}" + f" in {runs:,} runs" * (runs > 1)}
    lines["status"] = f"{status}: {REASONS[status]}"
    if len(counts := collections.Counter(result.status.tolist())) > 1:
        lines["all runs"] = ", ".join(f"{count} {name}" for name, count in counts.most_common())
    return lines


def front_lines(result: "Result") -> Lines:
    """What there is to say about the front of several objectives."""
    front, ways = result.front, result.description["problem"]["objectives"]
    lines = {"front": f"{len(front):,} point{'s' * (len(front) != 1)}, in result.front"}
    for place, values in enumerate(front.values.T if len(front) else ()):
        lines[f"value{place} ({ways[place]})"] = f"from {values.min():.6g} to {values.max():.6g}"
    run = int(np.argmin(np.nan_to_num(result.violation, nan=np.inf) + (result.found_at == 0)))
    lines |= _of_the_end(result, run)
    if result.status[run] == "infeasible":
        least = f"the least violation is {result.violation[run]:.4g}"
        lines["status"] = f"infeasible: no feasible point was found, and {least}"
    return lines


def answer_lines(result: "Result", run: int, point: Any, is_noisy: bool) -> Lines:
    """What there is to say about the run that has the answer, and about the others."""
    lines, agreeing = (_of_noisy if is_noisy else _of_exact)(result, run, point)
    if np.isnan(result.best_value[run]):
        lines = {}
    lines |= _of_the_end(result, run)
    if (runs := len(result.seeds)) > 1 and agreeing.any():
        seed = result.seeds[run]
        lines["seeds"] = (
            f"{agreeing.sum():,} of {runs:,} agree on this value; x is from seed {seed}"
        )
    return lines


def as_text(title: str, lines: Lines) -> str:
    """The lines below their title, with the labels in a column."""
    width = max(map(len, lines)) + 2
    return "\n".join([title, *(f"  {label:{width}}{text}" for label, text in lines.items())])


def as_html(title: str, lines: Lines) -> str:
    """The same as a table."""
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{label}</th><td {left}>{html.escape(text)}</td></tr>"
        for label, text in lines.items()
    )
    return f"<table><caption {left}>{html.escape(title)}</caption>{rows}</table>"
