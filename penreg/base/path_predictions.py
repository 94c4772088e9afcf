"""Predictions and scores at every `lam` of a path. A saved path has them too."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penreg.base.predictor import RegressionPredictor
from penreg.base.scoring import Observed, observed
from penreg.checks import check_flag
from penreg.design.table import is_dask
from penreg.losses import Cox
from penreg.losses.profile import ProfileLoss


def predictors_along(template: RegressionPredictor, path: Any) -> Iterator[Any]:
    """Yield a single regression's predictor with each row of a path's coefficients."""
    loss, params = template.loss, path.params
    kind, losses = (
        RegressionPredictor if isinstance(loss, Cox) else type(template),
        [loss] * len(params),
    )
    if isinstance(loss, ProfileLoss):
        values = getattr(path, loss.nuisance_name).to_numpy().reshape(len(params), -1)
        # An infinite θ stands for the Poisson model.
        losses = [loss.held_at(row.clip(max=1e12)) for row in values]
    for row, own in zip(
        params.to_numpy().reshape(len(params), loss.outputs, -1), losses, strict=True
    ):
        first = row.shape[1] - len(template.design.names)
        yield kind(template.design, row[:, first:], row[:, :first].sum(axis=1), own)


def _encoding_once(predictors: Iterator[Any], data: Any) -> Iterator[Any]:
    """Yield predictors that are all given the same rows, and so share their design matrix."""
    if is_dask(data):
        raise TypeError("A path predicts rows that are in memory. Use path.at(lam).predict(data).")
    first, found = next(predictors), list[Any]()

    def encode(*given: Any) -> Any:
        if not found:
            found.append(first.design.encoder.encode(*given))
        return found[0]

    design, encoder = copy.copy(first.design), copy.copy(first.design.encoder)
    vars(encoder)["encode"], vars(design)["encoder"] = encode, encoder
    yield replace(first, design=design)
    yield from (replace(one, design=design) for one in predictors)


class PathPredictions:
    """Methods that need only the `lams` and a predictor for each."""

    @property
    def _lams(self) -> Any:
        return self.lams  # type: ignore[attr-defined]

    def _predictors(self) -> Iterator[Any]:
        raise NotImplementedError

    def predict(self, data: Any = None, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Predict at every `lam`.

        Parameters
        ----------
        data, *arguments, **options
            As in the results' `predict`.

        Returns
        -------
        pandas.DataFrame
            A column for each `lam`. With several classes or responses, ``frame[lam]`` has theirs.
        """
        each = _encoding_once(self._predictors(), data)
        found = [one.predict(data, *arguments, **options) for one in each]
        return pd.concat(found, axis=1, keys=self._lams, names=["lam"])

    def score(
        self,
        data: Any,
        endog: Any = None,
        *,
        weights: Any = None,
        strata: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Score the predictions for new rows at every `lam`, as glmnet's ``assess.glmnet`` does.

        Parameters
        ----------
        data, endog, weights, strata, **options
            As in the results' `score`. The best score along the path flatters its `lam`.

        Returns
        -------
        pandas.DataFrame
            A row for each `lam`, and a column for each measure.
        """
        if data is None:
            raise TypeError("Scoring needs rows. Pass a frame or an array.")
        found, held = [], list[Any]()
        for one in _encoding_once(self._predictors(), data):
            found.append(one.predicted(data, **options))
            held.append(getattr(one.family, "held", None))
        together = found[0]._replace(eta=np.concatenate([each.eta for each in found]))
        rows = observed(one.design, one.family, together, data, endog, weights, strata)
        parts = [rows]
        if isinstance(rows.loss, ProfileLoss):
            each = zip(map(rows.loss.held_at, held), rows.eta[:, None], strict=True)
            parts = [Observed(loss, eta, rows.offset) for loss, eta in each]
        scores = pd.concat([part.scores(one.measures) for part in parts])
        return scores.set_axis(pd.Index(self._lams, name="lam"))


def long_form(params: pd.DataFrame, zeros: bool) -> pd.DataFrame:
    """Return a path's coefficients with a row for each `lam` and coefficient."""
    values, labels = params.to_numpy(), params.columns
    rows, columns = np.nonzero((values != 0) | check_flag("zeros", zeros))
    names = [labels.names[0] or "output"] * (labels.nlevels - 1) + ["term"]
    keys = {name: labels.get_level_values(k)[columns] for k, name in enumerate(names)}
    return pd.DataFrame({"lam": params.index[rows], **keys, "estimate": values[rows, columns]})
