"""The names that statsmodels' users know, for any results that have `inference`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from penreg.base.inference import Inference
from penreg.checks import reject_unknown
from penreg.inference.method import Method

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Inferring(ABC):
    """Results whose standard errors and tests come from their default method of inference."""

    # What a summary calls the fit's own coefficients, beside a method's estimates.
    _own_column = "penalized"
    model: Any

    @abstractmethod
    def _method(self, name: str, options: dict[str, Any]) -> Method:
        """Return the method of that name."""

    @property
    @abstractmethod
    def _usual(self) -> str:
        """The name of the default method."""

    @property
    @abstractmethod
    def _flat_params(self) -> pd.Series:
        """All the coefficients, in the order of the methods' numbers."""

    @cached_property
    def _usual_method(self) -> Method:
        return self._method(self._usual, {})

    def _inference(self, name: Any, options: dict[str, Any], **table: Any) -> Inference:
        """Return a method with labels. The default one keeps what it has computed."""
        name = self._usual if name is None else name
        usual = isinstance(name, str) and name == self._usual and not options
        method = self._usual_method if usual else self._method(name, options)
        return Inference(name, method, self._flat_params, response=self.model.endog_names, **table)

    def _default_inference(self) -> Inference:
        return self._inference(None, {})

    def _shaped(self, values: pd.Series) -> Any:
        """Return a value for each coefficient, in the shape of `params`."""
        return values

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the default method's estimates."""
        inference = self._default_inference()
        inference._warn_if_tabulated()
        return self._shaped(inference.bse)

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

    def plot_intervals(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the intervals of ``inference(**options)``. See `Inference.plot`."""
        most = {"max_rows": options.pop("max_rows")} if "max_rows" in options else {}
        return self.inference(**options).plot(ax, **most)  # type: ignore[attr-defined]

    def cov_params(self, columns: Any = None, **unknown: Any) -> pd.DataFrame:
        """Return the covariance of the default method's estimates. See `Inference.cov_params`."""
        return self._delegate("cov_params", ["columns"], unknown)(columns)

    def t_test(self, r_matrix: Any, **unknown: Any) -> Any:
        """Test combinations of coefficients one by one, as ``"a = b"``. See `Inference.t_test`."""
        return self._delegate("t_test", ["r_matrix"], unknown)(r_matrix)

    def wald_test(self, r_matrix: Any, scalar: bool = True, **unknown: Any) -> Any:
        """Test combinations of coefficients together. See `Inference.wald_test`."""
        return self._delegate("wald_test", ["r_matrix", "scalar"], unknown)(r_matrix)
