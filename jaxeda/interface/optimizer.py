"""`Optimizer`: ask for points and tell their values, from a loop of your own."""

import contextlib
import itertools
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxeda.core import checks
from jaxeda.core.forks import require_no_fork
from jaxeda.core.machine import host_memory, require_memory
from jaxeda.engine.calls.known import Known, measured_at
from jaxeda.engine.calls.log import VALUE, log_arrays, logs_from
from jaxeda.engine.chunk import Chunk, require_points
from jaxeda.engine.compiled.layout import choose_layout
from jaxeda.engine.compiled.placement import Placement
from jaxeda.engine.compiled.program import Program
from jaxeda.engine.desk.desk import Desk
from jaxeda.engine.group import Group
from jaxeda.engine.host.memory import Memory
from jaxeda.engine.host.session import Session
from jaxeda.engine.options import checked_seeds
from jaxeda.engine.reading import Reading
from jaxeda.engine.result import UNFINISHED, Result, with_logs
from jaxeda.engine.saving.chunks import Arrays, SavedRows, arrays_of, restored
from jaxeda.engine.saving.description import describe_runs
from jaxeda.engine.saving.identity import Identity
from jaxeda.engine.saving.older import migrated
from jaxeda.interface.defaults import Circumstances, default_algorithm
from jaxeda.interface.saved_optimizer import saved_algorithm, saved_space
from jaxeda.interface.told import (
    ToldJob,
    ToldTask,
    follow,
    in_order_of,
    moved_into,
    order_as,
    readings_told,
    rows_told,
)
from jaxeda.objective.problem import Task
from jaxeda.objective.returns import told_values
from jaxeda.protocol.algorithm import Algorithm
from jaxeda.protocol.traits import name_of
from jaxeda.spaces.bounds import as_space
from jaxeda.store import files
from jaxeda.store.files import prefixed, under

_KIND = "jaxeda-optimizer"
_PICKLED_WITHOUT_VERSION = 2


def _objectives_in(problem: dict[str, Any]) -> Any:
    directions = problem.get("objectives", [""])
    return len(directions) if problem["maximize"] or len(directions) == 1 else directions


class Optimizer:
    """One run of an algorithm, for a loop in plain Python. Its steps are compiled.

    Args:
        space: A space such as `Box` or `Permutation`, SciPy's bounds, or None for no bounds around
            `x0`.
        seed: Decides the run.
        algorithm: By default, that of `minimize`.
        x0, scale, known, front_size: As in `run`.
        maximize: Whether larger values are better.
        constraints, equalities: As in `Problem`, and then `tell` calls them. Or else how many
            values of each kind you will tell for each point.
        objectives, equality_tolerance, feasible_only: As in `Problem`.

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
        feasible_only: bool = False,
        known: Any = None,
        objectives: Any = 1,
        front_size: int | None = None,
    ) -> None:
        seeds = checked_seeds(None, seed)
        self._given = {"constraints": constraints, "equalities": equalities}
        self._space, self._algorithm_leads = as_space(space, x0), algorithm is not None
        task = ToldTask(
            self._space,
            maximize,
            constraints,
            equalities,
            equality_tolerance,
            feasible_only,
            objectives,
        )
        if algorithm is None:
            several = Circumstances(objectives=len(task.directions))
            algorithm = default_algorithm(task.space, known=several)
        self._job = ToldJob(algorithm, task, x0=x0, scale=scale, known=known, front_size=front_size)
        group = Group([self._job])
        self._layout = choose_layout(group, 1, Placement())
        with self._computing():
            self._program = Program(group, self._layout)
            self._session = Session(self._program, self._program.new_chunk(seeds))
        self._description = describe_runs(self._job, self._layout.batched)
        self._log = self._job.new_log()
        self._asked: np.ndarray | None = None  # until the next `tell`
        self._desk: Desk | None = None
        self._open_desk_if_needed()

    def _open_desk_if_needed(self) -> None:
        """Only a desk can leave out points for which the algorithm asks."""
        if self._job.known or self._job.call.has_guards:
            with self._computing():
                self._open_desk()

    @contextlib.contextmanager
    def _computing(self) -> Iterator[None]:
        require_no_fork()
        with self._job.in_precision(), jax.default_device(self._layout.devices[0]):
            yield

    def ask(self, n: int | None = None) -> Any:
        """Points to evaluate: an array of rows, or a list of the space's dicts or pytrees.

        Without `n`, they are the algorithm's next batch, which stays the same until `tell`. With
        `n`, they are that many more, whatever has not yet been told.
        """
        if n is not None:
            n = checks.whole_number("n", n)
            require_memory(f"ask({n})", 64 * n * self._space.dim, "Ask for fewer.", host_memory())
        if n is None and self._desk is None:
            rows = self._batch()
        else:
            with self._computing():
                desk = self._open_desk()
                rows = desk.ask_for_batch() if n is None else desk.ask(n, repeats=True)
        self._asked = rows
        return rows.copy() if self._space.form is None else list(map(self._space.form, rows))

    def _batch(self) -> np.ndarray:
        session = self._session
        for idle_rounds in itertools.count():  # an algorithm may take a round for itself
            if not session.round.is_complete:
                break
            require_points(self._job, idle_rounds)
            with self._computing():
                session.tell()
        return session.round.points[session.round.waiting]

    def _open_desk(self, notes: Arrays | None = None) -> Desk:
        """The first use of one ends the plain loop."""
        if self._desk is None:
            session, notes = self._session, notes or {}
            memory = Memory(session.round.points, False, notes, session.known)
            self._desk = Desk(session, memory, self._algorithm_leads, notes)
            if not notes and self._log.count:
                numbers, points, _ = self._log.calls().rows
                self._desk.learn(points.astype(float), self._job.call.table_of(numbers[:, VALUE:]))
            if not notes and self._asked is not None:
                self._desk.give_batch()
        return self._desk

    def tell(
        self,
        values: ArrayLike,
        *misplaced: Any,
        points: Any = None,
        constraints: Any = None,
        equalities: Any = None,
    ) -> None:
        """Take one value for each point, or a row for several objectives. NaN marks a failed one.

        Args:
            points: Where they were measured; by default, at the points of the last `ask`. They may
                be any of those that were asked for, in any order, rounded, or your own.
            constraints, equalities: A row for each point, if their counts were given.
        """
        if misplaced:
            raise TypeError("tell takes the values first: write tell(values, points=points)")
        given = {"values": values, "constraints": constraints, "equalities": equalities}
        rows = self._last_asked() if points is None else rows_told(points, self._space)
        out = self._desk.pending.points if self._desk else self._asked
        told = {
            name: in_order_of(points, each, name, lambda: points is None or follow(rows, out))
            for name, each in given.items()
            if each is not None
        }
        call = self._job.call
        measured = told_values(told.pop("values", None), len(rows), call.objectives, "tell")
        if not len(rows):
            return
        with self._computing():
            if told or call.constraints:
                measured = measured_at(rows, measured, readings_told(call, len(rows), told), call)
            self._take(rows, call.table_of(measured), points is None)
        self._log.add_in_turn(self._log.count, [time.time()] * (len(rows) + 1), measured, rows)

    def _last_asked(self) -> np.ndarray:
        if self._asked is None:
            raise ValueError(
                "tell takes the values of the points of ask: call ask first, or pass points"
            )
        if self._desk and len(self._desk.pending.rows) > len(self._asked):
            raise ValueError(
                "the points of an earlier ask have not all been told, so say which these values "
                "belong to: tell(values, points=points)"
            )
        return self._asked

    def _take(self, rows: np.ndarray, table: np.ndarray, are_as_asked: bool) -> None:
        order = slice(None) if are_as_asked else order_as(self._asked, rows)
        if self._desk is None and order is not None:
            self._session.note(self._session.round.waiting.nonzero()[0], table[order])
            self._asked = None
            self._session.tell()
            return
        desk, (nearest, is_near, is_inside) = self._open_desk(), moved_into(self._space, rows)
        self._asked = None
        if is_near.any():
            desk.tell(nearest[is_near], table[is_near], may_be_best=is_inside[is_near])

    @property
    def result(self) -> Result:
        """The run so far, with a `log` of all that was told."""
        reading = Reading(self._session.chunk(), np.array([UNFINISHED]))
        result = reading.result(self._job, np.zeros(1, int), self._description)
        return with_logs(result, [self._log.calls()])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the optimizer to exactly this path, atomically, even between `ask` and `tell`."""
        files.write_arrays(Path(path), _KIND, *self._saved())

    def _saved(self) -> tuple[dict[str, Any], Arrays]:
        job, desk = self._job, self._desk
        notes = {} if desk is None else desk.notes() | desk.memory.notes()
        arrays = arrays_of(self._session.chunk(0.0, **notes))
        arrays |= prefixed("log.", log_arrays([self._log.calls()]))
        arrays |= prefixed("known.", job.known._asdict() if job.known else {})
        arrays |= {name: a for name, a in (("x0", job.x0), ("asked", self._asked)) if a is not None}
        own = {
            "algorithm": Identity(job).data["algorithm"],
            "algorithm_leads": self._algorithm_leads,
            "asked": self._asked is not None,
            "feasible_only": job.problem.feasible_only,
            "told": {c.name: c.fn.count for c in job.call.constraints if c.is_told},
        }
        return self._description | own, arrays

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
                saved_space(path, problem["space"], code.get("space"), code.get("x0")),
                algorithm=given
                if given is not None
                else saved_algorithm(path, description["algorithm"]),
                x0=arrays.get("x0"),
                scale=description["options"]["scale"],
                maximize=problem["maximize"],
                constraints=told.get("constraints", code.get("constraints")),
                equalities=told.get("equalities", code.get("equalities")),
                equality_tolerance=settings.get("equality_tolerance", Task.equality_tolerance),
                feasible_only=description.get("feasible_only", False),
                objectives=_objectives_in(problem),
                front_size=description["options"].get("front_size"),
                known=Known(**known) if (known := under("known.", arrays)) else None,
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
            # Each version holds the states of the next one of checkpoints.
            version = description.get("version", _PICKLED_WITHOUT_VERSION)
            with optimizer._computing():
                arrays = migrated(arrays, version + 1, optimizer._program)
            new = Chunk.unspent(arrays["seeds"], np.zeros(1, int), optimizer._program.template)
            chunk = restored(new, [SavedRows(path, arrays, 0.0, [0], [0])])
            with optimizer._computing():
                optimizer._go_on_from(chunk, description, arrays)
        except KeyError as error:
            raise ValueError(f"{path} is damaged: it lacks {error}") from None
        return optimizer

    def _go_on_from(self, chunk: Chunk, description: dict[str, Any], arrays: Arrays) -> None:
        self._session, self._desk = Session(self._program, chunk), None
        self._algorithm_leads = description.get("algorithm_leads", True)
        if logged := under("log.", arrays):
            self._log.take_up(logs_from(logged)[0])
        if description["asked"]:
            self._asked = arrays["asked"] if "asked" in arrays else self._batch()
        if under("desk.", chunk.notes):
            self._open_desk(chunk.notes)
        self._open_desk_if_needed()

    def __repr__(self) -> str:
        name, spent = name_of(self._job.algorithm), self._session.spent.evaluations
        return f"Optimizer({name} on {self._job.problem.space}, {spent} evaluations)"
