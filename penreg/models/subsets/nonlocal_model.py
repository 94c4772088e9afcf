"""Bayesian selection of columns under a nonlocal prior."""

import math
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.checks import (
    MOST_REPETITIONS,
    check_choice,
    check_count,
    check_number,
)
from penreg.design.from_arrays import ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.estimation.estimator import Estimator
from penreg.losses import Binomial, Gaussian, Poisson
from penreg.models.subsets.model import SubsetModel, is_one_se, read_values
from penreg.models.subsets.nonlocal_results import NonlocalResults
from penreg.models.subsets.shotgun import Shotgun, ShotgunOptions
from penreg.models.subsets.tuning import validate_grid
from penreg.progress import Progress
from penreg.tuning.measures import measure_named

_USUAL_LARGEST_TAU = 100.0


class NonlocalGLM(SubsetModel):
    """Bayesian selection under the product-moment prior, which has no mass near zero.

    Within a subset of the columns, a standardized coefficient has a density in proportion to
    ``β**(2·order)·exp(−β²/(2·tau))``. Use `from_formula` for a data frame.

    Parameters
    ----------
    endog, exog
        As in `PenalizedGLM`.
    family : {"gaussian", "binomial", "poisson"}, default "gaussian"
        With its canonical link. A Gaussian model's prior is on β/σ.
    force : name or list of names, optional
        The terms or columns that are in every model. Like the intercept, they have a flat prior.
    order : int, default 1
        How fast the prior vanishes at zero.
    model_prior : {"beta_binomial", "uniform"}, default "beta_binomial"
        Each size of subset is equally likely beforehand, which allows for the number of columns;
        or each subset is.
    weights, freq_weights, var_weights, weight_type, offset, intercept, missing
        As in `SparseLM`.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.stackloss.load_pandas().data
    >>> NonlocalGLM.from_formula("STACKLOSS ~ .", data).fit(tau=1).selected
    ['AIRFLOW', 'WATERTEMP']
    """

    _own_options = ("force", "order", "model_prior")

    def _specify(self, source: ArraySource | FormulaSource, options: dict[str, Any]) -> None:
        self._order = check_count("order", options.pop("order", 1), 1)
        prior = options.pop("model_prior", "beta_binomial")
        self._model_prior = check_choice("model_prior", prior, ["beta_binomial", "uniform"])
        super()._specify(source, options)
        if type(self._spec.loss) not in (Gaussian, Binomial, Poisson):
            raise ValueError(
                "NonlocalGLM takes family='gaussian', 'binomial' or 'poisson', with the canonical "
                "link. StepwiseGLM and PenalizedGLM have the others."
            )

    def fit(
        self,
        tau: Any = "cv",
        *,
        cv: Any = 5,
        cv_groups: Any = None,
        measure: str = "deviance",
        n_chains: int = 3,
        patience: int = 30,
        n_candidates: int = 30,
        max_selected: int | None = None,
        seed: Any = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> NonlocalResults:
        """Search the subsets by shotgun stochastic search, with Laplace's approximation.

        Parameters
        ----------
        tau : float, sequence or {"cv", "cv1se"}, default "cv"
            The prior's scale; a larger one selects less. Cross-validation chooses among several
            values, by default 100, 10, 1 and 0.1. Under the uniform prior they start from
            ``p**2.05/√n`` if that is larger.
        n_chains : int, default 3
            The searches. The first starts from no column, and the others from three random ones.
        patience : int, default 30
            A chain ends after this many steps that find nothing better.
        n_candidates : int, default 30
            How many columns are tried as an addition, and in each member's place: those with the
            largest score tests.
        max_selected : int, optional
            The most columns beside the forced ones. With over 3n/4 columns, the default is n/log n.
        cv, cv_groups, measure, seed, n_jobs, progress
            As in `SparseLM.fit`. Each fold runs the whole search, which the seed also draws.

        Returns
        -------
        NonlocalResults
        """
        context = self._context(self._options("fit", locals()), cv, cv_groups)
        estimator = context.regression
        usual = _usual_taus(estimator, self._model_prior == "uniform")
        taus = pd.Index(read_values("tau", tau, usual), name="tau")
        chosen, validation = check_number("tau", taus[-1], 0), None
        scoring = measure_named(measure, estimator.loss)
        shotgun = ShotgunOptions(
            self._order,
            self._model_prior == "beta_binomial",
            check_count("n_chains", n_chains, 1, MOST_REPETITIONS),
            check_count("patience", patience, 1),
            check_count("n_candidates", n_candidates, 1),
            max_selected,
            int(np.random.default_rng(seed).integers(2**62)),
        )

        def fit_all(training: Estimator) -> Matrix:
            return np.array(
                [Shotgun(training, one, shotgun, bar.tick).coefficients() for one in taus]
            )

        folds = context.folds(cv) if len(taus) > 1 else []
        with Progress(len(folds) * len(taus) + 1, progress, "penreg") as bar:
            if folds:
                validation = validate_grid(context, fit_all, taus, folds, scoring)
                chosen = validation.within_1se if is_one_se(tau) else validation.best
            search = Shotgun(estimator, chosen, shotgun, bar.tick)
            results = NonlocalResults(context, search, chosen, shotgun, validation)
        return results._with_folds(folds)._warned()


def _usual_taus(estimator: Estimator, uniform: bool) -> list[float]:
    """Return the default values. Under the uniform prior, τ must allow for the many columns."""
    pool = int((estimator.base.allowed & ~estimator.base.free).sum())
    largest = max(uniform * pool**2.05 / math.sqrt(estimator.loss.sample_size), _USUAL_LARGEST_TAU)
    return [largest / 10**step for step in range(4)]
