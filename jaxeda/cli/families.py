"""Entries of a study file that stand for many problems: suites, patterns of files, and ranges."""

import glob
import re
from pathlib import Path
from typing import Any

from jaxeda.cli.names import problem_factories, suites_of
from jaxeda.studies.limits import require_few

_RANGE = r"\s*(\d+)\s*(?:[-\N{EN DASH}]\s*(\d+)\s*)?"
_LONGEST_RANGE = 100_000


def numbers_of(key: str, value: Any) -> Any:
    """A value with its ranges written out. Other text, such as an instance's name, stays.

    >>> numbers_of("instance", "1-3, 7"), numbers_of("instance", [1, "4-5"])
    ([1, 2, 3, 7], [1, 4, 5])
    """
    if isinstance(value, list):
        parts = (numbers_of(key, item) for item in value)
        return [item for part in parts for item in (part if isinstance(part, list) else [part])]
    if not isinstance(value, str) or value.isdigit():
        return value
    numbers: list[int] = []
    for part in value.split(","):
        if not (found := re.fullmatch(_RANGE, part)):
            return value
        first, last = int(found[1]), int(found[2] or found[1])
        if not 0 <= last - first < _LONGEST_RANGE:
            raise ValueError(
                f"the range {part.strip()} of {key} must rise, by less than {_LONGEST_RANGE}"
            )
        numbers += range(first, last + 1)
        require_few(len(numbers), f"values of {key}")
    return numbers


def _functions(suite: str, names: dict[int, str], chosen: Any) -> list[str]:
    numbers = numbers_of("functions", list(names) if chosen is None else chosen)
    listed = numbers if isinstance(numbers, list) else [numbers]
    by_text = {str(number): name for number, name in names.items()}
    if not listed or not all(str(number) in by_text for number in listed):
        raise ValueError(
            f"functions of {suite} takes numbers from {min(names)} to {max(names)}, as in [1, 8] "
            f'or "1-5, 8"; got {chosen!r}'
        )
    return [by_text[str(number)] for number in listed]


def _in_natural_order(path: str) -> list[Any]:
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"(\d+)", path))]


def _files(pattern: str, folder: Path) -> list[str]:
    found = glob.glob(pattern, root_dir=folder, recursive=True)
    paths = {Path(path).as_posix() for path in found if (folder / path).is_file()}
    if not paths:
        raise ValueError(f"no file matches {folder / pattern}")
    return sorted(paths, key=_in_natural_order)


def members(entry: dict[str, Any], folder: Path) -> list[dict[str, Any]]:
    """An entry for each function of a suite or each file of a pattern, or else the entry itself."""
    entry, name = dict(entry), entry["name"]
    factories = problem_factories()
    if name in factories or (folder / name).is_file():
        return [entry]
    if suite := suites_of(factories).get(name.lower()):
        names = _functions(name, suite, entry.pop("functions", None))
    elif re.search(r"[*?\[]", name):
        names = _files(name, folder)
    else:
        return [entry]
    if "label" in entry:
        return [entry | {"name": each, "label": f"{entry['label']} {each}"} for each in names]
    return [entry | {"name": each} for each in names]
