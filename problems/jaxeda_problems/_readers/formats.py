"""Telling the format of an instance file.

A name such as `a.cnf` decides. But most names say nothing, and several formats are just numbers.
So each format that the first rows resemble gets to read the file, and exactly one must succeed.
"""

import inspect
import itertools
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from jaxeda import Problem
from jaxeda.core import checks
from jaxeda_problems._readers import gset, knapsack, maxsat, mknap, qaplib, taillard, tsplib
from jaxeda_problems._readers.knapsack_layouts import names_in
from jaxeda_problems._readers.rows import bare_lines, row_of
from jaxeda_problems._readers.text import Line, read_lines

_HEAD = 100  # rows


class _Head(NamedTuple):
    """The words of a file's first rows, of which there are at least two. They may be empty."""

    rows: list[list[str]]

    @property
    def widths(self) -> list[int]:
        return [len(row) for row in self.rows[:2]]

    @property
    def has_text(self) -> bool:
        return bool(re.match(r"[^-+.0-9]", "".join(self.rows[0])))


def _words(line: Line) -> list[str]:
    """Free text need not split into fields. In numbers, the reader will find the fault."""
    try:
        return row_of(line).fields
    except ValueError:
        return line.text.split()


def _head_of(path: str | os.PathLike[str]) -> _Head:
    words = map(_words, bare_lines(read_lines(path)))
    rows = list(itertools.islice(filter(None, words), _HEAD))
    return _Head(rows + [[]] * (2 - len(rows)))


def _is_like_tsplib(head: _Head) -> bool:
    return any(tsplib.KEYWORD.fullmatch(" ".join(row)) and ":" in "".join(row) for row in head.rows)


def _is_like_maxsat(head: _Head) -> bool:
    """Clauses need no header."""
    first = head.rows[0] or [""]
    if first[0] in ("c", "c{", "p", "h") and not names_in(first):
        return True
    return len(first) > 2 and first[-1] == "0"


def _is_like_gset(head: _Head) -> bool:
    rows = [row for row in head.rows if row[:1] != ["c"]][:2]
    return [len(row) for row in rows] == [2, 3] and all(row[0].isdigit() for row in rows)


def _is_like_knapsack(head: _Head) -> bool:
    """A damaged graph is not to pass for numbered items, unless some profit is no vertex."""
    if _is_like_gset(head) and not head.has_text:
        items, capacity = head.rows[0]
        is_beyond = (
            row[1].isdigit() and int(row[1]) > int(items) for row in head.rows[1:] if row[1:]
        )
        return items == capacity or any(is_beyond)
    if head.has_text:
        return not _is_like_maxsat(head)
    return head.widths[0] <= 2 and head.widths[1] <= 3


def _is_like_mknap(head: _Head) -> bool:
    if any(mknap.TITLE.fullmatch(" ".join(r)) for r in head.rows):
        return True
    are_clauses = all(row[-1:] in ([], ["0"]) for row in head.rows)
    return not (head.has_text or are_clauses) and (head.widths == [1, 3] or 1 < head.widths[0] < 4)


def _is_like_qaplib(head: _Head) -> bool:
    return not head.has_text and (head.widths[0] == 1 or head.widths[0] > 5)


def _is_like_taillard(head: _Head) -> bool:
    """Three jobs with no caption and no seed would look just like a graph."""
    if head.has_text:
        return bool(re.search("jobs.*machines", " ".join(head.rows[0]).lower()))
    sizes, times = head.widths
    return sizes == 5 or (sizes == 2 and times > 3 and head.rows[0][0] == str(times))


class _Format(NamedTuple):
    title: str
    read: Callable[..., Problem]
    resembles: Callable[[_Head], bool]
    suffixes: str = ""


# Where no reader succeeds, the error is that of the first that was tried.
FORMATS = {
    "tsplib": _Format("a TSPLIB file", tsplib.read_tsplib, _is_like_tsplib, ".tsp .atsp"),
    "gset": _Format("a Gset graph", gset.read_gset, _is_like_gset),
    "taillard": _Format("a flow shop", taillard.read_taillard, _is_like_taillard, ".pfsp .fsp"),
    "knapsack": _Format("a knapsack", knapsack.read_knapsack, _is_like_knapsack),
    "mknap": _Format("an mknap file", mknap.read_mknap, _is_like_mknap),
    "qaplib": _Format("a QAPLIB file", qaplib.read_qaplib, _is_like_qaplib, ".qap"),
    "maxsat": _Format("a MAX-SAT file", maxsat.read_maxsat, _is_like_maxsat, ".cnf .wcnf"),
}


def _candidates(path: str | os.PathLike[str]) -> list[str]:
    head, file_name = _head_of(path), Path(path).name.lower()
    suffixes = set(Path(file_name).suffixes)
    named = [name for name, own in FORMATS.items() if suffixes & set(own.suffixes.split())]
    named += ["mknap"] * file_name.startswith("mknap")
    alike = [name for name, own in FORMATS.items() if own.resembles(head)]
    return named or alike


def _read_as(name: str, path: str | os.PathLike[str], options: dict[str, Any]) -> Problem:
    """The options that this format lacks are ignored."""
    read = FORMATS[name].read
    return read(path, **{key: options[key] for key in options if key in _options_of(name)})


def _options_of(name: str) -> list[str]:
    return list(inspect.signature(FORMATS[name].read).parameters)[1:]


def _choice(names: list[str]) -> str:
    flags = " or ".join(f"--with format={name}" for name in names)
    return f'Choose by {flags}, or in a study file by format = "{names[0]}"'


def _only_reading(path: str | os.PathLike[str], options: dict[str, Any]) -> tuple[str, Problem]:
    found, errors = {}, {}
    for name in _candidates(path):
        try:
            found[name] = _read_as(name, path, options)
        except ValueError as error:
            errors[name] = error
    if len(found) == 1:
        return found.popitem()
    if found:
        titles = " and ".join(FORMATS[name].title for name in found)
        raise ValueError(f"{path} can be read as {titles}. {_choice(list(found))}")
    others = f"--with format=NAME names one of {', '.join(FORMATS)}"
    if not errors:
        raise ValueError(f"{path} begins like no known instance file. {others}")
    # A fault at no line of the file shows that a reader has got through it.
    name = min(errors, key=lambda name: str(errors[name]).startswith(f"{Path(path)}, line"))
    raise ValueError(f"{errors[name]} (It was read as {FORMATS[name].title}; {others}.)")


def read_instance(
    path: str | os.PathLike[str],
    instance: int | str | None = None,
    order: str | None = None,
    *,
    objective: str | None = None,
    solution: str | os.PathLike[str] | None = None,
    format: str | None = None,
) -> Problem:
    """An instance file, whose format is told by its suffix or its content.

    `format` is tsplib, qaplib, taillard, knapsack, mknap, maxsat or gset, for a file that fits
    two. The other arguments are those of its reader, such as `read_knapsack`.
    """
    given = {"instance": instance, "order": order, "objective": objective, "solution": solution}
    options = {key: value for key, value in given.items() if value is not None}
    if format is None:
        format, problem = _only_reading(path, options)
    else:
        problem = _read_as(checks.one_of("format", format, FORMATS), path, options)
    for key in options:
        if key not in _options_of(format):
            raise ValueError(f"{path} is {FORMATS[format].title}, which has no {key}: leave it out")
    return problem
