"""Model-building and linkage-learning evolutionary algorithms on JAX."""

from jaxeda import analysis, parts, theory
from jaxeda.algorithms import (
    BBO,
    BNGMM,
    BOA,
    BOAES,
    CMAES,
    EGNA,
    GA,
    GAGUR,
    GOMEA,
    MBOA,
    MIDEA,
    MOGOMEA,
    NSGA2,
    P3,
    P4,
    PGPE,
    RBOA,
    SGHS,
    AdaptiveES,
    AdaptiveIrBOA,
    AdaptiveP3,
    GePIM,
    GuidedAnnealing,
    IrBOA,
    IslandGA,
    MuPPetS,
    OpenES,
    ParetoAnnealing,
    ParetoES,
    ParetoP3,
    SamACO,
    SelfAdaptiveES,
)
from jaxeda.algorithms.islands import Islands
from jaxeda.analysis.report import report
from jaxeda.core import moved
from jaxeda.engine.result import Result
from jaxeda.engine.run import run
from jaxeda.interface.checking import check_algorithm
from jaxeda.interface.evosax_adapter import from_evosax
from jaxeda.interface.optimize import maximize, minimize
from jaxeda.interface.optimizer import Optimizer
from jaxeda.interface.optuna_adapter import optuna_sampler
from jaxeda.interface.scipy_adapter import scipy_method
from jaxeda.interface.search import search
from jaxeda.objective.problem import Problem
from jaxeda.protocol.batch import Batch
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.traits import Traits
from jaxeda.spaces.bits import Bits
from jaxeda.spaces.box import Box
from jaxeda.spaces.mixed import Mixed
from jaxeda.spaces.permutation import Permutation
from jaxeda.spaces.variables import Choice, Integer, Real
from jaxeda.studies.status import status
from jaxeda.studies.study import Study, load
from jaxeda.studies.sweep import sweep

__version__ = "0.1.0"

moved.keep_former_names()
__all__ = [
    "BBO",
    "BNGMM",
    "BOA",
    "BOAES",
    "CMAES",
    "EGNA",
    "GA",
    "GAGUR",
    "GOMEA",
    "MBOA",
    "MIDEA",
    "MOGOMEA",
    "NSGA2",
    "P3",
    "P4",
    "PGPE",
    "RBOA",
    "SGHS",
    "AdaptiveES",
    "AdaptiveIrBOA",
    "AdaptiveP3",
    "Batch",
    "Bits",
    "Box",
    "Choice",
    "GePIM",
    "GuidedAnnealing",
    "Integer",
    "IrBOA",
    "IslandGA",
    "Islands",
    "Mixed",
    "MuPPetS",
    "OpenES",
    "Optimizer",
    "ParetoAnnealing",
    "ParetoES",
    "ParetoP3",
    "Permutation",
    "Problem",
    "Real",
    "Result",
    "SamACO",
    "SelfAdaptiveES",
    "Study",
    "Traits",
    "algorithm",
    "analysis",
    "check_algorithm",
    "from_evosax",
    "load",
    "maximize",
    "minimize",
    "optuna_sampler",
    "parts",
    "report",
    "run",
    "scipy_method",
    "search",
    "status",
    "sweep",
    "theory",
]
