"""Logs as a DataFrame, and the names of its columns."""

import json
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxeda.core import checks
from jaxeda.engine.calls.log import SECONDS, STARTED, VALUE, Calls, Rows, joined_rows
from jaxeda.objective.calls import Constraints
from jaxeda.spaces.forms import AsDict
from jaxeda.spaces.space import Space

if TYPE_CHECKING:
    import pandas as pd

_OWN = ("seed", "call", "value", "started", "seconds", "error")


def value_names(objectives: int) -> list[str]:
    """They are "value" for one, and "value0" and so on for several."""
    return ["value"] if objectives == 1 else [f"value{i}" for i in range(objectives)]


def reading_names(constraints: Constraints) -> list[str]:
    """They are "constraint0" and so on, and then "equality0" and so on."""
    pairs = zip(constraints.constraints, constraints.sizes, strict=True)
    equalities = sum(size for each, size in pairs if each.name.startswith("equalities"))
    inequalities = sum(constraints.sizes) - equalities
    return [
        *(f"constraint{i}" for i in range(inequalities)),
        *(f"equality{i}" for i in range(equalities)),
    ]


def variable_names(space: Space, readings: Iterable[str]) -> list[str]:
    """Those of named variables get "x." before them if another column has their name."""
    if not isinstance(space.form, AsDict):
        return [f"x{i}" for i in range(space.dim)]
    taken = {*_OWN, *readings}
    return [f"x.{name}" if name in taken else name for name in space.form.kinds]


def variable_columns(space: Space, points: np.ndarray, others: Iterable[str]) -> dict[str, Any]:
    """Those of (n, dim) points, beside `others`."""
    import pandas as pd

    names = variable_names(space, others)
    if not isinstance(space.form, AsDict):
        return dict(
            zip(names, points.T.astype(np.int32 if space.integer_rows else float), strict=True)
        )
    # Pandas would turn None among texts into NaN.
    columns = (pd.Series(column, dtype=column.dtype) for column in space.form(points).values())
    return dict(zip(names, columns, strict=True))


def _columns_of_texts(rows: Rows) -> tuple[dict[str, list[Any]], list[str | None]]:
    count = len(rows.numbers)
    extras: dict[str, list[Any]] = {}
    errors: list[str | None] = [None] * count
    for place, text in enumerate(rows.texts or ()):
        said = json.loads(text) if text else {}
        errors[place] = said.get("error")
        for name, extra in said.get("extras", {}).items():
            if name not in extras:
                extras[name] = [None] * count
            extras[name][place] = extra
    return extras, errors


def log_frame(space: Space, seeds: np.ndarray, logs: Sequence[Calls]) -> "pd.DataFrame":
    """See `Result.log`."""
    import pandas as pd

    if dropped := sum(log.dropped for log in logs):
        checks.warn(
            f"the log lacks its {dropped:,} oldest calls, for which its memory had no room. A run "
            "with a checkpoint keeps all, and jaxeda.load(folder).log reads them"
        )
    each, readings = [log.rows for log in logs], logs[0].readings
    rows, counts = joined_rows(each), [len(own.numbers) for own in each]
    numbers = [log.dropped + 1 + np.arange(n) for log, n in zip(logs, counts, strict=True)]
    extras, errors = _columns_of_texts(rows)
    columns: dict[str, Any] = {"seed": np.repeat(seeds, counts), "call": np.concatenate(numbers)}
    measured = ("value0" if "value1" in readings else "value", *readings)
    columns |= variable_columns(space, rows.points, measured)
    columns |= zip(measured, rows.numbers[:, VALUE:].T, strict=True)
    for name, column in extras.items():
        while name in columns or name in _OWN:
            name = f"extra.{name}"
        columns[name] = column
    columns["started"] = pd.to_datetime(rows.numbers[:, STARTED], unit="s", utc=True)
    columns["seconds"] = rows.numbers[:, SECONDS]
    return pd.DataFrame(columns | {"error": pd.Series(errors, dtype=object)})
