"""Calling a plain Python objective for one run, until the run ends or is stopped."""

import abc
import dataclasses
import time
from collections.abc import Callable

import numpy as np

from jaxeda.engine.chunk import IDLE_ROUNDS, Chunk
from jaxeda.engine.compiled.program import Program
from jaxeda.engine.compiled.segments import SEGMENT_SECONDS
from jaxeda.engine.host.caller import GRACE_SECONDS, Caller
from jaxeda.engine.host.ledger import Ledger
from jaxeda.engine.host.memory import Memory
from jaxeda.engine.host.session import Session
from jaxeda.engine.host.workers import Workers


class HostSegments(abc.ABC):
    """The counterpart of `Segments`."""

    def __init__(
        self,
        program: Program,
        chunk: Chunk,
        workers: Workers,
        every_round: bool,
        ledger: Ledger,
    ) -> None:
        self.job, self.every_round = program.job, every_round
        self.session = session = Session(program, chunk)
        self.memory = Memory(session.round.points, workers.seems_random, chunk.notes, session.known)
        has_success = bool(session.record.cost < np.inf)
        self.caller = Caller(self.job, workers.pool, ledger, has_success)
        self.idle_rounds = int(chunk.notes.get("idle_rounds", 0))
        self._clock_start = time.monotonic() - chunk.seconds
        self._stopped = False
        self._take_up(chunk.notes)

    @abc.abstractmethod
    def _take_up(self, notes: dict[str, np.ndarray]) -> None:
        """Begin, or go on from what was saved."""

    @abc.abstractmethod
    def _notes(self, whole: bool) -> dict[str, np.ndarray]:
        """What says how the run stands or, if `whole`, all that `_take_up` needs."""

    @abc.abstractmethod
    def _search(self) -> None:
        """Make calls, for as long as `go_on` and the rules for stopping allow."""

    @abc.abstractmethod
    def _note(self, tickets: np.ndarray, table: np.ndarray) -> None:
        """Take the outcome of calls."""

    @abc.abstractmethod
    def _settle(self) -> None:
        """Bring the record up to date for a pause."""

    def _chunk(self, whole: bool) -> Chunk:
        seconds = time.monotonic() - self._clock_start
        notes = self._notes(whole) | {"idle_rounds": np.array(self.idle_rounds)}
        chunk = self.session.chunk(seconds, **notes)
        return dataclasses.replace(chunk, calls=self.caller.ledger.log.calls())

    @property
    def chunk(self) -> Chunk:
        """The run as it stands."""
        return self._chunk(whole=False)

    def resumable(self) -> Chunk:
        """The run with all that it needs to go on."""
        chunk = self._chunk(whole=True)
        chunk.notes.update(self.memory.notes() | self.caller.ledger.notes())
        return chunk

    def worth_keeping(self, lanes: np.ndarray, has_room: Callable[[int], bool]) -> bool:
        """A host's evaluations are never made again."""
        return True

    def closed(self, lanes: np.ndarray) -> Chunk:
        """A run on the host has no final descent or assessment."""
        return self.chunk

    def advance(self, seconds: float, pause: Callable[[bool], bool]) -> None:
        """See `Segments.advance`. Pauses also come between the calls of one round."""
        self._deadline, self._pause = self._clock_start + seconds, pause
        now, caller = time.monotonic(), self.caller
        self.look_at = min(now + SEGMENT_SECONDS, self._deadline)
        try:
            with caller.pool.alarm(max(self._deadline - now, 0) + GRACE_SECONDS):
                self._search()
        finally:
            try:
                caller.abandon(self._note)
            finally:
                self.session.settle()
                caller.ledger.close()
        caller.failures.require_success()

    def go_on(self, round_over: bool = False) -> bool:
        """Make a pause if one is due, and say whether there may be another call."""
        if time.monotonic() >= self.look_at or (round_over and self.every_round):
            self._settle()
            self._stopped |= self._pause(round_over) or time.monotonic() >= self._deadline
            self.look_at = time.monotonic() + SEGMENT_SECONDS
            self.look_at = self.look_at if self._stopped else min(self.look_at, self._deadline)
        return not self._stopped

    @property
    def _is_exhausted(self) -> bool:
        return self.idle_rounds >= IDLE_ROUNDS
