"""Quasi-likelihoods (Wedderburn 1974): a family's coefficients, with a free dispersion."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from penreg.arrays import Vector
from penreg.losses.base import Loss
from penreg.losses.binomial import Binomial
from penreg.losses.poisson import Poisson


@dataclass(frozen=True, eq=False)
class Quasi(Loss):
    """Joins a family. Its log-likelihood is divided by the dispersion, as in QAIC and QBIC."""

    estimates_scale = True
    uses_t = True

    pilot_dispersion: float = field(default=1.0, kw_only=True)

    def with_pilot(self, eta: Vector, df_resid: float) -> Self:
        """Return the loss whose criteria have the dispersion of a pilot fit."""
        found = self.estimated_dispersion(eta, df_resid) if df_resid > 0 else 1.0
        return replace(self, pilot_dispersion=max(found, 1e-12))

    def log_likelihood(self, deviance: Vector | float) -> Vector:
        return np.asarray(super().log_likelihood(deviance) / self.pilot_dispersion)


class QuasiPoisson(Quasi, Poisson):
    """Counts whose variance is a multiple of their mean."""

    name = "quasipoisson"

    @property
    def observations(self) -> float:
        return self.sample_size


class QuasiBinomial(Quasi, Binomial):
    """Proportions whose variance is a multiple of the binomial one."""

    name = "quasibinomial"
