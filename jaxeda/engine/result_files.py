"""Reading the results that `Result.save` and checkpoints have written."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from jaxeda.engine.calls.log import logs_from
from jaxeda.engine.front import fronts_from
from jaxeda.engine.front_result import result_class
from jaxeda.engine.result import PER_RUN, History, Result
from jaxeda.engine.traces.trace import trace_from
from jaxeda.store import files
from jaxeda.store.files import under


def read_result(path: str | os.PathLike[str]) -> Result:
    """Read a file that `Result.save` wrote."""
    return result_from(Path(path), *files.read_arrays(Path(path), "jaxeda-result"))


def result_from(path: Path, description: dict[str, Any], arrays: dict[str, np.ndarray]) -> Result:
    """The result whose `saved_arrays` were read from `path`."""
    traced, logged = under("trace.", arrays), under("log.", arrays)
    try:
        trace = trace_from(traced) if traced else None
        logs = logs_from(logged) if logged else None
        kind = result_class(description)
        fronts = None if kind is Result else fronts_from(under("front.", arrays))
        per_run = {name: arrays[name] for name in PER_RUN}
        history = History(*(arrays[f"history.{name}"] for name in History._fields))
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks the array {error}") from None
    diagnostics = under("diagnostics.", arrays)
    return kind(
        **per_run,
        history=history,
        diagnostics=diagnostics,
        description=description,
        trace=trace,
        _space=None,
        _calls=logs,
        _fronts=fronts,
    )
