from jaxeda.algorithms.nsga2 import NSGA2 as ParetoP3
