"""`AdaptiveP3`, with a file for each of its parts."""

from jaxeda.algorithms.adaptive_p3.algorithm import AdaptiveP3

__all__ = ["AdaptiveP3"]
