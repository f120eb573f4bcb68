"""Plots against evaluations: of convergence, for `Result.plot` and the reports, and of traces."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", ":", "-.")
_MOST_LINES = 40
_MOST_STEPS = 2000


def as_text(label: str) -> str:
    """A label that Matplotlib shows as typed: no formulas, and not hidden from the legend."""
    return ("\N{ZERO WIDTH SPACE}" if label.startswith("_") else "") + label.replace("$", r"\$")


def shortened(label: str, length: int = 40) -> str:
    """A label that fits beside a plot. It keeps both ends, since a grid's labels begin alike."""
    half = (length - 1) // 2
    return (
        label if len(label) <= length else f"{label[:half]}\N{HORIZONTAL ELLIPSIS}{label[-half:]}"
    )


def line_style(index: int) -> dict[str, Any]:
    """A colour and dash pattern that tell the first 40 lines apart."""
    return {"color": f"C{index % 10}", "linestyle": _DASHES[index // 10 % len(_DASHES)]}


def axes_or_new(ax: "Axes | None") -> "Axes":
    """The given axes, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def plot_convergence(
    results: Mapping[str, Any], ax: "Axes | None" = None, legend: bool = True
) -> "Axes":
    """Draw labelled results on one problem: the error if its optimum is known, else the value."""
    ax = axes_or_new(ax)
    problem = next(iter(results.values())).description["problem"]
    sign, optimum = -1 if problem["maximize"] else 1, problem["optimum"]
    shown = []
    for index, (label, result) in enumerate(results.items()):
        values = result.history.best_value
        values = np.where(np.isnan(values), sign * np.inf, values)
        if optimum is not None:
            values = sign * (values - optimum)
        low, median, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0, method="nearest")
        evaluations, style = result.history.evaluations.max(axis=0), line_style(index)
        ax.plot(evaluations, median, label=as_text(label), **style)
        ax.fill_between(evaluations, low, high, color=style["color"], alpha=0.2, linewidth=0)
        shown += [low, high]
    finite = np.concatenate(shown)
    finite = finite[np.isfinite(finite)]
    above = finite[finite > 0]
    if len(above) and finite.min() >= 0 and above.max() > 50 * above.min():
        if finite.min() > 0:
            ax.set_yscale("log")
        else:
            ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(max(above.min(), 1e-30))))
            ax.set_ylim(bottom=0)
    quantity = "best value" if optimum is None else "error"
    last = max(result.evaluations.max() for result in results.values())
    ax.set(
        xlim=(1, 1.1 * last),
        xscale="log",
        xlabel="evaluations",
        ylabel=f"{quantity} (median and quartiles)",
    )
    ax.set_title(as_text(problem["name"]))
    ax.grid(alpha=0.3)
    if legend:
        ax.legend(fontsize="small")
    return ax


def plot_records(name: str, spent: np.ndarray, values: np.ndarray, ax: "Axes | None") -> "Axes":
    """Draw (runs, records, lines) values. Each run holds its record until its next one."""
    lines = values.shape[2]
    if lines > _MOST_LINES:
        raise ValueError(
            f"a record of {name!r} has {lines:,} numbers, and a plot at most {_MOST_LINES} lines. "
            "Let trace return a summary of them too"
        )
    ax, counts = axes_or_new(ax), np.unique(spent[spent >= spent[:, 0].max()])
    counts = counts[::-1][:: -(-len(counts) // _MOST_STEPS)][::-1]
    places = np.array([np.searchsorted(own, counts, side="right") - 1 for own in spent])
    held = np.take_along_axis(values, places[..., None], axis=1)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # where all are NaN
        low, median, high = np.nanquantile(held, [0.25, 0.5, 0.75], axis=0)
    for line in range(lines):
        style = line_style(line)
        ax.plot(counts, median[:, line], label=as_text(name) + f"[{line}]" * (lines > 1), **style)
        band = low[:, line], high[:, line]
        ax.fill_between(counts, *band, color=style["color"], alpha=0.2, linewidth=0)
    ax.set(xlabel="evaluations", ylabel=f"{as_text(name)} (median and quartiles)")
    ax.grid(alpha=0.3)
    if lines > 1:
        ax.legend(fontsize="small")
    return ax
