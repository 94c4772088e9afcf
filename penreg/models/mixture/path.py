"""A mixture's solutions along a sequence of `lam`."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.base.context import RegressionContext
from penreg.base.path import CoefficientPath
from penreg.models.mixture.criteria import grid_table
from penreg.models.mixture.fits import MixtureFits
from penreg.models.mixture.plan import coefficients
from penreg.models.mixture.problem import Parameters
from penreg.models.mixture.results import MixtureResults
from penreg.tuning.select import Selection


class MixturePath(CoefficientPath[MixtureResults]):
    """The sound solutions of one number of components, along a decreasing sequence of `lam`.

    A label follows its component along the path. The labels are those of the fit that the rule
    chose, or for ``fit_path`` of the one that BIC would choose.
    """

    _fits: MixtureFits

    def __init__(self, context: RegressionContext, selection: Selection) -> None:
        super().__init__(context, selection)
        if not self._fits.orders:
            self._fits = self._fits.labelled(selection.position)

    def _frame(self, values: Callable[[Parameters], Matrix], columns: pd.Index) -> pd.DataFrame:
        fits = self._fits
        rows = [values(fits.at(k).parameters)[order].ravel() for k, order in enumerate(fits.orders)]
        return pd.DataFrame(np.array(rows), index=self._index, columns=columns)

    @property
    def _components(self) -> pd.Index:
        return pd.Index(np.arange(self._fits.track.count), name="component")

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, with a row for each `lam`. ``params[k]`` is component k's frame."""
        columns = pd.MultiIndex.from_product([self._components, self._context.labels])
        return self._frame(partial(coefficients, self._context.regression), columns)

    @property
    def mixing(self) -> pd.DataFrame:
        """The shares, with a row for each `lam`."""
        return self._frame(lambda parameters: parameters.shares, self._components)

    @property
    def sigma(self) -> pd.DataFrame:
        """The errors' standard deviations, with a row for each `lam`."""
        return self._frame(lambda parameters: parameters.sigmas, self._components)

    @property
    def table(self) -> pd.DataFrame:
        """By `lam`: ``nonzero``, ``df_model``, ``llf``, ``aic``, ``bic``, ``icl`` and ``kkt``."""
        table = grid_table([self._fits.track], {}).droplevel("n_components")
        return table.drop(columns="flaw").loc[self.lams]
