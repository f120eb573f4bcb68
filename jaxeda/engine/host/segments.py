"""Calling a plain Python objective for one run, until the run ends or is stopped."""

import time
from collections.abc import Callable

import numpy as np

from jaxeda.engine.chunk import IDLE_ROUNDS, Chunk
from jaxeda.engine.compiled.program import Program
from jaxeda.engine.compiled.segments import SEGMENT_SECONDS
from jaxeda.engine.host.memory import Memory
from jaxeda.engine.host.session import Session
from jaxeda.engine.host.workers import Caller
from jaxeda.protocol.outcome import Outcome


class HostSegments:
    """The counterpart of `Segments`. A round is made of *waves*: rows that are called together."""

    def __init__(self, program: Program, chunk: Chunk, caller: Caller, every_round: bool) -> None:
        self.job, self.caller, self.every_round = program.job, caller, every_round
        self.session = Session(program, chunk)
        self.memory = Memory(self.session.round.points, caller.seems_random, chunk.notes)
        self.wave = chunk.notes.get("wave", np.zeros(0, np.int64))
        self.idle_rounds = int(chunk.notes.get("idle_rounds", 0))
        self._clock_start = time.monotonic() - chunk.seconds
        self._stopped = False

    @property
    def chunk(self) -> Chunk:
        """The run as it stands."""
        seconds = time.monotonic() - self._clock_start
        return self.session.chunk(seconds, wave=self.wave, idle_rounds=np.array(self.idle_rounds))

    def resumable(self) -> Chunk:
        """The run with all that it needs to go on."""
        chunk = self.chunk
        chunk.notes.update(self.memory.notes())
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
        self.look_at = min(time.monotonic() + SEGMENT_SECONDS, self._deadline)
        try:
            while not self._ended() and self._round() and self.go_on(round_over=True):
                pass
        finally:
            self.session.settle()

    def go_on(self, round_over: bool = False) -> bool:
        """Make a pause if one is due, and say whether there may be another call."""
        if time.monotonic() >= self.look_at or (round_over and self.every_round):
            waiting = self.wave[self.session.round.waiting[self.wave]]
            # Rows enter the record in their order, however the workers' answers overtake.
            self.session.settle(waiting[0] if len(waiting) else None)
            self._stopped |= self._pause(round_over) or time.monotonic() >= self._deadline
            self.look_at = min(time.monotonic() + SEGMENT_SECONDS, self._deadline)
        return not self._stopped

    def _ended(self) -> bool:
        is_exhausted = self.idle_rounds >= IDLE_ROUNDS and not self.session.round.begun
        return is_exhausted or self.session.has_ended()

    def _round(self) -> bool:
        """Evaluate what is left of the batch, and tell the algorithm. False if it was cut short."""
        session, now = self.session, self.session.round
        while len(self.wave) or not now.is_complete:
            if not len(self.wave):
                self._plan_wave()
            if not self._call_wave():
                return False
        session.tell()
        self.idle_rounds += 1
        return True

    def _plan_wave(self) -> None:
        now = self.session.round
        rows = now.waiting.nonzero()[0]
        to_call, spared, values = self.memory.sort_out(now.points[rows])
        if spared:
            self.session.note(rows[spared], np.array(values), paid=False)
        self.wave = rows[to_call]

    def _call_wave(self) -> bool:
        session, now, wave = self.session, self.session.round, self.wave
        if not len(wave):
            return True
        left = self.job.budget - session.spent.evaluations - np.count_nonzero(now.unrecorded)
        rows = wave[now.waiting[wave]][:left]
        if len(rows) and not self._stopped:
            self.idle_rounds = -1
            self.caller.call(now.points, rows, session.note, self)
        if now.is_complete:
            session.hand_over()
        elif now.waiting[wave].any():
            return False
        session.settle()
        self.wave = wave[:0]
        self.memory.add(now.points[wave], Outcome(now.costs[wave]).signed(self.job.sign).table)
        return True
