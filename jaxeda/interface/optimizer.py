"""`Optimizer`: ask for points and tell their values, from a loop of your own."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxeda.algorithms import BY_NAME
from jaxeda.core.bounds import as_space
from jaxeda.core.compat import enable_x64
from jaxeda.core.objective.calls import numbers_from
from jaxeda.core.problem import Problem
from jaxeda.core.protocol import Algorithm
from jaxeda.engine.description import describe_algorithm, describe_runs, space_from
from jaxeda.engine.host.run import HostRun
from jaxeda.engine.identity import first_difference
from jaxeda.engine.job import Job, checked_seeds
from jaxeda.engine.layout import choose_layout
from jaxeda.engine.placement import Placement
from jaxeda.engine.program import Program
from jaxeda.engine.result import UNFINISHED, Result
from jaxeda.engine.saved_chunks import Arrays, arrays_of, chunk_from, migrated
from jaxeda.interface.optimize import default_algorithm
from jaxeda.store import files

_KIND = "jaxeda-optimizer"


class _OpenJob(Job):
    """The caller's loop decides when to stop."""

    needs_a_stop = False


class Optimizer:
    """One run of an algorithm, for a loop in plain Python. Its steps are compiled.

    Args:
        space: A `Box` or `Bits`, SciPy's pairs or `Bounds`, or None for no bounds around `x0`.
        seed: Decides the run.
        algorithm: By default, that of `minimize`.
        x0, scale: As in `run`.
        maximize: Whether larger values are better.

    >>> optimizer = Optimizer([(-5, 5), (-5, 5)], seed=0)
    >>> for _ in range(100):
    ...     points = optimizer.ask()
    ...     optimizer.tell([(x - 1) ** 2 + (y - 2) ** 2 for x, y in points])
    >>> optimizer.result.x.round(4)
    array([1., 2.])
    """

    def __init__(
        self,
        space: Any = None,
        *,
        seed: int = 0,
        algorithm: Algorithm | None = None,
        x0: ArrayLike | None = None,
        scale: ArrayLike | None = None,
        maximize: bool = False,
    ) -> None:
        seeds = checked_seeds(None, seed)
        # The problem's function is never called: its values come through `tell`.
        problem = Problem(self.tell, as_space(space, x0), maximize, host=True, name="objective")
        algorithm = default_algorithm(problem.space) if algorithm is None else algorithm
        self._job = _OpenJob(algorithm, problem, x0=x0, scale=scale)
        self._layout = choose_layout(self._job, 1, Placement())
        with self._computing():
            self._program = Program(self._job, self._layout)
            self._run = HostRun(self._program, self._program.new_chunk(seeds))
        self._description = describe_runs(self._job, self._layout.batched)
        self._asked = False

    @contextlib.contextmanager
    def _computing(self) -> Iterator[None]:
        with enable_x64(True), jax.default_device(self._layout.devices[0]):
            yield

    def ask(self) -> np.ndarray:
        """The (n, dim) points to evaluate next. They stay the same until `tell`; n may vary."""
        while not self._run.round.waiting.any():  # an algorithm may take a round for itself
            with self._computing():
                self._run.tell()
        self._asked = True
        return self._run.round.points[self._run.round.waiting]

    def tell(self, values: ArrayLike) -> None:
        """Take one value for each point of `ask()`, in their order. NaN marks a failed point."""
        if not self._asked:
            raise ValueError("tell takes the values of the points of ask: call ask first")
        rows = self._run.round.waiting.nonzero()[0]
        listed = list(values) if isinstance(values, Iterator) else values
        self._run.note(rows, numbers_from(listed, len(rows), "tell"))
        self._asked = False
        with self._computing():
            self._run.tell()

    @property
    def result(self) -> Result:
        """The run so far."""
        return self._run.chunk().result(self._job, np.array([UNFINISHED]), self._description)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the optimizer to exactly this path, atomically, even between `ask` and `tell`."""
        files.write_arrays(Path(path), _KIND, *self._saved())

    def _saved(self) -> tuple[dict[str, Any], Arrays]:
        start = {} if self._job.x0 is None else {"x0": self._job.x0}
        return self._description | {"asked": self._asked}, arrays_of(self._run.chunk()) | start

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._restored, (Path("a pickle"), *self._saved(), self._job.algorithm)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, algorithm: Algorithm | None = None) -> Self:
        """Read what `save` wrote. It goes on exactly as the saved one would have.

        No code is saved, so pass `algorithm` again if it is your own or holds a function.
        """
        return cls._restored(
            Path(path), *files.read_arrays(Path(path), _KIND, with_version=True), algorithm
        )

    @classmethod
    def _restored(
        cls, path: Path, description: dict[str, Any], arrays: Arrays, algorithm: Algorithm | None
    ) -> Self:
        try:
            problem = description["problem"]
            optimizer = cls(
                space_from(problem["space"]),
                algorithm=_saved_algorithm(path, description["algorithm"], algorithm),
                x0=arrays.get("x0"),
                scale=description["options"]["scale"],
                maximize=problem["maximize"],
            )
            optimizer._asked = description["asked"]
            # A pickle has no version. Each version holds the states of the next one of checkpoints.
            if "version" in description:
                with optimizer._computing():
                    arrays = migrated(arrays, description["version"] + 1, optimizer._program)
            chunk = chunk_from(path, arrays, 0.0, np.zeros(1, int), optimizer._program)
        except KeyError as error:
            raise ValueError(f"{path} is damaged: it lacks {error}") from None
        with optimizer._computing():
            optimizer._run = HostRun(optimizer._program, chunk)
        return optimizer

    def __repr__(self) -> str:
        name, spent = type(self._job.algorithm).__name__, self._run.record.evaluations
        return f"Optimizer({name} on {self._job.problem.space}, {spent} evaluations)"


def _saved_algorithm(path: Path, saved: dict[str, Any], given: Algorithm | None) -> Algorithm:
    if given is not None:
        if difference := first_difference(saved, describe_algorithm(given)):
            raise ValueError(f"{path} was saved with another algorithm: {difference}")
        return given
    kind = {kind.__name__: kind for kind in BY_NAME.values()}.get(saved["name"])
    if kind is None or any(isinstance(value, dict) for value in saved["settings"].values()):
        raise ValueError(
            f"{path} does not hold the code of its {saved['name']}: pass that as algorithm"
        )
    return kind(**saved["settings"])
