"""The q-Gaussian distribution."""

import math
from typing import Any

import numpy as np

from penreg.checks import check_number


class QGaussian:
    """The q-Gaussian distribution: Student's t with ν = (3 − q)/(q − 1), and the normal at q = 1.

    It maximizes Tsallis entropy. `q` is the index of one coordinate; in d dimensions the joint
    index is 1 + 2/(ν + d).

    Parameters
    ----------
    q : float in [1, 3)
        Larger values give heavier tails.
    loc : float or array, default 0
        The centre.
    scale : float, default 1
        The scale of one variable, which at q = 1 is its standard deviation.
    shape : array, optional
        In place of `scale`, the scale matrix of several, which at q = 1 is their covariance.

    Attributes
    ----------
    q, nu : float
        The index, and the degrees of freedom.
    frozen : SciPy distribution
        The same distribution in SciPy, which has its moments and, in one dimension, its quantiles.

    Examples
    --------
    >>> import math
    >>> round(float(QGaussian(2).pdf(0)) * math.pi, 12)  # the Cauchy density
    1.0
    """

    def __init__(self, q: float, loc: Any = 0.0, scale: Any = None, *, shape: Any = None) -> None:
        from scipy import stats

        self.q = check_number("q", q, 1, 3, ends="[)")
        self.nu = (3 - self.q) / (self.q - 1) if self.q > 1 else math.inf
        if shape is None:
            if np.ndim(scale) > 1:
                raise ValueError("scale is a number. Give a scale matrix as shape=.")
            if not np.all(np.asarray(1.0 if scale is None else scale) > 0):
                raise ValueError("scale must be greater than 0.")
            self.frozen = stats.t(self.nu, loc, 1.0 if scale is None else scale)
            return
        if scale is not None:
            raise ValueError("Give scale= for one variable or shape= for several, not both.")
        shape = np.atleast_2d(np.asarray(shape, dtype=float))
        if (
            shape.shape != shape.T.shape
            or not np.allclose(shape, shape.T)
            or np.linalg.eigvalsh(shape)[0] <= 0
        ):
            raise ValueError("shape must be a symmetric, positive definite matrix.")
        if np.size(loc) not in (1, len(shape)):
            raise ValueError(
                f"loc must be a number, or have {len(shape)} values as shape has rows."
            )
        # Beyond this, SciPy's constant loses more digits than the tails would change.
        df = self.nu if self.nu < 1e8 else math.inf
        self.frozen = stats.multivariate_t(loc * np.ones(len(shape)), shape, df=df)

    def __repr__(self) -> str:
        return f"<QGaussian: q={self.q:.4g}, nu={self.nu:.4g}>"

    def _points(self, x: Any) -> Any:
        count = getattr(self.frozen, "dim", 1)
        if count > 1 and np.shape(x)[-1:] != (count,):
            raise ValueError(f"Each point must have {count} values, but x has shape {np.shape(x)}.")
        return x

    def logpdf(self, x: Any) -> Any:
        """Return the log of the density. In several dimensions, each row of `x` is a point."""
        return self.frozen.logpdf(self._points(x))

    def pdf(self, x: Any) -> Any:
        """Return the density."""
        return self.frozen.pdf(self._points(x))

    def cdf(self, x: Any) -> Any:
        """Return the cumulative distribution function at `x`."""
        return self.frozen.cdf(self._points(x))

    def rvs(self, size: Any = 1, random_state: Any = None) -> Any:
        """Draw `size` values. `random_state` is a seed or a generator; no global state is used."""
        return self.frozen.rvs(size=size, random_state=np.random.default_rng(random_state))
