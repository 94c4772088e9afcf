"""What the results of an ordinal model add: thresholds, class probabilities, and a check."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from penreg.arrays import Matrix, Vector
from penreg.base.context import labelled
from penreg.base.inference import Inference
from penreg.base.predictor import RegressionPredictor
from penreg.base.refitted import Refitted
from penreg.design.design import Design
from penreg.errors import NotAvailableError
from penreg.inference.method import critical_value
from penreg.inference.proportional_odds import score_tests
from penreg.inference.refit import Refit
from penreg.losses import Loss
from penreg.losses.ordinal import Ordinal
from penreg.report.summary import Report
from penreg.tuning.folds import Fold


@dataclass(frozen=True, eq=False)
class OrdinalPredictor(RegressionPredictor):
    """Class probabilities, which are scored as a multinomial model's are."""

    tag: ClassVar[str] = "ordinal"

    loss: Ordinal

    @property
    def family(self) -> Loss:
        return self.loss.multinomial

    def combined(self, eta: Matrix) -> Matrix:
        return self.loss.log_chances(eta)

    def labelled(self, index: pd.Index, eta: Matrix, which: str) -> Any:
        if which == "mean":
            return labelled(self.family, self.loss.mean(eta), index)
        return super().labelled(index, eta, which)


class OrdinalRegressionResults(Refitted):
    """One fit of a proportional-odds model."""

    _loss: Ordinal

    def _predictor_of(self, design: Design, slopes: Matrix, intercepts: Vector) -> Any:
        return OrdinalPredictor(design, slopes, intercepts, self._loss)

    def _without(self, fold: Fold) -> dict[str, Any]:
        fields, own = super()._without(fold), self._context.regression.subset(fold.train)
        eta = self._predictor_of(self._design, **fields).linear(own.X[own.rows]) + own.offset
        return fields | {"loss": self._loss.held_at(own.loss.fixed_at(eta).held)}  # type: ignore[attr-defined]

    @property
    def thresholds(self) -> pd.Series:
        """The ζ of ``logit P(y ≤ k) = ζₖ − x′β``, as R's polr has them. They are not penalized."""
        return pd.Series(self._loss.held, self._loss.threshold_names, name="threshold", copy=True)

    def threshold_inference(self, method: str = "debiased", **options: Any) -> pd.DataFrame:
        """Return the thresholds of the unpenalized fit behind a method, with their errors.

        Parameters
        ----------
        method : {"debiased", "refit"}, default "debiased"
            The fit on all the columns, if the rows allow it, or that on the selected ones.
        **options
            The options of `inference`, such as `alpha` and `groups`.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``std_err``, ``lower`` and ``upper``.
        """
        return self._threshold_table(self.inference(method, **options))

    def _threshold_table(self, inference: Inference) -> pd.DataFrame:
        if not isinstance(refit := inference._method, Refit):
            raise NotAvailableError(
                "The thresholds' errors need an unpenalized fit. Use method='refit', which ignores "
                "the selection."
            )
        whole, (members, beta, eta) = self._context.regression, refit.independent_fit()
        loss, columns = whole.base.loss, whole.columns
        assert isinstance(loss, Ordinal)
        hessian, cross = loss.threshold_hessian(eta)
        inverse, centres = np.linalg.inv(hessian), (columns.centre / columns.scale)[members]
        # The thresholds follow the coefficients, and have an error of their own beside.
        directions = refit.directions_of(inverse @ cross @ columns.take(members).T + centres)
        variances = refit.noise.scale * inverse.diagonal() + refit.noise.variances(directions)
        if refit.robust:
            variances = refit.noise.variances(directions, inverse @ loss.threshold_scores(eta))
        estimates, errors = loss.nuisance(eta) + centres @ beta, np.sqrt(variances)
        margins = critical_value(inference.alpha, refit.df) * errors
        limits = {"lower": estimates - margins, "upper": estimates + margins}
        table = {"estimate": estimates, "std_err": errors} | limits
        return pd.DataFrame(table, loss.threshold_names)

    def _add_thresholds(self, report: Report, inference: Inference | None) -> None:
        table = self.thresholds.to_frame("penalized" if self.lam > 0 else "coef")
        if inference is not None and isinstance(inference._method, Refit):
            found = self._threshold_table(inference)
            table["estimate" if self.lam > 0 else "coef"] = found["estimate"]
            table["std err"] = found["std_err"]
        report.tables["Thresholds"] = table
        report.notes.append(
            "logit P(y <= class) is the threshold less the linear predictor, so a positive "
            "coefficient favours the higher classes. See test_proportional_odds()."
        )

    def test_proportional_odds(self, *, terms: bool = True) -> pd.DataFrame:
        """Test that each selected column has the same odds ratio at every threshold.

        This is the score test, in the unpenalized fit on those columns. It assumes independent
        rows, and rejects too often if a class has only a few rows for each column.

        Parameters
        ----------
        terms : bool, default True
            Test a term's selected columns together, or else each alone.

        Returns
        -------
        pandas.DataFrame
            The χ² ``statistic``, its ``df`` and ``pvalue``, for each term and then ``GLOBAL``.
        """
        if self._loss.nuisance_df < 2:
            raise NotAvailableError("Two classes have one threshold, so there is nothing to test.")
        whole, (columns, _, eta) = self._context.regression, self._refitted
        self._context.warn_of_weights()
        loss: Any = whole.base.loss.fixed_at(eta)
        return score_tests(loss, eta, whole.columns.take(columns), self._tested(terms))

    @property
    def resid(self) -> pd.DataFrame:
        """Each class's indicator, less its probability."""
        whole: Any = self._context.whole_loss
        return whole.multinomial.y.T - self.fittedvalues
