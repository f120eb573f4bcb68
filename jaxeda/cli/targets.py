"""The files to which `jaxeda run` writes. None may replace what is not its own."""

import os
from pathlib import Path
from typing import Any

import jaxeda
from jaxeda.analysis.tables import to_csv
from jaxeda.store.files import write_atomically


def _holds_something(flag: str, path: Path) -> bool:
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(f"{flag} {path}: name a file in a folder that exists and can be written")
    return path.exists() and not (path.is_file() and path.stat().st_size == 0)


def require_free_for_result(path: Path) -> None:
    """Only an earlier result may be replaced."""
    if not _holds_something("--save", path):
        return
    try:
        if path.is_file():
            jaxeda.load(path)
            return
    except ValueError:
        pass
    raise ValueError(f"--save {path} would overwrite a file that is not a jaxeda result")


def require_free_for_log(path: Path, known: Path | None, checkpoint: Path | None) -> None:
    """Only the log of a run that is being resumed may be replaced, since the new one has it all."""
    if not _holds_something("--log", path):
        return
    resumes = checkpoint is not None and (checkpoint / "logs").is_dir()
    if resumes and path.is_file() and not (known and known.exists() and path.samefile(known)):
        with open(path, "rb") as file:
            if file.readline().startswith(b"seed,call,"):
                return
    raise ValueError(f"--log {path} would overwrite a file. Name a new one")


def require_free_for_front(path: Path, problem: jaxeda.Problem) -> None:
    """No file is replaced."""
    if problem.objectives == 1:
        raise ValueError(f"--front needs several objectives, and {problem.name} has one")
    if _holds_something("--front", path):
        raise ValueError(f"--front {path} would overwrite a file. Name a new one")


def write_table(path: Path, table: Any) -> None:
    """As CSV, in which no text can pass for a formula."""
    text = to_csv(table).encode(errors="backslashreplace")
    write_atomically(path, lambda file: file.write(text))
