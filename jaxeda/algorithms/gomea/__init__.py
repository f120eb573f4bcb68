"""`GOMEA`, with its mixing and its schedule of populations."""

from jaxeda.algorithms.gomea.algorithm import GOMEA

__all__ = ["GOMEA"]
