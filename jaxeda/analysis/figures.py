"""The figures of a report, at sizes that suit a page."""

import textwrap
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxeda.analysis import plots
from jaxeda.analysis.distributions import plot_boxes, plot_ecdf
from jaxeda.analysis.fronts import plot_fronts
from jaxeda.analysis.grid_plots import plot_grid
from jaxeda.analysis.ranks import plot_critical_difference
from jaxeda.analysis.sources import Rivals
from jaxeda.engine.display.convergence import as_text, plot_convergence, shortened
from jaxeda.engine.display.fronts import projection_for
from jaxeda.engine.result import Result
from jaxeda.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DPI = 110
_TRUETYPE = 42  # publishers refuse Matplotlib's default, Type 3


def _figure(width: float, height: float, layout: Any = "constrained") -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout=layout)


def _title(label: str) -> str:
    return as_text(textwrap.fill(shortened(label, 180), 90))


def _legend_shape(labels: list[str], width: float) -> tuple[int, float]:
    """The columns of a legend below a figure of this width, and its height in inches."""
    longest = max(len(shortened(label, 70)) for label in labels)
    columns = max(1, min(5, int(11.5 * width) // (longest + 8)))
    return columns, 0.1 + 0.22 * -(-len(labels) // columns)


def _add_legend(figure: "Figure", handles: Any, labels: list[str], place: Any) -> None:
    texts = [as_text(shortened(label, 70)) for label in labels]
    columns, _ = _legend_shape(labels, figure.get_figwidth())
    figure.legend(handles, texts, loc=place, ncols=columns, frameon=False)


def progress(problem: str, rivals: Rivals, target_error: float | None) -> "Figure":
    """Convergence, the ECDF and box plots of one problem.

    A report may draw hundreds, so the margins are fixed and need no pass to lay them out.
    """
    below = _legend_shape(list(rivals), 12)[1] + 0.55
    height = 3.7 + below
    figure = _figure(12, height, layout="none")
    margins = {"left": 0.07, "right": 0.99, "bottom": below / height, "top": 1 - 0.7 / height}
    spacing = {"wspace": 0.32, "width_ratios": [4, 4, 3]}
    left, middle, right = figure.subplots(1, 3, gridspec_kw=margins | spacing)
    plot_convergence(rivals, left, legend=False).set_title("Convergence")
    plot_ecdf(rivals, middle, legend=False).set_title("Run-time distribution")
    cells = {(algorithm, problem): result for algorithm, result in rivals.items()}
    plot_boxes(cells, right, legend=False, target_error=target_error)
    right.set(title="At the end", xticks=[])
    for ax in left, middle:
        ax.set_xticks([], minor=True)
    figure.suptitle(as_text(shortened(problem, 110)))
    _add_legend(figure, left.get_lines(), list(rivals), "lower center")
    return figure


def fronts(problem: str, runs: Study, scores: Study) -> "Figure":
    """The median fronts of the `runs` on one problem, beside box plots of their `scores`."""
    labels = [algorithm for algorithm, _ in runs]
    figure = _figure(11, 4.6 + _legend_shape(labels, 11)[1])
    objectives = next(iter(runs.values())).best_value.shape[1]
    left = figure.add_subplot(1, 3, (1, 2), projection=projection_for(objectives))
    handles, texts = plot_fronts(runs, left).get_legend_handles_labels()
    left.legend([], []).remove()
    left.set_title(f"The median runs on {as_text(shortened(next(iter(runs))[1], 60))}")
    plot_boxes(scores, figure.add_subplot(1, 3, 3), legend=False).set(title="At the end", xticks=[])
    figure.suptitle(as_text(shortened(problem, 110)))
    _add_legend(figure, handles, [a for a in labels if as_text(a) in texts], "outside lower center")
    return figure


def model(label: str, result: Result) -> "Figure":
    """The linkage of a cell, beside its best network if it has one."""
    has_network = plots.has_network(result)
    figure = _figure(10 if has_network else 6, 4.4)
    axes = figure.subplots(1, 1 + has_network, squeeze=False)[0]
    plots.plot_linkage(result, axes[-1])
    if has_network:
        plots.plot_network(result, axes[0])
    figure.suptitle(_title(label))
    return figure


def _with_legend(study: Study, width: float, draw: Callable[..., Any]) -> "Figure":
    labels = list(dict.fromkeys(algorithm for algorithm, _ in study))
    figure = _figure(width, 4 + _legend_shape(labels, width)[1])
    handles, _ = draw(figure.subplots()).get_legend_handles_labels()
    _add_legend(figure, handles, labels, "outside lower center")
    return figure


def ecdf(study: Study, title: str) -> "Figure":
    """The ECDF over all problems of a study whose algorithms have run them all."""
    figure = _with_legend(study, 6.4, lambda ax: plot_ecdf(study, ax, legend=False))
    figure.axes[0].set_title(title)
    return figure


def boxes(study: Study, target_error: float | None) -> "Figure":
    """Box plots of all cells side by side."""
    width = min(14, max(6.4, 2 + 0.15 * len(study)))
    return _with_legend(
        study, width, lambda ax: plot_boxes(study, ax, False, target_error=target_error)
    )


def grid(
    study: Study, family: str, axes: Sequence[tuple[str, str | None]], **options: Any
) -> "Figure":
    """A plot for each of `axes`, side by side."""
    figure = _figure(5.6 * len(axes), 4.2)
    for ax, (x, y) in zip(figure.subplots(1, len(axes), squeeze=False)[0], axes, strict=True):
        plot_grid(study, x, y, ax, algorithm=family, **options)
    return figure


def critical_difference(study: Study, algorithms: int, target_error: float | None) -> "Figure":
    """The diagram, with room for the labels on both sides."""
    longest = max(len(shortened(algorithm)) for algorithm, _ in study)
    figure = _figure(5.2 + 0.17 * longest, 1.6 + 0.2 * algorithms)
    plot_critical_difference(study, figure.subplots(), target_error=target_error)
    return figure


def save(figure: "Figure", stem: Path) -> None:
    """Write a figure as PNG and as PDF."""
    import matplotlib

    with warnings.catch_warnings(), matplotlib.rc_context({"pdf.fonttype": _TRUETYPE}):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables show such labels whole
        figure.savefig(stem.with_suffix(".png"), dpi=DPI)
        figure.set_layout_engine("none")  # the PDF takes the layout that the PNG has found
        figure.savefig(stem.with_suffix(".pdf"))
