"""Marginal false discovery rates (Breheny 2019; Miller and Breheny 2019 and 2023).

A column counts as noise only if it is independent of the response. One that is correlated with a
signal does not, so these rates are lower than those of the other methods.
"""

from collections.abc import Iterator

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.errors import NotAvailableError, warn
from penreg.estimation.estimator import Estimator
from penreg.estimation.fits import Fits
from penreg.inference.coefficients import beta_at, eta_of, metric_at
from penreg.inference.noise import overdispersion
from penreg.losses import Loss
from penreg.losses.robust import RobustLoss
from penreg.solvers.matrix.columns import Columns
from penreg.solvers.problem import Problem

_CHUNK_CELLS = 1 << 20
# The kernel estimate is binned this finely, and cut off this far out, in bandwidths.
_BINS, _CUTOFF = 64, 8


def _penalized_columns(estimator: Estimator, fits: Fits) -> Mask:
    problem = fits.problem
    thresholded = problem.allowed & (problem.penalty.l1 > 0)
    suits = problem.loss.outputs == 1 and problem.penalty.groups is None
    if not (suits and estimator.penalty and thresholded.any()) or (
        estimator.adaptive_weights is not None
        or estimator.screening is not None
        or estimator.hierarchy
    ):
        raise NotAvailableError(
            "Marginal false discovery rates need one linear predictor, and a penalty that selects "
            "single columns at a fixed threshold: not ridge, groups, the adaptive lasso, "
            "screening or hierarchy. Use res.stability_selection()."
        )
    return thresholded


def _warn_of_overdispersion(problem: Problem, beta: Vector) -> None:
    df_resid = problem.loss.sample_size - np.count_nonzero(beta)
    advice = "give res.mfdr the root of that dispersion as sigma=."
    if note := overdispersion(problem.loss, eta_of(problem, beta), df_resid, advice):
        warn(note.replace("errors and p-values", "errors, p-values and these rates"))


def _chunks(columns: Columns, members: Indices) -> Iterator[Matrix]:
    size = max(_CHUNK_CELLS // columns.n, 1)
    for first in range(0, len(members), size):
        yield columns.take(members[first : first + size])


def _variances(loss: Loss, eta: Vector) -> Vector:
    """Return the variance of each row's residual, over the dispersion."""
    return loss.information(eta) if isinstance(loss, RobustLoss) else loss.row_information(eta)


def expected_false(estimator: Estimator, fits: Fits) -> tuple[Vector, Indices]:
    """Return, at each `lam`, how many noise columns would be selected, and how many columns are."""
    from scipy.special import ndtr

    problem, loss = fits.problem, fits.problem.loss
    members = np.flatnonzero(_penalized_columns(estimator, fits))
    weights, selected = [], []
    for position in range(len(fits)):
        beta = beta_at(problem, fits.solution, position)
        eta, dispersion = eta_of(problem, beta), 1.0
        if loss.estimates_scale:
            df_resid = loss.sample_size - np.count_nonzero(beta[:-1]) - estimator.intercept
            dispersion = loss.estimated_dispersion(eta, df_resid) if df_resid > 0 else 1e100
        weights.append(_variances(loss, eta) * dispersion / loss.mass.sum())
        selected.append(np.count_nonzero(beta[members]))
    _warn_of_overdispersion(problem, beta)
    table = np.array(weights)
    spreads = np.sqrt(np.hstack([table @ rows.T**2 for rows in _chunks(problem.columns, members)]))
    penalty = problem.penalty.on(members)
    thresholds = penalty.slopes(np.zeros(spreads.shape), fits.lams[:, None])
    with np.errstate(divide="ignore", invalid="ignore"):
        tails = ndtr(-np.nan_to_num(thresholds / spreads))
    return np.minimum(tails @ (penalty.limits != 0).sum(axis=0), selected), np.array(selected)


def local_rates(
    estimator: Estimator, fits: Fits, position: int, sigma: float | None
) -> tuple[Indices, Vector, Vector]:
    """Return the penalized columns, each one's z statistic, and its local mFDR."""
    problem, loss = fits.problem, fits.problem.loss
    members = np.flatnonzero(_penalized_columns(estimator, fits))
    beta = beta_at(problem, fits.solution, position)
    eta, dispersion = eta_of(problem, beta), (sigma or 1.0) ** 2
    if loss.estimates_scale and sigma is None:
        # ncvreg's count, which is two more than the usual one.
        df_resid = loss.sample_size - np.count_nonzero(beta[:-1]) + 1
        dispersion = loss.estimated_dispersion(eta, df_resid) if df_resid > 2 else 0.0
    if not dispersion:
        raise NotAvailableError("The fit leaves no residuals. Use a larger lam, or give sigma=.")
    if sigma is None:
        _warn_of_overdispersion(problem, beta)
    metric = metric_at(loss, eta)
    curvatures = np.hstack([metric.squares(rows) for rows in _chunks(problem.columns, members)])
    scores = problem.scores(loss.residual(eta)[None])[0, members] + curvatures * beta[members]
    spreads = np.sqrt(dispersion * curvatures / loss.mass.sum())
    z = np.divide(scores, spreads, out=np.zeros(len(scores)), where=spreads > 0)
    return members, z, np.minimum(np.exp(-(z**2) / 2) / _kernel_density(z), 1.0)


def _kernel_density(values: Vector) -> Vector:
    """Return √(2π) times the Gaussian kernel estimate at each value, with Silverman's bandwidth."""
    spread = float(values.std(ddof=1)) if len(values) > 1 else 0.0
    quartiles = np.quantile(values, [0.25, 0.75])
    width = 0.9 * (min(spread, np.ptp(quartiles) / 1.34) or spread or 1.0) * len(values) ** -0.2
    # Gaps wider than the kernel's support are closed, so that outliers need no bins between them.
    order = np.argsort(values)
    at = np.empty(len(values))
    at[order] = (
        _BINS * np.append(0, np.minimum(np.diff(values[order]) / width, _CUTOFF + 1)).cumsum()
    )
    bins, size = at.astype(np.intp), int(at.max()) + 2
    counts = np.bincount(bins, 1 - at % 1, size) + np.bincount(bins + 1, at % 1, size)
    kernel = np.exp(-((np.arange(-_CUTOFF * _BINS, _CUTOFF * _BINS + 1) / _BINS) ** 2) / 2)
    smooth = np.convolve(counts, kernel)[_CUTOFF * _BINS :][:size]
    return np.interp(at, np.arange(size), smooth) / (len(values) * width)
