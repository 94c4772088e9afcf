"""What every model shares: the way from the options of `fit` to its results."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from penreg.base.context import FitContext
from penreg.base.fit_options import read_options
from penreg.checks import check_choice, check_number, reject_unknown
from penreg.tuning.estimator import PathEstimator
from penreg.tuning.folds import Fold
from penreg.tuning.options import CV_RULES, FitOptions
from penreg.tuning.select import select, whole_path
from penreg.tuning.selection import Selection


class Model:
    """A model. One that tunes `lam` names its rules, and the classes of what it returns.

    Attributes
    ----------
    rules, solvers : What ``lam=`` and ``solver=`` accept by name.
    results_class, path_class : Each is built from a `FitContext` and a `Selection`.
    """

    rules: ClassVar[tuple[str, ...]] = CV_RULES
    solvers: ClassVar[tuple[str, ...]] = ("auto",)
    results_class: ClassVar[Any]
    path_class: ClassVar[Any]

    def _options(self, call: str, arguments: Mapping[str, Any]) -> FitOptions:
        """Check the `arguments` of `fit` or `fit_path`, which are its ``locals()`` on entry."""
        known = [name for name in arguments if name not in ("self", "unknown")]
        # The advice on other packages' names is about penalties.
        reject_unknown(call, arguments["unknown"], known, advise="lams" in known)
        lam = self._checked_lam(arguments["lam"]) if "lam" in known else "cv"
        return read_options(arguments, lam, self.solvers)

    def _checked_lam(self, lam: Any) -> float | str:
        if isinstance(lam, str):
            if lam == "trimmed" and lam not in self.rules:
                raise ValueError("lam='trimmed' is a rule of SubspaceEnsemble(..., subspace=None).")
            return check_choice("rule for lam", lam, self.rules)
        if np.ndim(lam) > 0:
            raise ValueError(
                "lam is one number. For several, use fit(lams=...) or fit_path(lams=...)."
            )
        return check_number("lam", lam, 0, ends="[)")

    def _fit(self, context: FitContext, estimator: PathEstimator[Any], folds: list[Fold]) -> Any:
        return self._results(context, select(estimator, context.options, folds))

    def _fit_path(self, context: FitContext, estimator: PathEstimator[Any]) -> Any:
        return self.path_class(context, whole_path(estimator, context.options))

    def _results(self, context: Any, selection: Selection, path: Any = None) -> Any:
        return self.results_class(context, selection, path)._warned()
