"""Comparing the fronts of several algorithms."""

from typing import TYPE_CHECKING

import numpy as np

from jaxeda.analysis.indicators import HYPERVOLUME, INDICATORS, scored, with_fronts
from jaxeda.analysis.sources import Source, narrowed, unscored_study
from jaxeda.core import checks
from jaxeda.engine.display import fronts
from jaxeda.studies.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def by_indicator(source: Source, indicator: str = HYPERVOLUME) -> Study:
    """The study with one number for each front as its `best_value`, for all tables and tests.

    They use the hypervolume by themselves. Each objective is scaled to run from 0 to 1 on the
    joint front of all runs on its problem, so the numbers hold only within one study.

    Args:
        source: A `Result`, a `Study`, or a path.
        indicator: "hypervolume", up to 1.1 in each objective, of which more is better; or "igd+",
            the mean distance by which the joint front lies ahead, of which less is better.

    >>> import jaxeda, jaxeda_problems
    >>> result = jaxeda.maximize(jaxeda_problems.zeromax_onemax(50), max_evaluations=5000)
    >>> jaxeda.analysis.summary(by_indicator(result, "igd+"))["mean"].item()
    0.0
    """
    return scored(unscored_study(source), checks.one_of("indicator", indicator, INDICATORS))


def plot_fronts(source: Source, ax: "Axes | None" = None, *, problem: str | None = None) -> "Axes":
    """Draw, for each algorithm, the front of the run that has the median hypervolume.

    Args:
        source: A `Result`, a `Study`, or a path.
        ax: Where to draw. By default, in a new figure.
        problem: The label of the problem. By default, the first that has several objectives.
    """
    if not (study := with_fronts(narrowed(unscored_study(source), problem=problem))):
        raise ValueError(f"{problem or 'the study'} has one objective, and so no fronts")
    study = narrowed(study, problem=next(iter(study))[1])
    shown = {}
    for cell, result in scored(study, HYPERVOLUME).items():
        run = np.argsort(result.costs, kind="stable")[len(result.seeds) // 2]
        shown[cell[0]] = study[cell].fronts[run].values
    return fronts.plot_fronts(shown, study[cell].description["problem"], ax)
