"""Points and their values from a user's table: a DataFrame, or a CSV file."""

import contextlib
import dataclasses
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxeda.core.plain_data import from_plain, to_plain
from jaxeda.engine.calls.frame import variable_names
from jaxeda.engine.calls.sheets import number_in, read_sheet
from jaxeda.spaces.forms import AsDict
from jaxeda.spaces.space import Space
from jaxeda.spaces.variables import Choice, number_for

_VALUE_NAMES = ("value", "fun", "f", "f(x)", "objective", "loss", "cost", "score", "result")


@dataclasses.dataclass
class Table:
    """Columns by name.

    Attributes:
        source: What an error calls it.
        lines: Those of its rows, if it is from a file.
    """

    source: str
    names: list[str]
    columns: list[Sequence[Any]]
    lines: Sequence[int] | None = None
    has_decimal_commas: bool = False

    @classmethod
    def of_frame(cls, source: str, frame: Any) -> "Table":
        """From a DataFrame."""
        columns = [frame.iloc[:, place].tolist() for place in range(frame.shape[1])]
        return cls(source, list(map(str, frame.columns)), columns)

    @classmethod
    def of_file(cls, path: Path, bare_names: list[str]) -> "Table":
        """A file without a header must have just the columns `bare_names`."""
        rows, lines, commas = read_sheet(path)
        names = [name.strip() for name in rows[0]]
        if all(_is_number(name, commas) for name in names):
            if len(names) != len(bare_names):
                raise ValueError(
                    f"{path} has no header, so it must have the {len(bare_names)} columns "
                    f"{', '.join(bare_names):.200}, but it has {len(names)}"
                )
            names = bare_names
        else:
            rows, lines = rows[1:], lines[1:]
        columns: Any = [[row[place] for row in rows] for place in range(len(names))]
        return cls(str(path), names, columns, lines, commas)

    def place_of(self, *names: str) -> int | None:
        """That of the first of these names that it has. Capitals count only where they must."""
        for form in (str, lambda name: name.strip().removeprefix("'").casefold()):
            own = list(map(form, self.names))
            for name in map(form, names):
                if own.count(name) > 1:
                    raise ValueError(f"{self.source} has the column {name!r} twice")
                if name in own:
                    return own.index(name)
        return None

    def _required(self, *names: str) -> int:
        if (place := self.place_of(*names)) is None:
            raise ValueError(
                f"{self.source} lacks the column {names[0]!r}. It has {self.names!r:.300}"
            )
        return place

    def _at(self, row: int, place: int) -> str:
        where = f"row {row}" if self.lines is None else f"line {self.lines[row]}"
        return f"{self.source}, {where}: {self.names[place]} is {self.columns[place][row]!r:.100}"

    def _numbers(self, place: int) -> np.ndarray:
        numbers = np.empty(len(self.columns[place]))
        for row, cell in enumerate(self.columns[place]):
            try:
                numbers[row] = _number(cell, self.has_decimal_commas)
            except (TypeError, ValueError):
                raise ValueError(f"{self._at(row, place)}, which is no number") from None
        return numbers

    def numbers(self, name: str) -> np.ndarray:
        """A column of numbers."""
        return self._numbers(self._required(name))

    def texts(self, name: str) -> list[str] | None:
        """A column of texts, if it is there. Anything else in it is ""."""
        if (place := self.place_of(name)) is None:
            return None
        return [cell if isinstance(cell, str) else "" for cell in self.columns[place]]

    def several_values(self, objectives: int) -> np.ndarray:
        """(n, M) the columns "value0" and so on, or Optuna's "values_0" and so on."""
        if self.place_of(f"value{objectives}", f"values_{objectives}") is not None:
            raise ValueError(
                f"{self.source} has a value numbered {objectives}, but objectives={objectives} "
                f"are value0 to value{objectives - 1}"
            )
        places = (self._required(f"value{i}", f"values_{i}") for i in range(objectives))
        return np.column_stack(list(map(self._numbers, places)))

    def values(self, space: Space, readings: Sequence[str]) -> np.ndarray:
        """The column "value", or the only one that has another usual name for that."""
        variables = self._variables(space, readings)
        found = {name: self.place_of(name) for name in _VALUE_NAMES}
        free = {name: p for name, p in found.items() if p is not None and p not in variables}
        if "value" in free or len(free) == 1:
            return self._numbers(next(iter(free.values())))
        raise ValueError(f"{self.source} needs a column named 'value'. It has {self.names!r:.300}")

    def _variables(self, space: Space, readings: Sequence[str]) -> list[int]:
        if isinstance(space.form, AsDict):
            logged = zip(variable_names(space, readings), space.form.kinds, strict=True)
            return [self._required(own, f"x.{name}", f"params_{name}") for own, name in logged]
        numbered = {
            int(found[1]): place
            for place, name in enumerate(self.names)
            if (found := re.fullmatch(r"(?:params_)?[xX]?[_. \[]?(\d+)\]?", name))
        }
        if not numbered and space.dim == 1:
            return [self._required("x")]
        first = min(numbered, default=0)
        if first > 1 or sorted(numbered) != list(range(first, first + space.dim)):
            raise ValueError(
                f"{self.source} needs the {space.dim} columns x0 to x{space.dim - 1} for the "
                f"variables. It has {self.names!r:.300}"
            )
        return [numbered[number] for number in sorted(numbered)]

    def points(self, space: Space, readings: Sequence[str] = ()) -> np.ndarray:
        """(n, dim) rows. A choice that the space lacks is -1."""
        named = isinstance(space.form, AsDict)
        kinds = list(space.form.kinds.values()) if named else [float] * space.dim  # type: ignore[union-attr]
        columns = [
            self._choices(place, kind) if isinstance(kind, tuple) else self._numbers(place)
            for place, kind in zip(self._variables(space, readings), kinds, strict=True)
        ]
        return np.column_stack(columns).astype(float)

    def _choices(self, place: int, values: tuple[Any, ...]) -> list[float]:
        return [_choice(cell, values, self.has_decimal_commas) for cell in self.columns[place]]


def _number(cell: Any, has_decimal_commas: bool) -> float:
    if isinstance(cell, str):
        return number_in(cell, has_decimal_commas)
    return math.nan if cell is None or type(cell).__name__ == "NAType" else float(cell)


def _is_number(cell: str, has_decimal_commas: bool) -> bool:
    with contextlib.suppress(ValueError):
        return bool(cell) and number_in(cell, has_decimal_commas) is not None
    return False


def _choice(cell: Any, values: tuple[Any, ...], has_decimal_commas: bool) -> float:
    """The place of a choice, which may have passed through a file as text."""
    with contextlib.suppress(ValueError, TypeError):
        return number_for("", Choice(values), cell)
    text = "" if isinstance(cell, float) and math.isnan(cell) else str(cell)
    written = [{str(v), str(from_plain(to_plain(v))), *[""] * (v is None)} for v in values]
    for form in (text, text.removeprefix("'"), text.strip()):
        if places := [place for place, own in enumerate(written) if form in own]:
            return places[0]
    folded = text.strip().casefold()
    if len(places := [p for p, own in enumerate(written) if folded in map(str.casefold, own)]) == 1:
        return places[0]
    with contextlib.suppress(ValueError, TypeError):
        return number_for("", Choice(values), _number(cell, has_decimal_commas))
    return -1
