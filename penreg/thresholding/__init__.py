"""Thresholding of normal means: the rules, their risks, and their tuning (Schifano 2010)."""

from penreg.thresholding.empirical_bayes import empirical_bayes_threshold
from penreg.thresholding.risks import bayes_risk, gcv, risk, sure
from penreg.thresholding.rules import hard, hierarchical, mcp, scad, soft
from penreg.thresholding.tuning import Denoised, denoise

__all__ = [
    "Denoised",
    "bayes_risk",
    "denoise",
    "empirical_bayes_threshold",
    "gcv",
    "hard",
    "hierarchical",
    "mcp",
    "risk",
    "scad",
    "soft",
    "sure",
]
