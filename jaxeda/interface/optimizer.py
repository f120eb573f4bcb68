"""`Optimizer`: ask for points and tell their values, from a loop of your own."""

import contextlib
import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxeda.algorithms.islands import Islands
from jaxeda.core.forks import require_no_fork
from jaxeda.core.plain_data import is_whole
from jaxeda.engine.chunk import Chunk, require_points
from jaxeda.engine.compiled.layout import choose_layout
from jaxeda.engine.compiled.placement import Placement
from jaxeda.engine.compiled.program import Program
from jaxeda.engine.group import Group
from jaxeda.engine.host.session import Session
from jaxeda.engine.job import checked_seeds
from jaxeda.engine.reading import Reading
from jaxeda.engine.result import UNFINISHED, Result
from jaxeda.engine.saving.chunks import Arrays, SavedRows, arrays_of, restored
from jaxeda.engine.saving.description import describe_runs
from jaxeda.engine.saving.identity import Identity
from jaxeda.engine.saving.older import migrated
from jaxeda.interface.defaults import default_algorithm
from jaxeda.interface.told import Told, ToldJob, ToldTask, excesses_of
from jaxeda.objective.calls import numbers_from
from jaxeda.objective.problem import Task
from jaxeda.protocol.algorithm import BUILT_IN, Algorithm
from jaxeda.protocol.traits import name_of
from jaxeda.spaces.bounds import as_space
from jaxeda.spaces.saved import space_from
from jaxeda.spaces.space import Space
from jaxeda.spaces.trees import Tree
from jaxeda.store import files

_KIND = "jaxeda-optimizer"
_PICKLED_WITHOUT_VERSION = 2


class Optimizer:
    """One run of an algorithm, for a loop in plain Python. Its steps are compiled.

    Args:
        space: A `Box`, `Bits` or `Mixed`, SciPy's pairs or `Bounds`, or None for no bounds around
            `x0`.
        seed: Decides the run.
        algorithm: By default, that of `minimize`.
        x0, scale: As in `run`.
        maximize: Whether larger values are better.
        constraints, equalities: As in `Problem`, and then `tell` calls them. Or else how many
            values of each kind you will tell for each point.
        equality_tolerance: As in `Problem`.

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
        x0: Any = None,
        scale: Any = None,
        maximize: bool = False,
        constraints: Any = None,
        equalities: Any = None,
        equality_tolerance: float = Task.equality_tolerance,
    ) -> None:
        seeds = checked_seeds(None, seed)
        self._given = {"constraints": constraints, "equalities": equalities}
        task = ToldTask(as_space(space, x0), maximize, constraints, equalities, equality_tolerance)
        algorithm = default_algorithm(task.space) if algorithm is None else algorithm
        self._job = ToldJob(algorithm, task, x0=x0, scale=scale)
        group = Group([self._job])
        self._layout = choose_layout(group, 1, Placement())
        with self._computing():
            self._program = Program(group, self._layout)
            self._session = Session(self._program, self._program.new_chunk(seeds))
        self._description = describe_runs(self._job, self._layout.batched)
        self._asked = False

    @contextlib.contextmanager
    def _computing(self) -> Iterator[None]:
        require_no_fork()
        with self._job.in_precision(), jax.default_device(self._layout.devices[0]):
            yield

    def ask(self) -> Any:
        """The n points to evaluate next. They stay the same until `tell`; n may vary.

        They are an (n, dim) array, or a list of dicts or pytrees if the space has such points.
        """
        for idle_rounds in itertools.count():  # an algorithm may take a round for itself
            if not self._session.round.is_complete:
                break
            require_points(self._job, idle_rounds)
            with self._computing():
                self._session.tell()
        self._asked = True
        rows, form = (
            self._session.round.points[self._session.round.waiting],
            self._job.problem.space.form,
        )
        return rows if form is None else list(map(form, rows))

    def tell(self, values: ArrayLike, *, constraints: Any = None, equalities: Any = None) -> None:
        """Take one value for each point of `ask()`, in their order. NaN marks a failed point.

        `constraints` and `equalities` hold a row for each point, if their counts were given.
        """
        if not self._asked:
            raise ValueError("tell takes the values of the points of ask: call ask first")
        rows = self._session.round.waiting.nonzero()[0]
        listed = list(values) if isinstance(values, Iterator) else values
        numbers = numbers_from(listed, len(rows), "tell")
        told = {"constraints": constraints, "equalities": equalities}
        with self._computing():
            excesses = excesses_of(
                self._job.problem.constraints, self._session.round.points[rows], told
            )
            self._session.note(
                rows, np.column_stack([numbers, excesses]) if excesses.size else numbers
            )
            self._asked = False
            self._session.tell()

    @property
    def result(self) -> Result:
        """The run so far."""
        reading = Reading(self._session.chunk(), np.array([UNFINISHED]))
        return reading.result(self._job, np.zeros(1, int), self._description)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the optimizer to exactly this path, atomically, even between `ask` and `tell`."""
        files.write_arrays(Path(path), _KIND, *self._saved())

    def _saved(self) -> tuple[dict[str, Any], Arrays]:
        start = {} if self._job.x0 is None else {"x0": self._job.x0}
        counts = {
            c.name: c.fn.count
            for c in self._job.problem.constraints.constraints
            if isinstance(c.fn, Told)
        }
        own = {"asked": self._asked, "told": counts}
        algorithm = {"algorithm": Identity(self._job).data["algorithm"]}
        return self._description | algorithm | own, arrays_of(self._session.chunk()) | start

    def __reduce__(self) -> tuple[Any, ...]:
        code = {"algorithm": self._job.algorithm, "space": self._job.problem.space, **self._given}
        description, arrays = self._saved()
        description |= {"version": files.VERSIONS[_KIND]}
        return type(self)._restored, (Path("a pickle"), description, arrays, code)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        algorithm: Algorithm | None = None,
        space: Any = None,
        x0: Any = None,
        constraints: Any = None,
        equalities: Any = None,
    ) -> Self:
        """Read what `save` wrote. It goes on exactly as the saved one would have.

        No code is saved, so pass again what holds any: an `algorithm` of your own or with a
        function, a `space` whose choices are objects, an `x0` with nodes of their own classes, and
        functions as `constraints` or `equalities`.
        """
        code = {"algorithm": algorithm, "space": space, "x0": x0}
        code |= {"constraints": constraints, "equalities": equalities}
        saved = files.read_arrays(Path(path), _KIND, with_version=True)
        return cls._restored(Path(path), *saved, code)

    @classmethod
    def _restored(cls, path: Path, description: dict[str, Any], arrays: Arrays, code: Any) -> Self:
        code = code if isinstance(code, dict) else {"algorithm": code}  # as older pickles have it
        try:
            given = code["algorithm"]
            problem, told = description["problem"], description.get("told", {})
            settings = problem.get("constraints", {})
            optimizer = cls(
                _saved_space(path, problem["space"], code.get("space"), code.get("x0")),
                algorithm=given
                if given is not None
                else _saved_algorithm(path, description["algorithm"]),
                x0=arrays.get("x0"),
                scale=description["options"]["scale"],
                maximize=problem["maximize"],
                constraints=told.get("constraints", code.get("constraints")),
                equalities=told.get("equalities", code.get("equalities")),
                equality_tolerance=settings.get("equality_tolerance", Task.equality_tolerance),
            )
            if settings.get("count", 0) != optimizer._job.criteria.constraints:
                raise ValueError(
                    f"{path} was saved with other constraints or equalities: pass those again"
                )
            for part, what in (
                ("algorithm", "with another algorithm"),
                ("problem", "for another space"),
            ):
                if difference := Identity(optimizer._job).difference(description, part):
                    raise ValueError(f"{path} was saved {what}: {difference}")
            optimizer._asked = description["asked"]
            # Each version holds the states of the next one of checkpoints.
            version = description.get("version", _PICKLED_WITHOUT_VERSION)
            with optimizer._computing():
                arrays = migrated(arrays, version + 1, optimizer._program)
            new = Chunk.unspent(arrays["seeds"], np.zeros(1, int), optimizer._program.template)
            chunk = restored(new, [SavedRows(path, arrays, 0.0, [0], [0])])
        except KeyError as error:
            raise ValueError(f"{path} is damaged: it lacks {error}") from None
        with optimizer._computing():
            optimizer._session = Session(optimizer._program, chunk)
        return optimizer

    def __repr__(self) -> str:
        name, spent = name_of(self._job.algorithm), self._session.spent.evaluations
        return f"Optimizer({name} on {self._job.problem.space}, {spent} evaluations)"


def _saved_space(path: Path, saved: dict[str, Any], given: Any, x0: Any) -> Space:
    if given is not None:
        return as_space(given, x0)
    if x0 is not None and saved["kind"] == "Tree":
        return Tree(x0, space_from(saved | {"kind": "Box"}))  # type: ignore[arg-type]
    if not is_whole(saved):
        what, name = (
            ("classes of its pytree", "x0")
            if "tree" in saved
            else ("objects among its choices", "space")
        )
        raise ValueError(f"{path} does not hold the {what}: pass {name} again")
    return space_from(saved)


def _saved_algorithm(path: Path, saved: dict[str, Any]) -> Algorithm:
    """One of ours, from its description."""
    kind = {kind.__name__: kind for kind in (*BUILT_IN, Islands)}.get(saved["name"])
    settings = dict(saved["settings"])
    if kind is Islands:
        settings["algorithm"] = _saved_algorithm(path, settings["algorithm"])
    if kind is None or "code" in saved or any(isinstance(v, dict) for v in settings.values()):
        raise ValueError(
            f"{path} does not hold the code of its {saved['name']}: pass that as algorithm"
        )
    return kind(**settings)
