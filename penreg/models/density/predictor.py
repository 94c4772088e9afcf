"""An estimated density: its values, and draws from it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from penreg.arrays import Vector
from penreg.base.predictor import Predictor
from penreg.checks import check_count
from penreg.design.sample import frame_of
from penreg.design.table import Table, is_frame
from penreg.models.density.dictionary import Dictionary
from penreg.models.density.domain import Domain


@dataclass(frozen=True, eq=False)
class DensityPredictor(Predictor):
    """The density exp(Σ θⱼ·hⱼ(x) − `log_constant`), whose largest log is about `log_peak`."""

    tag: ClassVar[str] = "density"

    dictionary: Dictionary
    theta: Vector
    domain: Domain
    log_constant: float
    log_peak: float

    def state(self) -> dict[str, Any]:
        state = super().state()
        dictionary = state.pop("dictionary")
        functions, encoder = list(dictionary.functions), dictionary.encoder
        return state | {"names": dictionary.names, "functions": functions, "encoder": encoder}

    @classmethod
    def from_state(cls, state: dict[str, Any], functions: Mapping[str, Any]) -> Self:
        own = {name: functions[name] for name in state["functions"]}
        dictionary = Dictionary(state["names"], state["encoder"], own)
        return super().from_state(state | {"dictionary": dictionary}, functions)

    def _heights(self, points: pd.DataFrame) -> Vector:
        return self.dictionary.combined(self.theta, points) - self.log_constant

    def _points(self, x: Any) -> pd.DataFrame:
        names = list(self.domain.axes)
        if is_frame(x):
            table = Table(frame_of(x))
            return pd.DataFrame({name: table.raw(name).array for name in names}, table.index)
        if len(names) == 1:
            return (frame_of(x) if isinstance(x, pd.Series) else frame_of(np.ravel(x))).set_axis(
                names, axis=1
            )
        if np.shape(x)[-1:] != (len(names),):
            raise ValueError(f"Each point needs {len(names)} values, in the order {names}.")
        return pd.DataFrame(
            np.reshape(np.array(x, dtype=object), (-1, len(names))), columns=names
        ).infer_objects()

    def logpdf(self, x: Any) -> Any:
        """Return the log of the density: −inf outside the domain, and NaN for a missing value.

        Parameters
        ----------
        x : number, array, series or data frame
            The points. With several variables, the last axis of an array runs over them.

        Returns
        -------
        float, array or pandas.Series
            A series for a series or a frame. On a finite domain, the density is a probability.
        """
        given, domain = self._points(x), self.domain
        points, cells = domain.located(given)
        values, inside = np.where(given.isna().any(axis=1), np.nan, -np.inf), cells.all(axis=1)
        values[inside] = self._heights(points[inside])
        if is_frame(x) or isinstance(x, pd.Series):
            return pd.Series(values, points.index)
        return values.reshape(np.shape(x)[: None if len(domain.axes) == 1 else -1])[()]

    def pdf(self, x: Any) -> Any:
        """Return the density, at points as in `logpdf`."""
        return np.exp(self.logpdf(x))

    def rvs(self, size: int = 1, random_state: Any = None) -> Any:
        """Draw from the density, by rejection.

        Parameters
        ----------
        size : int, default 1
            The number of draws.
        random_state : int or generator, optional
            The seed. No global state is used.

        Returns
        -------
        array or pandas.DataFrame
            A frame if there are several variables.
        """
        domain, rng = self.domain, np.random.default_rng(random_state)
        # The margin covers a peak that lies between the nodes.
        ceiling, size = self.log_peak + 0.1, check_count("size", size, 1)
        batch = int(min(1.2 * size * domain.size * math.exp(ceiling) + 100, 1e6))
        draws: list[pd.DataFrame] = []
        while sum(map(len, draws)) < size:
            points = domain.uniform(batch, rng)
            heights = self._heights(points)
            draws.append(points[ceiling - heights < rng.exponential(size=batch)])
        frame = pd.concat(draws, ignore_index=True).head(size)
        return frame if frame.shape[1] > 1 else frame.iloc[:, 0].to_numpy()
