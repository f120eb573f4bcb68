"""The seconds from a call to its answer, in fresh processes and with compilation counted.

table   the first calls of `first_calls.py`, with an empty cache and with a full one
many    one process that gets a new objective in every call

The sides of a row take turns, and the median of the turns counts.
"""

import argparse
import collections
import importlib.metadata
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from common import launch, note, package_folder, parser_for, show, timed

PROGRAMS = Path(__file__).with_name("first_calls.py")
# The calls of each program.
CALLS = {
    "readme": ("The README's example", "The same, edited"),
    "sweep": ("Six BBOB functions",),
    "bits": ("100 bits", "100 bits, edited"),
    "constrained": ("With a constraint", "With a constraint, edited"),
    "batched": ("Batched", "Batched, edited"),
}
PROCESSES = {"python": "Plain Python, whole process", "other_python": "Another function, later"}


def launched(checkout: Path, cache: str, *arguments: str) -> tuple[float, Any]:
    """The seconds of a whole process, and what it printed."""
    path = os.pathsep.join([str(checkout), str(checkout / "problems")])
    settings = {k: v for k, v in os.environ.items() if not k.startswith(("JAXEDA_", "JAX_COMPIL"))}
    settings |= {"PYTHONPATH": path, "JAXEDA_CACHE_DIR": cache}
    command = [sys.executable, PROGRAMS, *arguments]
    seconds, done = timed(subprocess.run, command, env=settings, capture_output=True, text=True)
    if done.returncode:
        raise ValueError(f"{arguments[0]} failed in {checkout}: {done.stderr[-500:]}")
    return seconds, json.loads(done.stdout.splitlines()[-1])


def one_turn(program: str, checkout: Path, twice: bool) -> dict[tuple[str, str], float]:
    """Seconds by row and by the state of the cache."""
    found = {}
    with tempfile.TemporaryDirectory() as cache:
        if program == "python":
            for (name, row), state in zip(PROCESSES.items(), ("empty", "full"), strict=True):
                found[row, state] = launched(checkout, cache, name)[0]
            return found
        for state in ("empty", "full")[: 1 + twice]:
            calls = launched(checkout, cache, program)[1]
            found |= {(row, state): s for row, s in zip(CALLS[program], calls, strict=True)}
    return found


def table(options: argparse.Namespace) -> None:
    ours = package_folder().parent
    turns: Any = collections.defaultdict(lambda: collections.defaultdict(list))
    for program in options.programs:
        for _ in range(max(options.turns, 1)):
            for (row, state), seconds in one_turn(program, ours, twice=True).items():
                turns[row][f"{state} cache"].append(seconds)
            if options.baseline:
                for (row, _), seconds in one_turn(program, options.baseline, twice=False).items():
                    turns[row]["baseline"].append(seconds)
            if program == "python":
                turns[PROCESSES["other_python"]]["pycma"].append(launched(ours, "", "pycma")[0])
        note(f"{program} is done")
    rows = []
    for work, sides in turns.items():
        row = {side: round(float(np.median(seconds)), 2) for side, seconds in sides.items()}
        own = row.get("empty cache") or row["full cache"]
        ratios = {f"/ {s}": round(own / row[s], 2) for s in ("baseline", "pycma") if s in row}
        rows.append({"work": work} | row | ratios)
    show(f"Seconds from call to answer: JAX {importlib.metadata.version('jax')}", rows)


def many(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as cache:
        calls = np.array(launched(package_folder().parent, cache, "many", str(options.calls))[1])
    ends = range(100, len(calls) + 100, 100)
    rows = [
        {
            "calls": min(end, len(calls)),
            "median seconds": round(np.median(part[:, 0]), 2),
            "most maps": int(part[:, 1].max()),
            "most MB": round(part[:, 2].max()),
        }
        for end in ends
        for part in [calls[end - 100 : end]]
    ]
    show("New objectives in one process", rows)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("what", choices=("table", "many"))
    programs = ["python", *CALLS]
    parser.add_argument("--programs", nargs="+", default=programs, choices=programs)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--baseline", type=lambda p: Path(p).resolve(), help="another checkout")
    parser.add_argument("--calls", type=int, default=500)
    options = parser.parse_args()
    if options.baseline and not (options.baseline / "jaxeda").is_dir():
        raise ValueError(f"--baseline {options.baseline} is not a checkout of jaxeda")
    {"table": table, "many": many}[options.what](options)


if __name__ == "__main__":
    launch(main)
