"""What the paths of the shared path driver have in common."""

from typing import Any

import pandas as pd

from penreg.arrays import Mask, Vector
from penreg.estimation.fits import Fits
from penreg.results.setting import Setting


class SolvedPath:
    """Solutions along a decreasing sequence of `lam`."""

    def __init__(self, model: Any, fits: Fits) -> None:
        self._model, self._fits = model, fits

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        first, last = self.lams[[0, -1]]
        return f"<{type(self).__name__}: {len(self)} values of lam from {first:.4g} to {last:.4g}>"

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._model

    @property
    def lams(self) -> Vector:
        """The values of `lam`, the largest first."""
        return self._fits.lams.copy()

    @property
    def kkt(self) -> Vector:
        """The largest violation of the optimality conditions over `lam`, at each `lam`."""
        return self._fits.kkt

    @property
    def converged(self) -> Mask:
        """Whether each solution is within `tol`."""
        return self._fits.solution.converged.copy()

    @property
    def stop_reason(self) -> str | None:
        """Why the path ends early, or None if it is complete."""
        return self._fits.solution.stop_reason

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self.lams, name="lam")


class RegressionPath(SolvedPath):
    """A path whose solutions are the coefficients of the design's columns."""

    def __init__(self, setting: Setting, fits: Fits) -> None:
        super().__init__(setting.model, fits)
        self._setting = setting

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, with a row for each `lam`. The frame is built anew on each use.

        With several classes or responses, ``params[name]`` is the frame of one of them.
        """
        values = self._setting.coefficients(self._fits, slice(None))
        labels = self._setting.flat_labels
        return pd.DataFrame(
            values.reshape(len(self), -1), index=self._index, columns=labels, copy=False
        )
