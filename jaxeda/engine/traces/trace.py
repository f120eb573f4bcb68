"""The records of `trace`, as a result holds them."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxeda.core import checks
from jaxeda.engine.display.convergence import plot_records

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VALUES = "values."


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Trace(Mapping[str, Any]):
    """A mapping from the names that `trace` gave to arrays of shape (runs, records, ...).

    The last record of a run is of its last round, and a run that ended early repeats it.

    Attributes:
        evaluations, generations: (runs, records) what each run had spent at each record.
    """

    evaluations: Any
    generations: Any
    arrays: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        if name not in self.arrays:
            raise KeyError(f"the trace has no {name!r}, only {list(self)}")
        return self.arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.arrays)

    def __len__(self) -> int:
        return len(self.arrays)

    def __repr__(self) -> str:
        return f"Trace({ {name: np.shape(array) for name, array in self.items()} })"

    def plot(self, name: str, ax: "Axes | None" = None) -> "Axes":
        """Draw the median of the runs and their quartiles against evaluations.

        A record of several numbers gets a line for each.
        """
        values = np.asarray(self[checks.one_of("name", name, self)], float)
        spent = np.asarray(self.evaluations).reshape(-1, self.evaluations.shape[-1])
        return plot_records(name, spent, values.reshape(*spent.shape, -1), ax)


def trace_arrays(trace: Trace) -> dict[str, np.ndarray]:
    """All its arrays, by name."""
    counts = {"evaluations": trace.evaluations, "generations": trace.generations}
    return counts | {_VALUES + name: array for name, array in trace.items()}


def trace_from(arrays: Mapping[str, np.ndarray]) -> Trace:
    """The trace that has these `trace_arrays`."""
    values = {n.removeprefix(_VALUES): a for n, a in arrays.items() if n.startswith(_VALUES)}
    return Trace(arrays["evaluations"], arrays["generations"], values)


def joined_traces(parts: Sequence[Trace], rows: Any = slice(None)) -> Trace:
    """These rows of all the runs of the parts, with the records of the longest among them."""
    lengths = np.concatenate([lengths_of(part) for part in parts])
    places = np.arange(lengths[rows].max())

    def join(*arrays: np.ndarray) -> np.ndarray:
        whole: np.ndarray = np.concatenate([a.take(places, 1, mode="clip") for a in arrays])
        return whole[rows]

    joined: Trace = jax.tree.map(join, *parts)
    return joined


def lengths_of(trace: Trace) -> np.ndarray:
    """(runs,) the records of each run, without the repeats of its last."""
    return 1 + np.count_nonzero(trace.generations < trace.generations[:, -1:], axis=1)
