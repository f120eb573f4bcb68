"""A curve against one setting, and a heat map of two."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxeda.analysis.distributions import scale_to
from jaxeda.analysis.grid import MEASURES, Grid, Sample, errors_in
from jaxeda.analysis.sources import Source, as_study
from jaxeda.analysis.tables import format_cell
from jaxeda.core import checks
from jaxeda.engine.display.convergence import as_text, axes_or_new, line_style, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 10  # as many as there are colours
_MOST_TICKS = 12
_MOST_WRITTEN = 64  # tiles that show their numbers
_WIDE = 30  # a ratio from which a scale is logarithmic


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _shown(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else as_text(shortened(str(value), 24))


def _in_order(values: Iterable[Any]) -> list[Any]:
    distinct = list(dict.fromkeys(values))
    return sorted(filter(_is_number, distinct)) + [v for v in distinct if not _is_number(v)]


def _set_ticks(axis: Any, values: list[Any], places: Any) -> None:
    step = -(-len(values) // _MOST_TICKS)
    labels = list(map(_shown, values[::step]))
    is_crowded = axis.axis_name == "x" and sum(map(len, labels)) > 40
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axis.set_ticks(list(places)[::step], labels, **slant)
    axis.set_ticks([], minor=True)


def _line_keys(grid: Grid, x: str, measure: str | None) -> list[Callable[[Sample], Any]]:
    """Ways to part the samples into lines, from the finest to the coarsest."""

    def others(sample: Sample) -> tuple[tuple[str, Any], ...]:
        varied = grid.settings.varied[sample.family]
        return tuple((name, sample.axes.get(name)) for name in varied if name != x)

    def problem(sample: Sample) -> str:
        return {"dim": sample.axes["function"], "function": f"dim={sample.axes['dim']}"}.get(
            x, sample.row
        )

    by_problem = [
        lambda s: (("", s.family), *others(s), (" ", problem(s))),
        lambda s: (("", s.family), (" ", problem(s))),
    ]
    over_problems = [lambda s: (("", s.family), *others(s)), lambda s: (("", s.family),)]
    if measure == "rank":
        return over_problems
    return [by_problem[0], over_problems[0], by_problem[1], over_problems[1]]


def _lines(grid: Grid, x: str, measure: str | None) -> dict[str, dict[Any, list[Sample]]]:
    """The samples of each line, by their value of `x`.

    A study that varies one setting at a time has other settings with a single point. Those are
    no lines.
    """
    for key in _line_keys(grid, x, measure):
        lines: dict[Any, dict[Any, list[Sample]]] = {}
        for sample in grid.samples:
            lines.setdefault(key(sample), {}).setdefault(sample.axes[x], []).append(sample)
        lines = {line: own for line, own in lines.items() if len(own) > 1} or lines
        if len(lines) <= _MOST_LINES:
            break
    common = set.intersection(*map(set, lines))

    def label(line: Any) -> str:
        parts = [part for part in line if part not in common] or line[:1]
        return " ".join(f"{name}=" * bool(name.strip()) + _shown(value) for name, value in parts)

    return {label(line): own for line, own in lines.items()}


def _draw_curves(ax: "Axes", grid: Grid, x: str, measure: str | None) -> None:
    lines = _lines(grid, x, measure)
    points = [own for line in lines.values() for own in line.values()]
    grid = Grid([s for own in points for s in own], grid.settings, grid.target_error)
    measure = measure or grid.suited_measure(points)
    number_of = grid.measuring(measure, by_instance=x == "instance")
    values = _in_order(s.axes[x] for s in grid.samples)
    is_numeric = all(map(_is_number, values))
    places = dict(zip(values, values if is_numeric else range(len(values)), strict=True))
    shown = []
    for index, (label, line) in enumerate(lines.items()):
        own = [value for value in values if value in line]
        across, style = [places[value] for value in own], line_style(index)
        heights = np.array([number_of(line[value]) for value in own])
        marker = "o" if len(own) <= 40 else "."
        ax.plot(across, heights, marker=marker, markersize=4, label=label, **style)
        shown.append(heights)
        if measure in ("mean", "median"):
            band = np.array(
                [np.quantile(errors_in(line[v]), [0.25, 0.75], method="nearest") for v in own]
            )
            ax.fill_between(across, *band.T, color=style["color"], alpha=0.15, linewidth=0)
            shown.append(band.ravel())
    finite = np.concatenate(shown)
    if measure not in ("rank", "success_rate"):
        scale_to(ax, finite[np.isfinite(finite)])
    if is_numeric and values[0] > 0 and np.median(values) < 0.3 * values[-1]:
        ax.set_xscale("log")
    if not is_numeric or len(values) <= _MOST_TICKS // 2:
        _set_ticks(ax.xaxis, values, places.values())
    ax.set(xlabel=as_text(x), ylabel=grid.caption(measure))
    ax.grid(alpha=0.3)
    if len(lines) > 1:
        ax.legend(fontsize="small")
    _add_title(ax, grid)


def _colour_scale(table: np.ndarray, measure: str) -> Any:
    from matplotlib import colors

    finite = table[np.isfinite(table)]
    above = finite[finite > 0]
    if measure in ("rank", "success_rate") or not len(above) or finite.min() < 0:
        return colors.Normalize()
    if above.max() < _WIDE * above.min():
        return colors.Normalize()
    return colors.LogNorm() if finite.min() > 0 else colors.SymLogNorm(above.min(), vmin=0)


def _draw_map(ax: "Axes", grid: Grid, x: str, y: str, measure: str | None) -> None:
    families = grid.grouped(lambda sample: sample.family).values()
    most_tiles = max(families, key=lambda own: len({(s.axes[x], s.axes[y]) for s in own}))
    grid = Grid(most_tiles, grid.settings, grid.target_error)
    tiles = grid.grouped(lambda sample: (sample.axes[x], sample.axes[y]))
    measure = measure or grid.suited_measure(list(tiles.values()))
    number_of = grid.measuring(measure, by_instance="instance" in (x, y))
    across, up = (_in_order(key[axis] for key in tiles) for axis in (0, 1))
    table = np.array(
        [[number_of(tiles[a, b]) if (a, b) in tiles else np.nan for a in across] for b in up]
    )
    image = ax.imshow(
        np.ma.masked_invalid(table),
        cmap="viridis" if grid.is_higher_better(measure) else "viridis_r",
        norm=_colour_scale(table, measure),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    ax.figure.colorbar(image, ax=ax, label=grid.caption(measure))
    for (row, column), number in np.ndenumerate(table) if table.size <= _MOST_WRITTEN else ():
        is_dark = np.isfinite(number) and np.dot(image.to_rgba(number)[:3], [0.3, 0.6, 0.1]) < 0.5
        text = "" if np.isnan(number) else format_cell(float(f"{number:.3g}"))
        colour = "white" if is_dark else "black"
        ax.text(column, row, text, ha="center", va="center", fontsize="x-small", color=colour)
    _set_ticks(ax.xaxis, across, range(len(across)))
    _set_ticks(ax.yaxis, up, range(len(up)))
    ax.set(xlabel=as_text(x), ylabel=as_text(y))
    _add_title(ax, grid)


def _add_title(ax: "Axes", grid: Grid) -> None:
    families, rows = (list(grid.grouped(key)) for key in (lambda s: s.family, lambda s: s.row))
    problems = shortened(rows[0]) if len(rows) == 1 else f"{len(rows)} functions"
    ax.set_title(as_text(f"{families[0]} on {problems}" if len(families) == 1 else problems))


def plot_grid(
    source: Source,
    x: str,
    y: str | None = None,
    ax: "Axes | None" = None,
    *,
    measure: str | None = None,
    algorithm: str | None = None,
    problem: str | None = None,
    where: Mapping[str, Any] | None = None,
    target_error: float | None = None,
) -> "Axes":
    """How well the runs did against one setting, as curves, or against two, as a heat map.

    There is a curve for each function and each combination of the other settings, up to ten.
    Beyond that, and in a heat map, a point pools all cells that have its values. A band spans
    the quartiles of the runs, and the brightest tile is the best. A point has no mean or median
    if one of its runs found no feasible value.

    Args:
        source: A `Study`, or its path. Cells that failed or lack runs are left out.
        x: A setting, or "function", "instance" or "dim".
        y: A second one, for a heat map.
        ax: Where to draw. By default, in a new figure.
        measure: "mean" or "median" of the final errors, "ert", "success_rate", or "rank" for the
            average rank among the cells shown. By default it is the rank if a point pools several
            functions, the expected running time if every point has a success, and else the mean.
        algorithm: The class or the label of the algorithms to show. A heat map shows one class.
        problem: The function or the label of the problems to show.
        where: The values of other settings, such as `{"elites": 2}`.
        target_error: What counts as a success; see `summary`.
    """
    if measure is not None:
        checks.one_of("measure", measure, MEASURES)
    if x == y:
        raise ValueError(f"a heat map needs two different axes, but both are {x!r}")
    labels = {"algorithm": algorithm, "problem": problem}
    chosen = dict(where or {}) | {key: label for key, label in labels.items() if label is not None}
    grid = Grid.of(as_study(source), [x] if y is None else [x, y], chosen, target_error)
    ax = axes_or_new(ax)
    _draw_curves(ax, grid, x, measure) if y is None else _draw_map(ax, grid, x, y, measure)
    return ax
