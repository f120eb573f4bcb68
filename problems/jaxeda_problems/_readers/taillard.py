"""Flow shops in the format of Taillard's files."""

import os
from pathlib import Path

import numpy as np

from jaxeda import Problem
from jaxeda.core import checks
from jaxeda_problems._binary import MAX_VARIABLES
from jaxeda_problems._flow_shops import flow_shop
from jaxeda_problems._readers.rows import Cursor, Row, rows_of
from jaxeda_problems._readers.text import read_lines

_HEADER = "jobs machines seed upper lower"


def _is_caption(row: Row) -> bool:
    return row.fields[0][0] not in "0123456789+-." and not any(map(str.isdigit, row.fields))


def _times(cursor: Cursor) -> np.ndarray:
    """(machines, jobs) those of the next instance."""
    header = cursor.take("the header")
    if len(header.fields) not in (2, len(_HEADER.split())):
        raise header.unlike("a flow shop's header", _HEADER)
    jobs = header.line.size(header.fields[0], "the number of jobs", 1, MAX_VARIABLES)
    machines = header.line.size(header.fields[1], "the number of machines", 1, MAX_VARIABLES)
    times = []
    for machine in range(1, machines + 1):
        line, fields = cursor.take(f"machine {machine} of {machines}")
        if len(fields) != jobs:
            raise line.error(
                f"machine {machine} needs a row with {jobs} jobs' times, but has {len(fields)}"
            )
        times.append([float(line.amount(token, "a processing time")) for token in fields])
    return np.array(times)


def read_taillard(
    path: str | os.PathLike[str], instance: int = 1, objective: str = "makespan"
) -> Problem:
    """A flow shop from one of Taillard's files, which may be compressed.

    A row `jobs machines seed upper lower`, or just `jobs machines`, is followed by a row of
    processing times for each machine. Captions between them are skipped.

    Args:
        instance: Its place in the file, from 1.
        objective: As in `taillard`.
    """
    instance = checks.whole_number("instance", instance)
    cursor = Cursor([row for row in rows_of(read_lines(path)) if not _is_caption(row)])
    found = [_times(cursor) for _ in iter(cursor.peek, None)]
    if not found:
        raise ValueError(f"{path} holds no numbers")
    if instance > len(found):
        raise ValueError(f"{path} has no instance {instance}. It holds {len(found)}")
    name = (Path(path).name.partition(".")[0] or "flow-shop") + f"-{instance}" * (len(found) > 1)
    return flow_shop(name, found[instance - 1], objective)
