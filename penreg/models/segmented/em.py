"""EM for the mixture over time, with an entropy penalty on its shares (Yang, Lai and Lin 2012).

The penalty drives superfluous components' proportions to zero, so a start may have too many.
"""

from collections.abc import Callable

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.estimation.posterior import mix
from penreg.models.segmented.series import Series
from penreg.models.segmented.sparse_pca import SparsePCA, principal_axes

# EM only initializes the search, so it ends once no mixing proportion changes by this much.
_TOL, _MOST_STEPS = 2e-4, 40


def entropy_step(shares: Vector, sizes: Vector, strength: float) -> Vector:
    """Return the next shares: the posterior `sizes`, tilted towards the larger components."""
    logs = np.log(shares)
    return sizes + strength * shares * (logs - shares @ logs)


def next_strength(old: Vector, new: Vector, sizes: Vector, rate: float) -> float:
    """Return the penalty's strength: weak while the shares move, and never taking one above 1."""
    entropy = -float(old @ np.log(old))
    stability = float(np.exp(-rate * np.abs(new - old)).mean())
    return min(stability, (1 - sizes.max()) / (old.max() * entropy)) if entropy > 0 else 0.0


def run_em(
    series: Series,
    posterior: Matrix,
    n_components: int,
    lam: float,
    least: float,
    tick: Callable[[int], None],
    common: bool = False,
) -> Vector:
    """Return the shares of the rows, in order of time, of the components that keep `least` rows."""
    width, weights = len(series.members), series.copies / series.size
    axes = [principal_axes(series.covariance(row), n_components, width) for row in posterior]
    shares = sizes = posterior @ weights
    strength, rate = 1.0, series.size * min(1.0, 0.5 ** (width // 2 - 1))
    for _ in range(_MOST_STEPS):
        tick(0)
        fits = []
        for k, row in enumerate(posterior):
            pca = SparsePCA(series.covariance(row), axes[k], lam, common)
            axes[k] = (components := pca.step(pca.start)).axes
            fits.append(series.regress(components.unit_loadings, row))
        posterior = mix(series.log_joint(fits, posterior, shares))[0]
        before, sizes = sizes, posterior @ weights
        converged = np.abs(sizes - before).max() < _TOL
        new = entropy_step(shares, sizes, strength)
        strength = next_strength(shares, new, sizes, rate)
        large = (new * series.size >= 1) & (sizes * series.size >= least / 2)
        keep = large | (sizes == sizes.max())
        axes = [one for one, kept in zip(axes, keep, strict=True) if kept]
        posterior = posterior[keep] / posterior[keep].sum(axis=0)
        shares, sizes = new[keep] / new[keep].sum(), posterior @ weights
        if len(shares) == 1 or (converged and keep.all()):
            break
    return sizes[np.argsort(posterior @ (weights * series.clock) / sizes)]
