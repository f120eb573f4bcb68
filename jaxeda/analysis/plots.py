"""Pictures of what an algorithm has learned."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from jaxeda.analysis.sources import Source, as_study, first_that, narrowed
from jaxeda.engine.display.convergence import as_text, axes_or_new, shortened
from jaxeda.engine.result import Result, best_run
from jaxeda.kernels.packing import word_count

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

_MOST_RUNS = 100  # of which the linkage is averaged
_MOST_NODES = 40  # that are drawn as a graph


def _edges(result: Result, run: int) -> np.ndarray:
    """One run's graph; of a mixture, the graph of its largest cluster."""
    edges = result.diagnostics["edges"][run]
    return edges if edges.ndim == 2 else edges[np.argmax(result.diagnostics["shares"][run])]


def _pattern_linkage(patterns: np.ndarray, dim: int) -> np.ndarray:
    octets = patterns.astype("<u4").view(np.uint8)
    marks = np.unpackbits(octets, axis=1, count=dim, bitorder="little").astype(np.float32)
    both = marks.T @ marks
    return both / np.maximum(np.add.outer(both.diagonal(), both.diagonal()) - both, 1)


def _tree_linkage(merges: np.ndarray, dim: int) -> np.ndarray:
    nodes, linkage = [[variable] for variable in range(dim)], np.zeros((dim, dim), np.float32)
    if merges.any():  # all zeros until the first tree is learned
        for first, second in merges:
            nodes.append(nodes[first] + nodes[second])
            linkage[np.ix_(nodes[first], nodes[second])] = 2 / len(nodes[-1])
    return linkage + linkage.T


def _model_in(result: Result) -> str | None:
    """The diagnostic that holds a model. A user's algorithm may mean other things by a name."""
    dim, found = result.best_x.shape[1], result.diagnostics
    leading = found["shares"].shape[1:] if "shares" in found else ()
    forms = {
        "edges": lambda a: a.dtype == bool and a.shape[1:] in ((dim, dim), (*leading, dim, dim)),
        "patterns": lambda a: a.dtype == np.uint32 and a.shape[2:] == (word_count(dim),),
        "merges": lambda a: a.dtype.kind == "i" and a.ndim == 3 and a.shape[2] == 2,
    }
    return next((name for name, fits in forms.items() if name in found and fits(found[name])), None)


def has_network(result: Result) -> bool:
    """Whether the algorithm reports a graph of its variables."""
    return _model_in(result) == "edges"


def has_linkage(result: Result) -> bool:
    """Whether the algorithm reports a model of which variables belong together."""
    return _model_in(result) is not None


def linkage_matrix(result: Result) -> tuple[np.ndarray, str]:
    """(d, d) link strengths from 0 to 1, averaged over up to 100 runs, and what they measure."""
    if not has_linkage(result):
        raise ValueError(f"{result.description['algorithm']['name']} learns no linkage")
    dim, runs, found = (
        result.best_x.shape[1],
        range(min(len(result.seeds), _MOST_RUNS)),
        result.diagnostics,
    )
    if _model_in(result) == "edges":
        each, meaning = (
            (_edges(result, r) | _edges(result, r).T for r in runs),
            "share of runs with an edge",
        )
    elif _model_in(result) == "patterns":
        each, meaning = (
            (_pattern_linkage(found["patterns"][r], dim) for r in runs),
            "patterns with both / with either",
        )
    else:
        each, meaning = (
            (_tree_linkage(found["merges"][r], dim) for r in runs),
            "2 / size of smallest shared subset",
        )
    return sum(each, np.zeros((dim, dim))) / len(runs) * (1 - np.eye(dim)), meaning


def _show_matrix(ax: "Axes", matrix: np.ndarray) -> "AxesImage":
    # Large matrices are pooled by their maximum, or single links would vanish between pixels.
    starts, edge = np.arange(0, len(matrix), -(-len(matrix) // 200)), len(matrix) - 0.5
    pooled = np.maximum.reduceat(np.maximum.reduceat(matrix, starts, axis=0), starts, axis=1)
    ax.locator_params(integer=True)
    return ax.imshow(
        pooled,
        cmap="Blues",
        vmin=0,
        vmax=1,
        extent=(-0.5, edge, edge, -0.5),
        interpolation="nearest",
    )


def _say(ax: "Axes", text: str) -> None:
    box = {"facecolor": "white", "edgecolor": "none"}
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", bbox=box, zorder=5)


def _chosen(
    source: Source, suits: Callable[[Result], bool], algorithm: str | None, problem: str | None
) -> tuple[Result, str]:
    """One result of a source, and a line for the title that names it if there was a choice."""
    study = as_study(source)
    cell, result = first_that(suits, narrowed(study, algorithm, problem))
    return result, ("\n" + as_text(" on ".join(map(shortened, cell)))) * (len(study) > 1)


def plot_linkage(
    result: Source,
    ax: "Axes | None" = None,
    *,
    algorithm: str | None = None,
    problem: str | None = None,
) -> "Axes":
    """How strongly the runs' last models link each pair of variables.

    Args:
        result: A `Result`, a `Study`, or a path. Of a study, it shows the first cell with a model.
        ax: Where to draw. By default, in a new figure.
        algorithm: The label of the algorithm to show.
        problem: The label of the problem to show.
    """
    chosen, named = _chosen(result, has_linkage, algorithm, problem)
    matrix, meaning = linkage_matrix(chosen)
    ax = axes_or_new(ax)
    ax.figure.colorbar(_show_matrix(ax, matrix), ax=ax, label=meaning, shrink=0.85)
    ax.set(xlabel="variable", ylabel="variable", title=f"Linkage{named}")
    if not matrix.any():
        _say(ax, "No link was learned")
    return ax


def plot_network(
    result: Source,
    ax: "Axes | None" = None,
    *,
    algorithm: str | None = None,
    problem: str | None = None,
) -> "Axes":
    """The last network of the best run: a graph for up to 40 variables, otherwise a matrix.

    Args:
        result: A `Result`, a `Study`, or a path. Of a study, it shows the first cell with one.
        ax: Where to draw. By default, in a new figure.
        algorithm: The label of the algorithm to show.
        problem: The label of the problem to show.
    """
    chosen, named = _chosen(result, has_network, algorithm, problem)
    if not has_network(chosen):
        raise ValueError(f"{chosen.description['algorithm']['name']} learns no network")
    edges = _edges(chosen, best_run(chosen))
    ax = axes_or_new(ax)
    ax.set_title(f"Network of the best run ({edges.sum()} edges){named}")
    if not edges.any():
        _say(ax, "No link was learned")
    if len(edges) > _MOST_NODES:
        _show_matrix(ax, edges.astype(float))
        ax.set(xlabel="child", ylabel="parent")
        return ax
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(edges)) / len(edges)
    places = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    arrow = {
        "arrowstyle": "-|>",
        "color": "C0",
        "shrinkA": 9,
        "shrinkB": 9,
        "alpha": 0.8 if edges.sum() < 60 else 0.3,
    }
    for parent, child in np.argwhere(edges):
        ax.annotate("", places[child], places[parent], arrowprops=arrow)
    ax.scatter(places[:, 0], places[:, 1], s=260, color="white", edgecolors="0.3", zorder=3)
    for node, (x, y) in enumerate(places):
        ax.text(x, y, str(node), ha="center", va="center", fontsize=8, zorder=4)
    ax.set(xlim=(-1.15, 1.15), ylim=(-1.15, 1.15), aspect="equal")
    ax.set_axis_off()
    return ax
