"""`ParetoES`, with its descents, their quadratic model, and its variation along the front."""

from jaxeda.algorithms.pareto_es.algorithm import ParetoES

__all__ = ["ParetoES"]
