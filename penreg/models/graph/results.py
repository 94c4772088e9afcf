"""The results of the graphical lasso."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.base.context import FitContext
from penreg.base.describe import add_likelihood, add_rows, add_selection, add_steps, repeats_note
from penreg.base.inference_table import Request
from penreg.base.path import Path
from penreg.base.results import Results, history_table
from penreg.models.graph.estimator import GraphEstimator
from penreg.models.graph.problem import Graph, inverted
from penreg.report.plots import graph
from penreg.report.plots.axes import Axes
from penreg.report.summary import Report
from penreg.tuning.select import Selection


class GraphResults(Results):
    """One fit of a `GraphicalLasso`. Its matrices are labelled frames, in the units of the data.

    Attributes
    ----------
    model : GraphicalLasso
        The model that was fitted.
    lam, nobs, converged, kkt
        As in `PenalizedResults`.
    df_model : int
        The number of edges. The criteria also count the means and the diagonal.
    """

    def __init__(self, context: FitContext, selection: Selection, path: Any = None) -> None:
        super().__init__(context, selection, path)
        self._estimator: GraphEstimator = selection.estimator
        self._graph: Graph = selection.fits.fits[selection.position]
        self.df_model = self._graph.edges
        self._criteria = self._estimator.criteria(self._graph, context.options.ebic_gamma)

    def __repr__(self) -> str:
        count = len(self._estimator.names)
        return f"<GraphResults: lam={self.lam:.4g}, {self.df_model:,} edges, {count:,} variables>"

    def _criterion(self, name: str) -> float:
        self._context.warn_of_weights()
        return self._criteria[name]

    llf = property(lambda self: self._criterion("llf"), doc="The normal log-likelihood.")
    aic = property(lambda self: self._criterion("aic"), doc="Akaike's criterion.")
    bic = property(lambda self: self._criterion("bic"), doc="Schwarz's criterion.")
    ebic = property(lambda self: self._criterion("ebic"), doc="The extended BIC.")

    def _labelled(self, matrix: Matrix) -> pd.DataFrame:
        return pd.DataFrame(matrix + 0.0, self._estimator.names, self._estimator.names)

    @property
    def _units(self) -> Matrix:
        return np.outer(self._estimator.scale, self._estimator.scale)

    @property
    def precision(self) -> pd.DataFrame:
        """The sparse inverse covariance."""
        return self._labelled(self._graph.precision.toarray() / self._units)

    @property
    def params(self) -> pd.DataFrame:
        """The same as `precision`."""
        return self.precision

    @property
    def covariance(self) -> pd.DataFrame:
        """The inverse of `precision`."""
        return self._labelled(inverted(self._graph.precision.toarray())[0] * self._units)

    @property
    def partial_correlations(self) -> pd.DataFrame:
        """The correlation of each pair given all the other variables, with ones on the diagonal."""
        precision = self._graph.precision.toarray()
        partial = -precision / np.outer(*[np.sqrt(precision.diagonal())] * 2)
        np.fill_diagonal(partial, 1)
        return self._labelled(partial)

    @property
    def edges(self) -> pd.DataFrame:
        """The joined pairs, strongest first, with ``partial_correlation`` and ``precision``."""
        names, precision = self._estimator.names, self.precision.to_numpy()
        i, j = np.nonzero(np.triu(precision, 1))
        partial = self.partial_correlations.to_numpy()[i, j]
        columns = {"first": names[i], "second": names[j], "partial_correlation": partial}
        table = pd.DataFrame(columns | {"precision": precision[i, j]})
        return table.iloc[np.argsort(-np.abs(partial), kind="stable")].reset_index(drop=True)

    @property
    def selected(self) -> list[tuple[Hashable, Hashable]]:
        """The pairs of names in `edges`."""
        return list(self.edges[["first", "second"]].itertuples(index=False, name=None))

    @property
    def history(self) -> pd.DataFrame:
        """By step of ``solver="glp"``: the ``objective``. No ``gap`` is guaranteed."""
        return history_table(self._graph.history)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the graph. An edge is as wide as its partial correlation is large.

        It draws on the matplotlib axes `ax`, or on a new figure, and returns the axes.
        """
        return graph.network(ax, self.partial_correlations)

    def _report(self, request: Request) -> Report:
        report, estimator = Report("Graphical Lasso Results"), self._estimator
        p = len(estimator.names)
        report.model["Variables"] = f"{p:,}"
        report.model["Penalty on"] = "correlations" if estimator.standardize else "covariances"
        report.model["Diagonal"] = "penalized" if estimator.factors.trace() else "free"
        add_selection(report, self)
        add_steps(report, self, self._graph.history)
        add_rows(report, self, p * (p - 1) // 2, "Edges")
        if estimator.n != self.nobs:
            report.notes.append(repeats_note(estimator.n))
        add_likelihood(report, self, ["aic", "bic", "ebic"])
        edges = self.edges.head(min(request.most, p * p))
        if len(edges) < self.df_model:
            report.notes.append(f"The {len(edges):,} strongest edges are shown. See res.edges.")
        if self.lam > 0:
            report.notes.append("The estimates are shrunk towards zero, and an edge is no test.")
        pairs = [
            f"{one} -- {other}" for one, other in zip(edges["first"], edges["second"], strict=True)
        ]
        table = edges.iloc[:, 2:].set_axis(["partial corr", "precision"], axis=1)
        report.add_coefficients(edges.set_index(["first", "second"])["precision"])
        report.tables[""] = table.set_axis(pairs)
        return report


class GraphPath(Path[GraphResults]):
    """The graphical lasso's solutions along a decreasing sequence of `lam`."""

    @property
    def table(self) -> pd.DataFrame:
        """For each `lam`: the number of ``edges``, ``llf``, ``aic``, ``bic`` and ``ebic``."""
        self._context.warn_of_weights()
        criteria, gamma = self._estimator.criteria, self._context.options.ebic_gamma
        rows = [{"edges": one.edges} | criteria(one, gamma) for one in self._fits.fits]
        return pd.DataFrame(rows, self._index)
