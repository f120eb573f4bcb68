"""Plots of fronts, for `Front.plot` and the reports."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxeda.engine.display.convergence import as_text, axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "os^D"


def projection_for(objectives: int) -> str | None:
    """That of the axes on which so many are drawn."""
    return "3d" if objectives == 3 else None


def plot_fronts(
    fronts: Mapping[str, np.ndarray], problem: dict[str, Any], ax: "Axes | None" = None
) -> "Axes":
    """Draw labelled (n, M) values. On flat axes, a third objective is shown as colour."""
    names = [f"value{i} ({way})" for i, way in enumerate(problem["objectives"])]
    if ax is None and len(names) == 3:
        import matplotlib.pyplot as plt

        ax = plt.figure(layout="constrained").add_subplot(projection="3d")
    ax = axes_or_new(ax)
    (_scatter if len(names) <= 3 else _parallel_coordinates)(ax, fronts, names)
    ax.set_title(as_text(problem["name"]))
    if any(fronts):
        ax.legend(fontsize="small")
    return ax


def _scatter(ax: Any, fronts: Mapping[str, np.ndarray], names: list[str]) -> None:
    axes = "xyz" if ax.name == "3d" else "xy"
    for index, (label, values) in enumerate(fronts.items()):
        is_coloured = len(names) > len(axes)
        colour: Any = {"c": values[:, 2]} if is_coloured else {"color": f"C{index % 10}"}
        marker = _MARKERS[index % len(_MARKERS)]
        style = {"s": 12, "marker": marker, "linewidths": 0, "label": as_text(label), **colour}
        drawn = ax.scatter(*values.T[: len(axes)], **style)
    if ax.name == "3d":
        ax.view_init(25, 45)  # the usual view shows a front edge-on
    if is_coloured:
        ax.figure.colorbar(drawn, ax=ax, label=names[2])
    ax.set(**{f"{axis}label": name for axis, name in zip(axes, names, strict=False)})
    ax.grid(alpha=0.3)


def _parallel_coordinates(ax: "Axes", fronts: Mapping[str, np.ndarray], names: list[str]) -> None:
    """Each axis runs from the lowest to the highest value of its objective."""
    every = np.ma.masked_invalid(np.vstack([*fronts.values(), np.full(len(names), np.nan)]))
    low, high = (np.ma.filled(end, 0) for end in (every.min(axis=0), every.max(axis=0)))
    for index, (label, values) in enumerate(fronts.items()):
        heights = (values - low) / np.where(high > low, high - low, 1)
        lines = ax.plot(heights.T, color=f"C{index % 10}", alpha=0.3, linewidth=0.7)
        for line in lines[:1]:
            line.set_label(as_text(label))
    ticks = [f"{name}\n{a:.3g} to {b:.3g}" for name, a, b in zip(names, low, high, strict=True)]
    ax.set_xticks(range(len(names)), ticks, fontsize="small")
    ax.set_yticks([0, 1], ["lowest", "highest"])
    ax.grid(axis="x", color="0.2")
