"""JAX remembers a jitted function or a loop's body by its identity, not by what it reads.

So once a global has changed, even plain Python gives the old function's values.
"""

import contextlib
import weakref
from typing import Any

import jax

from jaxeda.objective.inspection.captures import Captures, captures_of

_last_seen: weakref.WeakKeyDictionary[Any, dict[str, str]] = weakref.WeakKeyDictionary()


def forget_if_stale(captures: Captures) -> None:
    """Clear JAX's caches if a function that they may hold reads other things than last time."""
    stale = False
    for fn in captures.cached_by_jax:
        digests = captures_of(fn).digests
        with contextlib.suppress(TypeError):  # not all callables can be referred to weakly
            stale |= _last_seen.get(fn, digests) != digests
            _last_seen[fn] = digests
    if stale:
        jax.clear_caches()
