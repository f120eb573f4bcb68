"""Boxes whose points the user sees in another form than as rows of numbers."""

import abc
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from jaxeda.spaces.box import Box


class Structured(Box):
    """The base of `Mixed` and `Tree`."""

    @property
    @abc.abstractmethod
    def form(self) -> Callable[[Any], Any]: ...

    def point(self, row: ArrayLike) -> Any:
        """The point that a row of numbers stands for, such as a row of `result.best_x`."""
        return self.form(self.checked("row", row)[0])
