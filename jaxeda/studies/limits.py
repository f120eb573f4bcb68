"""How large a study may be. Its lists are counted before anything is made of them."""

import itertools
from collections.abc import Iterable
from typing import Any

from jaxeda.core import checks

MOST_CELLS = 200_000
MOST_RUNS = 20_000_000


def require_few(count: int, what: str, most: int = MOST_CELLS) -> None:
    """Refuse more than `most`. `what` says what is counted, such as "cells"."""
    if count > most:
        raise ValueError(
            f"the study would have {count:,} {what}, and the limit is {most:,}. "
            "Shorten its lists, or split it into several studies"
        )


def few(items: Iterable[Any], what: str) -> list[Any]:
    """The items as a list, unless they are too many. They may be an endless iterator."""
    require_few(checks.length_of(items) or 0, what)
    listed = list(itertools.islice(items, MOST_CELLS + 1))
    require_few(len(listed), f"or more {what}")
    return listed
