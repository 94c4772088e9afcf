"""What the results and the path of one mixed model's fit share."""

from dataclasses import dataclass

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.base.context import RegressionContext
from penreg.errors import warn
from penreg.models.mixed.estimator import Fitted, MixedEstimator
from penreg.models.mixed.problem import MixedFit
from penreg.solvers.problem import Control
from penreg.tuning.choice import Selection, warn_of_choice

COLLAPSED = (
    "The likelihood has no maximum: the fit reproduces the response in many rows, so sigma or q is "
    "at its limit. Look for a value that many rows share, give a fixed q, or use fewer columns."
)


@dataclass(frozen=True, eq=False)
class MixedSetting:
    """The fixed effects' context, the estimator, and the random effects' scaling."""

    fixed: RegressionContext
    estimator: MixedEstimator
    scaling: Matrix

    def coefficients(self, fit: MixedFit) -> Vector:
        """Return the fixed effects in the units of the data."""
        return self.estimator.fixed.in_data_units(fit.members, fit.beta[None])[0]


def warn_of_doubts(path: Fitted, choice: Selection | None, control: Control) -> None:
    """Warn of fits that did not converge, of a doubtful choice, and of one without a maximum."""
    lams, converged = np.array([(fit.lam, fit.converged) for fit in path.fits]).T
    warn_of_choice(lams, converged > 0, choice, control)
    if choice is None:
        return
    if (fit := path.fits[choice.position]).collapsed:
        warn(COLLAPSED)
    elif reason := path.problem.unidentified_at(fit):
        warn(reason)
