"""Penalized regression from a formula: glmnet's and ncvreg's numbers, solved exactly."""

from penreg.base.cross_validation import CrossValidation, GridValidation
from penreg.base.inference import Inference
from penreg.base.influence import Influence
from penreg.base.marginal_effects import MarginalEffects
from penreg.base.prediction import PredictionResults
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
from penreg.losses import Huber, Loss, Quantile
from penreg.models.density.model import LogDensity
from penreg.models.density.results import DensityPath, DensityResults
from penreg.models.dwd.model import SparseDWD
from penreg.models.dwd.results import DWDPath, DWDResults
from penreg.models.ensemble.model import SubspaceEnsemble
from penreg.models.ensemble.results import EnsembleResults
from penreg.models.glm.cross_check import CrossCheck
from penreg.models.glm.families import (
    CoxResults,
    FineGrayResults,
    NegativeBinomialResults,
    OrdinalResults,
    QuantileResults,
)
from penreg.models.glm.model import PenalizedGLM, SparseLM
from penreg.models.glm.path import PenalizedPath
from penreg.models.glm.results import PenalizedResults
from penreg.models.graph.model import GraphicalLasso
from penreg.models.graph.results import GraphPath, GraphResults
from penreg.models.mixed.distribution import QGaussian
from penreg.models.mixed.generalized_model import PenalizedGLMM
from penreg.models.mixed.generalized_results import GLMMPath, GLMMResults
from penreg.models.mixed.model import QGaussianLMM
from penreg.models.mixed.results import MixedPath, MixedResults
from penreg.models.mixture.model import MixtureRegression
from penreg.models.mixture.path import MixturePath
from penreg.models.mixture.results import MixtureResults
from penreg.models.segmented.model import SegmentedRegression
from penreg.models.segmented.results import SegmentedResults
from penreg.models.shadow.model import ShadowLinear
from penreg.models.shadow.results import ShadowPath, ShadowResults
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
    GroupSCAD,
    Lasso,
    LogPenalty,
    Penalty,
    Ridge,
    SparseGroupLasso,
)
from penreg.solvers.algorithms import GLP, LPGP, MIST
from penreg.version import __version__ as __version__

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
    "DensityPath",
    "DensityResults",
    "DesignTooLargeError",
    "ElasticNet",
    "EnsembleResults",
    "FineGrayResults",
    "GLMMPath",
    "GLMMResults",
    "GemanReynolds",
    "GraphPath",
    "GraphResults",
    "GraphicalLasso",
    "GridValidation",
    "GroupLasso",
    "GroupMCP",
    "GroupSCAD",
    "Huber",
    "Inference",
    "Influence",
    "Lasso",
    "LogDensity",
    "LogPenalty",
    "Loss",
    "MarginalEffects",
    "MixedPath",
    "MixedResults",
    "MixturePath",
    "MixtureRegression",
    "MixtureResults",
    "NegativeBinomialResults",
    "NoEstimateError",
    "NonlocalGLM",
    "NonlocalResults",
    "NotAvailableError",
    "OrdinalResults",
    "PenalizedGLM",
    "PenalizedGLMM",
    "PenalizedPath",
    "PenalizedResults",
    "Penalty",
    "PenregWarning",
    "PredictionResults",
    "QGaussian",
    "QGaussianLMM",
    "Quantile",
    "QuantileResults",
    "Ridge",
    "SavedResults",
    "Screening",
    "SegmentedRegression",
    "SegmentedResults",
    "ShadowLinear",
    "ShadowPath",
    "ShadowResults",
    "SparseDWD",
    "SparseGroupLasso",
    "SparseLM",
    "Stability",
    "StepwiseGLM",
    "StepwiseResults",
    "SubspaceEnsemble",
    "load",
]
