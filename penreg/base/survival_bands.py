"""Pointwise bands for a Cox model's survival curves."""

from functools import partial

import numpy as np
import pandas as pd

from penreg.arrays import EPS, Indices, Matrix, Vector
from penreg.base.prediction import CoefficientDistribution, PredictionResults
from penreg.design.blocks import combinations
from penreg.design.design import NewRows
from penreg.design.sparse import dense
from penreg.estimation.estimator import Estimator
from penreg.losses import Cox


def survival_bands(
    curves: pd.DataFrame,
    new: NewRows,
    strata: Indices,
    whole: Estimator,
    distribution: CoefficientDistribution | None,
) -> PredictionResults:
    """Add bands to the `curves` of new rows, on the scale of the log of the cumulative hazard."""
    logs, errors = np.full((2, *curves.shape), np.nan)
    if distribution is not None:
        times = curves.columns.to_numpy(float)
        found = _log_hazards(new, strata[new.rows], times, whole, distribution)
        logs[new.rows], errors[new.rows] = found
    index = pd.MultiIndex.from_product([curves.index.to_flat_index(), curves.columns])
    survival, logs, errors = curves.to_numpy().ravel(), logs.ravel(), errors.ravel()
    with np.errstate(over="ignore"):
        se = np.exp(logs - np.exp(logs)) * errors
    limits = partial(_limits, distribution, logs, errors, survival)
    method = getattr(distribution, "method", None)
    return PredictionResults(pd.Series(survival, index), se, (method, limits))


def _limits(
    distribution: CoefficientDistribution | None,
    logs: Vector,
    errors: Vector,
    survival: Vector,
    alpha: float,
) -> Matrix:
    if distribution is None:
        return np.array([logs, logs])
    with np.errstate(over="ignore"):
        upper, lower = np.exp(-np.exp(distribution.limits(logs, errors, logs, alpha)))
    return np.array([np.minimum(lower, survival), np.maximum(upper, survival)])


def _log_hazards(
    new: NewRows,
    strata: Indices,
    times: Vector,
    whole: Estimator,
    distribution: CoefficientDistribution,
) -> Matrix:
    """Return the log cumulative hazards and their errors (Tsiatis 1981), by row and time."""
    loss, X, beta = whole.loss, whole.X[whole.rows], distribution.estimate
    assert isinstance(loss, Cox)
    origin = whole.columns.centre[:-1]
    X, rows = dense(X) - origin, dense(new.matrix) - origin
    eta = combinations(np.nan_to_num(beta), X) + whole.offset
    sets, risks = loss.sets, loss.risks(eta)
    rises = sets.masses / risks.totals * np.exp(-risks.tops[sets.term_times] + loss.weights @ eta)
    means = risks.sums(np.ascontiguousarray(X.T)) / risks.totals
    own, own_errors = distribution.moments(rows)
    own += new.offset - loss.weights @ eta
    found = np.full((2, len(rows), len(times)), np.nan)
    for stratum in np.unique(strata[strata >= 0]):
        terms, among = sets.strata[sets.term_times] == stratum, strata == stratum
        passed = sets.times[sets.term_times][terms].searchsorted(times * (1 + 1e3 * EPS), "right")
        steps = np.vstack([rises, rises**2 / sets.masses / loss.mass.sum(), means * rises])
        sums = np.pad(steps[:, terms].cumsum(axis=1), [(0, 0), (1, 0)])[:, passed]
        hazard = np.where(passed > 0, sums[0], 1.0)
        centres = (sums[2:] / hazard).T
        moved = distribution.times(centres)
        variances = sums[1] / hazard**2 + (moved * centres).sum(axis=1)
        variances = variances + own_errors[among, None] ** 2 - 2 * rows[among] @ moved.T
        found[0, among] = own[among, None] + np.where(passed > 0, np.log(hazard), -np.inf)
        found[1, among] = np.sqrt(np.maximum(variances, 0)) * (passed > 0)
    return found
