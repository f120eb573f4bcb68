"""What the analysis functions take: a result, a study, or the path of either."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from jaxeda.analysis.indicators import HYPERVOLUME, scored
from jaxeda.core import checks
from jaxeda.engine.result import Result
from jaxeda.studies.manifest import Cell
from jaxeda.studies.study import Study, cell_of, load

Source = Result | Mapping[Cell, Result] | Mapping[str, Result] | str | os.PathLike[str]
Rivals = Mapping[str, Result]  # the results on one problem, by algorithm


def as_study(source: Source) -> Study:
    """Any source as a study in which each run has one value: that of a front is its hypervolume."""
    return scored(unscored_study(source), HYPERVOLUME)


def unscored_study(source: Source) -> Study:
    """Any source as a study. The keys of a dict may also be the labels of algorithms alone."""
    found: Any = load(source) if isinstance(source, str | os.PathLike) else source
    if isinstance(found, Result):
        return Study({cell_of(found): found})
    if isinstance(found, Study) and (found or found.failures):
        return found
    is_mapping = isinstance(found, Mapping) and found
    if not is_mapping or not all(isinstance(result, Result) for result in found.values()):
        raise TypeError(f"expected a Result, a Study or the path of one, got {source!r:.200}")
    return Study(
        {
            key if isinstance(key, tuple) else (str(key), cell_of(result)[1]): result
            for key, result in found.items()
        }
    )


def cells_of(study: Study) -> list[Cell]:
    """All cells, with those that have no result."""
    return list(dict.fromkeys([*study, *study.unfinished, *study.failures]))


def algorithms_of(study: Study) -> list[str]:
    """The labels of all algorithms, in the study's order."""
    return list(dict.fromkeys(algorithm for algorithm, _ in cells_of(study)))


def whole_cells(study: Study) -> dict[str, dict[str, Result]]:
    """`by_problem` without the cells that lack runs, whose first finishers are no fair sample."""
    lacking = {*study.failures, *study.unfinished}
    return Study({cell: study[cell] for cell in study if cell not in lacking}).by_problem()


def shared_problems(study: Study) -> dict[str, dict[str, Result]]:
    """`whole_cells` on the problems that all of their algorithms have run."""
    problems = whole_cells(study)
    count = len({algorithm for rivals in problems.values() for algorithm in rivals})
    return {problem: rivals for problem, rivals in problems.items() if len(rivals) == count}


def narrowed(study: Study, algorithm: str | None = None, problem: str | None = None) -> Study:
    """The cells that have these labels."""
    if not study:
        raise ValueError("the study holds no finished run")
    if algorithm is not None:
        checks.one_of("algorithm", algorithm, dict.fromkeys(cell[0] for cell in study))
    if problem is not None:
        checks.one_of("problem", problem, dict.fromkeys(cell[1] for cell in study))
    cells = [cell for cell in study if algorithm in (None, cell[0]) and problem in (None, cell[1])]
    if not cells:
        raise ValueError(f"the study has no result of {algorithm} on {problem}")
    return Study({cell: study[cell] for cell in cells}, study.failures, study.unfinished)


def first_that(suits: Callable[[Result], bool], study: Study) -> tuple[Cell, Result]:
    """The first cell whose result suits, or else the first of all."""
    cell = next((cell for cell in study if suits(study[cell])), next(iter(study)))
    return cell, study[cell]
