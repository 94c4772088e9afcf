"""The effect of a variable: predictions along its values, with the others at typical ones."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Vector
from penreg.base.inference_table import ratio_name
from penreg.base.prediction import CoefficientDistribution
from penreg.checks import suggestion
from penreg.design.design import Design
from penreg.design.from_formula import FormulaEncoder
from penreg.design.sparse import dense, dense_column, is_sparse
from penreg.design.table import Table
from penreg.errors import listing, shown, warnings_muted
from penreg.losses import Loss, Ordinal
from penreg.report.plots import performance
from penreg.report.plots.axes import Axes

_POINTS, _FEW_VALUES, _MOST_RUG = 101, 5, 1000


def _training_rows(design: Design) -> pd.DataFrame:
    """Return the fitted rows of the data's columns that the terms use."""
    encoder, (frame, _, _, rows) = design.encoder, design.origin
    if isinstance(encoder, FormulaEncoder):
        assert frame is not None
        return frame.iloc[rows][encoder.columns]
    count = len(design.names) - len(design.imputation.names if design.imputation else ())
    matrix = design.matrix[:, :count]
    if is_sparse(matrix):
        columns = [pd.arrays.SparseArray(dense_column(matrix, j)) for j in range(count)]
        return pd.DataFrame(dict(zip(design.names, columns, strict=False)))
    return pd.DataFrame(matrix, columns=design.names[:count])


def _columns_of(term: Any, design: Design, data: pd.DataFrame) -> list[Hashable]:
    """Return the data's columns behind a column's name, a term's, or several joined by a colon."""
    known: dict[str, tuple[Hashable, ...]] = {str(label): (label,) for label in data.columns}
    if isinstance(design.encoder, FormulaEncoder):
        for factor in design.encoder.coding.variables:
            known.setdefault(str(factor.name).replace(" ", ""), factor.columns)
    text = str(term)
    found: list[Hashable] = []
    for part in [text] if text in known or text.replace(" ", "") in known else text.split(":"):
        if (columns := known.get(part) or known.get(part.replace(" ", "").strip("`"))) is None:
            advice = suggestion(part, known) or f" They are {listing(list(data.columns))}."
            raise ValueError(f"{shown(part)} is no term or predictor of the model.{advice}")
        found += columns
    return list(dict.fromkeys(found))


def _levels(label: Hashable, design: Design, column: pd.Series) -> list[Any] | None:
    """Return the values of a factor or of a number that has few, in order; else None."""
    distinct = column.dropna().drop_duplicates().to_list()
    variables = getattr(getattr(design.encoder, "coding", None), "variables", {})
    for factor, variable in variables.items():
        if factor.columns == (label,) and set(distinct) <= set(variable.levels or ()):
            return [one for one in variable.levels if one in distinct] + [np.nan] * (
                variable.missing_level
            )
    if column.dtype.kind in "fiu" and len(distinct) > _FEW_VALUES:
        return None
    return column.dropna().drop_duplicates().sort_values().to_list()


def _typical(column: pd.Series) -> Any:
    """Return a median that is one of the values; of a factor, the commonest level."""
    if column.dtype.kind not in "fiu":
        return column.value_counts(dropna=False).index[0]
    known = np.sort(column.dropna().to_numpy())
    return known[(len(known) - 1) // 2] if len(known) else np.nan


def _named(value: Any) -> Any:
    return "missing" if pd.isna(value) else f"{value:.4g}" if isinstance(value, float) else value


def plot_effect(
    ax: Axes | None,
    predictor: Any,
    uncertainty: Callable[[], CoefficientDistribution | None],
    term: Any,
    by: Any,
    linear: bool,
    alpha: float,
) -> Axes:
    """Draw the predictions along a term's first column, with a curve for values of any second."""
    design, loss = predictor.design, predictor.family
    data = _training_rows(design)
    named = [one for one in (term, by) if one is not None]
    labels = list(dict.fromkeys(one for name in named for one in _columns_of(name, design, data)))
    if len(labels) > 2:
        raise ValueError(f"An effect plot shows one or two columns, not {listing(labels)}.")
    table, distribution = Table(data), uncertainty()
    if by is None:
        # A number makes the better axis.
        labels.sort(key=lambda label: _levels(label, design, table.raw(label)) is not None)
    column, rug = table.raw(labels[0]), None
    values = _levels(labels[0], design, column)
    if values is None:
        known = np.unique(column.dropna().to_numpy(float))
        # The quantiles follow a curve that bends where the rows crowd, as a logarithm does.
        shares = np.linspace(0, 1, _POINTS)
        values = np.union1d(
            np.linspace(known[0], known[-1], _POINTS), np.quantile(known, shares)
        ).tolist()
        rug = known[:: len(known) // _MOST_RUG + 1]
    grid = pd.Index(values if rug is not None else map(_named, values), name=labels[0])
    typical = {label: _typical(table.raw(label)) for label in table.labels}
    settings: dict[str, dict[Hashable, Any]] = {"": {}}
    for label in labels[1:]:
        other = table.raw(label)
        quantiles = (other.quantile(q, interpolation="lower") for q in (0.1, 0.5, 0.9))
        each = _levels(label, design, other) or quantiles
        settings = {f"{label} = {_named(value)}": {label: value} for value in each}

    def encoded(changes: dict[Hashable, Any], count: int) -> Any:
        offset = None if design.encoder.offset_option is None else np.zeros(count)
        with warnings_muted():
            rows = pd.DataFrame(typical | changes, pd.RangeIndex(count))
            return design.encoder.encode(rows, offset, "nan")

    origin: Vector | None = None
    if isinstance(own := getattr(predictor, "loss", None), Ordinal):
        # Only the linear predictor has intervals.
        loss, distribution = (own, distribution) if linear else (loss, None)
    if not loss.has_intercept:
        row = encoded({}, 1).matrix
        origin = dense(row)[0]
    curves = {}
    for setting, changes in settings.items():
        new = encoded(changes | {labels[0]: values}, len(values))
        eta = predictor.linear(new.matrix) + new.offset
        eta = eta if origin is None else eta - predictor.linear(origin[None])
        eta = new.spread(
            predictor.combined(eta) if len(eta) == 1 or eta.ndim < loss.y.ndim else eta
        )
        limits = np.full((2, *eta.shape), np.nan)
        if distribution is not None:
            moments = distribution.moments(new.matrix, origin) + np.outer([1, 0], new.offset)
            centres, errors = new.spread(moments)
            limits = distribution.limits(centres, errors, eta, alpha)
        shown_values = np.array([eta, *limits])
        if not linear:
            with np.errstate(over="ignore"):
                shown_values = loss.mean(loss.inside(shown_values))
        outputs = loss.output_names or [f"component {k}" for k in range(len(eta) * (eta.ndim > 1))]
        for k, output in enumerate(outputs or [""]):
            own = shown_values[:, k] if outputs else shown_values
            name = ", ".join(str(one) for one in (output, setting) if one != "")
            curves[name] = pd.DataFrame(own.T, grid, ["mean", "lower", "upper"])
    return performance.effect(ax, curves, _ylabel(loss, design.response.name, linear), rug)


def _ylabel(loss: Loss, name: str, linear: bool) -> str:
    if not loss.has_intercept:
        return f"{'log ' * linear}{ratio_name(loss.name, loss.link)} to the typical row"
    if linear and loss.link != "identity":
        return f"linear predictor of {name}"
    if loss.classes:
        return "probability" if loss.outputs > 1 else f"probability of {name} = {loss.classes[1]}"
    return str(name)
