"""`MOGOMEA`, with its clusters and its rules for keeping a change."""

from jaxeda.algorithms.mo_gomea.algorithm import MOGOMEA

__all__ = ["MOGOMEA"]
