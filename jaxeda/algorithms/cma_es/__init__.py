"""`CMAES`, with its update and its restarts."""

from jaxeda.algorithms.cma_es.algorithm import CMAES

__all__ = ["CMAES"]
