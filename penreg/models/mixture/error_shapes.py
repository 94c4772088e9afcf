"""One regression whose errors are skew-t (Azzalini and Capitanio 2003), or a normal mixture."""

import math

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.estimation.posterior import log_joint, mix
from penreg.models.mixture.problem import Mixture

_MOST_STEPS = 500
_LOG_NU, _MOST_SLANT = (math.log(0.5), math.log(200)), 50.0


def log_density(z: Vector, slant: float, nu: float) -> tuple[Vector, Vector, Vector]:
    """Return the log-density of unit scale, and its derivatives in `z` and in the `slant`."""
    from scipy.special import gammaln, stdtr

    def log_t(x: Vector, df: float) -> Vector:
        constant = gammaln((df + 1) / 2) - gammaln(df / 2) - math.log(math.pi * df) / 2
        return constant - (df + 1) / 2 * np.log1p(x**2 / df)

    ratio = np.sqrt((nu + 1) / (nu + z**2))
    log_tail = np.log(stdtr(nu + 1, slant * z * ratio) + 1e-300)
    hazard = np.exp(log_t(slant * z * ratio, nu + 1) - log_tail)
    in_z = hazard * slant * ratio * nu / (nu + z**2) - z * ratio**2
    return math.log(2) + log_t(z, nu) + log_tail, in_z, hazard * z * ratio


class SingleRegression:
    """Some columns with one coefficient each, under two laws of the errors."""

    def __init__(self, mixture: Mixture, members: Indices) -> None:
        self._roots, self._n = np.sqrt(mixture.precision), mixture.single.loss.sample_size
        self._shares = shares = mixture.copies / mixture.copies.sum()
        columns = (mixture.single.columns.take(members) * self._roots * np.sqrt(shares)).T
        axes, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        self._basis = axes[:, sizes > 1e-8 * sizes.max(initial=0)] / np.sqrt(shares)[:, None]
        y = (mixture.single.loss.y - mixture.single.offset) * self._roots
        y = y - self._basis @ (shares * y @ self._basis)
        unit = math.sqrt(shares @ y**2) or 1.0
        self._y, self._constant = y / unit, float(mixture.copies @ np.log(self._roots / unit))

    def _bic(self, mean_log_density: float, others: int) -> float:
        llf = self._constant + self._n * mean_log_density
        return float(math.log(self._n) * (self._basis.shape[1] + others) - 2 * llf)

    def intercepts_bic(self, posterior: Matrix) -> float:
        """Return the BIC of components that differ only in intercept, by EM from a `posterior`."""
        y, basis, shares, roots = self._y, self._basis, self._shares, self._roots
        fitted, last = np.zeros(len(y)), -np.inf
        for _ in range(_MOST_STEPS):
            weights = posterior * shares
            shifts = np.outer(weights @ (roots * (y - fitted)) / (weights @ roots**2), roots)
            fitted = basis @ (shares * (y - (posterior * shifts).sum(axis=0)) @ basis)
            squares = (y - fitted - shifts) ** 2
            sigmas = np.full(len(weights), math.sqrt((weights * squares).sum()) + 1e-12)
            posterior, logs = mix(log_joint(squares, np.ones(1), sigmas, weights.sum(axis=1)))
            gain, last = shares @ logs - last, float(shares @ logs)
            if gain * self._n < 1e-3:
                break
        return self._bic(last - math.log(2 * math.pi) / 2, 2 * len(posterior) - 1)

    def skew_t_bic(self) -> float:
        """Return the BIC of the maximum likelihood fit with skew-t errors."""
        from scipy.optimize import minimize

        y, basis, shares, roots = self._y, self._basis, self._shares, self._roots

        def objective(parameters: Vector) -> tuple[float, Vector]:
            log_scale, slant, log_nu = parameters[-3:]
            z = (y - basis @ parameters[:-3]) / math.exp(log_scale)
            logs, in_z, in_slant = log_density(z, slant, math.exp(log_nu))
            in_nu = (log_density(z, slant, math.exp(log_nu + 1e-6))[0] - logs) / 1e-6
            others = np.array([in_z * z + 1, -in_slant, -in_nu]) @ shares
            return log_scale - shares @ logs, np.append(
                shares * in_z @ basis / math.exp(log_scale), others
            )

        bounds = [(None, None)] * basis.shape[1] + [(-10, 3), (-_MOST_SLANT, _MOST_SLANT), _LOG_NU]
        side = math.copysign(1, shares @ y**3)
        # With no slant the likelihood is stationary, so both starts have some.
        starts = [
            np.append(-shift * side * (shares * roots @ basis) / math.sqrt(shares @ roots**2), rest)
            for shift, rest in [(1.0, [0.2, 3 * side, 2.5]), (-0.2, [-0.5, -0.5 * side, 1.2])]
        ]
        least = min(minimize(objective, one, jac=True, bounds=bounds).fun for one in starts)
        return self._bic(-least, 3)
