"""The arrays of a chunk in a file, and the way back."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxeda.engine.chunk import Chunk, named_leaves
from jaxeda.engine.loop import Run
from jaxeda.engine.traces.log import as_lanes, log_arrays, logs_from
from jaxeda.store.files import prefixed, under

Arrays = dict[str, np.ndarray]


def _saved_leaves(chunk: Chunk) -> dict[str, Any]:
    return {"run": chunk.runs, "totals": chunk.totals}


def arrays_of(chunk: Chunk) -> Arrays:
    """The chunk's arrays by name, without its padding."""
    leaves = {"seeds": chunk.seeds, **jax.device_get(named_leaves(_saved_leaves(chunk)))}
    rows = slice(None) if chunk.is_used.all() else chunk.is_used
    logs = {} if chunk.logs is None else log_arrays(chunk.logs[rows])
    arrays = {name: array[rows] for name, array in leaves.items()}
    return arrays | prefixed("trace.", logs) | prefixed("host.", chunk.notes)


def with_rows_of(template: Run, arrays: Arrays) -> Arrays:
    """States whose ranked rows were saved under another mask, cut or filled up with their last."""
    fitted = {}
    for name, like in named_leaves({"run": template._replace(diagnostics=None)}).items():
        if name in arrays and like.ndim > 1 and arrays[name].shape[1] != like.shape[1]:
            fitted[name] = arrays[name].take(np.arange(like.shape[1]), axis=1, mode="clip")
    return arrays | fitted


class SavedRows(NamedTuple):
    """Runs from a file, and the lanes that they are to have."""

    path: Path
    arrays: Arrays
    seconds: float
    rows: Sequence[int]
    lanes: Sequence[int]


def restored(new: Chunk, saved: Sequence[SavedRows]) -> Chunk:
    """A chunk of new runs, or of their shapes, with saved ones in some lanes.

    It has had the most seconds of any. Lanes that have only shapes get copies of a saved run.
    """
    tree, leaves = _saved_leaves(new), {}
    for name, like in named_leaves(tree).items():
        found = [_leaf(each, name, like) for each in saved]
        is_shape = isinstance(like, jax.ShapeDtypeStruct)
        leaves[name] = np.array(np.broadcast_to(found[0][0], like.shape) if is_shape else like)
        for each, rows in zip(saved, found, strict=True):
            leaves[name][each.lanes] = rows
    tree = jax.tree.unflatten(jax.tree.structure(tree), leaves.values())
    seconds, notes = max(each.seconds for each in saved), under("host.", saved[0].arrays)
    return Chunk(
        new.seeds, new.jobs, tree["run"], tree["totals"], seconds, notes, _logs(new, saved)
    )


def _logs(new: Chunk, saved: Sequence[SavedRows]) -> np.ndarray | None:
    if new.logs is None:
        return None
    logs: np.ndarray = new.logs.copy()
    for each in saved:
        try:
            logs[each.lanes] = as_lanes(logs_from(under("trace.", each.arrays), each.rows))
        except KeyError as error:
            raise ValueError(f"{each.path} is damaged: its trace lacks {error}") from None
    return logs


def _leaf(saved: SavedRows, name: str, like: Any) -> np.ndarray:
    found = saved.arrays.get(name)
    if found is None or found.shape[1:] != like.shape[1:] or found.dtype != like.dtype:
        raise ValueError(f"{saved.path} does not fit this algorithm's state at {name}")
    return found[saved.rows]
