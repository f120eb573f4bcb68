"""Many small descriptions with their arrays in one file, so that saving them takes one sync.

Arrays of one name, type and shape of row are joined along their first axis. The file's description
lists the `columns` that this gives, the `forms`, which are lists of columns, and the `parts`, each
with its description, its form and its counts of rows. A file without `parts` is one part.
"""

import collections
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxeda.store import files


class Part(NamedTuple):
    """A description with its arrays. One that has been read also tells its `version`."""

    description: dict[str, Any]
    arrays: dict[str, np.ndarray]

    @property
    def bytes(self) -> int:
        """Of its arrays."""
        return sum(array.nbytes for array in self.arrays.values())


def write_parts(path: Path, kind: str, parts: Sequence[Part], compressed: bool = False) -> None:
    """Write the parts atomically."""
    columns: dict[tuple[Any, ...], list[np.ndarray]] = collections.defaultdict(list)
    forms: dict[tuple[Any, ...], int] = {}
    listed = []
    for description, arrays in parts:
        form = tuple((name, a.dtype, a.shape[1:]) for name, a in arrays.items())
        for column, array in zip(form, arrays.values(), strict=True):
            columns[column].append(array if array.ndim else array[None])
        rows = [len(array) if array.ndim else None for array in arrays.values()]
        in_short = rows[0] if len(set(rows)) == 1 else rows
        listed.append([description, forms.setdefault(form, len(forms)), in_short])
    numbers = {column: number for number, column in enumerate(columns)}
    joined: dict[str, np.ndarray] = {}
    for column, pieces in columns.items():
        name = column[0] + f"#{numbers[column]}" * (column[0] in joined)
        joined[name] = np.concatenate(pieces) if len(pieces) > 1 else pieces[0]
    index = {
        "columns": [[stored, column[0]] for stored, column in zip(joined, columns, strict=True)],
        "forms": [[numbers[column] for column in form] for form in forms],
        "parts": listed,
    }
    files.write_arrays(path, kind, index, joined, compressed)


def read_parts(path: Path, kind: str, only: str | tuple[str, ...] = "") -> list[Part]:
    """Read the parts with all their arrays, or `only` those whose names begin so."""
    index, joined = files.read_arrays(path, kind, only, with_version=True)
    if "parts" not in index:
        return [Part(index, joined)]
    try:
        return _split(index, joined)
    except (KeyError, IndexError, TypeError, ValueError):
        raise ValueError(f"{path} is damaged: its parts do not fit its arrays") from None


def _split(index: dict[str, Any], joined: dict[str, np.ndarray]) -> list[Part]:
    taken = dict.fromkeys(joined, 0)
    read = {number: names for number, names in enumerate(index["columns"]) if names[0] in joined}
    forms = [
        [(place, *read[number]) for place, number in enumerate(form) if number in read]
        for form in index["forms"]
    ]
    parts = []
    for description, form, rows in index["parts"]:
        arrays = {}
        for place, stored, name in forms[form]:
            count, first = rows[place] if isinstance(rows, list) else rows, taken[stored]
            taken[stored] += 1 if count is None else count
            piece = joined[stored][first : taken[stored]]
            arrays[name] = piece.reshape(piece.shape[1:]) if count is None else piece
        parts.append(Part({"version": index["version"]} | description, arrays))
    if any(taken[name] != len(array) for name, array in joined.items()):
        raise ValueError
    return parts
