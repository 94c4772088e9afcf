"""What the results of every mixed model have: variances, random effects, and tests of them."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.base.context import RegressionContext
from penreg.base.inference_mixin import InferenceMixin
from penreg.base.predicting_results import PredictingResults
from penreg.base.prediction import CoefficientDistribution
from penreg.base.predictor import delegated
from penreg.checks import check_number
from penreg.design.grouping_factors import GroupingFactor
from penreg.errors import NotAvailableError, listing, shown
from penreg.estimation.criteria import plain_criteria
from penreg.inference.method import critical_value
from penreg.inference.registry import Methods
from penreg.models.mixed.estimator import MixedEstimator
from penreg.models.mixed.inference import MixedMethods
from penreg.models.mixed.likelihood_ratio import LRTest, likelihood_ratio_test
from penreg.models.mixed.predictor import MixedPredictor, MultilevelPredictor
from penreg.models.mixed.problem import MixedFit, MixedProblem
from penreg.models.mixed.structure import factors_of
from penreg.report.plots import diagnostics
from penreg.report.plots.axes import Axes
from penreg.tuning.select import Selection

# As in lme4: a direction of the scaled random effects with less than this share of σ has none.
SINGULAR = 1e-4


class RandomEffectsResults(InferenceMixin, PredictingResults):
    """The fixed effects, and the random effects of each grouping factor."""

    def __init__(self, context: RegressionContext, selection: Selection, path: Any = None) -> None:
        super().__init__(context, selection, path)
        self._estimator: MixedEstimator = selection.estimator
        self._problem: MixedProblem = selection.fits.problem
        self._fit: MixedFit = selection.fits.fits[selection.position]
        estimator, fit, (root, sigma, *_) = self._estimator, self._fit, self._fit.variances
        fixed = self._hold(estimator.coefficients(fit)[None])
        self._factors: list[GroupingFactor] = factors_of(self._design)
        sizes = np.linalg.svd(root, compute_uv=False)
        no_errors = estimator.grouping.within_df <= 0 and np.any(sizes > 0.1 / SINGULAR)
        self.singular = bool(np.any(sizes < SINGULAR) or no_errors)
        scaling = estimator.scaling * (np.linalg.norm(root, axis=1) > SINGULAR**2 * 100)
        self._covariance = sigma**2 * (scaling @ root) @ (scaling @ root).T
        self._conditional = self._problem.conditional(self._level, scaling) if self._factors else []
        effects = [values for values, _ in self._conditional]
        if type(self._problem) is MixedProblem:
            self._predictor = MixedPredictor(*fixed, effects[0] if effects else np.zeros((0, 0)))
        else:
            own = self._design.factors, effects, self._family()
            self._predictor = MultilevelPredictor(*fixed, np.zeros((0, 0)), *own)
        self.params, self.reml = self._flat_params, estimator.reml
        self.df_model = fit.df + self._problem.likelihood.parameters
        n = estimator.grouping.observations
        self.llf, self.aic, self.bic = plain_criteria(fit.llf, self.df_model, n).values()

    predict = delegated(MixedPredictor.predict)

    def _family(self) -> Any:
        return self._context.regression.loss

    @cached_property
    def _level(self) -> Any:
        return self._problem.level(self._fit)

    def __getstate__(self) -> dict[str, Any]:
        return {name: one for name, one in vars(self).items() if name != "_level"}

    def _names(self, factor: GroupingFactor) -> pd.Index:
        assert self._design.random is not None
        return pd.Index([self._design.random.names[k] for k in factor.effects])

    def _levels(self, factor: GroupingFactor) -> pd.Index:
        return factor.index if self._design.factors else factor.index.set_names([None])

    def _by_factor(self, frames: list[pd.DataFrame]) -> Any:
        if not frames:
            raise NotAvailableError("The model has no groups. Add a term such as (1 | id).")
        names = [factor.name for factor in self._factors]
        return frames[0] if len(frames) == 1 else dict(zip(names, frames, strict=True))

    def _effects(self, part: int) -> list[pd.DataFrame]:
        return [
            pd.DataFrame(found[part], self._levels(factor), self._names(factor), copy=True)
            for factor, found in zip(self._factors, self._conditional, strict=True)
        ]

    def _block(self, factor: GroupingFactor) -> Matrix:
        return self._covariance[np.ix_(factor.effects, factor.effects)]

    @property
    def cov_re(self) -> Any:
        """The random effects' covariance as a frame; with several factors, one for each by name."""
        frames = [pd.DataFrame(self._block(one), *[self._names(one)] * 2) for one in self._factors]
        return self._by_factor(frames or [pd.DataFrame(self._covariance, *[pd.Index([])] * 2)])

    @property
    def random_effects(self) -> Any:
        """Each group's conditional modes, in a row; with several factors, a frame for each."""
        return self._by_factor(self._effects(0))

    @property
    def random_effects_bse(self) -> Any:
        """Their conditional standard deviations, with the other parameters taken as known."""
        return self._by_factor(self._effects(1))

    @property
    def variance_components(self) -> pd.DataFrame:
        """The rows of lme4's ``VarCorr``: ``group``, ``term``, ``other`` and ``value``.

        A row that has an ``other`` term is a covariance. A linear model's last is the residual's.
        """
        rows: list[tuple[Any, ...]] = []
        for factor in self._factors:
            names, block = self._names(factor), self._block(factor)
            blocks = self._estimator.blocks[factor.effects]
            pairs = zip(*np.nonzero(np.triu(blocks[:, None] == blocks, 1)), strict=True)
            rows += [(factor.name, name, None, block[k, k]) for k, name in enumerate(names)]
            rows += [(factor.name, names[a], names[b], block[a, b]) for a, b in pairs]
        if self._context.regression.loss.quadratic:
            rows.append(("Residual", None, None, self._fit.variances.sigma**2))
        return pd.DataFrame(rows, columns=["group", "term", "other", "value"])

    def plot_random_effects(
        self, group: Any = None, ax: Axes | None = None, *, term: Any = None, alpha: float = 0.05
    ) -> Axes:
        """Draw one random effect of each group in order, with its conditional interval.

        Parameters
        ----------
        group : str, optional
            The grouping factor; by default the one with the most levels.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        term : str, optional
            The effect; by default the factor's first.
        alpha : float, default 0.05
            Significance level; 0.05 gives 95% intervals.

        Returns
        -------
        matplotlib.axes.Axes
        """
        self._by_factor(effects := self._effects(0))
        place = _place("grouping factor", group, [one.name for one in self._factors])
        column = _place("random effect", term, list(effects[place].columns))
        margins = critical_value(check_number("alpha", alpha, 0, 1), np.inf)
        values, errors = (one[place].iloc[:, column] for one in (effects, self._effects(1)))
        return diagnostics.random_effects(ax, values, margins * errors, self._factors[place].name)

    def compare_lr_test(self, restricted: Any) -> LRTest:
        """Test a smaller model against this one by the likelihood ratio, as R's ``anova`` does.

        For a variance, which cannot be negative, the p-value is about twice too large.

        Parameters
        ----------
        restricted : results
            An unpenalized fit of the same rows, which is a special case of this model. It may have
            no random effects, as a `SparseLM` or a `PenalizedGLM` has none.

        Returns
        -------
        tuple
            ``statistic``, ``pvalue`` and ``df``.
        """
        return likelihood_ratio_test(self, restricted)

    @property
    def _methods(self) -> Methods:
        return MixedMethods(
            self._context, self._selection, self._estimator, self._problem, self._fit
        )

    def _default_distribution(self) -> CoefficientDistribution:
        if "nodewise" in (inference := self.inference())._method.title:
            raise NotAvailableError("the columns are too many for the unpenalized fit")
        return CoefficientDistribution.of(inference, self._left_out)


def _place(what: str, given: Any, names: list[Any]) -> int:
    if given is not None and given not in names:
        raise ValueError(f"{shown(given)} is no {what} of the model. Use {listing(names)}.")
    return 0 if given is None else names.index(given)
