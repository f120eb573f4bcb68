"""The list of a study's cells, in `study.json`, and the notes of those that failed."""

import contextlib
import dataclasses
import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from jaxeda.engine.saving.description import describe_machine
from jaxeda.engine.saving.saved import SavedRuns
from jaxeda.store import files
from jaxeda.store.folder import is_in_use

MANIFEST = "study.json"
Cell = tuple[str, str]  # the labels of an algorithm and of a problem

_KIND = "jaxeda-study"
_RUNS, _RUNNING = "runs", ".running"


@dataclasses.dataclass(frozen=True)
class Entry:
    """A cell of a study.

    Attributes:
        folder: The name under which its runs are saved, which stays when its labels change.
            Up to version 2, they were in a checkpoint folder of that name.
        identity: That of its job, or None if its objective has never worked.
        seeds: The count or the list that was last asked for. Version 1 did not note it.
    """

    algorithm: str
    problem: str
    folder: str
    identity: dict[str, Any] | None
    seeds: int | list[int] | None

    @property
    def cell(self) -> Cell:
        """Its two labels."""
        return self.algorithm, self.problem

    @property
    def options(self) -> dict[str, Any] | None:
        """Its budgets and other options."""
        return self.identity and self.identity["options"]

    @property
    def seed_array(self) -> np.ndarray:
        """Its seeds, of which there are none if they are unknown."""
        return np.arange(self.seeds) if isinstance(self.seeds, int) else np.array(self.seeds or [])


def in_short(seeds: np.ndarray) -> int | list[int]:
    """Seeds as an `Entry` holds them."""
    return len(seeds) if np.array_equal(seeds, np.arange(len(seeds))) else seeds.tolist()


def file_name(*labels: str) -> str:
    """A name that is safe on any file system and differs between different labels."""
    readable = re.sub(r"[^a-z0-9]+", "-", " ".join(labels).lower()).strip("-")[:60]
    return f"{readable}-{hashlib.sha256(json.dumps(labels).encode()).hexdigest()[:8]}".lstrip("-")


def _entry(listed: dict[str, Any], manifest: dict[str, Any]) -> Entry:
    if "identity" in manifest:  # version 1 keeps the identities apart
        identity = manifest["identity"]["cells"][listed["folder"]]
        listed = listed | {"identity": identity, "seeds": None}
    entry = Entry(**listed)
    parts = entry.identity or {}
    is_sound = (
        all(isinstance(label, str) for label in entry.cell)
        and re.fullmatch(r"[a-z0-9-]+", entry.folder)
        and (
            not parts
            or all(isinstance(parts[k], dict) for k in ("algorithm", "problem", "options"))
        )
        and isinstance(entry.seeds, int | list | None)
    )
    if not is_sound:
        raise TypeError
    return entry


def read_entries(root: Path) -> list[Entry]:
    """The cells of the study in a folder. There are none if it holds no study."""
    path = root / MANIFEST
    if not path.exists():
        return []
    manifest = files.read_json(path, _KIND)
    try:
        return [_entry(listed, manifest) for listed in manifest["cells"]]
    except (KeyError, TypeError):
        raise ValueError(f"{path} is damaged: it does not list the study's cells") from None


def is_up_to_date(root: Path) -> bool:
    """Whether the list has today's version, which keeps an older release from the folder."""
    return files.version_of(root / MANIFEST) == files.VERSIONS[_KIND]


def write_entries(root: Path, entries: Iterable[Entry]) -> None:
    """Replace the list of cells."""
    cells = [vars(entry) for entry in entries]
    files.write_json(root / MANIFEST, _KIND, {"cells": cells, **describe_machine()})


def saved_runs(root: Path, entries: Iterable[Entry]) -> SavedRuns:
    """The runs of a study's cells, by the `folder` of their entries."""
    present = {path.name for path in root.iterdir()} if root.is_dir() else set()
    older = {entry.folder: root / entry.folder for entry in entries if entry.folder in present}
    return SavedRuns(root / _RUNS, older)


def note_running(root: Path, entries: Iterable[Entry]) -> None:
    """Say which cells are running. The note counts only while the folder is locked."""
    with contextlib.suppress(OSError):
        (root / _RUNNING).write_text("\n".join(entry.folder for entry in entries))


def forget_running(root: Path) -> None:
    """Remove that note."""
    files.remove(root / _RUNNING)


def read_running(root: Path) -> set[str]:
    """The `folder` of each cell that is running."""
    with contextlib.suppress(OSError):
        if is_in_use(root):
            return set((root / _RUNNING).read_text(errors="replace").split())
    return set()


def _failure_path(root: Path, entry: Entry) -> Path:
    return root / f"failure-{entry.folder}.json"


def read_failure(root: Path, entry: Entry) -> str | None:
    """The error that ended the cell's last attempt, if one did."""
    try:
        return str(files.read_json(_failure_path(root, entry), _KIND).get("error"))
    except FileNotFoundError:
        return None


def note_failure(root: Path, entry: Entry, error: str | None) -> None:
    """Keep a cell's error, or with None forget it."""
    if error is None:
        files.remove(_failure_path(root, entry))
    else:
        files.write_json(_failure_path(root, entry), _KIND, {"error": error})
