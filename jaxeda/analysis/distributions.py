"""Plots of how runs are distributed: their times to many targets, and their final errors."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxeda.analysis.coco import place_in_coco
from jaxeda.analysis.indicators import indicator_of, with_histories
from jaxeda.analysis.sources import Rivals, Source, as_study, narrowed, shared_problems
from jaxeda.analysis.success import (
    DEFAULT_ERROR,
    final_errors,
    hitting_times,
    is_discrete,
    shared_success_cost,
    sign_of,
)
from jaxeda.engine.display.convergence import as_text, axes_or_new, line_style, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TARGETS = 41
_COCO_TARGETS = 10.0 ** (np.arange(10, -41, -1) / 5)
_POINTS = 200  # of a curve over many problems


def target_costs(rivals: Rivals) -> np.ndarray:
    """Log-spaced gaps above the optimum (or the best value seen), down from a first guess's.

    None is harder than a target at which the runs stopped. BBOB has COCO's targets instead.
    """
    first = next(iter(rivals.values()))
    sign, optimum = sign_of(first), first.description["problem"]["optimum"]
    if place_in_coco(first):
        return optimum + _COCO_TARGETS + first.description["problem"].get("rounding", 0)
    histories = [sign * result.history.best_value for result in rivals.values()]
    costs = np.concatenate([history.ravel() for history in histories])
    starts = np.concatenate([history[:, 0] for history in histories])
    costs, starts = costs[np.isfinite(costs)], starts[np.isfinite(starts)]
    if not len(costs):
        return np.zeros(1)
    stops = (result.description["options"]["target"] for result in rivals.values())
    hardest = max((sign * stop for stop in stops if stop is not None), default=-np.inf)
    best = costs.min() if optimum is None else sign * optimum
    gaps = costs[costs > best] - best
    if not len(gaps):
        return np.array([best])
    widest = max(np.median(starts if len(starts) else costs) - best, gaps.min())
    # Where gaps are coarse, targets finer than the smallest would all be the same.
    is_coarse = is_discrete(first.description["problem"])
    finest = gaps.min() / 2 if is_coarse else min(DEFAULT_ERROR, widest * 1e-4)
    return np.maximum(best + np.geomspace(widest, max(finest, hardest - best), _TARGETS), hardest)


def _shares(result: Any, targets: np.ndarray, evaluations: np.ndarray) -> np.ndarray:
    times = np.sort(np.concatenate([hitting_times(result, cost) for cost in targets]))
    return np.searchsorted(times, evaluations, side="right") / len(times)


def _curves_of_one(rivals: Rivals) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    targets = target_costs(rivals)
    grid = np.unique(np.hstack([r.history.evaluations.max(axis=0) for r in rivals.values()]))
    return {label: (grid, _shares(result, targets, grid)) for label, result in rivals.items()}


def _curves_of_many(problems: list[Rivals]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each problem weighs the same, and evaluations count for each variable."""
    results = [result for rivals in problems for result in rivals.values()]
    last = max(result.evaluations.max() / result.best_x.shape[1] for result in results)
    grid = np.geomspace(min(1, last / 10), last, _POINTS)
    totals = {label: np.zeros(_POINTS) for label in problems[0]}
    for rivals in problems:
        targets = target_costs(rivals)
        for label, result in rivals.items():
            evaluations = grid * result.best_x.shape[1] * (1 + 1e-12)  # lest rounding lose the last
            totals[label] += _shares(result, targets, evaluations)
    return {label: (grid, total / len(problems)) for label, total in totals.items()}


def plot_ecdf(
    results: Source, ax: "Axes | None" = None, legend: bool = True, *, problem: str | None = None
) -> "Axes":
    """The share of targets that each algorithm has reached, against its evaluations.

    A problem has 41 targets, log-spaced from the error of a first guess down to 1e-8, or to the
    target at which the runs stopped. BBOB has COCO's 51, from 100 down to 1e-8. With several
    problems, the curve is the mean over those that all algorithms have finished, against the
    evaluations for each variable.

    Args:
        results: A `Result`, a `Study`, a path, or a dict of labelled results on one problem.
        ax: Where to draw. By default, in a new figure.
        legend: Whether to draw one.
        problem: The label of the one problem to show.
    """
    study = with_histories(narrowed(as_study(results), problem=problem), "run-time distributions")
    problems: list[Any] = list(study.by_problem().values())
    if isinstance(results, Mapping) and all(isinstance(key, str) for key in results):
        problems = [{algorithm: result for (algorithm, _), result in study.items()}]
    is_suite = len(problems) > 1
    if is_suite and not (problems := list(shared_problems(study).values())):
        raise ValueError("no problem has been finished by all algorithms. Choose one with problem=")
    curves = _curves_of_many(problems) if is_suite else _curves_of_one(problems[0])
    ax = axes_or_new(ax)
    for index, (label, curve) in enumerate(curves.items()):
        ax.step(*curve, where="post", label=as_text(label), **line_style(index))
    ax.set(xscale="log", ylim=(-0.02, 1.02), ylabel="share of targets reached")
    ax.set_xlabel("evaluations / dimension" if is_suite else "evaluations")
    ax.grid(alpha=0.3)
    if legend:
        ax.legend(fontsize="small")
    return ax


def _times_if_all_succeed(rivals: Rivals, target_error: float | None) -> dict[str, np.ndarray]:
    cost = shared_success_cost(rivals, target_error)
    times = {label: hitting_times(result, cost) for label, result in rivals.items()}
    return times if all(np.isfinite(each).all() for each in times.values()) else {}


def scale_to(ax: "Axes", values: np.ndarray) -> None:
    """Make the vertical axis logarithmic, if these errors span much."""
    above = values[values > 0]
    if not len(above) or above.max() <= 50 * above.min() or values.min() < -DEFAULT_ERROR:
        return
    if values.min() > 0:
        ax.set_yscale("log")
    else:
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(max(above.min(), 1e-30))))
        ax.set_ylim(values.min(), 2 * values.max())


def _quantity_of(result: Any) -> str:
    is_known = result.description["problem"]["optimum"] is not None
    return indicator_of(result) or ("error" if is_known else "best value")


def plot_boxes(
    source: Source,
    ax: "Axes | None" = None,
    legend: bool = True,
    *,
    problem: str | None = None,
    target_error: float | None = None,
) -> "Axes":
    """Box plots of the runs' final errors, with a group of boxes for each problem.

    Where the optimum is unknown they show the best values. A run that passed its target is shown
    at the target, and if all runs succeeded, the boxes show the evaluations that this took. A box
    spans the middle half of the runs, with a line at the median, and its whiskers reach the best
    and the worst. Infeasible and invalid runs are left out.

    Args:
        source: A `Result`, a `Study`, or a path.
        ax: Where to draw. By default, in a new figure.
        legend: Whether to draw one.
        problem: The label of the one problem to show.
        target_error: What counts as a success; see `summary`.
    """
    study = narrowed(as_study(source), problem=problem)
    problems = study.by_problem()
    samples = {name: _times_if_all_succeed(own, target_error) for name, own in problems.items()}
    quantity = "evaluations to the target"
    if not all(samples.values()):
        samples = {
            name: {a: final_errors(r, target_error) for a, r in own.items()}
            for name, own in problems.items()
        }
        quantity = " or ".join(sorted(set(map(_quantity_of, study.values())), reverse=True))
    ax = axes_or_new(ax)
    labels = list(dict.fromkeys(algorithm for algorithm, _ in study))
    width, shown = 0.8 / len(labels), [np.zeros(0)]
    for index, label in enumerate(labels):
        own = {n: group[label] for n, group in enumerate(samples.values()) if label in group}
        own = {n: values[np.isfinite(values)] for n, values in own.items()}
        colour = line_style(index)["color"]
        ax.boxplot(
            list(own.values()),
            positions=np.array(list(own)) + width * (index - (len(labels) - 1) / 2),
            widths=0.8 * width,
            whis=(0, 100),
            showcaps=False,
            showfliers=False,
            patch_artist=True,
            manage_ticks=False,
            boxprops={"facecolor": (colour, 0.35), "edgecolor": colour},
            medianprops={"color": colour, "linewidth": 2},
            whiskerprops={"color": colour},
            label=as_text(label),
        )
        shown += own.values()
    scale_to(ax, np.concatenate(shown))
    names = [as_text(shortened(name)) for name in problems]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(names)), names, **slant if len(names) > 2 else {})
    ax.set(xlim=(-0.5, len(names) - 0.5), ylabel=quantity)
    ax.grid(axis="y", alpha=0.3)
    if legend:
        ax.legend(fontsize="small")
    return ax
