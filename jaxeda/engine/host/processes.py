"""Workers of our own. Each is a process with a pipe, so that one can die or be ended alone."""

import contextlib
import math
import multiprocessing
import multiprocessing.connection
import os
import pickle
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

from jaxeda.core.waits import TICK_SECONDS
from jaxeda.engine.host import serving
from jaxeda.engine.host.pools import Ended, Pool, unanswered
from jaxeda.engine.host.shipping import Bare
from jaxeda.objective.programs import end_with_descendants

_REUSE_SECONDS = serving.IDLE_SECONDS - 5
_GONE = (EOFError, OSError)


@contextlib.contextmanager
def _allowed_children() -> Iterator[None]:
    """Python forbids them to a daemon, such as a Dask worker, lest they outlive it. Ours do not."""
    process = multiprocessing.current_process()
    was_daemon = process.daemon
    if was_daemon:
        process.daemon = False
    try:
        yield
    finally:
        if was_daemon:
            process.daemon = True


class _Worker:
    """`due` is when its call must have ended or, while it rests, its next run must have begun."""

    def __init__(self, serve: Bare) -> None:
        from loky.backend import get_context  # its processes need no guard in the main module

        context = get_context("loky")
        self.pipe, theirs = context.Pipe()
        self.parent, self.due = os.getpid(), math.inf
        self.process = context.Process(target=serve, args=(theirs, self.parent), daemon=True)
        with _allowed_children(), theirs:
            self.process.start()

    def send(self, message: Any) -> None:
        """A death is noticed by whoever waits for the answer."""
        with contextlib.suppress(*_GONE):
            self.pipe.send_bytes(pickle.dumps(message))

    def answer(self) -> bytes | None:
        """What it has sent, which may be nothing yet. None means that its pipe has closed."""
        try:
            return self.pipe.recv_bytes() if self.pipe.poll() else b""
        except _GONE:
            return None

    def end(self) -> str:
        """Kill it, with all programs that it has started, and say how it ended."""
        import psutil

        pid = self.process.pid
        if is_alive := self.process.is_alive():
            end_with_descendants(pid)
        # The number of a worker that died long ago may belong to another process by now.
        if sys.platform != "win32" and (is_alive or not psutil.pid_exists(pid)):
            with contextlib.suppress(OSError):
                os.killpg(pid, signal.SIGKILL)
        self.process.join()
        self.pipe.close()
        status = self.process.exitcode
        return f"status {status}" if status >= 0 else f"signal {-status}"


_resting: list[_Worker] = []  # between runs


def _rested(count: int) -> list[_Worker]:
    """Up to so many. The others are ended."""
    found: list[_Worker] = []
    with contextlib.suppress(IndexError):  # other threads may take some too
        while worker := _resting.pop():
            if worker.parent != os.getpid():
                continue
            if len(found) < count and worker.due > time.monotonic() and worker.process.is_alive():
                found.append(worker)
            else:
                worker.end()
    return found


class Processes(Pool):
    """A worker that dies or passes the `timeout` is replaced. They start while the run compiles.

    Args:
        path: Of the file from which they read the objective.
    """

    def __init__(self, path: Path, count: int, timeout: float | None) -> None:
        super().__init__()
        self.width, self._path, self._timeout = count, path, timeout or math.inf
        self._serve = Bare(serving.serve)
        self._loading: set[_Worker] = set()
        self._free: list[_Worker] = []
        self._is_spotless = True

    def start(self) -> None:
        """Take workers that rest, and start the others."""
        for worker in _rested(self.width):
            self._load(worker)
        while len(self._loading) < self.width:
            self._load(_Worker(self._serve))

    def _load(self, worker: _Worker) -> None:
        self._loading.add(worker)
        worker.due = math.inf
        worker.send(str(self._path))

    def wait_until_ready(self) -> None:
        while not self._free:
            self.collect([], math.inf)

    def dispatch(self) -> None:
        while self.waiting and self._free:
            if (worker := self._free.pop()).process.is_alive():
                task = self.waiting.popleft()
                self.under_way[worker] = task, time.time()
                worker.due = time.monotonic() + self._timeout
                worker.send(task[1])
            else:
                worker.end()
        missing = self.width - len(self._loading) - len(self._free) - len(self.under_way)
        for _ in range(missing if self.waiting else 0):
            self._load(_Worker(self._serve))

    def collect(self, ended: list[Ended], until: float) -> None:
        self.dispatch()
        busy = [*self._loading, *self.under_way]
        seconds = min([TICK_SECONDS, *(worker.due - time.monotonic() for worker in busy)])
        ready = multiprocessing.connection.wait([worker.pipe for worker in busy], max(seconds, 0))
        now = time.monotonic()
        for worker in busy:
            # A process that the objective has forked may hold the pipe open after a death.
            if worker.pipe in ready or now >= worker.due or not worker.process.is_alive():
                self._hear(worker, ended)

    def _hear(self, worker: _Worker, ended: list[Ended]) -> None:
        if data := worker.answer():
            self._take(worker, data, ended)
            return
        if not (is_late := data is not None and worker.process.is_alive()):
            worker.process.join(TICK_SECONDS)  # or its status might be that of our kill
        self._is_spotless, how = False, worker.end()
        if worker in self._loading:
            self._loading.remove(worker)
            raise BrokenProcessPool(f"a worker ended with {how} while it read the objective")
        error = (
            TimeoutError(f"the call took longer than timeout={self._timeout:g} seconds")
            if is_late
            else BrokenProcessPool(f"the process that made the call ended with {how}")
        )
        ended.append(unanswered(*self.under_way.pop(worker), error))

    def _take(self, worker: _Worker, data: bytes, ended: list[Ended]) -> None:
        answer = pickle.loads(data)
        self._free.append(worker)
        if worker in self._loading:
            self._loading.remove(worker)
            if answer:
                raise answer.error
        else:
            ended.append((*self.under_way.pop(worker)[0], *answer))
            self._is_spotless &= answer[-1] is None

    def abandon(self, ended: list[Ended]) -> None:
        for worker in list(self.under_way):
            if data := worker.answer():
                self._take(worker, data, ended)
        for worker in self.under_way:
            self._is_spotless = False
            worker.end()
        super().abandon(ended)

    def close(self) -> None:
        """After a failure none is kept, since it may have left programs behind."""
        self.abandon([])
        for worker in self._loading:
            worker.end()
        for worker in self._free:
            if self._is_spotless:
                worker.due = time.monotonic() + _REUSE_SECONDS
                worker.send(None)
                _resting.append(worker)
            else:
                worker.end()


@contextlib.contextmanager
def open_processes(objective: bytes, count: int, timeout: float | None) -> Iterator[Processes]:
    """`objective` is the argument of `remote.unpacked`."""
    with tempfile.TemporaryDirectory(prefix="jaxeda-") as folder:
        path = Path(folder, "objective.pickle")
        with open(path, "wb") as file:
            pickle.dump((os.getcwd(), sys.path, dict(os.environ)), file)
            file.write(objective)
        del objective
        with contextlib.closing(Processes(path, count, timeout)) as pool:
            pool.start()
            yield pool
