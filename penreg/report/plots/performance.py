"""Plots of predictions against the response."""

from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Vector, ranks
from penreg.report.plots.axes import GREY, Axes, axes, text


def roc(ax: Axes | None, eta: Vector, events: Vector, others: Vector, label: str) -> Axes:
    """Draw the ROC curve of rows that have these weights of events and of others."""
    ax, rank = axes(ax, "1 − specificity", "sensitivity", 4.8), ranks(eta)
    x, y = (np.append(0, np.bincount(rank, one)[::-1].cumsum()) for one in (others, events))
    ax.plot(x / x[-1], y / y[-1], label=label)
    ax.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=0.8)
    ax.set_aspect("equal")
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    return ax


def calibration(ax: Axes | None, table: pd.DataFrame, what: str, label: str) -> Axes:
    """Draw the ``observed`` means of bins, from ``lower`` to ``upper``, against ``predicted``."""
    ax = axes(ax, f"predicted {what}", f"observed {what}", 4.8)
    (line,) = ax.plot(table["predicted"], table["observed"], "o-", markersize=4, label=label)
    ax.vlines(table["predicted"], table["lower"], table["upper"], color=line.get_color(), alpha=0.5)
    middle = table["predicted"].mean()
    ax.axline((middle, middle), slope=1, color=GREY, linestyle="--", linewidth=0.8)
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    return ax


def confusion(ax: Axes | None, table: pd.DataFrame, title: str) -> Axes:
    """Draw the counts of each true and predicted class, shaded by their share of the true one."""
    ax, counts = axes(ax, "predicted", "true", 4.8), table.to_numpy()
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts):
        colour = "white" if shares[row, column] > 0.6 else "black"
        ax.text(column, row, f"{round(count, 1):,.10g}", ha="center", va="center", color=colour)
    names = [text(name, 20) for name in table.index]
    ax.set_xticks(range(len(names)), names, rotation=90 * (len("".join(names)) > 40))
    ax.set_yticks(range(len(names)), names)
    ax.set_title(title, fontsize="medium")
    return ax


def effect(
    ax: Axes | None, curves: dict[str, pd.DataFrame], ylabel: str, rug: Vector | None
) -> Axes:
    """Draw each frame's ``mean``, ``lower`` and ``upper``: lines over a `rug`, or else points."""
    grid = next(iter(curves.values())).index
    ax = axes(ax, grid.name, ylabel)
    for k, (name, curve) in enumerate(curves.items()):
        style: dict[str, Any] = {"color": f"C{k % 10}", "label": text(name)}
        if rug is None:
            x = np.arange(len(grid)) + (k - (len(curves) - 1) / 2) * 0.4 / len(curves)
            ax.plot(x, curve["mean"], "o", markersize=5, **style)
            ax.vlines(x, curve["lower"], curve["upper"], color=style["color"])
        else:
            ax.plot(grid, curve["mean"], **style)
            band = grid, curve["lower"], curve["upper"]
            ax.fill_between(*band, color=style["color"], alpha=0.2, linewidth=0)
    if rug is None:
        names = [text(name, 20) for name in grid]
        ax.set_xticks(range(len(grid)), names, rotation=90 * (len("".join(names)) > 50))
        ax.set_xlim(-0.5, len(grid) - 0.5)
    else:
        bottom = ax.get_xaxis_transform()
        ax.plot(rug, np.zeros(len(rug)), "|", color=GREY, alpha=0.4, transform=bottom)
    if len(curves) > 1:
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax
