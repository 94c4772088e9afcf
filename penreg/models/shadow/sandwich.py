"""The U-statistic's sandwich covariance, and intervals for the ratios β = β̃/γ̃."""

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.errors import NotAvailableError
from penreg.estimation.fits import Fits
from penreg.inference.coefficients import beta_at, eta_of
from penreg.inference.method import Normal, Tests, critical_value, standardized, two_tails
from penreg.losses.pairwise import Pairwise
from penreg.models.shadow.estimator import ShadowEstimator

# The usual rule for a weak instrument: a squared z statistic under 10.
WEAK_Z = float(np.sqrt(10))


class Sandwich:
    """An unpenalized fit's γ̃ and β̃, and their covariance.

    Attributes
    ----------
    known : The predictors that have a coefficient.
    theta, root : γ̃ and those β̃; their covariance is ``root @ root.T``.
    """

    def __init__(self, estimator: ShadowEstimator, fits: Fits) -> None:
        problem, loss = fits.problem, fits.problem.loss
        assert isinstance(loss, Pairwise)
        members, beta = np.flatnonzero(problem.allowed), beta_at(problem, fits.solution, 0)
        rows, eta, width = problem.columns.take(members), eta_of(problem, beta), len(members)
        jacobian, row_effects = estimator.shadow.influences()
        jacobian = jacobian[:, estimator.complete]
        hessians = loss.differences(
            eta, np.vstack([rows, jacobian - jacobian.mean(axis=1, keepdims=True)])
        )
        # Each row influences the score through its pairs, and through the shadow variable's model.
        influences = -hessians[:width, width:] @ row_effects
        influences[:, estimator.complete] += loss.row_scores(eta, rows)
        meat = (influences / estimator.outcome.loss.copies) @ influences.T
        if loss.blocks > 1:
            # Both of a pair's rows count its variance, which matters where they have few pairs.
            meat -= loss.differences(eta, rows, of_scores=True)
        sizes, directions = np.linalg.eigh(meat)
        if not fits.solution.converged[0]:
            raise NotAvailableError("The unpenalized fit did not converge. Raise max_iter.")
        if sizes[0] < -1e-8 * sizes[-1]:
            raise NotAvailableError("The pairs are too few for a covariance. Raise max_pairs.")
        units = np.where(members == 0, 1, -1) / (
            problem.columns.scale[members] * estimator.shadow.unit
        )
        root = np.linalg.solve(hessians[:width, :width], directions * np.sqrt(np.maximum(sizes, 0)))
        self.known, self.count = members[1:] - 1, problem.columns.p - 1
        self.theta, self.root = beta[members] * units, root * units[:, None]
        self.estimates = estimator.estimates(fits)[0]

    @property
    def strength(self) -> float:
        """The z statistic of γ̃."""
        return float(self.theta[0] / np.linalg.norm(self.root[0]))


class Delta(Normal):
    """Wald inference for β by the delta method in both β̃ and γ̃. After β's places comes γ̃'s."""

    def __init__(self, sandwich: Sandwich) -> None:
        theta, root = sandwich.theta, sandwich.root
        ratios = (root[1:] - np.outer(theta[1:] / theta[0], root[0])) / theta[0]
        note = (
            "Standard errors are the pairs' sandwich, and allow for estimating the shadow's model."
        )
        known = np.append(sandwich.known, sandwich.count)
        super().__init__(
            "sandwich", sandwich.estimates, np.vstack([ratios, root[0]]), [note], known
        )
        self.covered = np.arange(sandwich.count)


class Fieller(Delta):
    """Fieller's interval, valid for a weak shadow: the b where β̃ − b·γ̃ = 0 is not rejected."""

    def __init__(self, sandwich: Sandwich) -> None:
        super().__init__(sandwich)
        self._sandwich, self.title = sandwich, "sandwich (Fieller)"
        self.notes.append(
            "The tests and intervals are Fieller's, for a ratio. They are not symmetric, and are "
            "infinite if the shadow's coefficient may be zero. The standard errors are rough."
        )

    def _numerators(self, places: Indices) -> tuple[Indices, Vector, Matrix]:
        """Return which of the places are β's, and there β̃ and its rows of the root."""
        sandwich = self._sandwich
        among = np.flatnonzero(np.isin(places, sandwich.known))
        rows = 1 + np.searchsorted(sandwich.known, places[among])
        return among, sandwich.theta[rows], sandwich.root[rows]

    def tests(self, places: Indices) -> Tests:
        estimate, std_err, statistic, _ = super().tests(places)
        among, top, root = self._numerators(places)
        statistic[among] = np.sign(self._sandwich.theta[0]) * standardized(
            top, np.linalg.norm(root, axis=1)
        )
        return Tests(estimate, std_err, statistic, two_tails(statistic, np.inf))

    def intervals(self, places: Indices, alpha: float) -> Matrix:
        limits, (among, top, root) = super().intervals(places, alpha), self._numerators(places)
        bottom, own = self._sandwich.theta[0], self._sandwich.root[0]
        square = float(critical_value(alpha, np.inf)) ** 2
        a = bottom**2 - square * own @ own
        b, c = top * bottom - square * root @ own, top**2 - square * (root**2).sum(axis=1)
        sides = np.array([[-1.0], [1.0]])
        limits[:, among] = (
            (b + sides * np.sqrt(np.maximum(b**2 - a * c, 0))) / a if a > 0 else sides * np.inf
        )
        return limits

    def covariance(self, places: Indices) -> Matrix:
        raise NotAvailableError(
            "Fieller's method has no covariance. For the delta method's, which is unreliable with "
            "a weak shadow, use res.inference('sandwich')."
        )
