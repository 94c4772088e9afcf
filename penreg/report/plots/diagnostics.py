"""Plots of a fit's estimates and of its rows."""

from typing import Any

import numpy as np
import pandas as pd

from penreg.checks import check_choice
from penreg.report.plots.axes import GREY, Axes, axes, text

_MOST_NAMED = 10


def dots(count: int) -> dict[str, Any]:
    """Return the style of a scatter of so many points."""
    return {
        "s": 14 if count < 1000 else 5,
        "alpha": min(0.7, max(20 / count**0.5, 0.1)),
        "linewidths": 0,
    }


def intervals(ax: Axes | None, table: pd.DataFrame, fitted: pd.Series, xlabel: str) -> Axes:
    """Draw estimates with their intervals, and the fit's own coefficients where they differ."""
    ax, rows = axes(ax, xlabel, "", 1.4 + 0.24 * len(table)), np.arange(len(table))
    if table.empty:
        ax.text(0.5, 0.5, "nothing is selected", ha="center", transform=ax.transAxes)
    ax.axvline(0, color="0.8", linewidth=0.8)
    ax.plot(table["estimate"], rows, "o", markersize=4, label="estimate")
    if not np.allclose(table["estimate"], fitted, rtol=1e-6, atol=0, equal_nan=True):
        ax.plot(fitted, rows, "x", color=GREY, markersize=5, label="fitted")
        ax.legend(frameon=False, fontsize="small")
    limits = table[["lower", "upper"]].to_numpy()
    finite = np.abs(np.append(limits, ax.get_xlim()))
    reach = 1.1 * finite[np.isfinite(finite)].max()
    ax.hlines(rows, *limits.clip(-reach, reach).T, color="C0")
    for end, arrow in ((-reach, "<"), (reach, ">")):
        endless = rows[(limits == end * np.inf).any(axis=1)]
        ax.plot(np.full(len(endless), end), endless, arrow, color="C0", markersize=4)
    ax.set_yticks(rows, [text(name) for name in table.index])
    ax.set_ylim(len(table) - 0.4, -0.6)
    return ax


def residuals(ax: Axes | None, fitted: pd.Series, residuals: pd.Series, kind: str) -> Axes:
    """Draw residuals against the fitted values, their sizes likewise, or their quantiles."""
    from scipy.special import ndtri

    x, y, count = fitted.to_numpy(), residuals.to_numpy(), len(residuals)
    if check_choice("kind", kind, ["fitted", "scale", "qq"]) == "qq":
        ax = axes(ax, "normal quantile", residuals.name)
        ax.scatter(ndtri((np.arange(count) + 0.5) / count), np.sort(y), **dots(count))
        low, high = np.quantile(y, [0.25, 0.75])
        ax.axline((0, (low + high) / 2), slope=(high - low) / (2 * ndtri(0.75)), color=GREY)
        return ax
    ax = axes(ax, fitted.name, residuals.name if kind == "fitted" else f"√|{residuals.name}|")
    if kind == "fitted":
        ax.axhline(0, color=GREY, linewidth=0.8)
    y = y if kind == "fitted" else np.sqrt(np.abs(y))
    ax.scatter(x, y, **dots(count))
    bins = _bins(x)
    ax.plot([x[rows].mean() for rows in bins], [y[rows].mean() for rows in bins], color="C3")
    return ax


def _bins(x: Any) -> list[Any]:
    """Mark runs of `x` that have about equal counts. Equal values share one."""
    edges = np.quantile(x, np.linspace(0, 1, min(round(len(x) ** 0.5 / 2), 20) + 1)[1:-1])
    places = np.searchsorted(edges, x)
    return [places == place for place in np.unique(places)]


def schoenfeld(ax: Axes | None, events: pd.DataFrame, estimate: float, column: Any) -> Axes:
    """Draw each event's ``value`` at its ``place``, and their means with two standard errors."""
    ax = axes(ax, "time", f"coefficient of {text(column)}")
    x, y, weights, copies = events[["place", "value", "weight", "copies"]].to_numpy().T
    ax.scatter(x, y, **dots(len(x)))
    ax.axhline(estimate, color=GREY, linewidth=0.8)
    points = []
    for rows in _bins(x):
        shares = weights[rows] / weights[rows].sum()
        mean = shares @ y[rows]
        error = np.sqrt((shares**2 / copies[rows]) @ (y[rows] - mean) ** 2)
        points.append((shares @ x[rows], mean, 2 * error))
    ax.errorbar(*np.transpose(points), color="C3", marker="o", markersize=3)
    ticks = np.unique([np.abs(x - place).argmin() for place in np.linspace(x.min(), x.max(), 7)])
    ax.set_xticks(x[ticks], [f"{time:.4g}" for time in events["time"].iloc[ticks]])
    return ax


def survival(
    ax: Axes | None, curves: pd.DataFrame, bands: Any = None, incidence: bool = False
) -> Axes:
    """Draw each row of `curves`, whose columns are times; and any lower and upper `bands`."""
    ax = axes(ax, "time", "cumulative incidence" if incidence else "chance of survival")
    times, first = np.append(0, curves.columns), float(not incidence)
    few = len(curves) <= _MOST_NAMED
    style: dict[str, Any] = {} if few else {"color": "C0", "alpha": 0.2, "linewidth": 0.7}
    lines = ax.step(
        times, np.vstack([np.full(len(curves), first), curves.T]), where="post", **style
    )
    for k, line in enumerate([] if bands is None else lines):
        low, high = np.column_stack([np.full(2, first), bands[:, k]])
        ax.fill_between(times, low, high, step="post", color=line.get_color(), alpha=0.2, lw=0)
    ax.set_ylim(0, None if incidence else 1.02)
    if few:
        ax.legend(lines, map(text, curves.index), frameon=False, fontsize="small")
    return ax


def components(
    ax: Axes | None,
    x: pd.Series,
    y: pd.Series,
    labels: pd.Series,
    means: pd.DataFrame,
    shares: pd.Series,
) -> Axes:
    """Draw the response against `x`, coloured by component, with each row's mean in its own."""
    ax = axes(ax, x.name, y.name)
    for k, (name, share) in enumerate(shares.items()):
        own, colour = (labels == name).to_numpy(), f"C{k % 10}"
        ax.scatter(
            x[own], y[own], color=colour, label=f"component {name} ({share:.0%})", **dots(len(x))
        )
        if len(means):
            order = np.argsort(x.to_numpy()[own])
            ax.plot(x[own].iloc[order], means[name][own].iloc[order], color=colour, linewidth=1)
    ax.legend(frameon=False, fontsize="small", markerscale=1.5)
    return ax


def random_effects(ax: Axes | None, values: pd.Series, margins: pd.Series, factor: str) -> Axes:
    """Draw the groups' effects in order, with intervals. A few groups are named."""
    order, few = np.argsort(values.to_numpy(), kind="stable"), len(values) <= 40
    ax = axes(ax, f"random effect of {values.name}", factor if few else f"{factor}, in order")
    centres, widths, places = (
        values.to_numpy()[order],
        margins.to_numpy()[order],
        np.arange(len(order)),
    )
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(places, centres - widths, centres + widths, color="C0", alpha=0.6 if few else 0.2)
    ax.scatter(centres, places, s=dots(len(order))["s"], color="C0", zorder=3)
    if few:
        names = (one if isinstance(one, tuple) else [one] for one in values.index[order])
        ax.set_yticks(places, [text(":".join(map(str, one))) for one in names], size="small")
    return ax


def group_weights(ax: Axes | None, weights: pd.Series, labels: int) -> Axes:
    """Draw the weights in order, and name the smallest."""
    ax, ordered = axes(ax, "groups, from the least weight up", "weight"), weights.sort_values()
    ax.axhline(1, color=GREY, linewidth=0.8)
    ax.scatter(np.arange(1, len(ordered) + 1), ordered, s=dots(len(ordered))["s"])
    for k, (name, weight) in enumerate(ordered[ordered < 0.9].head(labels).items()):
        place = (0.12 + 0.07 * k, 0.04 + 0.045 * k)
        line = {"arrowstyle": "-", "color": "0.75", "linewidth": 0.7}
        ax.annotate(
            text(name),
            (k + 1, weight),
            place,
            textcoords="axes fraction",
            arrowprops=line,
            size="small",
        )
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="x", integer=True)
    return ax


def segments(
    ax: Axes | None, times: pd.Index, y: pd.Series, fitted: pd.Series, labels: pd.Series
) -> Axes:
    """Draw a series in time, with each segment's fitted values and the change points."""
    ax, order = axes(ax, "time", y.name), times.argsort()
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    ax.scatter(times, y, color=GREY, **dots(len(y)))
    for k in np.unique(labels):
        rows = order[labels.to_numpy()[order] == k]
        ax.plot(
            times[rows], fitted.iloc[rows], color=f"C{k % 10}", linewidth=1.2, label=f"segment {k}"
        )
        if k > 0:
            ax.axvline(times[rows[0]], color="black", linestyle="--", linewidth=0.8)
    ax.legend(frameon=False, fontsize="small")
    return ax
