"""Fitting the cells of a sweep into a folder that already holds some.

Within a study, a label stands for one algorithm or one problem. New cells join the saved ones, and
a sweep that would give a label another meaning is refused before it has changed anything.
"""

import collections
import contextlib
import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from jaxeda.engine.saving.checkpoint import CAPTURES
from jaxeda.engine.saving.guard import Witnesses
from jaxeda.engine.saving.identity import Identity
from jaxeda.store.files import remove_unfinished
from jaxeda.store.folder import locked, require_unused
from jaxeda.studies.labels import split_label
from jaxeda.studies.manifest import (
    MANIFEST,
    Cell,
    Entry,
    file_name,
    forget_running,
    is_up_to_date,
    read_entries,
    saved_runs,
    write_entries,
)

_ADVICE = "Give the changed {} another label, so that it joins the study, or choose another folder"


def _are_akin(first: str, second: str, name: str = "") -> bool:
    """Whether one label is the other, or a problem's `name`, with more settings spelt out.

    A label grows like that when a second size or setting joins the study. Any other new label is
    taken for a new thing, since it may stand for a change of code that no identity shows.
    """
    shorter, longer = sorted(map(split_label, (first, second)), key=lambda parts: len(parts[1]))
    return first == second or (shorter[0] in (longer[0], name) and {*shorter[1]} < {*longer[1]})


def _is_relabelled(saved: Entry, wanted: Entry, identity: Identity | None) -> bool:
    if saved.identity is None or identity is None:
        return False
    known = saved.identity["algorithm"].get("settings", {})
    settings = identity.data["algorithm"]["settings"]
    in_use = {name for name, value in settings.items() if value is not None}
    return (
        _are_akin(saved.algorithm, wanted.algorithm)
        and _are_akin(saved.problem, wanted.problem, identity.data["problem"]["name"])
        and (saved.algorithm == wanted.algorithm or in_use <= known.keys())
        and not identity.difference(saved.identity)
    )


def _plain_settings(entry: Entry) -> dict[str, Any]:
    """What the same algorithm on the same problem has alike in every release."""
    parts = entry.identity or {"algorithm": {}, "problem": {}}
    settings = parts["algorithm"].get("settings", {})
    plain = {key: value for key, value in settings.items() if not isinstance(value, dict | list)}
    return plain | {f"{part}.name": parts[part].get("name") for part in ("algorithm", "problem")}


def _relabelled(
    saved: Iterable[Entry], wanted: Iterable[Entry], identities: Mapping[Cell, Identity]
) -> dict[Cell, Entry]:
    """The saved cell that each wanted one is under another label, where that is beyond doubt."""
    index: dict[tuple[str, ...], dict[Any, list[Entry]]] = collections.defaultdict(dict)
    for entry in saved:
        settings = _plain_settings(entry)
        index[tuple(settings)].setdefault(tuple(settings.values()), []).append(entry)
    pairs = [
        (new, old)
        for new in wanted
        for names, by_values in index.items()
        for old in by_values.get(tuple(map(_plain_settings(new).get, names)), ())
        if _is_relabelled(old, new, identities.get(new.cell))
    ]
    rivals = collections.Counter(old.cell for _, old in pairs)
    return {new.cell: old for new, old in pairs if rivals[old.cell] == 1}


class Growth:
    """What a sweep makes of a folder. Making one checks all and writes nothing.

    Args:
        wanted: The sweep's cells, whose folders are still to be chosen.
        identities: That of each of them that has one.

    Attributes:
        saved: The folder's cells as they are.
        runs: Their runs.
        entries: Its cells once the sweep has joined them.
        wanted: The sweep's own among those, in its order.
        guards: One for each problem whose objective runs on the host.
    """

    def __init__(
        self, root: Path, wanted: list[Entry], identities: Mapping[Cell, Identity]
    ) -> None:
        require_unused(root / MANIFEST)
        self.root, self._identities = root, identities
        self.saved = read_entries(root)
        self.runs = saved_runs(root, self.saved)
        self._taken = {entry.folder for entry in self.saved} | self.runs.states.keys()
        self._of_problem = {problem: identity for (_, problem), identity in identities.items()}
        self.guards = {
            problem: identity.guard(self._notes_on(problem))
            for problem, identity in self._of_problem.items()
            if identity.job.problem.host
        }
        earlier, others = self._match(wanted)
        self._require_same_meanings(wanted, others)
        self._require_same_objectives(earlier, others)
        joined = {entry.cell: self._placed(entry, earlier.get(entry.cell)) for entry in wanted}
        kept = {entry.cell: entry for entry in others}
        order = [entry.cell for entry in self.saved if entry.cell in kept or entry.cell in joined]
        cells = kept | joined
        self.entries = {cell: cells[cell] for cell in [*(order if kept else ()), *cells]}
        self.wanted = joined

    @contextlib.contextmanager
    def joined(self) -> Iterator[None]:
        """A block in which the folder is locked, and lists the sweep's cells."""
        with locked(self.root), contextlib.ExitStack() as stack:
            if read_entries(self.root) != self.saved:
                raise ValueError(f"another sweep has just changed {self.root}. Call again")
            self.runs = saved_runs(self.root, self.saved)
            for folder in self.root, self.runs.folder:
                remove_unfinished(folder)
            if list(self.entries.values()) != self.saved or not is_up_to_date(self.root):
                write_entries(self.root, self.entries.values())
            forget_running(self.root)
            stack.callback(forget_running, self.root)
            for guard in self.guards.values():
                guard.note()
                stack.callback(guard.note)
            yield

    def _has_work(self, entry: Entry) -> bool:
        return self.runs.has_work(entry.folder)

    def _difference(self, saved: Entry, wanted: Entry, *parts: str) -> str | None:
        """The first difference in these parts. A host objective with notes is left to its guard."""
        if saved.identity is None or wanted.identity is None:
            return None
        guarded = (
            "function" in saved.identity.get("objective", ()) and self._notes_of(saved).exists()
        )
        return self._identities[wanted.cell].difference(saved.identity, *parts, guarded=guarded)

    def _notes_on(self, problem: str) -> Path:
        return self.root / f"objective-{file_name(problem)}.json"

    def _notes_of(self, entry: Entry) -> Path:
        """Version 1 has notes only in the folders of cells."""
        own = self._notes_on(entry.problem)
        return own if own.exists() else self.root / entry.folder / CAPTURES

    def _match(self, wanted: list[Entry]) -> tuple[dict[Cell, Entry], list[Entry]]:
        """The saved cell that each wanted one continues, and the other saved cells with work."""
        left = {entry.cell: entry for entry in self.saved}
        earlier, differences = {}, {}
        for entry in wanted:
            if old := left.get(entry.cell):
                parts = "algorithm", "problem", "objective", "options"
                if difference := self._difference(old, entry, *parts):
                    differences[entry.cell] = difference
                else:
                    earlier[entry.cell] = left.pop(entry.cell)
        moved = _relabelled(
            left.values(), (new for new in wanted if new.cell not in earlier), self._identities
        )
        for old in moved.values():
            del left[old.cell]
        others = list(filter(self._has_work, left.values()))
        for old in others:
            if difference := differences.get(old.cell):
                raise self._refusal(old, difference)
        return earlier | moved, others

    def _refusal(self, saved: Entry, difference: str) -> ValueError:
        if difference.startswith("options"):
            advice = "A study's options stay, and its budgets can only grow. Choose another folder"
        else:
            advice = _ADVICE.format("algorithm" if difference.startswith("alg") else "problem")
        return ValueError(
            f"{self.root} holds a different study: for {saved.algorithm} on {saved.problem}, "
            f"{difference}. {advice}"
        )

    def _require_same_meanings(self, wanted: list[Entry], others: list[Entry]) -> None:
        """A label that the sweep shares with cells that it leaves out must mean the same."""
        known = [entry for entry in wanted if entry.identity]
        of_algorithm = {entry.algorithm: entry for entry in known}
        of_problem = {entry.problem: entry for entry in known}
        for old in others:
            sharing = (
                (of_algorithm.get(old.algorithm), ["algorithm"]),
                (of_problem.get(old.problem), ["problem", "objective"]),
            )
            for new, parts in sharing:
                if new and (difference := self._difference(old, new, *parts)):
                    raise self._refusal(old, difference)

    def _require_same_objectives(self, earlier: Mapping[Cell, Entry], others: list[Entry]) -> None:
        on_problem = collections.defaultdict(list)
        for (_, problem), entry in [*earlier.items(), *((old.cell, old) for old in others)]:
            on_problem[problem].append(entry)
        for problem in self.guards:
            self._ask(problem, on_problem[problem])

    def _ask(self, problem: str, saved: list[Entry]) -> None:
        """The study's notes decide. If it has none under this label, those of one cell do."""

        def witnesses() -> Witnesses:
            found = (self.runs.witnesses(entry.folder) for entry in saved)
            return next(filter(None, found), [])

        guard = self.guards[problem]
        if not guard.has_notes:
            notes = next(filter(Path.exists, map(self._notes_of, saved)), guard.path)
            guard = self._of_problem[problem].guard(notes)
        guard.require_same(witnesses, _ADVICE.format("problem"))

    def _placed(self, wanted: Entry, earlier: Entry | None) -> Entry:
        if earlier:
            identity = wanted.identity or earlier.identity
            return dataclasses.replace(wanted, folder=earlier.folder, identity=identity)
        return dataclasses.replace(wanted, folder=next(self._free_folders(wanted)))

    def _free_folders(self, entry: Entry) -> Iterator[str]:
        names = (f"{entry.folder}-{number}" for number in itertools.count(2))
        for name in itertools.chain([entry.folder], names):
            if name not in self._taken and not (self.root / name).exists():
                yield name
