"""The results of the graphical lasso."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penreg.arrays import Mask, Matrix, Vector
from penreg.base.history import history_table
from penreg.base.path import Path
from penreg.base.results import Savable
from penreg.base.tuned import Tuned
from penreg.checks import check_count, check_number
from penreg.errors import NotAvailableError, WarnOnce
from penreg.models.graph.estimator import GraphEstimator
from penreg.models.graph.problem import Graph, inverted
from penreg.models.graph.tuning import criteria
from penreg.solvers.problem import Control
from penreg.tuning.choice import Selection, warn_of_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True, eq=False)
class GraphSetting:
    """What the results and the path of one fit share."""

    model: Any
    estimator: GraphEstimator
    names: pd.Index
    nobs: int
    dropped: int
    control: Control
    ebic_gamma: float
    warn_of_weights: WarnOnce

    def warn_of_doubts(self, graphs: list[Graph], choice: Selection | None) -> None:
        """Warn of fits that did not converge."""
        lams, converged = np.array([(graph.lam, graph.converged) for graph in graphs]).T
        warn_of_choice(lams, converged > 0, choice, self.control)


class GraphPath(Path):
    """The graphical lasso's solutions along a decreasing sequence of `lam`.

    Attributes
    ----------
    model : GraphicalLasso
        The model that was fitted.
    """

    def __init__(self, context: GraphSetting, graphs: list[Graph]) -> None:
        super().__init__(context.model)
        self._context, self._graphs = context, graphs

    @property
    def lams(self) -> Vector:
        """The values of `lam`, the largest first."""
        return np.array([graph.lam for graph in self._graphs])

    @property
    def converged(self) -> Mask:
        """Whether each solution is within `tol`."""
        return np.array([graph.converged for graph in self._graphs])

    @property
    def kkt(self) -> Vector:
        """The largest violation of the optimality conditions over `lam`, at each `lam`."""
        return np.array([graph.violation / (graph.lam or 1) for graph in self._graphs])

    @property
    def table(self) -> pd.DataFrame:
        """For each `lam`: the number of ``edges``, ``llf``, ``aic``, ``bic`` and ``ebic``."""
        self._context.warn_of_weights()
        estimator, gamma = self._context.estimator, self._context.ebic_gamma
        rows = [{"edges": one.edges} | criteria(estimator, one, gamma) for one in self._graphs]
        return pd.DataFrame(rows, self._index)

    def at(self, lam: float) -> "GraphResults":
        """Return the full results at one `lam`.

        Parameters
        ----------
        lam : float
            Any value of at least 0. One that is not on the path is solved, never interpolated.

        Returns
        -------
        GraphResults
        """
        lam, context = check_number("lam", lam, 0, ends="[)"), self._context
        graph = next((one for one in reversed(self._graphs) if one.lam >= lam), None)
        if graph is None or graph.lam != lam:
            graph = context.estimator.solve(lam, graph, context.control)
            context.warn_of_doubts([graph], Selection(0))
        return GraphResults(context, graph, Selection(0), self)


class GraphResults(Savable, Tuned):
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

    def __init__(
        self, context: GraphSetting, graph: Graph, choice: Selection, path: GraphPath | None
    ) -> None:
        self._context, self._graph, self._selection, self._path = context, graph, choice, path
        self.model, self.lam, self.nobs = context.model, graph.lam, context.nobs
        self.converged, self.kkt = graph.converged, graph.violation / (graph.lam or 1)
        self.df_model = graph.edges
        self._criteria = criteria(context.estimator, graph, context.ebic_gamma)

    def __repr__(self) -> str:
        count = len(self._context.names)
        return f"<GraphResults: lam={self.lam:.4g}, {self.df_model:,} edges, {count:,} variables>"

    def _criterion(self, name: str) -> float:
        self._context.warn_of_weights()
        return self._criteria[name]

    llf = property(lambda self: self._criterion("llf"), doc="The normal log-likelihood.")
    aic = property(lambda self: self._criterion("aic"), doc="Akaike's criterion.")
    bic = property(lambda self: self._criterion("bic"), doc="Schwarz's criterion.")
    ebic = property(lambda self: self._criterion("ebic"), doc="The extended BIC.")

    def _labelled(self, matrix: Matrix) -> pd.DataFrame:
        return pd.DataFrame(matrix + 0.0, self._context.names, self._context.names)

    @property
    def _units(self) -> Matrix:
        return np.outer(self._context.estimator.scale, self._context.estimator.scale)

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
        names, precision = self._context.names, self.precision.to_numpy()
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
    def path(self) -> GraphPath:
        """The path on which `lam` was chosen."""
        if self._path is None:
            raise NotAvailableError("lam was given, so this fit has no path. Use model.fit_path().")
        return self._path

    @property
    def history(self) -> pd.DataFrame:
        """By step of ``solver="glp"``: the ``objective``. No ``gap`` is guaranteed."""
        return history_table(self._graph.history)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the graph. An edge is as wide as its partial correlation is large.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from penreg.report.plots import graph

        return graph.network(ax, self.partial_correlations)

    def summary(self, *, max_rows: int | None = 50) -> "Summary":
        """Summarize the choice of `lam`, the fit and the strongest edges.

        Parameters
        ----------
        max_rows : int or None, default 50
            How many edges to show. None shows them all.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from penreg.base.describe import add_choice, add_likelihood, add_steps, repeats_note
        from penreg.report.summary import Report

        context, report, p = (
            self._context,
            Report("Graphical Lasso Results"),
            len(self._context.names),
        )
        report.model["Variables"] = f"{p:,}"
        report.model["Penalty on"] = (
            "correlations" if context.estimator.standardize else "covariances"
        )
        report.model["Diagonal"] = "penalized" if context.estimator.factors.trace() else "free"
        add_choice(report, self, self._selection, len(self._path or ()), "deviance")
        add_steps(report, self, context.control, self._graph.history)
        report.fit["No. Observations"] = f"{self.nobs:,}"
        report.fit["Dropped (missing)"] = f"{context.dropped:,}"
        if context.estimator.n != self.nobs:
            report.notes.append(repeats_note(context.estimator.n))
        report.fit["Edges"] = f"{self.df_model:,} of {p * (p - 1) // 2:,}"
        add_likelihood(report, self)
        report.fit["EBIC"] = f"{self.ebic:.2f}"
        edges = self.edges.head(p * p if max_rows is None else check_count("max_rows", max_rows, 1))
        if len(edges) < self.df_model:
            report.notes.append(f"The {len(edges):,} strongest edges are shown. See res.edges.")
        if self.lam > 0:
            report.notes.append("The estimates are shrunk towards zero, and an edge is no test.")
        pairs = [
            f"{one} -- {other}" for one, other in zip(edges["first"], edges["second"], strict=True)
        ]
        return report.summary(
            edges.iloc[:, 2:].set_axis(["partial corr", "precision"], axis=1).set_axis(pairs)
        )
