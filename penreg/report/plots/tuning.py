"""Plots along `lam`, or over another grid."""

from typing import Any

import numpy as np
import pandas as pd

from penreg.report.plots.axes import GREY, Axes, axes, lam_axis, text


def coefficients(ax: Axes | None, params: pd.DataFrame, ylabel: str, labels: int) -> Axes:
    """Draw each column of `params` against `lam`, and name those that end largest."""
    ax, lams = axes(ax, "lam", ylabel), params.index.to_numpy()
    values = params.loc[:, (params != 0).any()]
    order = np.argsort(-np.abs(values.iloc[-1].to_numpy()), kind="stable")
    ax.axhline(0, color="0.8", linewidth=0.8)
    ax.plot(lams, values.iloc[:, order[labels:]], color="0.75", linewidth=0.7)
    named = values.iloc[:, order[:labels]]
    lines = ax.plot(lams, named, linewidth=1.5)
    lam_axis(ax, lams.tolist())
    low, high = ax.get_ylim()
    heights = _spread((named.iloc[-1].to_numpy() - low) / (high - low), 0.045)
    for name, line, height in zip(named.columns, lines, heights, strict=True):
        ax.text(
            1.01,
            height,
            text(name),
            color=line.get_color(),
            va="center",
            size="small",
            transform=ax.transAxes,
        )
    return ax


def _spread(heights: np.ndarray, gap: float) -> np.ndarray:
    """Move heights between 0 and 1 as little as puts a `gap` between each two."""
    from scipy.optimize import isotonic_regression

    order, steps = np.argsort(heights), np.arange(len(heights)) * min(gap, 1 / max(len(heights), 1))
    moved = np.empty(len(heights))
    if len(heights):
        moved[order] = (
            np.clip(isotonic_regression(heights[order] - steps).x, 0, 1 - steps[-1]) + steps
        )
    return moved


def curve(
    ax: Axes | None,
    table: pd.DataFrame,
    measure: str,
    marks: dict[str, Any],
    others: pd.DataFrame | None = None,
) -> Axes:
    """Draw held-out scores with their errors, the number selected, and some chosen values.

    `others` has more curves, in long form.
    """
    ax, index = axes(ax, table.index.names[-1], f"held-out {measure}"), table.index
    if index.nlevels > 1:
        for first, part in table.groupby(level=0):
            places = part.index.get_level_values(1)
            ax.errorbar(
                places,
                part["mean"],
                part["se"],
                marker="o",
                markersize=3,
                elinewidth=0.6,
                label=f"{index.names[0]} = {first:g}",
            )
        for (name, value), shape in zip(marks.items(), "*s", strict=False):
            ax.plot(
                value[1],
                table["mean"][value],
                shape,
                color="black",
                fillstyle="none",
                markersize=11,
                label=name,
            )
    else:
        finite = table[np.isfinite(table["mean"])]
        ax.errorbar(
            finite.index,
            finite["mean"],
            finite["se"],
            fmt="o",
            markersize=3,
            ecolor="0.75",
            elinewidth=0.8,
        )
        for (name, value), style in zip(marks.items(), ("--", ":"), strict=False):
            ax.axvline(value, color=GREY, linestyle=style, label=f"{name} = {value:.3g}")
        if others is not None:
            keys = others.columns[: others.columns.get_indexer(["lam"])[0]].to_list()
            for k, (values, part) in enumerate(others.groupby(keys, sort=False)):
                label = ", ".join(f"{key} = {one:g}" for key, one in zip(keys, values, strict=True))
                ax.plot(part["lam"], part["mean"], color=f"C{1 + k % 9}", linewidth=1, label=label)
        lam_axis(ax, index.to_list())
        _count_above(ax, table["nonzero"])
    ax.legend(frameon=False, fontsize="small")
    return ax


def _count_above(ax: Axes, counts: pd.Series) -> None:
    shown = counts.iloc[np.unique(np.linspace(0, len(counts) - 1, 10).round().astype(int))]
    top = ax.secondary_xaxis("top")
    top.set_xticks(
        shown.index, [f"{count:.3g}" if count % 1 else f"{count:.0f}" for count in shown]
    )
    top.minorticks_off()
    top.set_xlabel("columns selected")


def along(ax: Axes | None, values: pd.Series, ylabel: str, counts: pd.Series | None = None) -> Axes:
    """Draw one value against `lam`."""
    ax = axes(ax, "lam", ylabel)
    ax.plot(values.index, values)
    lam_axis(ax, values.index.to_list())
    if counts is not None:
        _count_above(ax, counts)
    return ax


def grid(ax: Axes | None, values: pd.Series, chosen: tuple[Any, Any]) -> Axes:
    """Draw a criterion against its index's second level, with a line for each of the first's."""
    outer, inner = values.index.names
    ax, places = axes(ax, inner, values.name), values.index.unique(1)
    if len(places) == 1:
        ax.set_xlabel(outer)
        ax.plot(values.index.get_level_values(0), values, marker="o")
        ax.set_xticks(values.index.unique(0))
        ax.plot(chosen[0], values[chosen], "*", color="black", markersize=12, label="chosen")
    else:
        for first, part in values.groupby(level=0):
            ax.plot(
                part.index.get_level_values(1),
                part,
                marker="o",
                markersize=3,
                label=f"{outer} = {first}",
            )
        ax.plot(chosen[1], values[chosen], "*", color="black", markersize=12, label="chosen")
        if inner == "lam":
            lam_axis(ax, places.to_list())
        else:
            ax.set_xticks(places)
    ax.legend(frameon=False, fontsize="small")
    return ax
