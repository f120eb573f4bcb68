"""The option `objectives`: how many values a function gives, and which way each is better."""

from typing import Any

import numpy as np

from jaxeda.core import checks

_SIGNS = {"min": 1, "max": -1}

Objectives = int | tuple[str, ...]


def checked_objectives(given: Any, maximize: bool) -> Objectives:
    """A count, or a direction for each of several."""
    if not isinstance(given, list | tuple):
        return checks.whole_number("objectives", given)
    if len(given) < 2 or not all(isinstance(each, str) and each in _SIGNS for each in given):
        raise ValueError(
            "objectives must be the count of the values that fn returns, or list 'min' or 'max' "
            f"for each of two or more; got {given!r:.200}"
        )
    if maximize:
        raise ValueError("objectives says which to maximise, so use minimize, or maximize=False")
    return tuple(given)


def directions_of(objectives: Objectives, maximize: bool) -> tuple[str, ...]:
    """That of each objective."""
    return (
        ("max" if maximize else "min",) * objectives if isinstance(objectives, int) else objectives
    )


def signs_of(directions: Any) -> tuple[int, ...]:
    """1 for each objective that is minimised, and -1 for the others."""
    return tuple(_SIGNS[direction] for direction in directions)


def sign_of(directions: Any) -> Any:
    """The factor that turns values into costs, and back: a number, or (M,) for several."""
    signs = signs_of(directions)
    return signs[0] if len(signs) == 1 else np.array(signs, np.float32)
