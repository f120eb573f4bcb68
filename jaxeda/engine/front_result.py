"""The outcome of a set of runs with several objectives."""

import functools
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from jaxeda.engine.calls.frame import value_names
from jaxeda.engine.display import answer
from jaxeda.engine.front import Front, undominated
from jaxeda.engine.result import Result, title_of
from jaxeda.objective.directions import sign_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _no_single_best(name: str) -> Any:
    def refuse(result: Result) -> NoReturn:
        raise ValueError(
            f"this result has {result.best_value.shape[1]} objectives, so no point is the best, "
            f"and there is no {name}. Choose from result.front, which has x and values"
        )

    return property(refuse)


class FrontResult(Result):
    """`Result` says what its arrays mean here."""

    x, fun, costs = map(_no_single_best, ("x", "fun", "costs"))
    best_points = _no_single_best("best_points")
    recommended = _no_single_best("recommended")

    def _front_of(self, seeds: np.ndarray, rows: np.ndarray, values: np.ndarray) -> Front:
        return Front(values, seeds, rows, self.description["problem"], self._space)

    @property
    def fronts(self) -> list[Front]:
        pairs = zip(self.seeds, self._fronts or (), strict=True)
        return [self._front_of(np.full(len(own.rows), seed), *own) for seed, own in pairs]

    @functools.cached_property
    def front(self) -> Front:
        each = self.fronts
        if len(each) == 1:
            return each[0]
        columns = zip(*((own.seeds, own._rows, own.values) for own in each), strict=True)
        seeds, rows, values = map(np.concatenate, columns)
        kept = undominated(sign_of(self.description["problem"]["objectives"]) * values)
        return self._front_of(seeds[kept], rows[kept], values[kept])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        return self.front.plot(ax)

    def _headline(self) -> str:
        return f"a front of {len(self.front):,} point{'s' * (len(self.front) != 1)}"

    def _answer(self) -> tuple[str, answer.Lines]:
        return title_of(self), answer.front_lines(self)

    def _best_columns(self) -> dict[str, np.ndarray]:
        names = (f"best_{name}" for name in value_names(self.best_value.shape[1]))
        sizes = np.array([len(front) for front in self.fronts])
        return {"front_size": sizes, **dict(zip(names, self.best_value.T, strict=True))}

    def _variable_columns(self) -> dict[str, np.ndarray]:
        return {}


def result_class(description: dict[str, Any]) -> type[Result]:
    """That of runs with this description."""
    return FrontResult if "objectives" in description["problem"] else Result
