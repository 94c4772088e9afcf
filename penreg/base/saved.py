"""Results that come from a file."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from penreg.base.contents import INFERRED
from penreg.base.cox_results import NO_BANDS, CoxPredictor
from penreg.base.inference import ColumnFacts, Inference
from penreg.base.path import Path
from penreg.base.path_predictions import PathPredictions, predictors_along
from penreg.base.prediction import CoefficientDistribution
from penreg.base.prediction_mixin import PredictionMixin
from penreg.base.predictor import RegressionPredictor, predictor_of
from penreg.base.results import KINDS, Results
from penreg.base.scoring_mixin import ScoringMixin
from penreg.checks import check_flag
from penreg.errors import NotAvailableError, listing
from penreg.inference.stored import Stored
from penreg.report.plots.axes import Axes
from penreg.report.tables import TextSummary
from penreg.saving import archive, trust

_PREDICTING = (
    *("predict", "predict_posterior", "predict_survival", "baseline_hazard", "plot_survival"),
    *("predict_incidence", "plot_incidence", "pdf", "logpdf", "rvs"),
)
_SCORING = (
    *("score", "get_prediction"),
    *("plot_roc", "plot_calibration", "plot_confusion", "confusion_table"),
)
# These methods read public names only.
_BORROWED = ("plot_grid", "plot_group_weights", "plot_intervals", "pseudo_rsquared", "summary2")
_REFIT = "needs the model itself, which a file does not hold. Fit the model again."


class _Saved:
    """Attributes that were saved, and the reasons why others were not."""

    def __init__(self, attributes: tuple[dict[str, Any], dict[str, str]]) -> None:
        values, self._missing = attributes
        vars(self).update(
            {name: one for name, one in values.items() if not hasattr(type(self), name)}
        )

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name in self._missing:
            raise NotAvailableError(self._missing[name])
        raise AttributeError(f"Saved results have no attribute {name!r}.")


class _SavedPath(PathPredictions, _Saved):
    """A path's attributes. With the fit's `predictor`, a single regression's also predicts."""

    def __init__(self, attributes: tuple[dict[str, Any], dict[str, str]], predictor: Any) -> None:
        super().__init__(attributes)
        self._predictor = predictor

    def _predictors(self) -> Iterator[Any]:
        if not isinstance(self._predictor, RegressionPredictor):
            raise NotAvailableError(f"A prediction along this path {_REFIT}")
        return predictors_along(self._predictor, self)

    def to_frame(self, zeros: bool = True) -> pd.DataFrame:
        """Return the coefficients in long form."""
        return Path.to_frame(self, zeros)  # type: ignore[arg-type]

    def __len__(self) -> int:
        return len(self.lams)

    def at(self, lam: float) -> None:
        """Refuse to solve."""
        raise NotAvailableError(f"path.at {_REFIT} path.params has the coefficients.")

    def mfdr(self, *given: Any, **options: Any) -> None:
        """Refuse to estimate."""
        raise NotAvailableError(f"The false discovery rate {_REFIT}")

    plot_mfdr = mfdr

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the path, as before it was saved."""
        return Path.plot(self, ax, **options)  # type: ignore[arg-type]


class _SavedPredictions(ScoringMixin, PredictionMixin):
    """Scores and intervals, from a predictor and what was saved beside it."""

    def __init__(self, predictor: Any, contents: dict[str, Any]) -> None:
        self._predictor, self._intervals = predictor, contents.get("intervals") or {}
        self._has_precisions = self._intervals.get("precisions", False)

    def _distribution(
        self, method: str | None, options: dict[str, Any]
    ) -> CoefficientDistribution | None:
        if "observation" not in self._intervals:
            raise NotAvailableError(f"These results were saved without intervals. One {_REFIT}")
        saved = self._intervals.get("mean")
        if options or method not in (None, getattr(saved, "method", None)):
            raise NotAvailableError(f"Only the default intervals were saved. Any other {_REFIT}")
        return saved

    def _observation_error(self) -> Any:
        return self._intervals["observation"]


class SavedResults(_Saved):
    """What `load` returns: the attributes, predictions and summary of the results that were saved.

    Whatever needs a new fit, as another method of inference does, raises `NotAvailableError`.

    Attributes
    ----------
    kind : str
        The class of the results that were saved, such as ``"PenalizedResults"``.
    model
        Its ``formula``, ``endog_names`` and ``exog_names``.
    """

    def __init__(self, contents: dict[str, Any], functions: Mapping[str, Any]) -> None:
        super().__init__(contents["attributes"])
        self._contents, self.kind = contents, contents["kind"]
        self.model, state = SimpleNamespace(**contents["model"]), contents["predictor"]
        if hasattr(encoder := state["encoder"], "functions"):
            state = state | {
                "encoder": replace(encoder, functions={**encoder.functions, **functions})
            }
        self._predictor: Any = predictor_of(state, functions)
        if contents["path"] is not None:
            self.path = _SavedPath(contents["path"], self._predictor)
        self._class = KINDS.get(self.kind, Results)
        self._inference = None
        if (saved := contents["inference"]) is not None:
            facts = (
                ColumnFacts(*saved["columns"]) if "columns" in saved else self._former_facts(saved)
            )
            self._inference = Inference(
                saved["name"], Stored(saved), saved["fitted"], alpha=saved["alpha"], facts=facts
            )

    def _former_facts(self, saved: dict[str, Any]) -> ColumnFacts:
        """Return what the files of versions 1 and 2 tell of the columns."""
        names = saved["fitted"].index.get_level_values(-1)
        coding = getattr(self._predictor.design.encoder, "coding", None)
        terms = {} if coding is None else dict(zip(coding.names, coding.terms, strict=True))
        df = self.nobs - np.count_nonzero(saved["fitted"])
        spreads = np.full(len(names), np.nan)
        return ColumnFacts([terms.get(name, name) for name in names], spreads, self.nobs, df)

    def __repr__(self) -> str:
        return f"<saved {self._contents['text'][1:]}"

    def __dir__(self) -> list[str]:
        methods = (*_PREDICTING, *_SCORING, *_BORROWED, *INFERRED)
        return sorted({*super().__dir__(), *(name for name in methods if hasattr(self, name))})

    def __getattr__(self, name: str) -> Any:
        if name in _PREDICTING and hasattr(self._predictor, name):
            return getattr(self._predictor, name)
        if name.startswith("_") or name in self._missing or not hasattr(self._class, name):
            return super().__getattr__(name)
        if name == "get_prediction" and isinstance(self._predictor, CoxPredictor):
            raise NotAvailableError(NO_BANDS)
        if name in _SCORING:
            return getattr(_SavedPredictions(self._predictor, self._contents), name)
        if name in _BORROWED or (name, self.kind) == ("plot", "GraphResults"):
            return getattr(self._class, name).__get__(self)
        if name not in INFERRED:
            raise NotAvailableError(f"{name} {_REFIT}")
        inference = self.inference(alpha=0.05)
        if name == "bse":
            inference._warn_if_tabulated()
        found = getattr(inference, name)
        if (
            isinstance(found, pd.Series)
            and self.params.ndim == 2
            and found.size == self.params.size
        ):
            return pd.DataFrame(
                found.to_numpy().reshape(self.params.shape[::-1]).T, *self.params.axes
            )
        return found

    def inference(self, method: str | None = None, **options: Any) -> Inference:
        """Return the inference that was saved.

        Parameters
        ----------
        method : str, optional
            Its name.
        **options
            `alpha`, `columns` and `adjust`, as in `PenalizedResults.inference`.

        Returns
        -------
        Inference
        """
        if (saved := self._inference) is None:
            raise NotAvailableError("No inference was saved with these results.")
        if method not in (None, saved.method) or options.keys() - {"alpha", "columns", "adjust"}:
            raise NotAvailableError(
                f"Only {saved.method!r} inference was saved. Any other {_REFIT}"
            )
        options.setdefault("alpha", saved.alpha)
        return Inference(
            saved.method,
            saved._method,
            saved._fitted,
            response=self.model.endog_names,
            facts=saved._facts,
            **options,
        )

    def summary(
        self, inference: Any = "saved", *, exponentiate: bool = False, **others: Any
    ) -> Summary:
        """Return the summary that was saved.

        Parameters
        ----------
        inference : "saved" or None, default "saved"
            None gives the coefficients alone.
        exponentiate : bool, default False
            Show the saved summary with ratios, if the link has them.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        variant = {(False, False): "default", (True, False): "plain", (False, True): "ratios"}.get(
            (inference is None, check_flag("exponentiate", exponentiate))
        )
        known = (None, "saved", "auto", getattr(self._inference, "method", None))
        if others or inference not in known or variant not in self._contents["summaries"]:
            raise NotAvailableError(
                "That summary was not saved. Give its options to res.save(path, ...) when you save."
            )
        return TextSummary.of(self._contents["summaries"][variant])

    def summary_frame(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Return the rows of coefficients that `summary` prints with these options, as numbers."""
        summary: Any = self.summary(*arguments, **options)
        return summary.coefficients()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results to another file."""
        archive.write(path, self._contents)


def load(
    path: str | os.PathLike[str],
    *,
    trusted: bool = False,
    eval_env: Mapping[str, Any] | None = None,
) -> SavedResults:
    """Read results that ``res.save(path)`` wrote.

    Parameters
    ----------
    path : str or path
        The file.
    trusted : bool, default False
        Let the formula run any Python code when it predicts. By default it may use only
        arithmetic, the built-in transforms, NumPy's elementwise functions and `eval_env`.
    eval_env : mapping, optional
        The functions of your own that the model used, by name. A file holds no functions.

    Returns
    -------
    SavedResults

    Raises
    ------
    ValueError
        If the file is damaged or from a newer penreg, or its formula needs `trusted` or `eval_env`.

    Examples
    --------
    >>> import os, tempfile, penreg, statsmodels.api as sm
    >>> data = sm.datasets.stackloss.load_pandas().data
    >>> res = penreg.SparseLM.from_formula("STACKLOSS ~ center(AIRFLOW)", data).fit(lam=0.5)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(os.path.join(folder, "fit.penreg"))
    ...     loaded = load(os.path.join(folder, "fit.penreg"))
    >>> loaded.predict(data).equals(res.predict(data))
    True
    """
    contents, given = archive.read(path), dict(eval_env or {})
    try:
        encoder, wanted = contents["predictor"]["encoder"], contents["lacking"]
        own = {*wanted, *getattr(encoder, "functions", ())}
        foreign = [
            one for one in trust.expressions(encoder) if not trust.is_built_in(str(one.code), own)
        ]
        lacking = [name for name in wanted if name not in given]
        results = (
            None if lacking else SavedResults(contents, {name: given[name] for name in wanted})
        )
    except Exception as error:
        raise archive.damaged(path, error) from error
    if foreign and not check_flag("trusted", trusted):
        raise ValueError(
            f"The saved formula has code beyond the built-in transforms: {foreign[0].code}, where "
            f"_0, _1, ... are the columns {listing(foreign[0].columns)}. It would run whenever you "
            "predict. If you trust the file, use penreg.load(path, trusted=True)."
        )
    if results is None:
        raise ValueError(
            f"The model uses your own {listing(lacking)}, which a file cannot hold. Pass "
            f"eval_env={{{lacking[0]!r}: ...}}."
        )
    return results
