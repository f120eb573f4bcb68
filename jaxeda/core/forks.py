"""A process that was forked after JAX had started lacks JAX's threads, and would wait for ever."""

import contextlib
import os
from collections.abc import Iterator

import jax

from jaxeda.core.compat import has_started_jax

_ADVICE = (
    "this process was forked from one that had already used JAX, which hangs after a fork. Start "
    "it with spawn, as with mp_context=multiprocessing.get_context('spawn')"
)
_REFUSALS = ("no_tracing", "Disallowed")  # in the errors of JAX's two guards

_is_forked = False


def _note_fork() -> None:
    global _is_forked
    _is_forked = has_started_jax()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


class ForkError(RuntimeError):
    """JAX cannot be used in this process."""


def require_no_fork() -> None:
    """Refuse to compute in such a process."""
    if _is_forked:
        raise ForkError(_ADVICE)


def is_refusal(error: BaseException) -> bool:
    """Whether JAX has raised it in a block of `refusing_jax_after_fork`."""
    return _is_forked and any(word in str(error) for word in _REFUSALS)


@contextlib.contextmanager
def refusing_jax_after_fork() -> Iterator[None]:
    """A block of the user's code, in which JAX raises an error where it would hang."""
    if not _is_forked:
        yield
        return
    try:
        with jax.no_tracing(True), jax.transfer_guard("disallow_explicit"):
            yield
    except Exception as error:
        if is_refusal(error):
            raise ForkError(f"the objective uses JAX, but {_ADVICE}") from None
        raise
