"""The default for permutations."""

from jaxeda.algorithms.guided_annealing.algorithm import GuidedAnnealing

__all__ = ["GuidedAnnealing"]
