"""Calling a plain Python objective for one run, until the run ends or is stopped."""

import time
from collections.abc import Callable

import numpy as np

from jaxeda.engine.chunk import IDLE_ROUNDS, Chunk
from jaxeda.engine.compiled.program import Program
from jaxeda.engine.compiled.segments import SEGMENT_SECONDS
from jaxeda.engine.host.memory import Memory
from jaxeda.engine.host.run import HostRun
from jaxeda.engine.host.workers import Caller
from jaxeda.engine.job import ENDLESS
from jaxeda.protocol.outcome import signed


class HostSegments:
    """The counterpart of `Segments`. A round is made of *waves*: rows that are called together."""

    def __init__(self, program: Program, chunk: Chunk, caller: Caller, every_round: bool) -> None:
        self.job, self.caller, self.every_round = program.job, caller, every_round
        self.run = HostRun(program, chunk)
        self.memory = Memory(self.run.round.points, caller.seems_random, chunk.notes)
        self.wave = chunk.notes.get("wave", np.zeros(0, np.int64))
        self.idle_rounds = int(chunk.notes.get("idle_rounds", 0))
        self._clock_start = time.monotonic() - chunk.seconds
        self._stopped = False

    @property
    def chunk(self) -> Chunk:
        """The run as it stands."""
        seconds = time.monotonic() - self._clock_start
        return self.run.chunk(seconds, wave=self.wave, idle_rounds=np.array(self.idle_rounds))

    def resumable(self) -> Chunk:
        """The run with all that it needs to go on."""
        chunk = self.chunk
        chunk.notes.update(self.memory.notes())
        return chunk

    def worth_keeping(self, has_room: Callable[[int], bool]) -> bool:
        """A host's evaluations are never made again."""
        return True

    def polished(self) -> Chunk:
        """There are no gradients on the host."""
        return self.chunk

    def advance(self, seconds: float, pause: Callable[[bool], bool]) -> None:
        """See `Segments.advance`. Pauses also come between the calls of one round."""
        self._deadline, self._pause = self._clock_start + seconds, pause
        self.look_at = min(time.monotonic() + SEGMENT_SECONDS, self._deadline)
        try:
            while not self._ended() and self._round() and self.go_on(round_over=True):
                pass
        finally:
            self.run.settle()

    def go_on(self, round_over: bool = False) -> bool:
        """Make a pause if one is due, and say whether there may be another call."""
        if time.monotonic() >= self.look_at or (round_over and self.every_round):
            waiting = self.wave[self.run.round.waiting[self.wave]]
            # Rows enter the record in their order, however the workers' answers overtake.
            self.run.settle(waiting[0] if len(waiting) else None)
            self._stopped |= self._pause(round_over) or time.monotonic() >= self._deadline
            self.look_at = min(time.monotonic() + SEGMENT_SECONDS, self._deadline)
        return not self._stopped

    def _ended(self) -> bool:
        """`Chunk.status`, without the cost of making a chunk."""
        job, record, now = self.job, self.run.record, self.run.round
        return record.evaluations >= job.budget or (
            not now.begun
            and (
                now.number >= (job.max_generations or ENDLESS)
                or record.best_cost <= job.goal.target
                or record.evaluations - record.found_at >= (job.patience or ENDLESS)
                or self.idle_rounds >= IDLE_ROUNDS
                or (job.tol is not None and self.run.has_converged())
            )
        )

    def _round(self) -> bool:
        """Evaluate what is left of the batch, and tell the algorithm. False if it was cut short."""
        run, now = self.run, self.run.round
        while len(self.wave) or now.waiting.any():
            if not len(self.wave):
                self._plan_wave()
            if not self._call_wave():
                return False
        run.tell()
        self.idle_rounds += 1
        return True

    def _plan_wave(self) -> None:
        now = self.run.round
        rows = now.waiting.nonzero()[0]
        to_call, spared, values = self.memory.sort_out(now.points[rows])
        if spared:
            self.run.note(rows[spared], np.array(values), paid=False)
        self.wave = rows[to_call]

    def _call_wave(self) -> bool:
        run, now, wave = self.run, self.run.round, self.wave
        if not len(wave):
            return True
        left = self.job.budget - run.record.evaluations - np.count_nonzero(now.unrecorded)
        rows = wave[now.waiting[wave]][:left]
        if len(rows) and not self._stopped:
            self.idle_rounds = -1
            self.caller.call(now.points, rows, run.note, self)
        if not now.waiting.any():
            run.hand_over()
        elif now.waiting[wave].any():
            return False
        run.settle()
        self.wave = wave[:0]
        self.memory.add(now.points[wave], signed(self.job.sign, now.costs[wave]))
        return True
