"""`P3`, with the clusters of its levels."""

from jaxeda.algorithms.p3.algorithm import P3

__all__ = ["P3"]
