"""Penalized regression from a formula: glmnet's and ncvreg's numbers, solved exactly."""

from penreg.errors import ConvergenceWarning, DesignTooLargeError, NoEstimateError, PenregWarning
from penreg.models.glm import PenalizedGLM
from penreg.models.linear import SparseLM
from penreg.penalties import (
    MCP,
    SCAD,
    AdaptiveLasso,
    ElasticNet,
    GemanReynolds,
    Lasso,
    LogPenalty,
    Ridge,
)
from penreg.results.path import PenalizedPath
from penreg.results.penalized import PenalizedResults
from penreg.tuning.cross_validation import CrossValidation

__version__ = "0.1.0"

__all__ = [
    "MCP",
    "SCAD",
    "AdaptiveLasso",
    "ConvergenceWarning",
    "CrossValidation",
    "DesignTooLargeError",
    "ElasticNet",
    "GemanReynolds",
    "Lasso",
    "LogPenalty",
    "NoEstimateError",
    "PenalizedGLM",
    "PenalizedPath",
    "PenalizedResults",
    "PenregWarning",
    "Ridge",
    "SparseLM",
]
