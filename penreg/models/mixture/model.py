"""Sparse finite mixtures of regressions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.base.context import RegressionContext
from penreg.base.fit_options import read_counts
from penreg.base.regression_model import RegressionModel
from penreg.base.specification import Specification
from penreg.checks import (
    MOST_REPETITIONS,
    check_choice,
    check_count,
)
from penreg.design.from_arrays import ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.estimation.criteria import CRITERIA
from penreg.losses import Binomial, Gaussian, Poisson, read_family
from penreg.losses.linked import LinkedBinomial
from penreg.models.mixture.estimator import MixtureEstimator
from penreg.models.mixture.path import MixturePath
from penreg.models.mixture.plan import DEFAULT_COUNT, MixtureSearch
from penreg.models.mixture.results import MixtureResults
from penreg.models.mixture.structure import membership_of, take_membership
from penreg.tuning.options import CV_RULES, FitOptions

_USUAL_COUNTS, _MOST_COMPONENTS = [1, 2, 3, 4], 100


class MixtureRegression(RegressionModel):
    """A finite mixture of regressions, each with its own few predictors.

    It minimizes minus the mean log-likelihood plus ``Σₖ πₖ**mixing_power · penalty(βₖ/σₖ)``, where
    π are the components' shares. Use `from_formula` for a data frame.

    Parameters
    ----------
    endog, exog
        As in `PenalizedGLM`.
    n_components : int or sequence of int, default range(1, 5)
        The number of components, or the numbers to choose among.
    family : {"gaussian", "binomial", "poisson"}, default "gaussian"
        The law of each component.
    variance : {"common", "separate"}, default "common"
        Whether Gaussian components share one error variance.
    mixing_power : {1, 0}, default 1
        With 1, each component's penalty is weighted by its share, as its likelihood is.
    groups : array or column name, optional
        The rows of a group share one component. A formula may say so too: ``"y ~ x | id"``.
    concomitant : str, optional
        With `from_formula`: the terms, as ``"~ w"``, of a multinomial logit model of the shares.
    concomitant_penalty_factor : float or array, default 0
        The penalty factor of those columns. By default they are not penalized.
    penalty : str, penalty object or None, default "lasso"
        Any penalty but the grouped ones. The objective is the plain one, of no R package.
    weights, freq_weights, var_weights, weight_type
        As in `SparseLM`.
    penalty_factor, bounds, offset, standardize, intercept, missing
        As in `SparseLM`. They hold for every component.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 5))
    >>> y = np.where(rng.random(200) < 0.7, 3 * X[:, 0], -2 * X[:, 1]) + rng.normal(size=200) / 2
    >>> res = MixtureRegression(y, X, penalty="mcp").fit()
    >>> res.n_components, res.selected
    (2, ['x1', 'x2'])
    """

    _fixed_options = ("grouped", "ties", "strata", "screen")
    _own_options = (
        *("n_components", "variance", "mixing_power"),
        *("groups", "concomitant", "concomitant_penalty_factor"),
    )
    rules, solvers = (*CRITERIA, "icl", *CV_RULES), ("auto", "mist")
    results_class, path_class = MixtureResults, MixturePath

    def _specify(self, source: ArraySource | FormulaSource, options: dict[str, Any]) -> None:
        self._counts = read_counts(
            "n_components", options.pop("n_components", None), _MOST_COMPONENTS
        )
        self._variance_given = "variance" in options
        variance = check_choice(
            "variance", options.pop("variance", "common"), ["common", "separate"]
        )
        power = options.pop("mixing_power", 1)
        if power not in (0, 1):
            raise ValueError(f"mixing_power must be 0 or 1, not {power!r}.")
        self._common, self._power = variance == "common", int(power)
        kind = read_family(options.get("family", "gaussian"))[0]
        if kind not in (Gaussian, Poisson, Binomial, LinkedBinomial):
            raise ValueError("A mixture takes family='gaussian', 'binomial' or 'poisson'.")
        groups = take_membership(source, options)
        self._concomitant_factors = options.pop("concomitant_penalty_factor", 0)
        self._spec = Specification(source, self._plain(options, "A mixture"), groups=groups)
        loss = self._spec.loss
        if loss.outputs > 1:
            raise ValueError("A mixture takes one response. Fit each alone.")
        self._require_coordinate_wise("A mixture")
        if not (self._common or loss.quadratic):
            raise ValueError(f"The {loss.name} family has no variance of its own. Drop variance=.")

    def fit(
        self,
        lam: float | str = "bic",
        *,
        cv: Any = 10,
        cv_groups: Any = None,
        ebic_gamma: float = 1.0,
        lams: Any = None,
        n_lams: int = DEFAULT_COUNT,
        lam_min_ratio: float | None = None,
        n_starts: int | None = None,
        start: Any = None,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int = 1000,
        seed: Any = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> MixtureResults:
        """Choose the number of components and `lam` together, and fit.

        Parameters
        ----------
        lam : float or {"bic", "icl", "aic", "ebic", "cv", "cv1se"}, default "bic"
            The rule. With a number, BIC chooses the components; without a penalty, the rule does.
        cv, cv_groups, ebic_gamma, lams, n_lams, lam_min_ratio
            As in `SparseLM.fit`. Cross-validation scores the held-out log-likelihood.
        n_starts : int, optional
            The random starts for each number of components: by default 10, or 30 at ``lam=0``,
            where there is no path to carry a good solution along.
        start : array, column name or MixtureResults, optional
            The only start: a label for each row, or a column of weights for each component.
        solver : {"auto", "mist"}, default "auto"
            Each M-step solves for the coefficients, or takes one soft-thresholding step.
        tol : float, default 1e-6
            The bound on the largest violation of the optimality conditions, divided by `lam`.
        max_iter : int, default 1000
            The most cycles, each of three EM steps, at one `lam`.
        seed, n_jobs, progress
            As in `SparseLM.fit`. The seed also draws the starts.

        Returns
        -------
        MixtureResults
        """
        options = self._options("fit", locals())
        if not isinstance(options.lam, str):
            # At one lam, the rule still chooses the number of components.
            grid = replace(options.grid, lams=np.array([options.lam]))
            options = replace(options, grid=grid, lam=lam if isinstance(lam, str) else "bic")
        context, estimator = self._prepare(options, solver, n_starts, start, cv, cv_groups)
        return self._fit(context, estimator, context.folds(cv))

    def fit_path(
        self,
        lams: Any = None,
        *,
        n_lams: int = DEFAULT_COUNT,
        lam_min_ratio: float | None = None,
        n_starts: int | None = None,
        start: Any = None,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int = 1000,
        seed: Any = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> MixturePath:
        """Fit one number of components at each of a decreasing sequence of `lam`.

        The options are those of `fit`.

        Returns
        -------
        MixturePath
            It leaves out the values at which no sound fit was found.
        """
        options = self._options("fit_path", locals())
        self._require_path()
        context, estimator = self._prepare(options, solver, n_starts, start)
        if len(estimator.search.counts) > 1:
            raise ValueError(
                "A path has one number of components. Give n_components as a number, or use "
                "fit(), whose grid has them all."
            )
        path = self._fit_path(context, estimator)
        # This warns of lost components, outliers and the like.
        path.at(path.table["bic"].idxmin())
        return path

    def _prepare(
        self, options: FitOptions, solver: Any, n_starts: Any, start: Any, *folds: Any
    ) -> tuple[RegressionContext, MixtureEstimator]:
        # Here "mist" names a kind of M-step, which has none of the algorithm's options.
        check_choice("solver", solver, self.solvers)
        seed = int(np.random.default_rng(options.seed).integers(2**62))
        options = replace(options, control=replace(options.control, algorithm=None), seed=seed)
        context = self._spec.context(self, options, *folds)
        context.warn_of_weights()
        counts, rows = self._counts or _USUAL_COUNTS, len(context.regression.rows)
        weights = None if start is None else _read_start(start, context)
        if weights is not None:
            if self._counts and len(weights) not in self._counts:
                raise ValueError(
                    f"start has {len(weights)} components, which n_components rules out."
                )
            counts = [len(weights)]
        membership, what = membership_of(context, self._concomitant_factors), "rows"
        if context.design.groups is not None:
            rows, what = len(np.unique(membership["groups"])), "groups"
        if counts[0] > max(rows // 2, 1):
            raise ValueError(f"{rows:,} {what} are too few for {counts[0]} components. Use fewer.")
        lams = options.grid.lams
        usual = 10 if lams is None or lams.any() else 30
        search = MixtureSearch(
            [count for count in counts if count <= max(rows // 2, 1)],
            self._common,
            self._power,
            options.grid,
            context.control,
            usual if n_starts is None else check_count("n_starts", n_starts, 1, MOST_REPETITIONS),
            seed,
            options.n_jobs,
            weights,
            **membership,
        )
        return context, MixtureEstimator(context.regression, search)


def _read_start(start: Any, context: RegressionContext) -> Matrix:
    """Return a row of weights for each component, on the rows that are fitted."""
    design, rows = context.design, context.regression.rows
    start = start.posterior if isinstance(start, MixtureResults) else start
    if np.ndim(start) == 2:
        frame = isinstance(start, pd.DataFrame)
        columns = [one for _, one in start.items()] if frame else list(np.transpose(start))
        weights = np.array([design.side("start", one)[1].to_numpy(float)[rows] for one in columns])
    else:
        codes = pd.factorize(design.side("start", start)[1].iloc[rows])[0]
        weights = np.where(codes < 0, np.nan, codes == np.arange(codes.max() + 1)[:, None])
    if not (np.all(weights >= 0) and np.isfinite(weights).all() and len(weights)):
        raise ValueError("start has a missing, infinite or negative value. Correct it.")
    if not (weights.sum(axis=0).all() and weights.sum(axis=1).all()):
        raise ValueError("start must give every row a component, and every component some rows.")
    return weights / weights.sum(axis=0)
