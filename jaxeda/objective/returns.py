"""What an objective has returned, as numbers.

Workers get this module by value, as they get `calls`.
"""

import contextlib
from typing import Any

import numpy as np


def advice_on(returned: Any, points: int = 1) -> str:
    """The end of a message, if a function of one objective seems to have given several."""
    with contextlib.suppress(TypeError, ValueError):
        is_listed = isinstance(returned, list | tuple)
        size = sum(map(np.size, returned)) if is_listed else np.size(returned)
        if size > points and not size % points:
            return f". If those are several objectives, pass objectives={size // points}"
    return ""


def wrong_count(given: int, objectives: int) -> ValueError:
    """The error for a point that got `given` values."""
    return ValueError(
        f"objectives={objectives}, but the objective gave {given} value{'s' * (given != 1)} for a "
        "point"
    )


def number_from(returned: Any) -> float:
    """The one real number that an objective returned."""
    try:
        return np.nan if np.ma.is_masked(returned) else float(np.asarray(returned).item())
    except (TypeError, ValueError):
        raise ValueError(
            "the objective must return one real number for one point, but returned "
            f"{returned!r:.200}{advice_on(returned)}"
        ) from None


def numbers_from(returned: Any, count: int, who: str = "a vectorized objective") -> np.ndarray:
    """The `count` real numbers that `who` gave."""
    is_list = isinstance(returned, list) and len(returned) == count
    if is_list and all(isinstance(item, float) for item in returned):
        return np.array(returned)  # looking for masked items would take ten times as long
    try:
        shape = np.shape(returned)
        if shape in ((count,), (count, 1)) or (shape == () and count == 1):
            array = np.ma.ravel(returned)
            if array.dtype.kind in "fiub":
                return np.ma.filled(array.astype(float), np.nan)
            return np.array([number_from(item) for item in array])
        found = f"has shape {shape}" if shape else f"is {returned!r:.200}"
    except ValueError:
        found = f"is {returned!r:.200}"
    raise ValueError(
        f"{who} must give one real number for each of the {count} points, but what it gave {found}"
        + advice_on(returned, count)
    )


def _real_array(returned: Any, who: str) -> np.ndarray:
    if isinstance(returned, list | tuple) and all(isinstance(item, float) for item in returned):
        return np.array(returned)
    with contextlib.suppress(TypeError, ValueError):
        if isinstance(returned, list | tuple):
            return np.stack([_real_array(item, who).squeeze() for item in returned])
        if (array := np.asanyarray(returned)).dtype.kind in "fiub":
            return np.ma.filled(array.astype(float), np.nan)
        if array.dtype.kind == "O":
            return np.array(list(map(number_from, array.flat))).reshape(array.shape)
    raise ValueError(
        f"{who} must give a real number for each objective, but gave {returned!r:.200}"
    )


def values_from(returned: Any, objectives: int) -> np.ndarray:
    """The (M,) values of one point. A single NaN marks it as failed."""
    values = _real_array(returned, "the objective").ravel()
    if len(values) == 1 and np.isnan(values[0]):
        return np.full(objectives, np.nan)
    if len(values) != objectives:
        raise wrong_count(len(values), objectives)
    return values


def table_from(
    returned: Any,
    count: int,
    objectives: int,
    who: str = "a vectorized objective",
    may_be_columns: bool = False,
) -> np.ndarray:
    """The (count, M) values that `who` gave. In a list of rows, a single NaN is a failed point."""
    if isinstance(returned, list | tuple) and len(returned) == count > 1:
        returned = [[row] * objectives if _is_nan(row) else row for row in returned]
    table = _real_array(returned, who)
    if count == 1:
        return values_from(table, objectives)[None]
    if table.shape == (count, objectives):
        return table
    if may_be_columns and table.shape == (objectives, count):
        return table.T
    raise ValueError(
        f"objectives={objectives}, so {who} must give the shape ({count}, {objectives}) for "
        f"{count} points, but gave {table.shape}"
    )


def told_values(given: Any, count: int, objectives: int, who: str) -> np.ndarray:
    """(count, M) the values of one objective or of several."""
    if objectives == 1:
        return numbers_from(given, count, who)[:, None]
    return table_from(given, count, objectives, who) if count else np.zeros((0, objectives))


def _is_nan(item: Any) -> bool:
    return isinstance(item, float) and item != item
