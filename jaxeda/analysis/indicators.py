"""Runs with several objectives as runs with one value, which all tables and tests take."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxeda.core import checks
from jaxeda.engine.front import undominated
from jaxeda.engine.front_result import FrontResult
from jaxeda.engine.result import NO_VALID_VALUE, History, Result
from jaxeda.objective.directions import sign_of
from jaxeda.studies.study import Study

HYPERVOLUME, IGD_PLUS = INDICATORS = ("hypervolume", "igd+")

_REFERENCE = 1.1
_MOST_EXACT = 5  # objectives
_MOST_REFERENCE_POINTS = 2000


def indicator_of(result: Result) -> str | None:
    """That which a scored result holds as its values."""
    return result.description["problem"].get("indicator")


def _costs_of(result: Result) -> list[np.ndarray]:
    sign = sign_of(result.description["problem"]["objectives"])
    return [sign * front.values.astype(float) for front in result.fronts]


def _score(indicator: str, shares: np.ndarray, best: np.ndarray) -> float:
    import moocore

    if not len(shares):
        return 0.0 if indicator == HYPERVOLUME else np.inf
    if indicator == IGD_PLUS:
        return float(moocore.igd_plus(shares, ref=best))
    volume: Any = moocore.hypervolume if shares.shape[1] <= _MOST_EXACT else moocore.hv_approx
    return float(volume(shares, ref=np.full(shares.shape[1], _REFERENCE)))


def _as_scored(result: Result, indicator: str, scores: list[float]) -> Result:
    values = np.where(result.status == NO_VALID_VALUE, np.nan, scores)
    problem = result.description["problem"] | {"maximize": indicator == HYPERVOLUME}
    del problem["objectives"]
    description = result.description | {"problem": problem | {"indicator": indicator}}
    history = History(result.evaluations[:, None], values[:, None])
    kept: dict[str, Any] = {
        field.name: getattr(result, field.name) for field in dataclasses.fields(result)
    }
    own: dict[str, Any] = {
        "best_value": values,
        "best_x": np.zeros_like(result.best_x[:, 0]),
        "_fronts": None,
    }
    own |= {"history": history, "description": description}
    return Result(**kept | own)


def _scored_rivals(problem: str, rivals: Mapping[str, Result], indicator: str) -> dict[str, Result]:
    """Each objective runs from 0 to 1 on the front of all their runs together."""
    kinds = {
        tuple(result.description["problem"].get("objectives", ())) for result in rivals.values()
    }
    if len(kinds) > 1:
        raise ValueError(f"the results on {problem} differ in their objectives")
    if not (count := len(kinds.pop())):
        return dict(rivals)
    each = {label: _costs_of(result) for label, result in rivals.items()}
    best = np.vstack([costs for own in each.values() for costs in own])
    best = best[np.isfinite(best).all(axis=1)]
    best = best[undominated(best)] if len(best) else np.zeros((1, count))
    ideal, span = best.min(axis=0), np.ptp(best, axis=0)

    def shares(costs: np.ndarray) -> np.ndarray:
        return np.maximum(costs - ideal, 0) / np.where(span > 0, span, 1)

    best = shares(best[:: -(-len(best) // _MOST_REFERENCE_POINTS)])
    return {
        label: _as_scored(
            rivals[label], indicator, [_score(indicator, shares(c), best) for c in own]
        )
        for label, own in each.items()
    }


def with_fronts(study: Study) -> Study:
    """The cells on the problems that have several objectives."""
    cells = {cell: result for cell, result in study.items() if isinstance(result, FrontResult)}
    problems = {problem for _, problem in cells}
    failures = {cell: error for cell, error in study.failures.items() if cell[1] in problems}
    return Study(cells, failures, [cell for cell in study.unfinished if cell[1] in problems])


def without_scores(study: Study) -> Study:
    """The cells of a scored study that have one objective, and so a history."""
    plain = {cell: result for cell, result in study.items() if not indicator_of(result)}
    return Study(plain, study.failures, study.unfinished)


def with_histories(study: Study, what: str) -> Study:
    """`without_scores`, with a word on what is left out of `what`."""
    if len(plain := without_scores(study)) == len(study):
        return study
    lack = "runs with several objectives, which keep no history"
    if not plain:
        raise ValueError(f"{what} cannot be made of {lack}")
    checks.warn(f"{what} leave out the {lack}")
    return plain


def scored(study: Study, indicator: str) -> Study:
    """The study with this indicator in place of each front."""
    if not with_fronts(study):
        return study
    rivals = {p: _scored_rivals(p, own, indicator) for p, own in study.by_problem().items()}
    results = {(algorithm, problem): rivals[problem][algorithm] for algorithm, problem in study}
    return Study(results, study.failures, study.unfinished)
