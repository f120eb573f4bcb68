"""Values of the user's, such as choices and keys, as JSON that keeps their types."""

import math
import re
from typing import Any

import numpy as np

TEXT = "text only"  # the tag of a value that is saved as its name


def to_plain(value: Any) -> Any:
    """JSON for a value. One that is not made of numbers, text and containers keeps only a name."""
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) is float and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) in (tuple, list):
        return {type(value).__name__: [to_plain(item) for item in value]}
    if type(value) is dict:
        return {"dict": [[to_plain(key), to_plain(item)] for key, item in value.items()]}
    name = getattr(value, "__name__", None) or repr(value)
    return {TEXT: re.sub(" at 0x[0-9a-fA-F]+", "", str(name))}


def from_plain(data: Any) -> Any:
    """The value that `to_plain` was given, or its name."""
    if not isinstance(data, dict):
        return data
    ((tag, content),) = data.items()
    if tag == "dict":
        return {from_plain(key): from_plain(item) for key, item in content}
    if tag in ("tuple", "list"):
        return (tuple if tag == "tuple" else list)(map(from_plain, content))
    return float(content) if tag == "float" else content


def is_whole(data: Any) -> bool:
    """Whether JSON from this module, at any depth, holds all that it stands for."""
    if isinstance(data, dict):
        return TEXT not in data and all(map(is_whole, data.values()))
    return not isinstance(data, list) or all(map(is_whole, data))
