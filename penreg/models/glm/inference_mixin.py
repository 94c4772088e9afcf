"""The inference that the results of a penalized linear or generalized linear model offer."""

from typing import Any

import pandas as pd

from penreg.base.coefficient_table import Request, plain_table
from penreg.base.inference import Inference
from penreg.base.inference_mixin import InferenceMixin
from penreg.checks import check_count, check_number, reject_unknown
from penreg.errors import NotAvailableError
from penreg.inference.mfdr import local_rates
from penreg.inference.options import RUN_OPTIONS, read_resampling, read_sigma
from penreg.inference.registry import Methods
from penreg.inference.stability import Stability, stability_selection
from penreg.models.glm.inference import PenalizedMethods
from penreg.report.summary import Report


class PenalizedInference(InferenceMixin):
    """The part of `PenalizedResults` that speaks of uncertainty."""

    @property
    def _methods(self) -> Methods:
        return PenalizedMethods(self._context, self._selection)

    def _shares_estimates(self, inference: Inference) -> bool:
        exact = inference._method.title == "unpenalized" and self._context.estimator.bounds is None
        return exact or inference.method == "perturbation"

    def inference(
        self,
        method: str | None = "debiased",
        *,
        alpha: float = 0.05,
        columns: Any = None,
        adjust: str | None = None,
        **options: Any,
    ) -> Inference:
        """Return standard errors, p-values and intervals by a named method.

        Parameters
        ----------
        method : {"debiased", "selective", "split", "perturbation", "refit"}, default "debiased"
            Estimates freed of the penalty's bias; inference given the lasso's selection; repeated
            sample splitting; refits under random weights; or the unpenalized fit on the selected
            columns, which ignores that they were selected.
        alpha : float, default 0.05
            Significance level; 0.05 gives 95% intervals.
        columns : name or list of names, optional
            The coefficients to work on; by default all that the method speaks of.
        adjust : str, optional
            A method of statsmodels' ``multipletests``, such as "holm" or "fdr_bh". It adds the
            column ``pvalue_adj``, counting the coefficients of the table but the intercept.
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster"}, optional
            For "debiased", "split" and "refit". HC1 to HC3 are for linear models.
        groups : array or column name, optional
            Clusters of dependent rows, for those methods and "perturbation".
        sigma : float, optional
            The known standard deviation of the error, or root of the dispersion.
        use_t : bool, optional
            Refer the statistics to Student's t. By default only a nonrobust linear model does.
        nodewise : bool, optional
            For "debiased": use the nodewise lasso, or the exact inverse Hessian, whatever n and p.
        n_splits, n_draws : int, default 50 and 500
            The repetitions of "split" and of "perturbation".
        seed, n_jobs, progress
            As in ``fit``.

        Returns
        -------
        Inference

        Raises
        ------
        NotAvailableError
            If the method does not apply to this fit.
        """
        return super().inference(method, alpha=alpha, columns=columns, adjust=adjust, **options)

    def mfdr(self, *, sigma: float | None = None) -> pd.DataFrame:
        """Estimate each penalized column's chance of being independent of the response.

        These are ncvreg's local marginal false discovery rates, by its kernel method. They are
        estimated from all the columns together, so they are rough if those are few.

        Parameters
        ----------
        sigma : float, optional
            The known standard deviation of the error.

        Returns
        -------
        pandas.DataFrame
            The penalized ``estimate``, the statistic ``z``, ``mfdr``, and whether it is
            ``selected``.
        """
        self._context.require_rows("mfdr")
        self._context.warn_of_weights()
        estimator, at = self._context.estimator, self._selection.position
        sigma = read_sigma(sigma, estimator.loss)
        columns, z, rates = local_rates(estimator, self._selection.fits.unrelaxed, at, sigma)
        params = self.params.iloc[columns + estimator.intercept]
        return pd.DataFrame({"estimate": params, "z": z, "mfdr": rates, "selected": params != 0})

    def _mfdr_table(self, report: Report, request: Request) -> pd.DataFrame:
        reject_unknown("The mfdr summary", request.options, ["sigma"], advise=False)
        table = plain_table(report, self, request.most, request.ratio(self._context.estimator.loss))
        try:
            rates = self.mfdr(**request.options)
        except NotAvailableError as reason:
            report.notes.append(f"No inference is shown. {reason}")
            return table
        report.model["Inference"] = "local mFDR"
        report.notes.append(
            "'mfdr' estimates the chance that a column is independent of the response. One that is "
            "only correlated with a real predictor does not count as false."
        )
        return table.join(rates[["z", "mfdr"]])

    def stability_selection(
        self,
        *,
        threshold: float = 0.75,
        expected_false: float = 1.0,
        n_selected: int | None = None,
        n_splits: int = 50,
        groups: Any = None,
        **options: Any,
    ) -> Stability:
        """Find the columns that the penalty selects early in most halves of the data.

        It follows a path in each half, so it does not depend on this fit's `lam`.

        Parameters
        ----------
        threshold : float in (0.5, 1], default 0.75
            The share of the halves that must select a column.
        expected_false : float, default 1
            The bound on the expected number of stable noise columns. It sets `n_selected`.
        n_selected : int, optional
            The most columns that a half selects, if you would rather set that.
        n_splits : int, default 50
            The number of divisions into two halves.
        groups : array or column name, optional
            Clusters of rows, which are kept whole. By default they are the fit's `cv_groups`.
        seed, n_jobs, progress
            As in ``fit``.

        Returns
        -------
        Stability
        """
        known = ["threshold", "expected_false", "n_selected", "n_splits", "groups", *RUN_OPTIONS]
        reject_unknown("stability_selection", options, known, advise=False)
        context = self._context
        context.require_rows("stability_selection")
        context.warn_of_weights()
        return stability_selection(
            context.estimator,
            context.control,
            read_resampling(options | {"n_splits": n_splits}, "n_splits", 50, 1),
            units=context.clusters(groups),
            threshold=check_number("threshold", threshold, 0.5, 1, ends="(]"),
            expected_false=check_number("expected_false", expected_false, 0),
            n_selected=None if n_selected is None else check_count("n_selected", n_selected, 1),
        )
