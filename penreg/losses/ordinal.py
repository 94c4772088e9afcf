"""The proportional-odds model (McCullagh 1980): logit P(y ≤ k) = ζₖ − η."""

from functools import cached_property, partial
from itertools import pairwise
from typing import Any, Self

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.design.response import Response
from penreg.errors import listing, shown
from penreg.kernels.links import exp, softplus
from penreg.kernels.scores import Family
from penreg.kernels.thresholds import estimate_cuts
from penreg.losses.base import Coupling, Loss
from penreg.losses.multinomial import Multinomial
from penreg.losses.profile import ProfileLoss

_MOST_CLASSES = 100


def _log_chances(lower: Matrix, upper: Matrix, eta: Matrix) -> Matrix:
    """Return the log of the chance that η plus a logistic error lies between two thresholds."""
    with np.errstate(all="ignore"):
        width = np.log(-np.expm1(np.where(lower < upper, lower - upper, 0.0)))
    return width - softplus(eta - upper) - softplus(lower - eta)


def _coupled(shared: Matrix, rows: Matrix, outputs: Indices) -> Matrix:
    return rows @ shared


class Ordinal(ProfileLoss):
    """Minus the log-likelihood, at the best thresholds ζ. `y` numbers the classes from zero.

    The thresholds take the intercept's place. A class that these rows lack gets no width.
    """

    name = "ordinal"
    link = "logit"
    nuisance_name = "thresholds"
    coupled = True
    has_intercept = False
    divergence = "the predictors put the classes in order, wholly or in part"

    @classmethod
    def from_response(
        cls, response: Response, prior: Vector, repeats: bool, **options: Any
    ) -> Self:
        what, labels = f"The response {shown(response.name)}", response.labels
        if response.width > 1:
            raise ValueError(
                f"{what} has {response.width} columns, and an ordinal response has one. For a "
                "table of counts, give each class a row, with freq_weights=."
            )
        if labels is not None and not response.ordered:
            raise ValueError(
                f"{what} has labels without an order ({listing(labels)}). Give it, from the lowest "
                "up: pd.Categorical(values, categories=[...], ordered=True)."
            )
        found, codes = np.unique(response.values, return_inverse=True)
        if len(found) > _MOST_CLASSES:
            raise ValueError(
                f"{what} has {len(found):,} values, and an ordinal model takes {_MOST_CLASSES}. "
                "Group them with pd.cut, or use family='huber' or 'quantile'."
            )
        whole = labels is not None or not np.any(found % 1)
        own = [int(one) if whole else one for one in found.tolist()]
        own = own if labels is None else [labels[int(code)] for code in own]
        return cls(codes.astype(float), prior, repeats, np.ones(len(prior)), labels=tuple(own))

    @property
    def classes(self) -> tuple[Any, ...]:
        return self.labels

    @property
    def threshold_names(self) -> list[str]:
        """The names that R's polr gives."""
        return [f"{lower}|{upper}" for lower, upper in pairwise(self.labels)]

    @cached_property
    def codes(self) -> Indices:
        """Each row's class."""
        return self.y.astype(np.intp)

    @cached_property
    def _shares(self) -> Any:
        return np.bincount(self.codes, self.weights, len(self.labels))

    @cached_property
    def _places(self) -> Indices:
        """How many of the classes that occur lie below each class, and then their number."""
        return np.append(0, np.cumsum(self._shares > 0))

    @cached_property
    def _own_codes(self) -> Indices:
        return np.minimum(self._places[self.codes], self._places[-1] - 1)

    @property
    def nuisance_df(self) -> int:
        return int(self._places[-1]) - 1

    @property
    def effective_size(self) -> float:
        return self.sample_size - np.bincount(self.codes, self.copies).max()

    @cached_property
    def magnitude(self) -> float:
        return 1.0

    def start(self, eta: Vector) -> Vector:
        below = np.cumsum(self._shares[self._shares > 0])[:-1]
        above = np.cumsum(self._shares[self._shares > 0][::-1])[-2::-1]
        cuts = np.log(below / above) + np.quantile(np.nan_to_num(eta), below.clip(0, 1))
        return np.concatenate([[-np.inf], cuts, [np.inf]])

    def _estimate(self, etas: Matrix, state: Vector) -> Matrix:
        found = np.empty((len(etas), len(state)))
        estimate_cuts(self._own_codes, self.weights, etas, state, found)
        return found[:, self._places[1:-1]]

    def cuts(self, eta: Matrix) -> Matrix:
        """Return the thresholds, between −∞ and ∞."""
        ends = np.full((*(own := self.nuisance(eta)).shape[:-1], 1), np.inf)
        return np.concatenate([-ends, own, ends], axis=-1)

    def compiled(self, eta: Vector) -> Family:
        """Return the family as the kernels take it."""
        parts = self._own_codes, np.unique(self.cuts(eta)), np.empty((2, len(eta)))
        return np.array(self.y), *parts

    def _bounds(self, eta: Matrix) -> tuple[Matrix, Matrix]:
        cuts = self.cuts(eta)
        return cuts.take(self.codes, axis=-1), cuts.take(self.codes + 1, axis=-1)

    def _tails(self, eta: Matrix) -> tuple[Matrix, Matrix]:
        """Return each row's chances of a lower class than its own, and of a higher one."""
        lower, upper = self._bounds(eta)
        return 1 / (1 + exp(eta - lower)), 1 / (1 + exp(upper - eta))

    def log_chances(self, eta: Vector) -> Matrix:
        """Return the log of each class's probability, with a row for each class."""
        cuts = self.cuts(eta)[..., None]
        with np.errstate(invalid="ignore"):
            return np.maximum(
                _log_chances(cuts[..., :-1, :], cuts[..., 1:, :], eta[..., None, :]), -700.0
            )

    def mean(self, eta: Vector) -> Matrix:
        return np.exp(self.log_chances(eta))

    def likeliest(self, eta: Vector) -> Indices:
        return self.log_chances(eta).argmax(axis=-2)

    @cached_property
    def multinomial(self) -> Multinomial:
        """The same rows as a multinomial response, whose η are the `log_chances`."""
        y = (self.codes == np.arange(len(self.labels))[:, None]).astype(float)
        return Multinomial(y, self.prior, self.repeats, self.trials, labels=self.labels)

    def _misfits(self, eta: Matrix) -> Matrix:
        (lower, upper), cuts = self._bounds(eta), self.cuts(eta)
        with np.errstate(all="ignore"):
            widths = np.log(-np.expm1(np.nan_to_num(-np.diff(cuts)))).take(self.codes, axis=-1)
            return softplus(eta - upper) + softplus(lower - eta) - widths

    def unit_deviance(self, eta: Vector) -> Vector:
        return 2 * self._misfits(eta)

    def value(self, eta: Vector) -> float:
        return float(self.weights @ self._misfits(eta))

    def held_out_deviance(self, eta: Vector) -> Vector:
        # As for the binomial, no row may dominate.
        return 2 * np.clip(self._misfits(eta), -np.log1p(-1e-5), -np.log(1e-5))

    def residual(self, eta: Vector) -> Vector:
        below, above = self._tails(eta)
        return self.weights * (below - above)

    def curvature(self, eta: Vector) -> Vector:
        below, above = self._tails(eta)
        return self.weights * (below * (1 - below) + above * (1 - above))

    def _by_threshold(self, of_lower: Vector, of_upper: Vector) -> Matrix:
        """Return a row for each threshold, of the values of the rows that it bounds."""
        table, rows = np.zeros((self.nuisance_df + 2, len(self.y))), np.arange(len(self.y))
        table[self._own_codes, rows], table[self._own_codes + 1, rows] = of_lower, of_upper
        return table[1:-1]

    def _nearness(self, eta: Vector) -> Vector:
        with np.errstate(over="ignore"):
            return 1 / np.expm1(np.diff(np.unique(self.cuts(eta))))

    def threshold_hessian(self, eta: Vector) -> tuple[Matrix, Matrix]:
        """Return the loss's Hessian in the thresholds, and minus that across them and η."""
        cross = self._by_threshold(*(self.weights * one * (1 - one) for one in self._tails(eta)))
        near = self._nearness(eta)
        links = self._shares[self._shares > 0] * near * (1 + near)
        own = np.diag((cross.sum(axis=1) + links[:-1] + links[1:]) * (1 + 1e-14) + 1e-200)
        return own - np.diag(links[1:-1], 1) - np.diag(links[1:-1], -1), cross

    def threshold_scores(self, eta: Vector) -> Matrix:
        """Return each row's part of minus the gradient in each threshold."""
        (below, above), near = self._tails(eta), self._nearness(eta)[self._own_codes]
        return self._by_threshold(-below - near, above + near) * self.weights

    def coupling(self, eta: Vector) -> Coupling:
        hessian, cross = self.threshold_hessian(eta)
        shared = (np.linalg.inv(np.linalg.cholesky(hessian)) @ cross).T
        return partial(_coupled, shared)

    def row_scores(self, eta: Vector, directions: Matrix) -> Matrix:
        """Return the efficient scores, in which the thresholds follow each direction."""
        hessian, cross = self.threshold_hessian(eta)
        moves = np.linalg.solve(hessian, cross @ directions.T).T
        return directions * self.residual(eta) + moves @ self.threshold_scores(eta)

    @cached_property
    def _members(self) -> list[Indices]:
        return [np.flatnonzero(self.codes == k) for k in np.flatnonzero(self._shares)]

    def recession_pairs(self, change: Vector | None = None) -> Indices:
        """Pair each row with one of each next class; and the nearest of two classes in `change`."""
        pairs: list[Any] = []
        for lower, upper in pairwise(self._members):
            pairs += [np.broadcast_arrays(upper, lower[0]), np.broadcast_arrays(upper[0], lower)]
            if change is not None:
                pairs.append([[upper[change[upper].argmin()]], [lower[change[lower].argmax()]]])
        return np.hstack(pairs)

    def rough_intercept(self, offset: Vector) -> float:
        return 0.0

    def saturated_log_likelihood(self) -> float:
        return 0.0

    def strata(self) -> Indices:
        return self.codes

    def degenerate(self) -> str | None:
        if self.nuisance_df > 0:
            return None
        return f"has one class only ({shown(self.labels[self._shares.argmax()])})"

    def separable(self) -> bool:
        return True

    def convex_form(self, cp: Any, eta: Any) -> Any:
        cuts, codes, total = cp.Variable(self.nuisance_df), self._own_codes, 0
        for sign, rows in ((1, codes < self.nuisance_df), (-1, codes > 0)):
            own = np.flatnonzero(rows)
            gaps = eta[own] - cuts[codes[own] - (sign < 0)]
            total += self.weights[own] @ cp.logistic(sign * gaps)
        if self.nuisance_df > 1:
            total -= self._shares[self._shares > 0][1:-1] @ cp.log(1 - cp.exp(-cp.diff(cuts)))
        return total


def as_classes(loss: Loss, eta: Matrix) -> tuple[Loss, Matrix]:
    """Return an ordinal response and its predictions as multinomial ones; any other as it is."""
    return (loss.multinomial, loss.log_chances(eta)) if isinstance(loss, Ordinal) else (loss, eta)
