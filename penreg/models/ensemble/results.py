"""The results of an ensemble of fits on subspaces."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from penreg.arrays import Matrix, Vector
from penreg.base.coefficient_table import shown_rows
from penreg.base.context import RegressionContext
from penreg.base.describe import add_convergence, add_data, add_fit, add_model
from penreg.base.inference_table import Request
from penreg.base.predictor import RegressionPredictor
from penreg.base.regression_results import RegressionResults
from penreg.design.design import Design
from penreg.errors import unavailable
from penreg.models.ensemble.members import Member
from penreg.report.summary import Report
from penreg.tuning.folds import DEFAULT_COUNT, Fold, make_folds


@dataclass(frozen=True, eq=False)
class EnsemblePredictor(RegressionPredictor):
    """The mean of the `trimmed` members' predictors; without any, that of the mean coefficients."""

    tag: ClassVar[str] = "ensemble"

    trimmed: list[Member]

    def linear(self, matrix: Any) -> Vector:
        if not self.trimmed:
            return super().linear(matrix)
        total = np.zeros(matrix.shape[0])
        for member in self.trimmed:
            total += member.linear(matrix)
        # A row that is undefined in any column is so in the mean, whichever columns are used.
        return total / len(self.trimmed) + 0 * super().linear(matrix)


class EnsembleResults(RegressionResults):
    """One fit of a `SubspaceEnsemble`. Its linear predictor is the mean of its members'.

    Attributes
    ----------
    model : SubspaceEnsemble
        The model that was fitted.
    params : pandas.Series
        The members' mean coefficients. Under the trimmed rule they are means over the middle of
        each path, and give nearly but not exactly the predictions, which are not linear.
    selection : pandas.DataFrame
        For each column: how many subspaces ``offered`` it, and the ``frequency`` with which those
        selected it. Under the trimmed rule a member counts by the share of the middle of its path.
    members : pandas.DataFrame
        For each member: the ``size`` of its subspace, its ``lam`` and the number of ``nonzero``
        coefficients (medians, under the trimmed rule), and whether it ``converged``.
    nobs, converged, kkt
        As in `PenalizedResults`, over all the members.
    """

    _instead = "An ensemble is for prediction. For tests, use SparseLM or PenalizedGLM."
    lam = path = cv = criterion = unavailable(
        "Each member of an ensemble has its own. See res.members."
    )
    df_model = aic = bic = unavailable(
        "An ensemble has no count of parameters. Compare fits on held-out rows."
    )

    def __init__(
        self,
        context: RegressionContext,
        members: list[Member],
        facts: dict[str, str],
        refit: Callable[..., list[tuple[Member, bool]]],
    ) -> None:
        self._members, self._facts, self._refit = members, facts, refit
        slopes, offered, selected = np.zeros((3, len(context.design.names)))
        for member in members:
            offered[member.offered] += 1
            slopes[member.columns] += member.slopes[member.middle].mean(axis=0) / len(members)
            selected[member.columns] += (member.slopes[member.middle] != 0).mean(axis=0)
        intercept = np.mean([member.intercepts[member.middle].mean() for member in members])
        first = int(context.regression.intercept)
        self._trimmed = members if any(member.cut for member in members) else []
        super().__init__(context, values=np.append([intercept] * first, slopes)[None])
        frequency = selected / np.where(offered > 0, offered, np.nan)
        self.selection = pd.DataFrame(
            {"offered": offered.astype(int), "frequency": frequency}, index=context.labels[first:]
        )
        self.members = pd.DataFrame(
            {
                "size": len(member.offered),
                "lam": np.median(member.lams),
                "nonzero": np.median(np.count_nonzero(member.slopes, axis=1)),
                "converged": member.converged,
            }
            for member in members
        ).rename_axis("member")
        self.converged = bool(self.members["converged"].all())
        self.kkt = max(member.kkt for member in members)

    def _predictor_of(self, design: Design, slopes: Matrix, intercepts: Vector) -> Any:
        return EnsemblePredictor(design, slopes, intercepts, self._loss, self._trimmed)

    def _without(self, fold: Fold) -> dict[str, Any]:
        context, folds = self._context, []
        training, options = context.regression.subset(fold.train), context.options.nested()
        if options.cross_validates:
            units = context.units().subset(fold.train)
            folds = make_folds(DEFAULT_COUNT, units, training.X, training.rows, options.seed)
        members = [member for member, _ in self._refit(training, options, folds)]
        own = EnsembleResults(context, members, self._facts, self._refit)._predictor
        return {name: getattr(own, name) for name in ("slopes", "intercepts", "trimmed")}

    def _saved_intervals(self) -> dict[str, Any]:
        """They would need ten more ensembles."""
        return {}

    def _report(self, request: Request) -> Report:
        report = Report("Subspace Ensemble Results")
        add_model(report, self)
        report.model |= self._facts
        add_convergence(report, self)
        add_fit(report, self)
        report.notes.append(
            "'frequency' is how often a column was selected in the subspaces that offered it. The "
            "fit is measured on the training rows, and flatters the ensemble."
        )
        if self._trimmed:
            report.notes.append(
                "The predictions are trimmed, so the mean coefficients give them only nearly."
            )
        add_data(report, self)
        table = pd.DataFrame({"mean coef": self.params})
        table["offered"] = self.selection["offered"].map(str).reindex(table.index, fill_value="")
        frequency = self.selection["frequency"].map("{:.3f}".format)
        table["frequency"] = frequency.reindex(table.index, fill_value="")
        rows = shown_rows(report, self.params, self._context, request.most)
        report.tables[""] = table.iloc[rows]
        report.add_coefficients(self.params.iloc[rows])
        return report
