"""Generalized linear mixed models, with any penalty on the fixed effects."""

from typing import Any

from penreg.base.context import RegressionContext
from penreg.base.regression_model import PathModel
from penreg.base.specification import Specification
from penreg.checks import check_count
from penreg.design.from_arrays import ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.estimation.criteria import CRITERIA
from penreg.losses import Binomial, NegativeBinomial, Poisson
from penreg.losses.linked import Linked, LinkedBinomial
from penreg.models.mixed.estimator import MixedEstimator
from penreg.models.mixed.generalized_results import GLMMPath, GLMMResults
from penreg.models.mixed.structure import structure_of, take_groups
from penreg.tuning.options import CV_RULES

_FAMILIES = (Binomial, Poisson, NegativeBinomial, Linked, LinkedBinomial)


class PenalizedGLMM(PathModel[GLMMPath]):
    """A generalized linear model with normal random effects, as lme4's ``glmer`` fits.

    It minimizes minus the mean log-likelihood plus any penalty on the fixed effects.
    `from_formula` takes lme4's terms, such as ``"y ~ x + (1 + t | id) + (1 | site/ward)"``.

    Parameters
    ----------
    endog, exog
        As in `PenalizedGLM`.
    family : str or statsmodels family
        "binomial", "poisson" or "negative_binomial", whose θ is estimated. A statsmodels family
        gives another link, such as the probit, or a known θ.
    groups, re_formula, exog_re
        As in `QGaussianLMM`.
    quadrature_points : int, default 1
        1 is Laplace's approximation. More give adaptive Gauss-Hermite quadrature, for a model with
        one random effect. It is lme4's ``nAGQ``.
    penalty : str, penalty object or None, default None
        Any but the grouped ones.
    weights, freq_weights, var_weights, weight_type
        As in `SparseLM`. They multiply a row's log-likelihood, given the random effects.
    penalty_factor, bounds, offset, standardize, intercept, missing
        As in `SparseLM`.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.grunfeld.load_pandas().data
    >>> formula = "I(invest > 50) ~ log(capital) + (1 | firm)"
    >>> res = PenalizedGLMM.from_formula(formula, data, family="binomial").fit()
    >>> res.variance_components.group.to_list()
    ['firm']
    """

    _fixed_options = ("grouped", "ties", "strata", "screen")
    _own_options = ("groups", "re_formula", "exog_re", "quadrature_points")
    rules = (*CRITERIA, *CV_RULES)
    results_class, path_class = GLMMResults, GLMMPath

    def _specify(self, source: ArraySource | FormulaSource, options: dict[str, Any]) -> None:
        self._points = check_count("quadrature_points", options.pop("quadrature_points", 1), 1, 100)
        sides = take_groups(source, options)
        options = self._plain({"penalty": None} | options, "A mixed model")
        self._spec = Specification(source, options, **sides)
        loss, random = self._spec.loss, self._spec.design.random
        if type(loss) not in _FAMILIES or loss.estimates_scale or loss.has_edges:
            raise ValueError(
                "PenalizedGLMM takes family='binomial', 'poisson' or 'negative_binomial', with a "
                "link that gives a valid mean everywhere. For a linear model, use QGaussianLMM."
            )
        if random is None:
            raise ValueError(
                "The model has no random effects. Add a term such as (1 | id), give groups=, or "
                "use PenalizedGLM."
            )
        if self._points > 1 and len(random.names) > 1:
            raise ValueError(
                f"Quadrature is for one random effect, and this model has {len(random.names)}. "
                "Leave quadrature_points out, for Laplace's approximation."
            )
        self._require_coordinate_wise("A mixed model")

    def _estimator(self, context: RegressionContext) -> MixedEstimator:
        return MixedEstimator(context.regression, **structure_of(context), points=self._points)

    def fit(
        self,
        lam: float | str = "bic",
        *,
        cv: Any = 10,
        cv_groups: Any = None,
        ebic_gamma: float = 1.0,
        lams: Any = None,
        n_lams: int = 100,
        lam_min_ratio: float | None = None,
        max_selected: int | None = None,
        tol: float = 1e-6,
        max_iter: int = 1000,
        seed: Any = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> GLMMResults:
        """Fit by maximum likelihood, with any penalty at a given `lam` or at a rule's.

        Parameters
        ----------
        lam, cv, cv_groups
            As in `QGaussianLMM.fit`.
        ebic_gamma, lams, n_lams, lam_min_ratio, max_selected, tol, max_iter, seed, n_jobs, progress
            As in `SparseLM.fit`.

        Returns
        -------
        GLMMResults
        """
        context = self._spec.context(self, self._options("fit", locals()), cv, cv_groups)
        return self._fit(context, self._estimator(context), context.folds(cv))
