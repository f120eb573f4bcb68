"""Which figures a report holds, and how its page shows them."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxeda.analysis import figures, page, plots, tables
from jaxeda.analysis.sources import Rivals, shared_problems
from jaxeda.engine.result import Result
from jaxeda.studies.axes import Settings, settings_in
from jaxeda.studies.manifest import file_name
from jaxeda.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CURVES = 20  # in one plot
_MOST_COLOURS = 10
_BEST_OF_A_GRID = 3
_LEAST_GRID = 3  # algorithms of one class
_MOST_RANKED = 40  # algorithms in a critical-difference diagram
_MOST_BOXES = 120  # in one plot
_MOST_DIMENSIONS = 8  # that get an ECDF each
_MOST_MODELS = 4  # pictured for one problem
_MOST_MODELLED = 24  # problems whose models are pictured
_MOST_VARIABLES = 5000  # in a pictured model, whose matrix takes memory by their square
_OWN_NAMES = (
    r"((progress|fronts|model|grid)-.*[0-9a-f]{8}|ecdf(-dim-\d+)?|boxes-\d+|critical-difference)"
)


def _study_of(problems: dict[str, dict[str, Result]]) -> Study:
    return Study({(a, p): result for p, own in problems.items() for a, result in own.items()})


def _best_points(rivals: Rivals) -> Iterator[str]:
    """For a space of named variables, the table of each algorithm's best point."""
    import pandas as pd

    if any(r.description["problem"]["space"]["kind"] != "Mixed" for r in rivals.values()):
        return
    points = {algorithm: result.x for algorithm, result in rivals.items()}
    rows = [
        {"algorithm": algorithm, "variable": name, "best value": str(value)}
        for algorithm, point in points.items()
        for name, value in point.items()
    ]
    yield page.folded("The best points", page.scrolling(tables.to_html(pd.DataFrame(rows))))


def _axes_of_grids(settings: Settings) -> dict[str, list[tuple[str, str | None]]]:
    """For each class that forms a grid, the axes of up to three plots.

    Two settings share a heat map if their combinations fill most of it.
    """
    found = {}
    for family, labels in settings.families.items():

        def count(*names: str, labels: list[str] = labels) -> int:
            return len({tuple(map(settings.values[label].get, names)) for label in labels})

        shared = [
            n for n in settings.varied[family] if all(n in settings.values[a] for a in labels)
        ]
        names = sorted(shared, key=lambda name: -count(name))[:3]
        pairs = itertools.combinations(names, 2)
        maps = [(x, y) for x, y in pairs if count(x, y) > 0.75 * count(x) * count(y)]
        curves = [(name, None) for name in names if not any(name in pair for pair in maps)]
        if len(labels) >= _LEAST_GRID and names:
            found[family] = [*maps, *curves]
    return found


def _chosen(ranked: list[str], grids: list[list[str]]) -> set[str]:
    """The algorithms that get curves. A grid has plots of its own, and need not repeat colours."""
    if len(ranked) <= _MOST_COLOURS or not grids:
        return set(ranked[:_MOST_CURVES])
    places = {label: place for place, label in enumerate(ranked)}
    left_out = {a for grid in grids for a in sorted(grid, key=places.__getitem__)[_BEST_OF_A_GRID:]}
    return set([label for label in ranked if label not in left_out][:_MOST_COLOURS])


class Gallery:
    """Draws a study's figures into a folder, one at a time, and gives their HTML.

    Args:
        ranked: The labels of the algorithms, best first.
        linked: Whether the page links to the pictures, to load them when they are opened. If not,
            it holds them.
        fronts: For each problem that has several objectives, the runs whose fronts are drawn.
    """

    def __init__(
        self,
        study: Study,
        ranked: list[str],
        folder: Path,
        target_error: float | None,
        linked: bool,
        fronts: dict[str, dict[str, Result]],
    ) -> None:
        self.study, self.folder, self.fronts = study, folder, fronts
        self.target_error, self.linked = target_error, linked
        labels = list(dict.fromkeys([*ranked, *(algorithm for algorithm, _ in study)]))
        self.settings, self._lacking = settings_in(study), {*study.failures, *study.unfinished}
        self.axes = _axes_of_grids(self.settings)
        self.drawn = _chosen(labels, [self.settings.families[name] for name in self.axes])
        self.is_selection = len(self.drawn) < len(labels)
        folder.mkdir(exist_ok=True)
        for path in [*folder.glob("*.png"), *folder.glob("*.pdf")]:
            if re.fullmatch(_OWN_NAMES, path.stem):
                path.unlink()

    def _shown(self, figure: "Figure", name: str, description: str) -> str:
        figures.save(figure, self.folder / name)
        if not self.linked:
            return page.image((self.folder / f"{name}.png").read_bytes(), description)
        size = figure.get_size_inches() * figures.DPI
        return page.linked_image(f"{self.folder.name}/{name}", description, *size)

    def _thinned(self, problems: dict[str, dict[str, Result]]) -> dict[str, dict[str, Result]]:
        """The same algorithms in the same order, so that each keeps its colour."""
        return {p: {a: own[a] for a in own if a in self.drawn} for p, own in problems.items()}

    def suite(self) -> Iterator[str]:
        """The figures over all problems that every algorithm has run, if there are several."""
        shared = shared_problems(self.study)
        if len(shared) < 2:
            return
        yield from self._grids(_study_of(shared), "all", measure="rank")
        algorithms = len(next(iter(shared.values())))
        if 1 < algorithms <= _MOST_RANKED:
            figure = figures.critical_difference(self.study, algorithms, self.target_error)
            yield self._shown(figure, "critical-difference", "The critical-difference diagram")
        problems = self._thinned(shared)
        if len(plain := {p: own for p, own in problems.items() if p not in self.fronts}) > 1:
            title = f"{len(plain)} problems"
            yield self._shown(figures.ecdf(_study_of(plain), title), "ecdf", f"The ECDF of {title}")
            yield from self._ecdfs_by_dimension(plain)
        names, step = list(problems), min(24, _MOST_BOXES // len(self.drawn))
        pictures = []
        for number, first in enumerate(range(0, len(names), step), start=1):
            part = _study_of({name: problems[name] for name in names[first : first + step]})
            figure = figures.boxes(part, self.target_error)
            pictures.append(self._shown(figure, f"boxes-{number}", f"Box plots, part {number}"))
        yield page.folded("Box plots", "".join(pictures)) if len(pictures) > 1 else pictures[0]

    def _grids(self, study: Study, name: str, **options: Any) -> Iterator[str]:
        """A figure for each class of algorithms that forms a grid."""
        present = {algorithm for algorithm, _ in study}
        for family, axes in self.axes.items():
            if len(present.intersection(self.settings.families[family])) > 1:
                figure = figures.grid(
                    study, family, axes, target_error=self.target_error, **options
                )
                description = f"{family} against its settings"
                yield self._shown(figure, f"grid-{file_name(family, name)}", description)

    def _ecdfs_by_dimension(self, problems: dict[str, dict[str, Result]]) -> Iterator[str]:
        by_dim: dict[int, dict[str, dict[str, Result]]] = {}
        for name, rivals in problems.items():
            by_dim.setdefault(next(iter(rivals.values())).best_x.shape[1], {})[name] = rivals
        several = {dim: own for dim, own in sorted(by_dim.items()) if len(own) > 1}
        if len(by_dim) == 1 or len(several) > _MOST_DIMENSIONS:
            return
        for dim, own in several.items():
            title = f"{len(own)} problems of {dim} variables"
            figure = figures.ecdf(_study_of(own), title)
            yield self._shown(figure, f"ecdf-dim-{dim}", f"The ECDF of {title}")

    def problems(self) -> Iterator[str]:
        """A section for each problem."""
        if self.is_selection:
            share = f", with at most {_BEST_OF_A_GRID} of each grid" * bool(self.axes)
            note = f"Curves and boxes show the {len(self.drawn)} best ranked algorithms{share}."
            yield page.text("p", note)
        for place, (problem, rivals) in enumerate(self.study.by_problem().items()):
            markup = "\n".join(self._problem(problem, rivals, place < _MOST_MODELLED))
            yield (
                page.folded(problem, markup, "item")
                if self.linked
                else page.text("h3", problem) + markup
            )

    def _fronts(self, problem: str, drawn: dict[str, Result]) -> Iterator[str]:
        runs = {
            algorithm: own for algorithm, own in self.fronts[problem].items() if algorithm in drawn
        }
        if runs:
            name = next(iter(runs.values())).description["problem"]["name"]
            scores = {algorithm: drawn[algorithm] for algorithm in runs}
            figure = figures.fronts(problem, _study_of({name: runs}), _study_of({problem: scores}))
            yield self._shown(figure, f"fronts-{file_name(problem)}", f"The fronts on {problem}")

    def _problem(self, problem: str, rivals: dict[str, Result], with_models: bool) -> Iterator[str]:
        for algorithm, result in rivals.items():
            if infeasible := int((result.violation > 0).sum()):
                runs = f"{infeasible} of {len(result.seeds)} runs of {algorithm}"
                yield page.text("p", f"The best point is infeasible in {runs}.")
        if problem not in self.fronts:
            yield from _best_points(rivals)
        whole = {a: result for a, result in rivals.items() if (a, problem) not in self._lacking}
        yield from self._grids(_study_of({problem: whole}), problem)
        drawn = self._thinned({problem: rivals})[problem]
        if drawn and problem in self.fronts:
            yield from self._fronts(problem, drawn)
        elif drawn:
            figure = figures.progress(problem, drawn, self.target_error)
            yield self._shown(figure, f"progress-{file_name(problem)}", f"The runs on {problem}")
        learners = [
            algorithm
            for algorithm, result in rivals.items()
            if algorithm in self.drawn
            and plots.has_linkage(result)
            and result.best_x.shape[1] <= _MOST_VARIABLES
        ]
        for algorithm in learners[: _MOST_MODELS * with_models]:
            if not plots.linkage_matrix(rivals[algorithm])[0].any():
                yield page.text("p", f"The last models of {algorithm} hold no link.")
                continue
            label = f"{algorithm} on {problem}"
            name = f"model-{file_name(algorithm, problem)}"
            picture = self._shown(
                figures.model(label, rivals[algorithm]), name, f"The model of {label}"
            )
            yield page.folded(f"What {algorithm} learned", picture)
