"""Multinomial logistic regression, with a linear predictor for every class."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.design.response import Response
from penreg.errors import listing
from penreg.kernels.links import exp
from penreg.losses.base import Coupling, Loss, x_log_x


class Multinomial(Loss):
    """Half the multinomial deviance. `y` has a row of proportions for each class."""

    name = "multinomial"
    link = "softmax"
    coupled = True
    redundant_outputs = 1
    divergence = "the predictors separate the classes, wholly or in part"

    @classmethod
    def from_response(
        cls, response: Response, prior: Vector, repeats: bool, **options: Any
    ) -> Self:
        if response.width > 1:
            response.require(response.values >= 0, "a count cannot be negative")
            trials = response.values.sum(axis=1)
            y = np.ascontiguousarray(response.values.T) / np.where(trials > 0, trials, 1)
            return cls(y, prior, repeats, trials, labels=tuple(response.parts))
        found, codes = np.unique(response.values, return_inverse=True)
        if response.labels is None:
            response.require(response.values % 1 == 0, "a class must be a label or a whole number")
        labels = [
            int(code) if response.labels is None else response.labels[int(code)] for code in found
        ]
        y = (codes == np.arange(len(found))[:, None]).astype(float)
        return cls(y, prior, repeats, np.ones(len(prior)), labels=tuple(labels))

    @property
    def classes(self) -> tuple[Any, ...]:
        return self.labels

    @cached_property
    def magnitude(self) -> float:
        return 1.0

    def mean(self, eta: Matrix) -> Matrix:
        odds = np.exp(eta - eta.max(axis=-2, keepdims=True))
        return odds / odds.sum(axis=-2, keepdims=True)

    def residual(self, eta: Matrix) -> Matrix:
        odds = exp(eta - eta.max(axis=-2, keepdims=True))
        return self.weights * (self.y - odds / odds.sum(axis=-2, keepdims=True))

    def likeliest(self, eta: Matrix) -> Indices:
        return eta.argmax(axis=-2)

    def misclassified(self, eta: Matrix) -> Vector:
        return 1 - self.y[self.likeliest(eta), np.arange(len(self.prior))]

    @cached_property
    def _best(self) -> Vector:
        return x_log_x(self.y).sum(axis=0)

    def unit_deviance(self, eta: Matrix) -> Vector:
        eta = eta - eta.max(axis=-2, keepdims=True)
        return 2 * (np.log(exp(eta).sum(axis=-2)) - (self.y * eta).sum(axis=-2) + self._best)

    def held_out_deviance(self, eta: Matrix) -> Vector:
        # As for the binomial, no row may dominate.
        logs = np.log(np.clip(self.mean(eta), 1e-5, 1 - 1e-5))
        return 2 * (self._best - (self.y * logs).sum(axis=-2))

    def curvature(self, eta: Matrix) -> Matrix:
        return self.weights * self.mean(eta)

    def coupling(self, eta: Matrix) -> Coupling:
        shares = np.sqrt(self.weights) * self.mean(eta)
        return lambda rows, outputs: rows * shares[outputs]

    def own_curvature(self, eta: Matrix) -> Matrix:
        mean = self.mean(eta)
        return self.weights * mean * (1 - mean)

    def rough_intercept(self, offset: Matrix) -> Vector:
        return np.log(self.y @ self.weights) - offset @ self.weights

    def saturated_log_likelihood(self) -> float:
        from scipy.special import gammaln

        ways = gammaln(self.trials + 1) - gammaln(self.trials * self.y + 1).sum(axis=0)
        return float(self.prior @ (ways + self.trials * self._best))

    def strata(self) -> Indices:
        return self.y.argmax(axis=0)

    def degenerate(self) -> str | None:
        if len(self.y) < 2:
            return f"has one class only ({listing(self.classes)})"
        absent = [label for label, y in zip(self.classes, self.y, strict=True) if not y @ self.mass]
        return f"has no row of class {listing(absent)}" if absent else None

    def separable(self) -> bool:
        return not np.count_nonzero(self._best)

    def recession_pairs(self, change: Vector | None = None) -> Indices:
        """Pair each class that a row has with each of the others."""
        count, n = self.y.shape
        own = np.flatnonzero((self.y > 0) & (self.mass > 0))
        others = (own + n * np.arange(1, count)[:, None]) % (count * n)
        return np.array([np.tile(own, count - 1), others.ravel()])

    def convex_form(self, cp: Any, eta: Any) -> Any:
        return self.weights @ (
            cp.log_sum_exp(eta, axis=0) - cp.sum(cp.multiply(self.y, eta), axis=0)
        )
