"""Penalized regression from a formula: glmnet's and ncvreg's numbers, solved exactly."""

from penreg.base.inference import Inference
from penreg.base.saved import SavedResults, load
from penreg.errors import (
    ConvergenceWarning,
    DesignTooLargeError,
    NoEstimateError,
    NotAvailableError,
    PenregWarning,
)
from penreg.estimation.screening import Screening
from penreg.inference.stability import Stability
from penreg.models.density.model import LogDensity
from penreg.models.density.results import DensityResults
from penreg.models.dwd.model import SparseDWD
from penreg.models.dwd.results import DWDPath, DWDResults
from penreg.models.ensemble.model import SubspaceEnsemble
from penreg.models.ensemble.results import EnsembleResults
from penreg.models.glm.cox import CoxResults
from penreg.models.glm.cross_check import CrossCheck
from penreg.models.glm.generalized import PenalizedGLM
from penreg.models.glm.linear import SparseLM
from penreg.models.glm.path import PenalizedPath
from penreg.models.glm.results import PenalizedResults
from penreg.models.graph.model import GraphicalLasso
from penreg.models.graph.results import GraphPath, GraphResults
from penreg.models.mixed.distribution import QGaussian
from penreg.models.mixed.model import QGaussianLMM
from penreg.models.mixed.path import MixedPath
from penreg.models.mixed.results import MixedResults
from penreg.models.mixture.model import MixtureRegression
from penreg.models.mixture.path import MixturePath
from penreg.models.mixture.results import MixtureResults
from penreg.models.segmented.model import SegmentedRegression
from penreg.models.segmented.results import SegmentedResults
from penreg.models.shadow.model import ShadowLinear
from penreg.models.shadow.path import ShadowPath
from penreg.models.shadow.results import ShadowResults
from penreg.models.subsets.nonlocal_model import NonlocalGLM
from penreg.models.subsets.nonlocal_results import NonlocalResults
from penreg.models.subsets.stepwise_model import StepwiseGLM
from penreg.models.subsets.stepwise_results import StepwiseResults
from penreg.penalties import (
    MCP,
    SCAD,
    AdaptiveLasso,
    ElasticNet,
    GemanReynolds,
    GroupLasso,
    GroupMCP,
    Lasso,
    LogPenalty,
    Ridge,
)
from penreg.solvers.algorithms import GLP, LPGP, MIST
from penreg.tuning.cross_validation import CrossValidation
from penreg.tuning.grid_validation import GridValidation

__version__ = "0.1.0"

__all__ = [
    "GLP",
    "LPGP",
    "MCP",
    "MIST",
    "SCAD",
    "AdaptiveLasso",
    "ConvergenceWarning",
    "CoxResults",
    "CrossCheck",
    "CrossValidation",
    "DWDPath",
    "DWDResults",
    "DensityResults",
    "DesignTooLargeError",
    "ElasticNet",
    "EnsembleResults",
    "GemanReynolds",
    "GraphPath",
    "GraphResults",
    "GraphicalLasso",
    "GridValidation",
    "GroupLasso",
    "GroupMCP",
    "Inference",
    "Lasso",
    "LogDensity",
    "LogPenalty",
    "MixedPath",
    "MixedResults",
    "MixturePath",
    "MixtureRegression",
    "MixtureResults",
    "NoEstimateError",
    "NonlocalGLM",
    "NonlocalResults",
    "NotAvailableError",
    "PenalizedGLM",
    "PenalizedPath",
    "PenalizedResults",
    "PenregWarning",
    "QGaussian",
    "QGaussianLMM",
    "Ridge",
    "SavedResults",
    "Screening",
    "SegmentedRegression",
    "SegmentedResults",
    "ShadowLinear",
    "ShadowPath",
    "ShadowResults",
    "SparseDWD",
    "SparseLM",
    "Stability",
    "StepwiseGLM",
    "StepwiseResults",
    "SubspaceEnsemble",
    "load",
]
