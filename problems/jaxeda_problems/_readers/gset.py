"""Graphs in the format of the Gset collection."""

import os
import re

import numpy as np

from jaxeda import Problem
from jaxeda_problems._binary import MAX_VARIABLES
from jaxeda_problems._graphs import cut_problem
from jaxeda_problems._readers.rows import Cursor, Row, rows_of
from jaxeda_problems._readers.text import read_lines

_REMARK = re.compile(r"^c(\s.*)?$")  # as in DIMACS files


def _edge(row: Row, vertices: int) -> tuple[int, ...]:
    ends = [row.line.integer(token, "a vertex") for token in row.fields[:2]]
    for vertex in ends:
        if not 1 <= vertex <= vertices:
            raise row.line.error(f"vertex {vertex} is not from 1 to the header's {vertices}")
    weight = row.line.integer(row.fields[2], "an edge's weight")
    return *ends, max(min(weight, 2**53), -(2**53))  # `cut_problem` refuses that much


def read_gset(path: str | os.PathLike[str]) -> Problem:
    """A MaxCut instance from a Gset file, which may be compressed. The cut is maximised.

    A line `vertices edges` is followed by a line `i j weight` for each edge. Weights are whole
    numbers of either sign. Vertices count from 1, and bit i is the side of vertex i + 1.
    """
    lines = (line._replace(text=_REMARK.sub("", line.text)) for line in read_lines(path))
    cursor = Cursor(list(rows_of(lines)))
    line, sizes = cursor.take("a graph's header", "vertices edges")
    vertices = line.size(sizes[0], "the number of vertices", 1, MAX_VARIABLES)
    count = line.size(sizes[1], "the number of edges", 0, MAX_VARIABLES)
    rows = (cursor.take(f"edge {i + 1} of {count}", "i j weight") for i in range(count))
    table = np.array([_edge(row, vertices) for row in rows], np.int64).reshape(-1, 3)
    if extra := cursor.peek():
        raise extra.line.error(f"there are more edges than the header's {count}")
    return cut_problem(line.path.name, vertices, table[:, :2] - 1, table[:, 2])
