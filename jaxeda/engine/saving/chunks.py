"""The arrays of a chunk in a file, and the way back."""

from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxeda.engine.chunk import PADDING, Chunk, named_leaves
from jaxeda.engine.compiled.program import Program
from jaxeda.engine.record import Spent

Arrays = dict[str, np.ndarray]


def under(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays whose names have this prefix, without it."""
    return {name[len(prefix) :]: a for name, a in arrays.items() if name.startswith(prefix)}


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays with a prefix on their names."""
    return {prefix + name: array for name, array in arrays.items()}


def arrays_of(chunk: Chunk) -> Arrays:
    """The chunk's arrays by name."""
    leaves = jax.device_get(named_leaves({"run": chunk.runs, "totals": chunk.totals}))
    used = slice(np.count_nonzero(chunk.seeds != PADDING))  # padding comes last
    rows = {name: array[used] for name, array in {"seeds": chunk.seeds, **leaves}.items()}
    return rows | prefixed("host.", chunk.notes)


def chunk_from(
    path: Path, arrays: Arrays, seconds: float, rows: np.ndarray, program: Program
) -> Chunk:
    """The runs in these rows of the arrays, padded to the program's chunk."""
    size = program.layout.chunk_size
    layout = {"run": program.template, "totals": Spent(*np.zeros((3, size), np.int64))}
    padded = np.resize(rows, size)
    leaves = [_leaf(path, arrays, *item)[padded] for item in named_leaves(layout).items()]
    found = jax.tree.unflatten(jax.tree.structure(layout), leaves)
    lanes = np.where(np.arange(size) < len(rows), arrays["seeds"][padded], PADDING)
    return Chunk(lanes, found["run"], found["totals"], seconds, under("host.", arrays))


def _leaf(path: Path, arrays: Arrays, name: str, like: Any) -> np.ndarray:
    saved = arrays.get(name)
    if saved is None or saved.shape[1:] != like.shape[1:] or saved.dtype != like.dtype:
        raise ValueError(f"{path} does not fit this algorithm's state at {name}")
    return saved
