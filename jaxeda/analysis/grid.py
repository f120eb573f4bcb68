"""How well an algorithm does against one or two of its settings: the numbers behind `plot_grid`."""

import collections
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxeda.analysis.pooling import functions_of
from jaxeda.analysis.ranks import rank_table
from jaxeda.analysis.sources import whole_cells
from jaxeda.analysis.success import final_errors, hitting_times, shared_success_cost
from jaxeda.core import checks
from jaxeda.engine.result import Result
from jaxeda.studies.axes import PROBLEM_AXES, Settings, instances_in, settings_in
from jaxeda.studies.study import Study

MEASURES = ("mean", "median", "ert", "success_rate", "rank")


class Sample(NamedTuple):
    """A cell with its place on all axes."""

    algorithm: str
    problem: str
    family: str  # the class of the algorithm
    row: str  # its function and size, as a pooled table calls them
    axes: dict[str, Any]
    result: Result
    errors: np.ndarray  # of its runs; NaN where one has no feasible value
    times: np.ndarray  # to a success


@dataclasses.dataclass(frozen=True)
class Grid:
    """The whole cells of a study that have all the wanted axes."""

    samples: list[Sample]
    settings: Settings
    target_error: float | None

    @classmethod
    def of(
        cls, study: Study, axes: Sequence[str], where: Mapping[str, Any], target_error: float | None
    ) -> "Grid":
        """`where` gives the values of other axes, or of "algorithm" or "problem"."""
        settings, instances = settings_in(study), instances_in(study)
        known = dict.fromkeys(name for own in settings.values.values() for name in own)
        for name in (*axes, *(key for key in where if key not in ("algorithm", "problem"))):
            checks.one_of("axis", name, dict.fromkeys([*settings.names, *PROBLEM_AXES, *known]))
        family_of = {label: name for name, own in settings.families.items() for label in own}
        row_of = {problem: row for row, own in functions_of(study).items() for problem in own}
        samples = []
        for problem, rivals in whole_cells(study).items():
            enough = shared_success_cost(rivals, target_error)
            for label, result in rivals.items():
                place = settings.values[label] | instances[problem]._asdict()
                names = {
                    "algorithm": (label, family_of[label]),
                    "problem": (problem, row_of[problem], place["function"]),
                }
                if place.keys() >= set(axes) and all(
                    _is_among(value, names.get(key) or [place.get(key, value)])
                    for key, value in where.items()
                ):
                    found = final_errors(result, target_error), hitting_times(result, enough)
                    labels = label, problem, family_of[label], row_of[problem]
                    samples.append(Sample(*labels, place, result, *found))
        if not samples:
            wanted = [*axes, *(f"{key}={value!r}" for key, value in where.items())]
            raise ValueError(f"the study has no finished cell with {' and '.join(wanted)}")
        return cls(samples, settings, target_error)

    def grouped(self, key: Callable[[Sample], Any]) -> dict[Any, list[Sample]]:
        """The samples by a key."""
        groups = collections.defaultdict(list)
        for sample in self.samples:
            groups[key(sample)].append(sample)
        return groups

    def suited_measure(self, points: Sequence[list[Sample]]) -> str:
        """Errors of different functions have no mean. Successes differ only in their times."""
        if any(len({sample.row for sample in own}) > 1 for own in points):
            return "rank"
        succeeds = all(any(np.isfinite(s.times).any() for s in own) for own in points)
        return "ert" if succeeds else "mean"

    def measuring(self, measure: str, by_instance: bool) -> Callable[[list[Sample]], float]:
        """The function from the samples of a point to its number."""
        if measure != "rank":
            return _OF_RUNS[measure]
        study = Study({(s.algorithm, s.problem): s.result for s in self.samples})
        ranks = rank_table(study, self.target_error, pooled=not by_instance).to_dict("index")
        rows = {} if by_instance else functions_of(study)
        row_of = {problem: row for row, own in rows.items() for problem in own}

        def average_rank(samples: list[Sample]) -> float:
            cells = dict.fromkeys((row_of.get(s.problem, s.problem), s.algorithm) for s in samples)
            found = [ranks[row][label] for row, label in cells if label in ranks.get(row, ())]
            return float(np.mean(found)) if found else np.nan

        return average_rank

    def caption(self, measure: str) -> str:
        """What the numbers are."""
        known = {s.result.description["problem"]["optimum"] is not None for s in self.samples}
        quantity = " or ".join("error" if has else "best value" for has in sorted(known)[::-1])
        others = {"ert": "expected running time", "success_rate": "success rate"}
        return (others | {"rank": "average rank"}).get(measure, f"{measure} {quantity}")

    def is_higher_better(self, measure: str) -> bool:
        """Only a success rate and the values of a maximised problem are."""
        problem = self.samples[0].result.description["problem"]
        shows_values = measure in ("mean", "median") and problem["optimum"] is None
        return measure == "success_rate" or (shows_values and problem["maximize"])


def _is_among(value: Any, found: Sequence[Any]) -> bool:
    if isinstance(value, float):
        return any(
            isinstance(each, int | float) and np.isclose(each, value, 1e-9, 0) for each in found
        )
    return value in found


def errors_in(samples: list[Sample]) -> np.ndarray:
    """Of all their runs."""
    return np.concatenate([sample.errors for sample in samples])


def _running_time(samples: list[Sample]) -> float:
    spent = sum(np.minimum(sample.times, sample.result.evaluations).sum() for sample in samples)
    successes = sum(np.isfinite(sample.times).sum() for sample in samples)
    return float(spent / successes) if successes else np.inf


_OF_RUNS: dict[str, Callable[[list[Sample]], float]] = {
    "mean": lambda samples: float(np.mean(errors_in(samples))),
    "median": lambda samples: float(np.median(errors_in(samples))),
    "ert": _running_time,
    "success_rate": lambda own: float(np.isfinite(np.concatenate([s.times for s in own])).mean()),
}
