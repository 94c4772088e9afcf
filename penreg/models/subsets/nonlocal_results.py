"""The results of a search under a nonlocal prior."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from penreg.arrays import Vector
from penreg.base.context import RegressionContext
from penreg.base.cross_validation import GridValidation
from penreg.base.inference import Inference
from penreg.base.inference_table import Request
from penreg.errors import unavailable
from penreg.estimation.estimator import Estimator
from penreg.inference.noise import overdispersion
from penreg.models.subsets.results import SubsetResults
from penreg.models.subsets.shotgun import Shotgun, ShotgunOptions
from penreg.report.summary import Report

_KEPT_MODELS, _SHOWN_MODELS, _SHOWN_NAMES = 100, 5, 50


class NonlocalResults(SubsetResults):
    """One fit of a `NonlocalGLM`. Probabilities are relative to all the models visited.

    Attributes
    ----------
    model : NonlocalGLM
        The model that was fitted.
    params : pandas.Series
        The posterior mode within the likeliest model, ``Intercept`` first. The rest are zero.
    models : pandas.DataFrame
        The 100 likeliest models: their ``columns`` beside the forced ones, ``size``,
        ``log_marginal`` and ``probability``.
    inclusion : pandas.Series
        Each column's posterior probability of being in the model.
    tau : float
        The prior's scale.
    n_visited : int
        The number of models that were evaluated.
    unexplored : float
        The probability of those whose neighbours were not. If it is large, the posterior is spread
        over more models than were seen, and small inclusion probabilities are too small.
    converged : bool
        Whether the mode was found.
    kkt : float
        The distance to it, in posterior standard deviations.
    nobs : int
        The number of rows fitted.
    notes : list of str
        Warnings about the fit.
    """

    _own_column = "mode"
    lam = unavailable("A nonlocal prior has no lam. Its scale is res.tau.")

    def __init__(
        self,
        context: RegressionContext,
        search: Shotgun,
        tau: float,
        shotgun: ShotgunOptions,
        cv: GridValidation | None,
    ) -> None:
        self.unexplored = search.explore()
        super().__init__(context, search.coefficients(), cv)
        visited, names = search.marginals.visited, context.design.names
        self._shotgun, self.tau, self.n_visited = shotgun, tau, len(visited)
        self.kkt = float(np.sqrt(visited[search.best].decrement))
        self.converged = self.kkt <= 1e-4
        models, chances = search.chances()
        sizes = np.array(list(map(len, models)))
        members = np.array([column for model in models for column in model], dtype=np.intp)
        inclusion = np.bincount(members, chances.repeat(sizes), len(names)).clip(0.0, 1.0)
        inclusion[context.regression.base.free[:-1]] = 1
        labels = context.labels[int(context.regression.intercept) :]
        self.inclusion = pd.Series(inclusion, index=labels, name="inclusion")
        top = np.arange(min(len(models), _KEPT_MODELS))
        self.models = pd.DataFrame(
            {
                "columns": [tuple(names[j] for j in models[k]) for k in top],
                "size": sizes[top],
                "log_marginal": [visited[models[k]].log_marginal for k in top],
                "probability": chances[top],
            }
        )
        if search.capped and shotgun.max_selected is None:
            self.notes.append(
                "The best model has the most columns that these rows allow, so a larger one may "
                "be likelier. Raise tau, or set max_selected."
            )
        loss = context.regression.loss
        advice = "Noise can then look certain. Use PenalizedGLM, with its robust errors."
        df_resid = loss.sample_size - np.count_nonzero(self.params)
        self.notes += filter(None, [overdispersion(loss, self._fitted_eta, df_resid, advice)])

    @property
    def _tuned_value(self) -> float:
        return self.tau

    def _search(self, estimator: Estimator) -> Vector:
        return Shotgun(estimator, self.tau, self._shotgun).coefficients()

    def summary(
        self,
        inference: str | Inference | None = None,
        *,
        exponentiate: bool = False,
        fcr: bool = True,
        max_rows: int | None = 50,
        **options: Any,
    ) -> Summary:
        """Summarize the likeliest model, its rivals and the inclusion probabilities.

        Parameters
        ----------
        inference, exponentiate, fcr, max_rows, **options
            As in `PenalizedResults.summary`, with the methods of `inference`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return self._summary(Request.checked(inference, options, exponentiate, max_rows, fcr))

    def _report(self, request: Request) -> Report:
        facts = {"Prior": f"product moment, r={self._shotgun.order}", "tau": f"{self.tau:.4g}"}
        facts["Model prior"] = "beta-binomial" if self._shotgun.even_sizes else "uniform"
        report = self._begin_report("Nonlocal Prior Selection Results", facts, request)
        report.fit["Models visited"] = f"{self.n_visited:,}"
        report.notes.append(
            "The coefficients are the posterior mode within the likeliest model. Probabilities "
            "are relative to the models visited, and depend on tau."
        )
        if self.unexplored > 0.1:
            report.notes.append(
                "The posterior is spread over more models than were visited, so the models' "
                "probabilities are too large, and the small inclusion probabilities too small."
            )
        leading = self.models.iloc[:_SHOWN_MODELS]
        rivals = pd.DataFrame(
            {
                "log marginal": leading["log_marginal"].map("{:.2f}".format),
                "probability": leading["probability"].map("{:.3f}".format),
            }
        ).set_axis([_change(leading["columns"][0], one) for one in leading["columns"]])
        likely = self.inclusion[(self.inclusion >= 0.05) | (self._slopes[0] != 0)]
        likely = likely.sort_values(ascending=False, kind="stable").iloc[: request.most]
        report.tables["Leading models"] = rivals
        if len(likely):
            title = "Inclusion probabilities of 0.05 or more"
            report.tables[title] = likely.map("{:.3f}".format).to_frame()
        return report


def _change(best: tuple[Hashable, ...], other: tuple[Hashable, ...]) -> str:
    """Write a model as its difference from the best."""
    changes = [f"with {name}" for name in other if name not in best]
    changes += [f"without {name}" for name in best if name not in other]
    text = ", ".join(changes) or "the model above"
    return text if len(text) <= _SHOWN_NAMES else text[: _SHOWN_NAMES - 3] + "..."
