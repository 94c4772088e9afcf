"""Schoenfeld residuals, and Grambsch and Therneau's (1994) score test of proportional hazards."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix, Vector
from penreg.checks import check_choice
from penreg.losses import Cox

# A direction with less than this share of the information that a typical one has is not tested.
_NO_INFORMATION = 1e-9


def _one_minus_survival(loss: Cox) -> Vector:
    """Return the Kaplan-Meier chance of an event before each event time, over all the strata."""
    counts = loss.copies * (loss.mass > 0)
    times, places = np.unique(loss.stop, return_inverse=True)
    events, leaving = (np.bincount(places, one, len(times)) for one in (counts * loss.y, counts))
    late = np.bincount(np.searchsorted(times, loss.start, "right"), counts, len(times) + 1)
    at_risk = np.cumsum(late)[:-1] - np.cumsum(leaving) + leaving
    survival = np.cumprod(1 - events / np.where(events > 0, at_risk, 1))
    return 1 - np.append(1.0, survival)[np.searchsorted(times, loss.sets.times)]


def _ranks(loss: Cox) -> Vector:
    times, places = np.unique(loss.stop, return_inverse=True)
    counts = np.bincount(places, loss.copies * (loss.mass > 0))
    return (np.cumsum(counts) - (counts - 1) / 2)[np.searchsorted(times, loss.sets.times)]


_TRANSFORMS: dict[str, Callable[[Cox], Vector]] = {
    "km": _one_minus_survival,
    "rank": _ranks,
    "identity": lambda loss: loss.sets.times,
    "log": lambda loss: np.log(loss.sets.times),
}


def transformed_times(loss: Cox, transform: Any) -> Vector:
    """Return a transform, by its name or as a function, of each of the loss's event times."""
    times = loss.sets.times
    with np.errstate(all="ignore"):
        if callable(transform):
            values = np.asarray(transform(times.copy()), dtype=float)
        else:
            values = _TRANSFORMS[check_choice("transform", transform, list(_TRANSFORMS))](loss)
    if values.shape != times.shape or not np.isfinite(values).all():
        raise ValueError(
            "transform must give a finite number for each event time, which the log of zero is "
            "not. Use transform='km'."
        )
    return values


class Schoenfeld:
    """What the events say of some columns, which are the rows of `X`, at a linear predictor.

    Attributes
    ----------
    residuals : Each column at each of ``loss.sets.events``, less its mean in the risk set.
    """

    def __init__(self, loss: Cox, eta: Vector, X: Matrix) -> None:
        sets, self._risks = loss.sets, loss.risks(eta)
        self._loss, self._X = loss, X
        self._means = self._risks.sums(np.ascontiguousarray(X)) / self._risks.totals
        # Under Efron's rule, tied events share the mean of their terms.
        at_times = np.array([sets.by_time(sets.masses * row) for row in self._means])
        at_times = at_times.reshape(len(X), len(sets.times)) / sets.by_time(sets.masses)
        self.residuals = X[:, sets.events] - at_times[:, sets.event_times]

    def information(self, factors: Vector) -> Matrix:
        """Return the sum of the risk sets' covariances, each times its time's factor."""
        loss = self._loss
        masses = loss.mass.sum() * loss.sets.masses * factors[loss.sets.term_times]
        exposures = self._risks.exposures(masses / self._risks.totals)
        return (self._X * exposures) @ self._X.T - (self._means * masses) @ self._means.T

    def scaled(self) -> Matrix:
        """Return the residuals as estimates of each coefficient's change at each event's time."""
        sets, information = self._loss.sets, self.information(np.ones(len(self._loss.sets.times)))
        return np.linalg.solve(information, self.residuals) * self._loss.mass[sets.events].sum()

    def tests(self, times: Vector, terms: dict[str, Indices]) -> pd.DataFrame:
        """Test that the coefficients of each term do not change with the transformed `times`."""
        from scipy.special import chdtrc

        sets, mass = self._loss.sets, self._loss.mass[self._loss.sets.events]
        times = times - np.average(times[sets.event_times], weights=mass)
        typical = np.average(times[sets.event_times] ** 2, weights=mass)
        constant, mixed, changing = (self.information(times**power) for power in range(3))
        # What is left of the changes once the constant coefficients are estimated.
        projection = np.linalg.solve(constant, mixed).T
        score = self.residuals @ (mass * times[sets.event_times])
        score -= projection @ (self.residuals @ mass)
        covariance, rows = changing - projection @ mixed, {}
        sizes = np.sqrt(constant.diagonal() * (typical or 1.0))
        for name, own in terms.items():
            block = covariance[np.ix_(own, own)] / np.outer(sizes[own], sizes[own])
            values, vectors = np.linalg.eigh(block)
            kept = values > _NO_INFORMATION
            parts = (score[own] / sizes[own]) @ vectors[:, kept]
            statistic = parts**2 @ (1 / values[kept]) if kept.any() else np.nan
            rows[name] = statistic, kept.sum(), chdtrc(kept.sum(), statistic)
        return pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "df", "pvalue"])
