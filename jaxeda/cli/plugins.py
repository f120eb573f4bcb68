"""Algorithms and problems from other code: as `module:attribute`, or through entry points."""

import importlib.metadata
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxeda.core import checks


def is_importable(name: str) -> bool:
    """Whether a name has the form `module:attribute`."""
    return bool(re.fullmatch(r"[\w.]+:\w+", name))


def imported(what: str, name: str, folder: Path) -> Any:
    """What `module:attribute` stands for. The module may lie in `folder`."""
    module, _, attribute = name.partition(":")
    sys.path.insert(0, str(folder.resolve()))
    try:
        namespace = importlib.import_module(module.removesuffix(".py"))
    except ImportError as error:
        raise ValueError(f"could not import the {what} {name}: {error}") from None
    return getattr(namespace, checks.one_of(f"name in {module}", attribute, dir(namespace)))


def offered(group: str) -> dict[str, Any]:
    """The entry points of `jaxeda.<group>` by name. Each gives one thing, or a dict of them."""
    found: dict[str, Any] = {}
    for entry in importlib.metadata.entry_points(group=f"jaxeda.{group}"):
        try:
            loaded = entry.load()
        except Exception as error:  # one broken package must not hide what the others offer
            print(f"warning: could not load the {group} of {entry.value}: {error}", file=sys.stderr)
        else:
            found |= loaded if isinstance(loaded, Mapping) else {entry.name: loaded}
    return found
