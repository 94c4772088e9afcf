"""The names that statsmodels' users know, for any results that have `inference`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import pandas as pd

from penreg.checks import reject_unknown
from penreg.results.inference import Inference


class Inferring(ABC):
    """Results whose standard errors and tests come from their default method of inference."""

    @abstractmethod
    def _default_inference(self) -> Inference:
        """Return the default method, which keeps what it has computed."""

    def _shaped(self, values: pd.Series) -> Any:
        """Return a value for each coefficient, in the shape of `params`."""
        return values

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the default method's estimates."""
        return self._shaped(self._default_inference().bse)

    @property
    def tvalues(self) -> pd.Series:
        """The default method's estimates, which need not be `params`, over `bse`."""
        return self._shaped(self._default_inference().tvalues)

    @property
    def pvalues(self) -> pd.Series:
        """The default method's two-sided p-values."""
        return self._shaped(self._default_inference().pvalues)

    def _delegate(self, name: str, known: list[str], unknown: dict[str, Any]) -> Callable[..., Any]:
        reject_unknown(name, unknown, known)
        return getattr(self._default_inference(), name)

    def conf_int(self, alpha: float = 0.05, columns: Any = None, **unknown: Any) -> pd.DataFrame:
        """Return the default method's intervals. See `Inference.conf_int`."""
        return self._delegate("conf_int", ["alpha", "columns"], unknown)(alpha, columns)

    def cov_params(self, columns: Any = None, **unknown: Any) -> pd.DataFrame:
        """Return the covariance of the default method's estimates. See `Inference.cov_params`."""
        return self._delegate("cov_params", ["columns"], unknown)(columns)

    def t_test(self, r_matrix: Any, **unknown: Any) -> Any:
        """Test combinations of coefficients one by one, as ``"a = b"``. See `Inference.t_test`."""
        return self._delegate("t_test", ["r_matrix"], unknown)(r_matrix)

    def wald_test(self, r_matrix: Any, scalar: bool = True, **unknown: Any) -> Any:
        """Test combinations of coefficients together. See `Inference.wald_test`."""
        return self._delegate("wald_test", ["r_matrix", "scalar"], unknown)(r_matrix)
