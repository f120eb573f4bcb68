"""`MuPPetS`, with its templates and viruses."""

from jaxeda.algorithms.muppets.algorithm import MuPPetS

__all__ = ["MuPPetS"]
