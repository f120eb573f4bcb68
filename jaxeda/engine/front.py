"""A Pareto front in the user's terms."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxeda.core import checks
from jaxeda.engine.calls.frame import value_names, variable_columns
from jaxeda.engine.display.fronts import plot_fronts
from jaxeda.objective.directions import sign_of
from jaxeda.spaces.saved import space_from
from jaxeda.spaces.space import Space

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Members(NamedTuple):
    """The (n, dim) rows of a run's front, and their (n, M) values."""

    rows: np.ndarray
    values: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Front:
    """Feasible points of which none is as good as another in every objective.

    They are sorted by the first objective, best first. `len` counts them.

    Attributes:
        values: (n, M), in your own signs.
        seeds: (n,) the run that found each point.
    """

    values: np.ndarray
    seeds: np.ndarray
    _rows: np.ndarray
    _problem: dict[str, Any]
    _space: Space | None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def _domain(self) -> Space:
        return self._space or space_from(self._problem["space"])

    @property
    def x(self) -> Any:
        """The points as the objective takes them: (n, dim) rows, or a list of dicts or pytrees."""
        form = self._domain.form
        return self._rows if form is None else list(map(form, self._rows))

    def hypervolume(self, reference: ArrayLike) -> float:
        """The volume between the front and a `reference` point, which is given in your signs."""
        import moocore

        point, sign = (
            checks.number_array("reference", reference),
            sign_of(self._problem["objectives"]),
        )
        if point.shape != sign.shape or not np.isfinite(point).all():
            raise ValueError(
                f"reference must be {len(sign)} finite numbers, got {reference!r:.200}"
            )
        return (
            float(moocore.hypervolume(sign * self.values, ref=sign * point)) if len(self) else 0.0
        )

    def to_dataframe(self) -> "pd.DataFrame":
        """One row for each point: its `seed`, its variables, and `value0`, `value1` and so on."""
        import pandas as pd

        names = value_names(self.values.shape[1])
        variables = variable_columns(self._domain, self._rows, names)
        values = dict(zip(names, self.values.T, strict=True))
        return pd.DataFrame({"seed": self.seeds, **variables, **values})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a scatter of two or three objectives, and parallel coordinates of more."""
        return plot_fronts({"": self.values}, self._problem, ax)

    def __repr__(self) -> str:
        points = f"{len(self):,} point{'s' * (len(self) != 1)}"
        return f"Front({points}, {self.values.shape[1]} objectives)"


def best_first(costs: np.ndarray) -> np.ndarray:
    """The order of (n, M) costs by the first objective, then the second, and so on."""
    return np.lexsort(costs.T[::-1])


def undominated(costs: np.ndarray) -> np.ndarray:
    """The rows of (n, M) costs that no other dominates, best first. Of equal ones, the first."""
    import moocore

    if not len(costs):
        return np.zeros(0, int)
    rows = np.flatnonzero(moocore.is_nondominated(np.nan_to_num(costs)))
    return rows[best_first(costs[rows])]


def front_arrays(fronts: Sequence[Members]) -> dict[str, np.ndarray]:
    """The fronts of some runs, for a file."""
    rows, values = map(np.concatenate, zip(*fronts, strict=True))
    return {"x": rows, "values": values, "counts": np.array([len(a) for a, _ in fronts], np.int64)}


def fronts_from(arrays: dict[str, np.ndarray]) -> list[Members]:
    """The way back from `front_arrays`."""
    ends = np.cumsum(arrays["counts"])[:-1]
    return list(map(Members, np.split(arrays["x"], ends), np.split(arrays["values"], ends)))
