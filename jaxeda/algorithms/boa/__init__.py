"""`BOA`, with its network of full tables."""

from jaxeda.algorithms.boa.algorithm import BOA

__all__ = ["BOA"]
