"""Run-time distributions, and pictures of what an algorithm has learned."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxeda.analysis.statistics import DEFAULT_ERROR, hitting_times, sign_of
from jaxeda.engine.convergence import as_text, axes_or_new, line_style
from jaxeda.engine.result import Result, best_run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

_TARGETS = 41
_MOST_RUNS = 100  # of which the linkage is averaged
_MOST_NODES = 40  # that are drawn as a graph


def _target_costs(results: Mapping[str, Result]) -> np.ndarray:
    """Log-spaced gaps above the optimum (or the best value seen), down from a first guess's."""
    first = next(iter(results.values()))
    sign, optimum = sign_of(first), first.description["problem"]["optimum"]
    costs = sign * np.concatenate(
        [result.history.best_value.ravel() for result in results.values()]
    )
    starts = sign * np.concatenate([result.history.best_value[:, 0] for result in results.values()])
    costs, starts = costs[np.isfinite(costs)], starts[np.isfinite(starts)]
    if not len(costs):
        return np.zeros(1)
    best = costs.min() if optimum is None else sign * optimum
    gaps = costs[costs > best] - best
    if not len(gaps):
        return np.array([best])
    widest = max(np.median(starts if len(starts) else costs) - best, gaps.min())
    # On bits the gaps are coarse, and targets finer than the smallest would all be the same.
    on_bits = first.description["problem"]["space"]["kind"] == "Bits"
    finest = gaps.min() / 2 if on_bits else min(DEFAULT_ERROR, widest * 1e-4)
    return best + np.geomspace(widest, finest, _TARGETS)


def plot_ecdf(
    results: Mapping[str, Result], ax: "Axes | None" = None, legend: bool = True
) -> "Axes":
    """For labelled results on one problem, the share of (run, target) pairs reached so far."""
    ax, targets = axes_or_new(ax), _target_costs(results)
    for index, (label, result) in enumerate(results.items()):
        times = np.sort(np.concatenate([hitting_times(result, cost) for cost in targets]))
        grid = result.history.evaluations.max(axis=0)
        shares = np.searchsorted(times, grid, side="right") / len(times)
        ax.step(grid, shares, where="post", label=as_text(label), **line_style(index))
    ax.set(
        xscale="log", ylim=(-0.02, 1.02), xlabel="evaluations", ylabel="share of targets reached"
    )
    ax.grid(alpha=0.3)
    if legend:
        ax.legend(fontsize="small")
    return ax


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


def has_linkage(result: Result) -> bool:
    """Whether the algorithm reports a model of which variables belong together."""
    return bool({"edges", "patterns", "merges"} & set(result.diagnostics))


def linkage_matrix(result: Result) -> tuple[np.ndarray, str]:
    """(d, d) link strengths from 0 to 1, averaged over up to 100 runs, and what they measure."""
    if not has_linkage(result):
        raise ValueError(f"{result.description['algorithm']['name']} learns no linkage")
    dim, runs, found = (
        result.best_x.shape[1],
        range(min(len(result.seeds), _MOST_RUNS)),
        result.diagnostics,
    )
    if "edges" in found:
        each, meaning = (
            (_edges(result, r) | _edges(result, r).T for r in runs),
            "share of runs with an edge",
        )
    elif "patterns" in found:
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


def plot_linkage(result: Result, ax: "Axes | None" = None) -> "Axes":
    """How strongly the runs' last models link each pair of variables."""
    (matrix, meaning), ax = linkage_matrix(result), axes_or_new(ax)
    ax.figure.colorbar(_show_matrix(ax, matrix), ax=ax, label=meaning, shrink=0.85)
    ax.set(xlabel="variable", ylabel="variable", title="Linkage")
    return ax


def plot_network(result: Result, ax: "Axes | None" = None) -> "Axes":
    """The last network of the best run: a graph for up to 40 variables, otherwise a matrix."""
    if "edges" not in result.diagnostics:
        raise ValueError(f"{result.description['algorithm']['name']} learns no network")
    edges, ax = _edges(result, best_run(result)), axes_or_new(ax)
    ax.set_title(f"Network of the best run ({edges.sum()} edges)")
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
