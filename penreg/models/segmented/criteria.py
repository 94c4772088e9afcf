"""The information criteria that compare segmentations (Sun and Bozdogan 2020)."""

import math
from itertools import pairwise

import numpy as np

from penreg.arrays import Vector
from penreg.models.segmented.search import Division
from penreg.models.segmented.series import Series

CRITERIA = ("icomp", "icomp_c1f", "aic", "caic", "bic")


def complexity(variances: Vector) -> float:
    """Return C₁ of a covariance matrix with these eigenvalues: zero if they are all equal."""
    return len(variances) / 2 * float(np.log(variances.mean()) - np.log(variances).mean())


def frobenius_complexity(variances: Vector) -> float:
    """Return C₁F, the second-order form of `complexity`."""
    return float(((variances / variances.mean() - 1) ** 2).sum() / 4)


def _variances(series: Series, division: Division) -> Vector:
    """Return the eigenvalues of the inverse Fisher information, with y and time at unit spread."""
    values: list[float] = []
    for fit in division.fits:
        share = fit.size / series.size
        # Time is uniform, so its standard deviation within a segment is the segment's share.
        values += [1 / share, share**2 / fit.size, 2 * share**4 / fit.size]
        values += [*fit.sigma**2 / fit.information, 2 * fit.sigma**4 / fit.size]
    return np.array(values)


def criteria(series: Series, division: Division) -> dict[str, float]:
    """Return the degrees of freedom, the log-likelihood and the criteria."""
    misfit, variances = division.misfit + series.constant, _variances(series, division)
    df = sum(len(fit.information) + 2 for fit in division.fits) - 1
    return {
        "df": df,
        "llf": -misfit / 2,
        "icomp": misfit + 2 * complexity(variances),
        "icomp_c1f": misfit + 2 * frobenius_complexity(variances),
        "aic": misfit + 2 * df,
        "caic": misfit + (math.log(series.size) + 1) * df,
        "bic": misfit + math.log(series.size) * df,
    }


def has_twins(series: Series, division: Division) -> bool:
    """Return whether two adjacent segments differ only in loadings, and not in their regression.

    Weak components are poorly determined in a short segment, and may fit it better by chance. So
    both neighbours get the components of both, and the split must still gain BIC's penalty.
    """
    penalty_per_df = math.log(series.size)
    for k, (left, right) in enumerate(pairwise(division.fits)):
        both = np.vstack([left.loadings, right.loadings])
        first, cut, end = division.edges[k : k + 3]
        whole, before, after = (
            series.regress(both, series.between(*ends)).misfit
            for ends in ((first, end), (first, cut), (cut, end))
        )
        if whole - before - after < penalty_per_df * (len(left.information) + 2):
            return True
    return False
