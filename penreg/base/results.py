"""What the results of every model share."""

import os
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from penreg.base.contents import contents_of
from penreg.base.cross_validation import CrossValidation, by_lam, cross_validation_of
from penreg.base.inference_table import Request
from penreg.base.predictor import Predictor
from penreg.checks import check_flag
from penreg.errors import NotAvailableError, warn
from penreg.report.summary import Report
from penreg.report.summary2 import as_summary2
from penreg.saving import archive
from penreg.solvers.path_solution import History
from penreg.tuning.folds import packed
from penreg.tuning.select import Selection

# The classes of results by name, which tell a loaded file what its fit could do.
KINDS: dict[str, type["Results"]] = {}
NO_PATH = Selection(None, None)


class Results(ABC):
    """One fit. A model that chooses on a path of `lam` gives the `selection`.

    A subclass sets `params`, says what its summary holds in `_report`, and may have a `_predictor`.
    """

    _kind: ClassVar[str]
    # What to do for standard errors, if the model has none.
    _instead: ClassVar[str] = ""
    _predictor: Any = Predictor()

    params: Any
    lam: float
    converged: bool
    kkt: float

    def __init_subclass__(cls, saved_as: str | None = None) -> None:
        cls._kind = saved_as or cls.__name__
        KINDS.setdefault(cls._kind, cls)

    def __init__(self, context: Any, selection: Selection = NO_PATH, path: Any = None) -> None:
        self.model, self.nobs = context.model, context.nobs
        self._context, self._path = context, path
        self._cv: Any = cross_validation_of(selection, context) if selection.folds else None
        # Whole, the folds hold several numbers for each row.
        self._folds = packed(selection.folds, len(context.rows))
        self._selection = replace(selection, folds=[])
        if (fits := selection.fits) is not None:
            self.lam, self.kkt = selection.lam, float(fits.kkt[selection.position])
            self.converged = bool(fits.converged[selection.position])

    @property
    def _diagnostics(self) -> list[str]:
        """What makes this fit unreliable. Each is a warning, and a note in the summary."""
        return []

    def _warned(self) -> Self:
        for message in self._diagnostics:
            warn(message)
        return self

    @property
    def cv(self) -> CrossValidation:
        """The cross-validation that chose `lam`."""
        if self._cv is None:
            raise NotAvailableError("This fit was not cross-validated. Use model.fit(lam='cv').")
        return replace(self._cv, _predictions=self._out_of_fold)

    def _out_of_fold(self) -> Any:
        raise NotAvailableError("This model has no out-of-fold predictions. See res.cv.table.")

    def _saved_intervals(self) -> dict[str, Any] | None:
        """Return what `get_prediction` needs in a file, if the results have that method."""
        return None

    @property
    def criterion(self) -> pd.Series:
        """The information criterion that chose `lam`, along the path."""
        selection = self._selection
        if not selection.criteria:
            raise NotAvailableError("No information criterion chose lam. Use model.fit(lam='bic').")
        return by_lam(selection.fits, selection.criteria[selection.which]).rename(selection.rule)

    @property
    def path(self) -> Any:
        """The path on which `lam` was chosen."""
        if self._path is None:
            if not self._selection.paths:
                raise NotAvailableError("lam was not chosen on a path. Use model.fit_path().")
            self._path = self.model.path_class(self._context, self._selection)
        return self._path

    @property
    def stop_reason(self) -> str | None:
        """Why `path` ends early, or None if it is complete or there is none."""
        return self.path.stop_reason if hasattr(self, "path") else None

    def _refuse(self) -> Any:
        raise NotAvailableError(f"This model has no standard errors. {self._instead}".strip())

    bse: Any = property(_refuse, doc="Not available.")
    tvalues = pvalues = conf_int = cov_params = t_test = wald_test = inference = bse
    f_test = wald_test_terms = bse

    @abstractmethod
    def _report(self, request: Request) -> Report:
        """Return what the summary says."""

    def _summary(self, request: Request) -> Summary:
        report = self._report(request)
        said = " ".join([*report.cautions, *report.notes])
        report.cautions[:0] = [message for message in self._diagnostics if message not in said]
        return report.summary()

    def summary(self, *, max_rows: int | None = 50) -> Summary:
        """Summarize the model, its tuning, the fit and what was selected.

        Parameters
        ----------
        max_rows : int or None, default 50
            If more coefficients or edges are selected, a table shows only this many of the
            largest. None shows them all.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return self._summary(Request.checked(None, {}, False, max_rows))

    def summary_frame(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Return the rows of coefficients that `summary` prints, as numbers.

        Parameters
        ----------
        *arguments, **options
            Those of `summary`.

        Returns
        -------
        pandas.DataFrame
            The fit's own coefficients, ``penalized``; and the method's ``estimate``, ``std_err``,
            ``pvalue``, ``lower`` and ``upper``, which are NaN if there is no inference. Then
            ``pvalue_adj``, ``std_err_adj`` and ``df``, if the method has them.
        """
        summary: Any = self.summary(*arguments, **options)
        return summary.coefficients()

    def summary2(self, *arguments: Any, float_format: str = "%.4f", **options: Any) -> Any:
        """Return `summary` in the form of statsmodels' ``summary2``, whose tables are frames.

        Parameters
        ----------
        *arguments, **options
            Those of `summary`.
        float_format : str, default "%.4f"
            How the coefficients are printed.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
        """
        if options.get("exponentiate"):
            raise ValueError("summary2 shows no ratios. Use summary_frame(exponentiate=True).")
        summary: Any = self.summary(*arguments, **options)
        return as_summary2(summary, float_format)

    def save(self, path: str | os.PathLike[str], *, rows: bool = False, **options: Any) -> None:
        """Write the results to one file, which `penreg.load` reads in this and every later release.

        The file holds the attributes, the default inference, the summary and what predictions
        need. It has no pickle, and replaces an old file only once it is whole.

        Parameters
        ----------
        path : str or path
            The file. By custom its name ends in ``.penreg``.
        rows : bool, default False
            Also save what there is for each training row: `fittedvalues`, `resid` and the like,
            and the data as `exog` and `endog`.
        **options
            The options of `summary`. ``inference=None`` spares the time that inference takes.
        """
        archive.write(path, contents_of(self, check_flag("rows", rows), options))

    def _training_data(self) -> dict[str, Any]:
        """Return the rows that were fitted, by the names under which they are saved."""
        raise ValueError("These results hold no training rows. Leave rows= out.")


def history_table(history: History | None) -> pd.DataFrame:
    """Return the objective and the guaranteed gap at each step; NaN where there is no guarantee."""
    if history is None:
        raise NotAvailableError(
            "Only the solvers 'lpgp', 'glp' and 'mist' record steps, at lam > 0."
        )
    steps = pd.RangeIndex(len(history.objectives), name="step")
    gaps = np.where(steps > 0, history.gap / (steps + 1), np.nan)
    return pd.DataFrame({"objective": history.objectives, "gap": gaps}, index=steps)
