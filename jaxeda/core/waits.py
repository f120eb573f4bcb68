"""Waits that Ctrl-C can end. On Windows, it cannot end one that has no timeout."""

import concurrent.futures
from collections.abc import Iterable
from typing import Any, TypeVar

T = TypeVar("T")

TICK_SECONDS = 0.1


def wait_for_all(futures: Iterable[concurrent.futures.Future[Any]]) -> None:
    """Raise the first error as soon as there is one."""
    waiting = set(futures)
    while waiting:
        done, waiting = concurrent.futures.wait(waiting, TICK_SECONDS, "FIRST_EXCEPTION")
        for future in done:
            future.result()


def result_of(future: concurrent.futures.Future[T]) -> T:
    """`future.result()`."""
    if not future.done():
        wait_for_all([future])
    return future.result()
