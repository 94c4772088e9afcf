"""The profile likelihood of q, with the selected columns unpenalized."""

import math
from dataclasses import replace
from functools import cached_property

from penreg.models.mixed.problem import MixedFit, MixedProblem
from penreg.models.mixed.tails import MOST_TAU, q_of
from penreg.solvers.problem import Control


class TailProfile:
    """The profile likelihood-ratio statistic, as a function of τ."""

    def __init__(self, problem: MixedProblem, fit: MixedFit, control: Control) -> None:
        self._problem, self._control = problem.restricted_to(fit.members), control
        self.best = self._problem.solve(0.0, fit, control)

    def lr_statistic(self, tau: float) -> float:
        """Return the likelihood-ratio statistic of one τ."""
        rough = replace(self._control, tol=max(self._control.tol, 1e-3))
        found = replace(self._problem, tau=tau).solve(0.0, self.best, rough)
        return max(2 * (self.best.llf - found.llf), 0.0)

    @cached_property
    def statistic(self) -> float:
        """The likelihood-ratio statistic of q = 1."""
        return self.lr_statistic(0.0) if self.best.variances.tau > 0 else 0.0

    @property
    def pvalue(self) -> float:
        """Its p-value. As q = 1 is on the boundary, half of the null statistics are zero."""
        return math.erfc(math.sqrt(self.statistic / 2)) / 2 if self.statistic > 0 else 1.0

    def interval(self, alpha: float) -> tuple[float, float]:
        """Return the values of q that the likelihood ratio does not reject."""
        from scipy.optimize import brentq
        from scipy.special import ndtri

        critical, tau = -float(ndtri(alpha / 2)), self.best.variances.tau

        def excess(other: float) -> float:
            return math.sqrt(self.lr_statistic(other)) - critical

        lower = (
            brentq(excess, 0, tau, xtol=1e-8, rtol=1e-6) if self.statistic > critical**2 else 0.0
        )
        inside = outside = tau
        while outside < MOST_TAU:
            inside, outside = outside, min(1.5 * outside + 0.05, MOST_TAU)
            if excess(outside) > 0:
                return q_of(lower), q_of(brentq(excess, inside, outside, xtol=1e-8, rtol=1e-6))
        return q_of(lower), 3.0
