"""A study as one table, with a row for each run."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxeda.engine.result import Result, result_columns
from jaxeda.studies.axes import PROBLEM_AXES, instances_in, settings_in
from jaxeda.studies.manifest import Cell

if TYPE_CHECKING:
    import pandas as pd


def _joined(parts: list[Any], lengths: list[int]) -> np.ndarray:
    """A column that some cells lack. Their gaps must not turn its integers into floats."""
    present = [part for part in parts if part is not None]
    kinds = {part.dtype.kind for part in present}
    if kinds == {"f"} or (len(kinds) == 1 and len(present) == len(parts)):
        dtype = np.result_type(*{part.dtype for part in present})
    else:
        dtype = np.dtype(object)
    pairs = zip(parts, lengths, strict=True)
    return np.concatenate(
        [np.full(n, np.nan, dtype) if part is None else part.astype(dtype) for part, n in pairs]
    )


def frame_of(results: Mapping[Cell, Result]) -> "pd.DataFrame":
    """See `Study.to_dataframe`."""
    import pandas as pd

    if not results:
        return pd.DataFrame(columns=["algorithm", "problem", "seed", "best_value", *PROBLEM_AXES])
    own = [result_columns(result) for result in results.values()]
    lengths = [len(result.seeds) for result in results.values()]

    def for_each_run(values: Any) -> Any:
        return pd.Series(list(values)).repeat(lengths).array

    algorithms, problems = zip(*results, strict=True)
    columns = {"algorithm": for_each_run(algorithms), "problem": for_each_run(problems)}
    for name in dict.fromkeys(name for each in own for name in each):
        joined = _joined([each.get(name) for each in own], lengths)
        is_variable = name.startswith("x.") and joined.dtype.kind == "i"
        columns[name] = joined.astype(object) if is_variable else joined
    instances, settings = instances_in(results), settings_in(results)
    for name in PROBLEM_AXES:
        columns[name] = for_each_run(getattr(instances[label], name) for label in problems)
    columns["instance"] = columns["instance"].astype("Int64")
    for name in settings.names:
        values = for_each_run(settings.values[label].get(name) for label in algorithms)
        columns["setting." * (name in columns) + name] = values
    return pd.DataFrame(columns)
