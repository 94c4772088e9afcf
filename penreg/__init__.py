"""Penalized regression from a formula: glmnet's and ncvreg's numbers, solved exactly."""

from penreg.distribution import QGaussian
from penreg.errors import (
    ConvergenceWarning,
    DesignTooLargeError,
    NoEstimateError,
    NotAvailableError,
    PenregWarning,
)
from penreg.estimation.cross_check import CrossCheck
from penreg.estimation.screening import Screening
from penreg.inference.stability import Stability
from penreg.models.density import LogDensity
from penreg.models.dwd import SparseDWD
from penreg.models.ensemble import SubspaceEnsemble
from penreg.models.glm import PenalizedGLM
from penreg.models.graph import GraphicalLasso
from penreg.models.linear import SparseLM
from penreg.models.mixed import QGaussianLMM
from penreg.models.mixture import MixtureRegression
from penreg.models.nonlocal_prior import NonlocalGLM
from penreg.models.segmented import SegmentedRegression
from penreg.models.shadow import ShadowLinear
from penreg.models.stepwise import StepwiseGLM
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
from penreg.results.density import DensityResults
from penreg.results.dwd import DWDPath, DWDResults
from penreg.results.ensemble import EnsembleResults
from penreg.results.graph import GraphPath, GraphResults
from penreg.results.inference import Inference
from penreg.results.mixed import MixedResults
from penreg.results.mixed_path import MixedPath
from penreg.results.mixture import MixtureResults
from penreg.results.mixture_path import MixturePath
from penreg.results.nonlocal_prior import NonlocalResults
from penreg.results.path import PenalizedPath
from penreg.results.penalized import PenalizedResults
from penreg.results.segmented import SegmentedResults
from penreg.results.shadow import ShadowResults
from penreg.results.shadow_path import ShadowPath
from penreg.results.stepwise import StepwiseResults
from penreg.results.survival import CoxResults
from penreg.saving.loaded import SavedResults, load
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
