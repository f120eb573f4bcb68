"""The life of one of our own workers. They get this module by value, as they get `remote`.

A worker gets the path of an objective, which it answers with None or a `Failure`; points, which it
answers with a `Reply`; or None, after which it waits a while for another run.
"""

import contextlib
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from typing import Any

from jaxeda.engine.host.remote import Failure, reply, unpacked
from jaxeda.objective.programs import end_with_descendants

IDLE_SECONDS = 60
_WATCH_SECONDS = 0.3


def serve(pipe: Any, parent: int) -> None:
    """Answer until the pipe closes."""
    multiprocessing.current_process().daemon = False  # or the objective could start no process
    if sys.platform != "win32":
        os.setsid()  # so that one signal reaches all programs that the objective starts
        os.set_inheritable(pipe.fileno(), False)
    threading.Thread(target=_end_after, args=(parent,), daemon=True).start()
    call = None
    with contextlib.suppress(EOFError, OSError, KeyboardInterrupt):
        while (message := pipe.recv()) is not None or pipe.poll(IDLE_SECONDS):
            if message is None:
                continue
            if isinstance(message, str):
                call = None  # or two objectives would be in memory at once
                call, failure = _loaded(message)
                _send(pipe, failure, failure)
            else:
                answer = reply(call, message, BaseException)
                _send(pipe, answer, answer[-1])


def _loaded(path: str) -> tuple[Any, Failure | None]:
    try:
        with open(path, "rb") as file:
            folder, search_path, environment = pickle.load(file)
            os.chdir(folder)
            sys.path[:] = search_path
            os.environ.update(environment)
            return unpacked(file.read()), None
    except Exception as error:
        return None, Failure(error)


def _send(pipe: Any, answer: Any, failure: Failure | None) -> None:
    import cloudpickle

    for stream in filter(None, (sys.stdout, sys.stderr)):  # a kill would lose what was printed
        with contextlib.suppress(OSError, ValueError):
            stream.flush()
    pipe.send_bytes((cloudpickle if failure else pickle).dumps(answer))


def _end_after(parent: int) -> None:
    """A parent that is killed cannot end its workers."""
    if sys.platform == "win32":
        import psutil

        with contextlib.suppress(psutil.Error):
            psutil.Process(parent).wait()
        for child in psutil.Process().children():
            end_with_descendants(child.pid)
        os._exit(1)
    while os.getppid() == parent:
        time.sleep(_WATCH_SECONDS)
    os.killpg(0, signal.SIGKILL)
